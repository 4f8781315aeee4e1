"""Rules conditions out, draws what follows, and goes on until the term fails or nothing is new."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np
import shapely

from stl_planner.arrays import Bools, Floats
from stl_planner.logic.expression import Expression
from stl_planner.logic.intervals import most_robustness
from stl_planner.logic.term import Kind, Term, atom, variables_of, walk
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.infeasibility.enclosure import Enclosure, ReachableSet
from stl_planner.planning.infeasibility.implied_limits import limits_of
from stl_planner.planning.infeasibility.predicate_sets import EVERYWHERE, FAR, SLACK, PredicateSets, distance
from stl_planner.planning.infeasibility.propagation import Requirements, TruthPropagator, ends
from stl_planner.planning.infeasibility.reachability import Reachability
from stl_planner.planning.infeasibility.wording import described, listed, metres

_QUICK_ROUNDS, _ROUNDS = 1, 8
_QUICK_PAIRS = 150
_QUICK_GUARDS = 200
_QUICK_CELLS = 1_000_000


class Prover:
    """Looks for a reason why no plan for `task` has a robustness of `margin` or more."""

    def __init__(self, problem: PlanningProblem, margin: float, thorough: bool, deadline: Deadline) -> None:
        self._problem, self._margin, self._thorough, self._deadline = problem, margin, thorough, deadline
        self._mission = problem.mission
        self._places = PredicateSets(problem.mission, margin)
        self._timeline = timeline = TruthPropagator(problem.term, problem.steps)
        self._reachability = Reachability(problem, limits_of(problem, {}, margin))
        self._start = shapely.Point(problem.start[problem.mission.robot.position])
        self._atoms = [
            term for term in timeline.order if term.kind is Kind.ATOM and timeline.now[term] is term
        ]
        # A mere list of places to avoid is hardly ever out of reach, and is costly to draw.
        conditions = list(dict.fromkeys(timeline.now.values()))
        asks = _asks_for_a_place(conditions)
        self._goals = [c for c in conditions if asks[c] and self._places.shape(c) is not EVERYWHERE]
        cells = sum(grid.cells.size for grid in problem.mission.map.grids) if problem.mission.map else 0
        self._enclosure = Enclosure(
            problem, self._places, self._reachability, thorough or cells <= _QUICK_CELLS
        )

    def reason(self) -> str | None:
        timeline, assumed = self._timeline, [(self._problem.term, 0)]
        self._check_start()
        self._check_bounds()
        self._check_reach(timeline, self._reachability)
        reason = self._refute(timeline, assumed)
        if reason is None and self._thorough:
            reason = self._refute_by_cases(timeline, assumed)
        return reason

    def _refute(self, timeline: TruthPropagator, assumed: list[tuple[Term, int]]) -> str | None:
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

    def _deduce(self, timeline: TruthPropagator, assumed: list[tuple[Term, int]]) -> bool:
        requirements = timeline.requirements(assumed)
        reachability, is_news = self._reachability, False
        if any(isinstance(term.source, Expression) for term in requirements.held):
            reachability = Reachability(
                self._problem, limits_of(self._problem, requirements.held, self._margin)
            )
            is_news |= self._check_reach(timeline, reachability)
        if len(assumed) == 1:
            is_news |= self._check_reachable_sets(timeline, requirements)
        is_news |= self._check_opposites(timeline, requirements)
        return self._check_pairs(timeline, requirements, reachability) or is_news

    def _refute_by_cases(self, timeline: TruthPropagator, assumed: list[tuple[Term, int]]) -> str | None:
        """Tries each sample at which something that must happen could happen."""
        requirements = timeline.requirements(assumed)
        awaited = [term.operands[-1] for term in timeline.order if term.kind in (Kind.EVENTUALLY, Kind.UNTIL)]
        for term in dict.fromkeys(reversed(awaited)):
            for when in requirements.visits.get(term, {}).values():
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
        values = dict(zip(names, self._problem.start[:, None], strict=True))
        for condition in self._atoms:
            if variables_of(condition) <= values.keys():
                robustness = self._mission.atom_robustness(condition, values)[0]
                if robustness < self._margin - 1e-12:
                    cause = partial(self._say_start, condition, robustness)
                    self._timeline.rule_out(condition, self._timeline.samples == 0, cause)

    def _check_bounds(self) -> None:
        position = self._mission.robot.position
        low, high = (np.clip(bound[position], -FAR, FAR) for bound in self._problem.state_bounds)
        bounds = shapely.box(*(low - SLACK), *(high + SLACK))
        always = np.ones(self._problem.steps + 1, dtype=bool)
        for goal in self._goals:
            if distance(self._places.shape(goal), bounds) > 0:
                self._timeline.rule_out(goal, always, partial(self._say_bounds, goal))
        for goal in self._goals if self._enclosure.floor is not EVERYWHERE else ():
            if not shapely.dwithin(self._enclosure.floor, self._places.shape(goal), SLACK):
                self._timeline.rule_out(goal, always, partial(self._say_walled_in, goal))

    def _check_reach(self, timeline: TruthPropagator, reachability: Reachability) -> bool:
        is_news = False
        (left, right), (bottom, top) = reachability.ranges["x"], reachability.ranges["y"]
        for goal in self._goals:
            shape = self._places.shape(goal)
            gap, (west, south, east, north) = distance(shape, self._start), shape.bounds
            too_far = (
                (reachability.mileage < gap)
                | (right < west)
                | (left > east)
                | (top < south)
                | (bottom > north)
            )
            is_news |= timeline.rule_out(
                goal, too_far, partial(self._say_far, goal, gap, reachability, too_far)
            )
        for condition in self._atoms:
            if isinstance(condition.source, Expression):
                never = most_robustness(condition, reachability.ranges) < self._margin - SLACK
                cause = partial(self._say_range, condition, reachability)
                is_news |= timeline.rule_out(condition, np.broadcast_to(never, left.shape), cause)
        return is_news

    def _check_reachable_sets(self, timeline: TruthPropagator, requirements: Requirements) -> bool:
        is_news = False
        if not self._goals or (len(self._atoms) > _QUICK_GUARDS and not self._thorough):
            return False
        shapes = [self._places.shape(goal) for goal in self._goals]
        for reachable in self._enclosure.reachable_sets(timeline, requirements):
            for goal in itertools.compress(self._goals, ~shapely.dwithin(reachable.area, shapes, SLACK)):
                cause = partial(self._say_cut_off, reachable, goal)
                is_news |= timeline.rule_out(goal, timeline.samples <= reachable.last, cause)
        return is_news

    def _check_opposites(self, timeline: TruthPropagator, requirements: Requirements) -> bool:
        is_news = False
        for condition in requirements.held.keys() & self._atoms:
            # On an edge, a condition and its negation both have robustness 0.
            width = self._mission.robot.radius if isinstance(condition.source, str) else 0.0
            if width + self._margin > SLACK:
                opposite, held = atom(condition.source, not condition.negated), requirements.held[condition]
                cause = partial(self._say_apart, opposite, condition, held, True, None)
                is_news |= timeline.rule_out(opposite, held, cause)
        return is_news

    def _check_pairs(
        self, timeline: TruthPropagator, requirements: Requirements, reachability: Reachability
    ) -> bool:
        """Rules out each goal when it is too far from where the robot has to be at another time."""
        known = set(self._goals)
        stops = [
            (term, when, True)
            for term, when in requirements.held.items()
            if term.is_instant and term.kind is not Kind.AND and when[1:].any()
            if term in known or not when.all()
        ]
        stops += [
            (term, when, False)
            for term, visits in requirements.visits.items()
            if term in known
            for when in visits.values()
        ]
        if not self._thorough and len(stops) * len(known) > _QUICK_PAIRS:
            return False
        is_news = False
        for stop, when, is_held in stops:
            if self._places.shape(stop) is EVERYWHERE or self._deadline.has_passed:
                continue
            way = _longest_way(reachability.mileage, when, is_held)
            shortest = way.min()
            for goal in self._goals:
                if goal is not stop and (gap := self._places.gap(goal, stop)) > shortest:
                    cause = partial(self._say_apart, goal, stop, when, is_held, reachability)
                    is_news |= timeline.rule_out(goal, way < gap, cause)
        return is_news

    def _name(self, condition: Term) -> str:
        return described(condition, self._mission)

    def _time(self, step: int) -> str:
        return f"{self._problem.times[step]:g} s"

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

    def _say_far(self, goal: Term, gap: float, reachability: Reachability, too_far: Bools, step: int) -> str:
        where = f"{self._name(goal)} is {metres(gap)} away"
        when = f"by {self._time(step)}"
        if not too_far[step:].all():
            when = f"before {self._time(step + int(too_far[step:].argmin()))}"
        if gap > reachability.top_speed * (self._problem.times[step] - self._problem.times[0]):
            return f"{where} at {reachability.top_speed:.3g} m/s at most, so it cannot be reached {when}"
        return f"{where}, and within its limits the robot cannot reach it {when}"

    def _say_range(self, condition: Term, reachability: Reachability, step: int) -> str:
        def bounds(name: str) -> str:
            return ", ".join(f"{round(end[step], 3) + 0.0:g}" for end in reachability.ranges[name])

        ranges = [f"{name} is within [{bounds(name)}]" for name in sorted(condition.source.variables)]
        return (
            f"{self._name(condition)} cannot hold at {self._time(step)}, when {listed(ranges)}".removesuffix(
                ", when "
            )
        )

    def _say_cut_off(self, reachable: ReachableSet, goal: Term, _: int) -> str:
        return self._enclosure.blame(reachable, goal)

    def _say_apart(
        self, goal: Term, stop: Term, when: Bools, is_held: bool, reachability: Reachability | None, step: int
    ) -> str:
        duty = f"which must hold {'' if is_held else 'at some time '}{self._span(when)}"
        if reachability is None or (is_held and when[step]) or not math.isfinite(reachability.top_speed):
            return f"{self._name(goal)} cannot hold together with {self._name(stop)}, {duty}"
        return (
            f"{self._name(goal)} is {metres(self._places.gap(goal, stop))} from {self._name(stop)}, {duty}: "
            f"too far to be there at {self._time(step)}, at {reachability.top_speed:.3g} m/s at most"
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
