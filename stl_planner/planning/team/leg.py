"""One robot's way from one event to the next: a beam search over motion primitives, in space and time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.free_space import CostToGo, Depth, FreeSpace
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.options import ROUTE_COSTS
from stl_planner.planning.team.primitives import States
from stl_planner.planning.team.traffic import Traffic

_MOST_LOOKS = 8
"""Points along a primitive at which the clearance is measured."""
_HOPS = 1.7
"""Spacings that a link of the lattice is long, on average."""
_ARRIVALS = 24
"""The cheapest states in the goal, at each time, for which the wait is priced."""
_IN_GOAL = 3.0
"""What it takes off a state's rank to be well inside the goal."""
_CAUTIOUS = 0.12
"""The share of the beam that goes to the cheapest states, however far from the goal they are."""
_PATIENCE = 4.0
"""The seconds for which a search goes on after its best arrival, for a cheaper one."""
_WALL_COST = 1e4
_PARKING_TIME = 0.3
"""What a second costs a robot that has no goal left."""
_HEADINGS, _SPEEDS, _CELLS_PER_PRIMITIVE = 12, 3, 2.5
"""States count as one within a cell of these sizes: of a turn, the top speed and a primitive's length."""
_LAYER_WORK, _STATES_PER_WORK = 15.0, 5.0


class Target(NamedTuple):
    """Where a leg ends: wherever `depth` is positive, and best at `wanted`. Times are in samples."""

    depth: Depth
    wanted: float
    ways: CostToGo
    deadline: int
    give_up: int
    stays_until: Callable[[int], int]
    """From the arrival to the end of the wait there."""


class Leg(NamedTuple):
    """A robot's states at the samples from `start` on. It is `complete` if it reaches its target."""

    start: int
    states: States
    cost: float
    complete: bool = True

    @property
    def end(self) -> int:
        return self.start + len(self.states.speed) - 1

    @property
    def last(self) -> States:
        """The (1,) state at its end."""
        return self.states.take(slice(-1, None))

    def followed_by(self, other: Leg) -> Leg:
        states = [np.append(mine, its[1:]) for mine, its in zip(self.states, other.states, strict=True)]
        return Leg(self.start, States(*states), self.cost + other.cost, other.complete)

    def until(self, sample: int, turn: float = 0.0) -> Leg:
        """With a wait at its end up to a sample, in which the robot may `turn` on the spot."""
        shares = np.linspace(0, 1, max(sample - self.end, 0) + 1)
        wait = States(self.last.position + 0 * shares, self.last.heading + turn * shares, 0 * shares)
        return self.followed_by(Leg(self.end, wait, 0.0, self.complete))


class _Layer(NamedTuple):
    """The states that are kept at one sample."""

    sample: int
    states: States
    costs: Floats
    parents: Ints
    before: _Layer | None


class LegSearch:
    """Without a target, it seeks the nearest place where the robot can stay until the horizon."""

    def __init__(
        self, member: Member, space: FreeSpace, traffic: Traffic, target: Target | None, deadline: Deadline
    ) -> None:
        self._space, self._traffic, self._target, self._deadline = space, traffic, target, deadline
        self._problem, self._primitives = member.problem, member.primitives
        spacing, length = space.workspace.spacing, member.primitives.length
        self._looks = min(math.ceil(length / max(0.7 * member.robot.radius, spacing)), _MOST_LOOKS)
        self._hops = max(round(length / (_HOPS * spacing) / 2), 1)
        self._time_cost = _PARKING_TIME if target is None else 1.0

    def run(self, sample: int, start: States, width: int) -> Leg:
        """From a (1,) state at a sample, with so many states kept at each time."""
        layer = _Layer(sample, start, np.zeros(1), np.zeros(1, dtype=np.intp), None)
        best: tuple[float, _Layer, int] | None = None
        hopes = self._hopes(layer.sample, start)
        last = limit = min(self._problem.steps, math.inf if self._target is None else self._target.give_up)
        patience = math.ceil(_PATIENCE / self._problem.mission.dt)
        while True:
            cost, index, is_clear = self._cheapest_end(layer, math.inf if best is None else best[0])
            if cost < (math.inf if best is None else best[0]):
                best = cost, layer, index
                # Once the others rest, waiting clears no conflict.
                until = layer.sample if is_clear else max(layer.sample + patience, self._traffic.last_change)
                last = min(limit, until + patience)
            least = float((layer.costs + hopes).min())
            is_over = layer.sample >= last or least == math.inf or self._deadline.has_passed
            if is_over or (best is not None and best[0] <= least + self._time_cost):
                break
            layer, hopes = self._next(layer, width)
        if best is None:
            return _leg(layer, int((layer.costs + hopes).argmin()), math.inf)._replace(complete=False)
        return _leg(best[1], best[2], best[0])

    def _cheapest_end(self, layer: _Layer, to_beat: float) -> tuple[float, int, bool]:
        """The cost of ending the leg at this sample, its state, and whether that is free of conflict."""
        target, states, steps = self._target, layer.states, self._problem.steps
        is_slow = self._primitives.can_stop(states.speed) | (layer.sample == steps)
        costs, until = layer.costs + np.where(is_slow, 0.0, np.inf), steps
        if target is not None:
            depths, until = target.depth(states.position), target.stays_until(layer.sample)
            if until == layer.sample and layer.sample + self._primitives.stride > target.deadline:
                costs = layer.costs + ROUTE_COSTS.shallow_arrival * ~is_slow
            lack = np.clip(1 - depths / max(target.wanted, 1e-9), 0, 1)
            costs = costs + np.where(depths >= 0, ROUTE_COSTS.shallow_arrival * lack**2, np.inf)
            costs += self._lateness(layer.sample, np.zeros(1))
        chosen = np.flatnonzero(costs < to_beat)
        if len(chosen) == 0:
            return math.inf, 0, False
        if target is not None and len(chosen) > _ARRIVALS:
            chosen = chosen[np.linspace(0, len(chosen) - 1, _ARRIVALS).astype(int)]
        waits = self._traffic.standing(layer.sample, min(until, steps), states.take(chosen))
        best = (costs[chosen] + waits).argmin()
        is_clear = (
            waits[best] < ROUTE_COSTS.conflict
            and layer.costs[chosen[best]] < layer.costs.min() + ROUTE_COSTS.collision / 2
        )
        return float(costs[chosen[best]] + waits[best]), int(chosen[best]), bool(is_clear)

    def _lateness(self, sample: int, seconds_to_go: Floats) -> Floats:
        assert self._target is not None
        overdue = (sample - self._target.deadline) * self._problem.mission.dt
        return ROUTE_COSTS.lateness * np.maximum(overdue + seconds_to_go, 0)

    def _guidance(self, positions: np.ndarray) -> tuple[Floats, Ints]:
        """The weighted metres to go from complex positions, and a cell a little way on."""
        assert self._target is not None
        ways = self._target.ways
        cells = ways.ahead(self._space.cells(positions), 2)
        return ways.metres[cells] + np.abs(ways.points[cells] - positions), cells

    def _hopes(self, sample: int, states: States) -> Floats:
        """About the cost that is still to come."""
        if self._target is None:
            return np.zeros(len(states.speed))
        metres, cells = self._guidance(states.position)
        is_connected, ways = metres < np.inf, self._target.ways
        aims = ways.points[ways.ahead(cells, self._hops)]
        seconds = self._primitives.seconds_to_go(states, np.where(is_connected, metres, 0.0), aims)
        hopes = (1 + ROUTE_COSTS.distance) * seconds + self._lateness(sample, 0.8 * seconds)
        return np.where(is_connected, hopes, np.inf)

    def _next(self, layer: _Layer, width: int) -> tuple[_Layer, Floats]:
        primitives, target, now = self._primitives, self._target, layer.states
        sample = min(layer.sample + primitives.stride, self._problem.steps)
        if target is not None and layer.sample < target.deadline:
            sample = min(sample, target.deadline)
        seconds = float(self._problem.times[sample] - self._problem.times[layer.sample])
        metres, aims = np.zeros(len(now.speed)), np.zeros((len(now.speed), 0), dtype=complex)
        if target is not None:
            metres, near = self._guidance(now.position)
            near = target.ways.ahead(near, max(self._hops - 2, 0))
            aims = target.ways.points[np.column_stack([near, target.ways.ahead(near, self._hops + 1)])]
        grid = primitives.expand(now, seconds, aims, np.minimum(metres, self._space.workspace.size))
        parents = np.repeat(np.arange(len(now.speed)), grid.speed.shape[1])
        ends, starts = States(*[each.ravel() for each in grid]), now.take(parents)
        points = np.linspace(starts.position, ends.position, self._looks + 1)
        costs = layer.costs[parents] + self._effort(starts, ends, seconds)
        if self._space.clearance(now.position).min() < self._space.comfort + primitives.length:
            costs += self._walls(points, seconds)
        costs += self._traffic.moving(layer.sample, sample, points, ends)
        hopes = self._hopes(sample, ends)
        ranks = costs + hopes
        if target is not None and (near := np.flatnonzero(metres[parents] < 3 * primitives.length)).size:
            # Or a state that stands just short of a small goal would outrank one that drives into it.
            ranks[near] -= _IN_GOAL * np.clip(
                target.depth(ends.position[near]) / max(target.wanted, 1e-9), 0, 1
            )
        kept = self._survivors(ends, ranks, costs, width)
        self._deadline.spend(_LAYER_WORK + len(now.speed) / _STATES_PER_WORK)
        return _Layer(sample, ends.take(kept), costs[kept], parents[kept], layer), hopes[kept]

    def _effort(self, starts: States, ends: States, seconds: float) -> Floats:
        costs, top = ROUTE_COSTS, self._primitives.speed
        way = (
            np.abs(ends.position - starts.position)
            / top
            * (costs.distance + costs.reversing * (ends.speed < 0))
        )
        turn = np.abs(ends.heading - starts.heading) * (self._primitives.steers | (starts.speed > 0))
        changes = costs.turn * turn + costs.speed_change * ((ends.speed - starts.speed) / top) ** 2
        return np.asarray(self._time_cost * seconds + way + changes)

    def _walls(self, points: np.ndarray, seconds: float) -> Floats:
        """A robot that starts too near to one may move along it, or away."""
        space = self._space
        clearance = space.clearance(points)
        least = clearance[1:].min(axis=0)
        lack = np.clip(1 - clearance[1:] / space.comfort, 0, 1) ** 2
        moves = np.abs(points[-1] - points[0]) / self._primitives.speed
        grazing = np.maximum(np.minimum(clearance[0], 0) - least, 0) / space.workspace.spacing
        costs = ROUTE_COSTS.wall * lack.mean(axis=0) * (0.1 * seconds + moves) + ROUTE_COSTS.wall * grazing
        return np.asarray(
            costs + _WALL_COST * (least < np.minimum(clearance[0] - 1e-9, -3 * space.tolerance))
        )

    def _survivors(self, states: States, ranks: Floats, costs: Floats, width: int) -> Ints:
        """The best of each cell of the state space, and of those the best, with some from each place.

        A few are kept for their low `costs` so far, in case all that press on run into something.
        """
        primitives, order = self._primitives, ranks.argsort(kind="stable")
        order = order[: max(np.count_nonzero(ranks < ranks[order[0]] + _WALL_COST / 2), 1)]
        points = (
            (states.position[order] - states.position[order[0]]) * _CELLS_PER_PRIMITIVE / primitives.length
        )
        places = (np.rint(points.real).astype(np.int64) << 20) + np.rint(points.imag).astype(np.int64)
        keys = (
            places * _HEADINGS
            + np.rint(states.heading[order] * _HEADINGS / math.tau).astype(np.int64) % _HEADINGS
        )
        if primitives.acceleration < math.inf:
            keys = keys * 4 * _SPEEDS + np.rint(states.speed[order] * _SPEEDS / primitives.speed).astype(
                np.int64
            )
        distinct = np.sort(np.unique(keys, return_index=True)[1])
        by_place = distinct[places[distinct].argsort(kind="stable")]
        is_first = np.append(True, places[by_place][1:] != places[by_place][:-1])
        better = np.arange(len(by_place)) - np.maximum.accumulate(
            np.where(is_first, np.arange(len(by_place)), 0)
        )
        rows, crowding = order[by_place], ROUTE_COSTS.crowding * better
        scores = ranks[rows] + crowding
        scores[(costs[rows] + crowding).argsort(kind="stable")[: int(_CAUTIOUS * width)]] = -np.inf
        return np.asarray(rows[scores.argsort(kind="stable")[:width]])


def _leg(layer: _Layer, index: int, cost: float) -> Leg:
    """The way to one of a layer's states."""
    samples, rows, here = [], [], layer
    while True:
        samples.append(here.sample)
        rows.append([each[index] for each in here.states])
        if here.before is None:
            break
        index, here = int(here.parents[index]), here.before
    every = np.arange(samples[-1], samples[0] + 1)
    columns = [np.interp(every, samples[::-1], column[::-1]) for column in zip(*rows, strict=True)]
    return Leg(samples[-1], States(*columns), cost)
