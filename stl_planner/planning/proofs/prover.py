"""Rules conditions out, draws what follows, and goes on until the term fails or nothing is new."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np
import shapely

from stl_planner.arrays import Bools, Floats
from stl_planner.logic.expression import Expression
from stl_planner.logic.term import Kind, Term, atom, variables_of, walk
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.proofs.enclosure import Enclosure, Pen
from stl_planner.planning.proofs.places import EVERYWHERE, FAR, SLACK, Places, distance
from stl_planner.planning.proofs.ranges import most_robustness
from stl_planner.planning.proofs.timeline import Duties, Timeline, ends
from stl_planner.planning.proofs.travel import Travel, limits_of
from stl_planner.planning.proofs.wording import described, listed, metres
from stl_planner.planning.task import Task

_QUICK_ROUNDS, _ROUNDS = 1, 8
_QUICK_PAIRS = 150
_QUICK_GUARDS = 200
_QUICK_CELLS = 1_000_000


class Prover:
    """Looks for a reason why no plan for `task` has a robustness of `margin` or more."""

    def __init__(self, task: Task, margin: float, thorough: bool, deadline: Deadline) -> None:
        self._task, self._margin, self._thorough, self._deadline = task, margin, thorough, deadline
        self._mission = task.mission
        self._places = Places(task.mission, margin)
        self._timeline = timeline = Timeline(task.term, task.steps)
        self._travel = Travel(task, limits_of(task, {}, margin))
        self._start = shapely.Point(task.start[task.mission.robot.position])
        self._atoms = [
            term for term in timeline.order if term.kind is Kind.ATOM and timeline.now[term] is term
        ]
        # A mere list of places to avoid is hardly ever out of reach, and is costly to draw.
        conditions = list(dict.fromkeys(timeline.now.values()))
        asks = _asks_for_a_place(conditions)
        self._goals = [c for c in conditions if asks[c] and self._places.shape(c) is not EVERYWHERE]
        cells = sum(grid.cells.size for grid in task.mission.map.grids) if task.mission.map else 0
        self._enclosure = Enclosure(task, self._places, self._travel, thorough or cells <= _QUICK_CELLS)

    def reason(self) -> str | None:
        timeline, assumed = self._timeline, [(self._task.term, 0)]
        self._check_start()
        self._check_bounds()
        self._check_reach(timeline, self._travel)
        reason = self._refute(timeline, assumed)
        if reason is None and self._thorough:
            reason = self._refute_by_cases(timeline, assumed)
        return reason

    def _refute(self, timeline: Timeline, assumed: list[tuple[Term, int]]) -> str | None:
        rounds = _ROUNDS if self._thorough else _QUICK_ROUNDS
        while True:
            timeline.evaluate()
            for term, step in assumed:
                if not timeline.possible[term][step]:
                    causes = dict.fromkeys(itertools.islice(timeline.causes(term, step), 6))
                    return "; ".join(list(causes)[:3]) or "the spec is false whatever the robot does"
            rounds -= 1
            if rounds < 0 or self._deadline.has_passed or not self._deduce(timeline, assumed):
                return None

    def _deduce(self, timeline: Timeline, assumed: list[tuple[Term, int]]) -> bool:
        duties = timeline.duties(assumed)
        travel, is_news = self._travel, False
        if any(isinstance(term.source, Expression) for term in duties.held):
            travel = Travel(self._task, limits_of(self._task, duties.held, self._margin))
            is_news |= self._check_reach(timeline, travel)
        if len(assumed) == 1:
            is_news |= self._check_pens(timeline, duties)
        is_news |= self._check_opposites(timeline, duties)
        return self._check_pairs(timeline, duties, travel) or is_news

    def _refute_by_cases(self, timeline: Timeline, assumed: list[tuple[Term, int]]) -> str | None:
        """Tries each sample at which something that must happen could happen."""
        duties = timeline.duties(assumed)
        awaited = [term.operands[-1] for term in timeline.order if term.kind in (Kind.EVENTUALLY, Kind.UNTIL)]
        for term in dict.fromkeys(reversed(awaited)):
            for when in duties.visits.get(term, {}).values():
                steps, reasons = np.flatnonzero(when).tolist(), []
                # The ends and the middle show soonest that a case survives.
                for step in dict.fromkeys([steps[0], steps[-1], steps[len(steps) // 2], *steps]):
                    reasons.append(self._refute(timeline.branch(), [(term, step), *assumed]))
                    if reasons[-1] is None or self._deadline.has_passed:
                        break
                else:
                    return f"no time {self._span(when)} works; at {self._time(steps[0])}, {reasons[0]}"
                if self._deadline.has_passed:
                    return None
        return None

    def _check_start(self) -> None:
        names = self._mission.robot.model.states
        values = dict(zip(names, self._task.start[:, None], strict=True))
        for condition in self._atoms:
            if variables_of(condition) <= values.keys():
                robustness = self._mission.atom_robustness(condition, values)[0]
                if robustness < self._margin - 1e-12:
                    cause = partial(self._say_start, condition, robustness)
                    self._timeline.rule_out(condition, self._timeline.samples == 0, cause)

    def _check_bounds(self) -> None:
        position = self._mission.robot.position
        low, high = (np.clip(bound[position], -FAR, FAR) for bound in self._task.state_bounds)
        bounds = shapely.box(*(low - SLACK), *(high + SLACK))
        always = np.ones(self._task.steps + 1, dtype=bool)
        for goal in self._goals:
            if distance(self._places.shape(goal), bounds) > 0:
                self._timeline.rule_out(goal, always, partial(self._say_bounds, goal))
        for goal in self._goals if self._enclosure.floor is not EVERYWHERE else ():
            if not shapely.dwithin(self._enclosure.floor, self._places.shape(goal), SLACK):
                self._timeline.rule_out(goal, always, partial(self._say_walled_in, goal))

    def _check_reach(self, timeline: Timeline, travel: Travel) -> bool:
        is_news = False
        (left, right), (bottom, top) = travel.ranges["x"], travel.ranges["y"]
        for goal in self._goals:
            shape = self._places.shape(goal)
            gap, (west, south, east, north) = distance(shape, self._start), shape.bounds
            too_far = (
                (travel.mileage < gap) | (right < west) | (left > east) | (top < south) | (bottom > north)
            )
            is_news |= timeline.rule_out(goal, too_far, partial(self._say_far, goal, gap, travel, too_far))
        for condition in self._atoms:
            if isinstance(condition.source, Expression):
                never = most_robustness(condition, travel.ranges) < self._margin - SLACK
                cause = partial(self._say_range, condition, travel)
                is_news |= timeline.rule_out(condition, np.broadcast_to(never, left.shape), cause)
        return is_news

    def _check_pens(self, timeline: Timeline, duties: Duties) -> bool:
        is_news = False
        if not self._goals or (len(self._atoms) > _QUICK_GUARDS and not self._thorough):
            return False
        shapes = [self._places.shape(goal) for goal in self._goals]
        for pen in self._enclosure.pens(timeline, duties):
            for goal in itertools.compress(self._goals, ~shapely.dwithin(pen.area, shapes, SLACK)):
                cause = partial(self._say_penned, pen, goal)
                is_news |= timeline.rule_out(goal, timeline.samples <= pen.last, cause)
        return is_news

    def _check_opposites(self, timeline: Timeline, duties: Duties) -> bool:
        is_news = False
        for condition in duties.held.keys() & self._atoms:
            # On an edge, a condition and its negation both have robustness 0.
            width = self._mission.robot.radius if isinstance(condition.source, str) else 0.0
            if width + self._margin > SLACK:
                opposite, held = atom(condition.source, not condition.negated), duties.held[condition]
                cause = partial(self._say_apart, opposite, condition, held, True, None)
                is_news |= timeline.rule_out(opposite, held, cause)
        return is_news

    def _check_pairs(self, timeline: Timeline, duties: Duties, travel: Travel) -> bool:
        """Rules out each goal when it is too far from where the robot has to be at another time."""
        known = set(self._goals)
        stops = [
            (term, when, True)
            for term, when in duties.held.items()
            if term.is_instant and term.kind is not Kind.AND and when[1:].any()
            if term in known or not when.all()
        ]
        stops += [
            (term, when, False)
            for term, visits in duties.visits.items()
            if term in known
            for when in visits.values()
        ]
        if not self._thorough and len(stops) * len(known) > _QUICK_PAIRS:
            return False
        is_news = False
        for stop, when, is_held in stops:
            if self._places.shape(stop) is EVERYWHERE or self._deadline.has_passed:
                continue
            way = _longest_way(travel.mileage, when, is_held)
            shortest = way.min()
            for goal in self._goals:
                if goal is not stop and (gap := self._places.gap(goal, stop)) > shortest:
                    cause = partial(self._say_apart, goal, stop, when, is_held, travel)
                    is_news |= timeline.rule_out(goal, way < gap, cause)
        return is_news

    def _name(self, condition: Term) -> str:
        return described(condition, self._mission)

    def _time(self, step: int) -> str:
        return f"{self._task.times[step]:g} s"

    def _span(self, when: Bools) -> str:
        first, last = ends(when)
        return (
            f"at {self._time(first)}" if first == last else f"from {self._time(first)} to {self._time(last)}"
        )

    def _say_start(self, condition: Term, robustness: float, _: int) -> str:
        if not isinstance(condition.source, str):
            return f"{self._name(condition)} is false at the start"
        region = self._name(atom(condition.source))
        if not condition.negated:
            return f"the robot starts outside {region}"
        if robustness > -self._mission.robot.radius:
            return f"the robot starts with its disc {metres(-robustness)} into {region}"
        return f"the robot starts inside {region}"

    def _say_bounds(self, goal: Term, _: int) -> str:
        if self._places.shape(goal).is_empty:
            return f"there is no place where {self._name(goal)} holds"
        limits = self._mission.robot.limits
        bounds = [f"{axis} in [{limits[axis][0]:g}, {limits[axis][1]:g}]" for axis in "xy" if axis in limits]
        return f"{self._name(goal)} lies outside the robot's limits, {listed(bounds)}"

    def _say_walled_in(self, goal: Term, _: int) -> str:
        radius, world = self._mission.robot.radius, self._mission.map
        point = shapely.get_coordinates(shapely.point_on_surface(self._places.shape(goal)))
        is_blocked = world is not None and world.blocks(point).all()
        state = "lies on occupied or unknown cells, or off the map" if is_blocked else "is walled in"
        robot = f"a robot of radius {radius:g} m" if radius else "the robot"
        return f"{self._name(goal)} {state}: the map leaves {robot} no way there"

    def _say_far(self, goal: Term, gap: float, travel: Travel, too_far: Bools, step: int) -> str:
        where = f"{self._name(goal)} is {metres(gap)} away"
        when = f"by {self._time(step)}"
        if not too_far[step:].all():
            when = f"before {self._time(step + int(too_far[step:].argmin()))}"
        if gap > travel.top_speed * (self._task.times[step] - self._task.times[0]):
            return f"{where} at {travel.top_speed:.3g} m/s at most, so it cannot be reached {when}"
        return f"{where}, and within its limits the robot cannot reach it {when}"

    def _say_range(self, condition: Term, travel: Travel, step: int) -> str:
        ranges = [
            f"{name} is within [{', '.join(f'{round(end[step], 3) + 0.0:g}' for end in travel.ranges[name])}]"
            for name in sorted(condition.source.variables)
        ]
        return (
            f"{self._name(condition)} cannot hold at {self._time(step)}, when {listed(ranges)}".removesuffix(
                ", when "
            )
        )

    def _say_penned(self, pen: Pen, goal: Term, _: int) -> str:
        return self._enclosure.blame(pen, goal)

    def _say_apart(
        self, goal: Term, stop: Term, when: Bools, is_held: bool, travel: Travel | None, step: int
    ) -> str:
        duty = f"which must hold {'' if is_held else 'at some time '}{self._span(when)}"
        if travel is None or (is_held and when[step]) or not math.isfinite(travel.top_speed):
            return f"{self._name(goal)} cannot hold together with {self._name(stop)}, {duty}"
        return (
            f"{self._name(goal)} is {metres(self._places.gap(goal, stop))} from {self._name(stop)}, {duty}: "
            f"too far to be there at {self._time(step)}, at {travel.top_speed:.3g} m/s at most"
        )


def _asks_for_a_place(conditions: list[Term]) -> dict[Term, bool]:
    """For conditions and their parts: whether they ask for more than keeping out of regions."""
    asks: dict[Term, bool] = {}
    for condition in conditions:
        for term in walk(condition, asks.__contains__):
            if term.kind is Kind.ATOM:
                asks[term] = not (term.negated and isinstance(term.source, str))
            else:
                join = any if term.kind is Kind.AND else all
                asks[term] = bool(term.operands) and join(asks[operand] for operand in term.operands)
    return asks


def _longest_way(mileage: Floats, when: Bools, is_held: bool) -> Floats:
    """At each sample, how far the robot can be from a place that it is in at all, or at one, of `when`."""
    if not is_held:
        first, last = ends(when)
        return np.maximum(mileage - mileage[first], mileage[last] - mileage)
    before = np.maximum.accumulate(np.where(when, mileage, -np.inf))
    after = np.minimum.accumulate(np.where(when, mileage, np.inf)[::-1])[::-1]
    return np.minimum(mileage - before, after - mileage)
