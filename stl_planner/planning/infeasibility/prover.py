"""Constraint propagation: rules conditions out at some samples until the formula fails or nothing is new."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.samples import Samples
from stl_planner.geometry.sets import EVERYWHERE, FAR, SLACK, distance
from stl_planner.logic.term import Kind, Term, leaf_of, variables_of
from stl_planner.minmax import fold
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.infeasibility.enclosure import Enclosure
from stl_planner.planning.infeasibility.explanations import Explanations
from stl_planner.planning.infeasibility.implied_limits import limits_of
from stl_planner.planning.infeasibility.predicate_sets import PredicateSets
from stl_planner.planning.infeasibility.propagation import Requirements, TruthPropagator, ends
from stl_planner.planning.infeasibility.reachability import Reachability


@dataclass(frozen=True)
class ProofEffort:
    """How far the prover goes. All are counts, so that the same problem always gets the same answer."""

    rounds: int
    """Times that consequences are drawn from what has been ruled out."""
    by_cases: bool
    """Whether each time at which a goal could be met is tried on its own."""
    most_pairs: float = math.inf
    """Pairs of places past which their distances are not compared."""
    most_atoms: float = math.inf
    """Atoms past which it does not look for places that are cut off."""
    most_cells: float = math.inf
    """Cells past which the map is left out."""
    most_work: int = 40_000
    """Passes over one subformula, or comparisons of two places, in all. This is under a second."""


QUICK = ProofEffort(rounds=1, by_cases=False, most_pairs=150, most_atoms=200, most_cells=1_000_000)
THOROUGH = ProofEffort(rounds=8, by_cases=True)
_SAMPLES_A_UNIT = 1000
"""A pass over a subformula counts once more for each so many samples."""


class Prover:
    """Looks for a reason why no plan for `problem` has a robustness of `margin` or more."""

    def __init__(
        self, problem: PlanningProblem, margin: float, effort: ProofEffort, deadline: Deadline
    ) -> None:
        self._problem, self._margin, self._effort, self._deadline = problem, margin, effort, deadline
        self._work = 0.0
        self._mission = problem.mission
        self._sets = PredicateSets(problem.mission, margin)
        self._say = Explanations(problem, self._sets)
        self._truths = truths = TruthPropagator(problem.term, problem.steps)
        self._reachability = Reachability(problem, limits_of(problem, {}, margin))
        self._start = shapely.Point(problem.start[problem.mission.robot.position])
        self._atoms = [term for term in truths.order if term.kind is Kind.ATOM and truths.now[term] is term]
        # A mere list of places to avoid is hardly ever out of reach, and is costly to draw.
        conditions = list(dict.fromkeys(truths.now.values()))
        self._goals = [
            c for c in conditions if _asks_for_a_place(c) and self._sets.shape(c) is not EVERYWHERE
        ]
        cells = sum(grid.cells.size for grid in problem.mission.map.grids) if problem.mission.map else 0
        self._enclosure = Enclosure(
            problem, self._sets, self._reachability, with_map=cells <= effort.most_cells
        )

    @property
    def _must_stop(self) -> bool:
        return self._work > self._effort.most_work or self._deadline.has_passed

    def reason(self) -> str | None:
        """The proof in words, or None if none was found."""
        truths, assumed = self._truths, [(self._problem.term, 0)]
        self._check_start()
        self._check_bounds()
        self._check_reach(truths, self._reachability)
        reason = self._refute(truths, assumed)
        if reason is None and self._effort.by_cases:
            reason = self._refute_by_cases(truths, assumed)
        return reason

    def _refute(self, truths: TruthPropagator, assumed: list[tuple[Term, int]]) -> str | None:
        rounds = self._effort.rounds
        while True:
            truths.evaluate()
            self._work += len(truths.order) * (1 + truths.steps / _SAMPLES_A_UNIT)
            for term, step in assumed:
                if not truths.possible[term][step]:
                    causes = dict.fromkeys(itertools.islice(truths.causes(term, step), 6))
                    return "; ".join(list(causes)[:3]) or "the spec is false whatever the robot does"
            rounds -= 1
            if rounds < 0 or self._must_stop or not self._deduce(truths, assumed):
                return None

    def _deduce(self, truths: TruthPropagator, assumed: list[tuple[Term, int]]) -> bool:
        requirements = truths.requirements(assumed)
        reachability, is_news = self._reachability, False
        if any(term.kind is Kind.ATOM and term.atom.polynomials for term in requirements.held):
            reachability = Reachability(
                self._problem, limits_of(self._problem, requirements.held, self._margin)
            )
            is_news |= self._check_reach(truths, reachability)
        if len(assumed) == 1:
            is_news |= self._check_reachable_sets(truths, requirements)
        is_news |= self._check_opposites(truths, requirements)
        return self._check_pairs(truths, requirements, reachability) or is_news

    def _refute_by_cases(self, truths: TruthPropagator, assumed: list[tuple[Term, int]]) -> str | None:
        """Tries each sample at which something that must happen could happen."""
        requirements = truths.requirements(assumed)
        awaited = [term.operands[-1] for term in truths.order if term.kind in (Kind.EVENTUALLY, Kind.UNTIL)]
        for term in dict.fromkeys(reversed(awaited)):
            for when in requirements.visits.get(term, {}).values():
                steps, reasons = np.flatnonzero(when).tolist(), []
                # The ends and the middle show soonest that a case survives.
                for step in dict.fromkeys([steps[0], steps[-1], steps[len(steps) // 2], *steps]):
                    reasons.append(self._refute(truths.branch(), [(term, step), *assumed]))
                    if reasons[-1] is None or self._must_stop:
                        break
                else:
                    return (
                        f"no time {self._say.span(when)} works; at {self._say.time(steps[0])}, {reasons[0]}"
                    )
                if self._must_stop:
                    return None
        return None

    def _check_start(self) -> None:
        names = self._mission.robot.model.states
        values = dict(zip(names, self._problem.start[:, None], strict=True))
        for condition in self._atoms:
            if variables_of(condition) <= values.keys():
                robustness = self._mission.robustness_at(condition, Samples(self._problem.times[0], values))[
                    0
                ]
                if robustness < self._margin - 1e-12:
                    cause = partial(self._say.false_at_start, condition, robustness)
                    self._truths.rule_out(condition, self._truths.samples == 0, cause)

    def _check_bounds(self) -> None:
        position = self._mission.robot.position
        low, high = (np.clip(bound[position], -FAR, FAR) for bound in self._problem.state_bounds)
        bounds = shapely.box(*(low - SLACK), *(high + SLACK))
        always = np.ones(self._problem.steps + 1, dtype=bool)
        for goal in self._goals:
            if distance(self._sets.shape(goal), bounds) > 0:
                self._truths.rule_out(goal, always, partial(self._say.outside_limits, goal))
        for goal in self._goals if self._enclosure.free_space is not EVERYWHERE else ():
            if not shapely.dwithin(self._enclosure.free_space, self._sets.shape(goal), SLACK):
                self._truths.rule_out(goal, always, partial(self._say.walled_in, goal))

    def _check_reach(self, truths: TruthPropagator, reachability: Reachability) -> bool:
        is_news = False
        (left, right), (bottom, top) = reachability.ranges["x"], reachability.ranges["y"]
        for goal in self._goals:
            shape = self._sets.shape(goal)
            gap, (west, south, east, north) = distance(shape, self._start), shape.bounds
            too_far = (
                (reachability.mileage < gap)
                | (right < west)
                | (left > east)
                | (top < south)
                | (bottom > north)
            )
            is_news |= truths.rule_out(
                goal, too_far, partial(self._say.too_far, goal, gap, reachability, too_far)
            )
        for condition in self._atoms:
            most = condition.atom.upper_bound(
                self._problem.times, reachability.ranges, self._mission.environment
            )
            if np.any(never := most < self._margin - SLACK):
                cause = partial(self._say.out_of_range, condition, reachability)
                is_news |= truths.rule_out(condition, np.broadcast_to(never, left.shape), cause)
        return is_news

    def _check_reachable_sets(self, truths: TruthPropagator, requirements: Requirements) -> bool:
        is_news = False
        if not self._goals or len(self._atoms) > self._effort.most_atoms:
            return False
        shapes = [self._sets.shape(goal) for goal in self._goals]
        for reachable in self._enclosure.reachable_sets(truths, requirements):
            for goal in itertools.compress(self._goals, ~shapely.dwithin(reachable.area, shapes, SLACK)):
                cause = partial(self._enclosure.blame, reachable, goal)
                is_news |= truths.rule_out(goal, truths.samples <= reachable.last, cause)
        return is_news

    def _check_opposites(self, truths: TruthPropagator, requirements: Requirements) -> bool:
        is_news = False
        for condition in requirements.held.keys() & self._atoms:
            # On an edge, a condition and its negation both have robustness 0.
            if condition.atom.negation_gap(self._mission.environment) + self._margin > SLACK:
                opposite, held = leaf_of(~condition.atom), requirements.held[condition]
                cause = partial(self._say.too_far_apart, opposite, condition, held, True, None)
                is_news |= truths.rule_out(opposite, held, cause)
        return is_news

    def _check_pairs(
        self, truths: TruthPropagator, requirements: Requirements, reachability: Reachability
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
        if len(stops) * len(known) > self._effort.most_pairs:
            return False
        is_news = False
        for stop, when, is_held in stops:
            if self._sets.shape(stop) is EVERYWHERE or self._must_stop:
                continue
            way = _longest_way(reachability.mileage, when, is_held)
            shortest = way.min()
            self._work += len(self._goals) / 4
            for goal in self._goals:
                if goal is not stop and (gap := self._sets.gap(goal, stop)) > shortest:
                    cause = partial(self._say.too_far_apart, goal, stop, when, is_held, reachability)
                    is_news |= truths.rule_out(goal, way < gap, cause)
        return is_news


def _asks_for_a_place(condition: Term) -> bool:
    """Whether a condition asks for more than keeping out of regions."""
    return bool(condition.operands or condition.kind is Kind.ATOM) and fold(
        condition, lambda part: not (part.atom.negated and part.atom.is_distance), any, all
    )


def _longest_way(mileage: Floats, when: Bools, is_held: bool) -> Floats:
    """At each sample, how far the robot can be from a place that it is in at all, or at one, of `when`."""
    if not is_held:
        first, last = ends(when)
        return np.maximum(mileage - mileage[first], mileage[last] - mileage)
    before = np.maximum.accumulate(np.where(when, mileage, -np.inf))
    after = np.minimum.accumulate(np.where(when, mileage, np.inf)[::-1])[::-1]
    return np.minimum(mileage - before, after - mileage)
