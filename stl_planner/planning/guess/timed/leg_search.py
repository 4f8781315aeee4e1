"""The search for one leg in space and time: a beam of states, grown by motion primitives, a layer a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.logic.atoms.atom import TOLERANCE
from stl_planner.logic.term import Term, all_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor, indices, lowest, span
from stl_planner.planning.guess.timed.conditions import TimedConditions
from stl_planner.planning.guess.timed.demands import Demands
from stl_planner.planning.guess.timed.guide import Guide, Meeting
from stl_planner.planning.guess.timed.options import COSTS, TIMED, TimedRound
from stl_planner.planning.guess.timed.primitives import KINDS, Primitives, States, squares_of

_TRAVELLING = -1
"""The sample of arrival of a state that has not begun its stay in the goal."""


class Layer(NamedTuple):
    """States at one sample, the best first, with their (n,) costs and their parents in the layer before."""

    sample: int
    states: States
    costs: Floats
    parents: Ints
    before: Layer | None

    def take(self, chosen: Ints) -> Layer:
        return self._replace(
            states=self.states.take(chosen), costs=self.costs[chosen], parents=self.parents[chosen]
        )

    def history(self) -> tuple[Ints, States]:
        """The samples of all layers so far, and the states through which the best one came."""
        rows, index = [], 0
        layer: Layer | None = self
        while layer is not None:
            rows.append((layer.sample, *[column[index] for column in layer.states]))
            index, layer = layer.parents[index], layer.before
        samples, *columns = map(np.array, zip(*reversed(rows), strict=True))
        return samples, States(*columns)


class Target(NamedTuple):
    """A stay of `dwell` steps in the condition `goal`, begun at one of the samples with a bit in `starts`."""

    goal: int
    starts: int
    dwell: int
    meeting: Meeting
    kept: int
    """A bit for each condition that must hold all the way there."""
    is_last: bool


class LegSearch:
    """Finds legs that keep the monitor's permanent condition, the map and the limits of x and y."""

    def __init__(
        self,
        problem: PlanningProblem,
        monitor: BooleanMonitor,
        conditions: TimedConditions,
        primitives: Primitives,
        guide: Guide,
        settings: TimedRound,
        deadline: Deadline,
    ) -> None:
        self._monitor, self._conditions, self._primitives = monitor, conditions, primitives
        self._guide, self._settings, self._deadline, self._times = guide, settings, deadline, problem.times
        dt, position = problem.mission.dt, problem.mission.robot.position
        self.stride = max(min(round(TIMED.stride / dt), problem.steps // TIMED.least_strides), 1)
        """The steps from one layer to the next."""
        self._metres = self.stride * dt * primitives.top_speed
        self._low, self._high = (bound[position] for bound in problem.state_bounds)

    def to_goal(self, start: Layer, target: Target, demands: Demands) -> Layer | None:
        """The states that complete the stay at the best time for it, or None."""
        guide, times, meeting = self._guide, self._times, target.meeting
        ways, opens = guide.ways_to(meeting, target.kept), times[lowest(target.starts)]
        last_start = target.starts.bit_length() - 1
        first_distance = float(guide.seconds(ways, start.states)[0]) + 1.0
        depth = float(
            np.clip(TIMED.goal_share * guide.greatest_depth(target.goal, meeting), *TIMED.goal_depths)
        )
        layer, since = start, np.full(len(start.costs), _TRAVELLING)
        best: Layer | None = None
        give_up = math.inf
        edges = target.starts & ~(target.starts << 1 & target.starts >> 1)
        for sample in self._samples(start.sample, last_start + target.dwell, demands.changes | edges):
            if times[sample] > give_up or self._deadline.has_passed:
                break
            if guide.is_timed[target.goal] and sample > meeting.sample and (since < 0).any():
                here = guide.nearest(layer.states.position[since < 0][:1]).item()
                later = indices_from(target.starts, sample + self.stride)
                meeting = guide.meeting(
                    target.goal, here, layer.sample, later, target.kept
                ) or meeting._replace(sample=last_start)
                ways = guide.ways_to(meeting, target.kept)
            layer, since = self._with_stays(*self._grown(layer, sample, since), target, depth)
            layer, since = self._within(layer, since, (since >= 0) | (sample < last_start))
            layer, since = self._allowed(layer, since, demands)
            travel = np.where(since < 0, guide.seconds(ways, layer.states), 0.0)
            seconds = times[sample] - times[layer.before.sample if layer.before else 0]
            costs = layer.costs + seconds * (1 + COSTS.lingering * np.minimum(travel / first_distance, 2))
            layer = layer._replace(costs=costs)
            done = (since >= 0) & ((sample - since >= target.dwell) | (sample == self._monitor.steps))
            if done.any():
                arrived = self._arrived(layer.take(np.flatnonzero(done)), target)
                best = arrived if best is None or arrived.costs[0] < best.costs[0] else best
                give_up = min(give_up, times[sample] + TIMED.patience)
            leaves = np.minimum(np.where(since < 0, sample, since) + target.dwell, self._monitor.steps)
            stay = times[leaves] - times[sample]
            # The way to the goal has its price also for a state that would be there before it opens.
            ranks = costs + travel + max(opens - times[sample], 0.0) + stay
            is_open = ~done & (ranks < (math.inf if best is None else best.costs[0]))
            if not is_open.any():
                break
            layer, since = self._within(layer, since, is_open)
            layer, since = self._within(layer, since, self._chosen(layer.states, ranks[is_open], since))
        return best

    def to_horizon(self, start: Layer, demands: Demands) -> Layer | None:
        """A state from which the robot can stand until the horizon, reached with little motion; or None."""
        layer = start
        for sample in self._samples(start.sample, self._monitor.steps, demands.changes):
            if self._can_stand(layer, demands):
                break
            since = np.full(len(layer.costs), _TRAVELLING)
            layer, since = self._allowed(*self._grown(layer, sample, since), demands)
            if len(since) == 0 or self._deadline.has_passed:
                return None
            layer = layer.take(self._chosen(layer.states, layer.costs, since))
        return layer

    def _samples(self, now: int, last: int, edges: int) -> Iterator[int]:
        """Those of the layers after `now`: a stride apart, and at each of the bits of `edges`."""
        last = min(last, self._monitor.steps)
        while now < last:
            now = lowest(edges & span(now + 1, last) | 1 << min(now + self.stride, last))
            yield now

    def _grown(self, layer: Layer, sample: int, since: Ints) -> tuple[Layer, Ints]:
        """The next layer, with the cheapest state of each cell."""
        self._deadline.spend(len(since) / TIMED.states_per_work)
        seconds = self._times[sample] - self._times[layer.sample]
        states, parents, costs = self._primitives.successors(layer.states, seconds)
        grown, since = Layer(sample, states, layer.costs[parents] + costs, parents, layer), since[parents]
        cells = self._primitives.cells(states, self._metres / TIMED.cells_per_stride) * 2 + (since >= 0)
        # Of two stays, the one that began sooner has less left.
        ranks = grown.costs + np.where(since < 0, 0.0, self._times[since])
        return self._within(grown, since, _first_of_each(cells, ranks.argsort()))

    def _with_stays(self, layer: Layer, since: Ints, target: Target, wanted: float) -> tuple[Layer, Ints]:
        """Without the states that break off their stay, and with a copy of each that can begin one.

        Those that stay pay for what they lack of the `wanted` depth.
        """
        assert layer.before is not None
        sample, term = layer.sample, self._monitor.conditions[target.goal].term
        depths = self._conditions.margin(term, layer.states, self._times[sample])
        is_inside = depths >= -self._settings.graze
        begins = np.flatnonzero(is_inside & (since < 0) & bool(target.starts >> sample & 1))
        chosen = np.append(np.flatnonzero(is_inside | (since < 0)), begins)
        layer, since = self._within(layer, since, chosen)
        since[len(since) - len(begins) :] = sample
        seconds = self._times[sample] - self._times[layer.before.sample if layer.before else 0]
        prices = np.where(since == sample, COSTS.shallow_arrival, COSTS.shallow_stay * seconds * (since >= 0))
        return layer._replace(costs=layer.costs + prices * _lack(depths[chosen] / wanted)), since

    def _allowed(self, layer: Layer, since: Ints, demands: Demands) -> tuple[Layer, Ints]:
        """The states whose last motion keeps what it must, with the price of their lack of clearance."""
        before, states, conditions = layer.before, layer.states, self._conditions
        if before is None or len(since) == 0:
            return layer, since
        starts, times = (
            before.states.position[layer.parents],
            tuple(self._times[[before.sample, layer.sample]]),
        )
        shares = np.minimum(
            conditions.clearance(self._monitor.invariant, starts, states, times),
            conditions.map_clearance(starts, states.position),
        )
        prices = np.zeros(len(since))
        for has_arrived in (False, True):
            group = np.flatnonzero((since >= 0) == has_arrived)
            needed, optional = demands.kept(layer.sample, has_arrived) if len(group) else (0, 0)
            throughout = needed and needed & demands.kept(max(before.sample, demands.first), False).needed
            if throughout:
                least = conditions.clearance(self._all(throughout), starts[group], states.take(group), times)
                shares[group] = np.minimum(shares[group], least)
            if needed != throughout:
                at_end = conditions.margin(self._all(needed & ~throughout), states.take(group), times[1])
                shares[group] = np.minimum(shares[group], at_end / TIMED.clearance)
            for index in () if has_arrived else indices(optional & demands.avoided):
                margins = conditions.margin(self._all(1 << index), states.take(group), times[1])
                prices[group] += COSTS.optional * _lack(np.maximum(margins, 0) / TIMED.clearance)
        floor = -self._settings.graze / TIMED.clearance - TOLERANCE
        if before.before is None:
            # The start may lie within a margin, or within the error of the map's distance field.
            floor = min(floor, shares.max() - TOLERANCE) if shares.max() > -1 else floor
        x, y, slack = states.position.real, states.position.imag, self._settings.graze + TOLERANCE
        (left, bottom), (right, top) = self._low - slack, self._high + slack
        is_allowed = (shares >= floor) & (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
        costs = layer.costs + (times[1] - times[0]) * (prices + COSTS.clearance * _lack(shares))
        return self._within(layer._replace(costs=costs), since, is_allowed)

    def _all(self, bits: int) -> Term:
        return all_of(*[self._monitor.conditions[index].term for index in indices(bits)])

    def _arrived(self, layer: Layer, target: Target) -> Layer:
        """The best of the states that have completed their stay."""
        if not self._guide.is_timed[target.goal]:
            speeds = layer.states.speed / self._primitives.top_speed
            layer = layer._replace(costs=layer.costs + COSTS.arrival_speed[target.is_last] * speeds**2)
        return layer.take(self._chosen(layer.states, layer.costs, np.zeros(len(layer.costs), dtype=np.intp)))

    def _chosen(self, states: States, ranks: Floats, since: Ints) -> Ints:
        """The states to keep, the best first. Half are the best, and half are spread over all places."""
        order, half = ranks.argsort(), self._settings.width // 2
        if len(order) <= 2 * half:
            return order
        kinds, metres = 2 * self._primitives.kinds(states) + (since >= 0), self._metres / 2
        squares = 2 * KINDS * squares_of(states.position, metres) + kinds
        by_square = order[squares[order].argsort(kind="stable")]
        is_first = np.diff(squares[by_square], prepend=-1) != 0
        places = np.arange(len(order))
        crowding = places - np.maximum.accumulate(places * is_first)
        is_kept = np.zeros(len(order), dtype=bool)
        is_kept[by_square[np.argpartition(ranks[by_square] + COSTS.crowding * crowding, half)[:half]]] = True
        spread = by_square[is_first]
        while len(spread) > half:
            metres *= math.sqrt(2)
            squares = 2 * KINDS * squares_of(states.position[spread], metres) + kinds[spread]
            spread = spread[_first_of_each(squares, ranks[spread].argsort())]
        is_kept[spread] = True
        return order[is_kept[order]]

    def _can_stand(self, layer: Layer, demands: Demands) -> bool:
        """Whether the best state is at rest, and has room there until the horizon."""
        best = layer.states.take(np.zeros(1, dtype=np.intp))
        return best.speed[0] == 0 and all(
            self._conditions.has_room(term, best, self._times[samples])
            for term, samples in demands.ahead(layer.sample)
        )

    @staticmethod
    def _within(layer: Layer, since: Ints, chosen: Ints | Bools) -> tuple[Layer, Ints]:
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return layer.take(chosen.astype(np.intp)), since[chosen]


def indices_from(bits: int, first: int) -> Iterator[int]:
    """The indices of the set bits from `first` on, in rising order."""
    return (index for index in range(first, bits.bit_length()) if bits >> index & 1)


def _first_of_each(keys: Ints, order: Ints) -> Ints:
    """For each distinct key, the index that comes first in `order`."""
    return order[np.unique(keys[order], return_index=True)[1]]


def _lack(shares: Floats) -> Floats:
    """The squared share that is lacking of a wanted margin."""
    return (1 - np.clip(shares, -1, 1)) ** 2
