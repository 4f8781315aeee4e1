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
from stl_planner.logic.zero import FAILED_ZERO
from stl_planner.minmax import fold
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.infeasibility.enclosure import Enclosure
from stl_planner.planning.infeasibility.explanations import Explanations
from stl_planner.planning.infeasibility.implied_limits import limits_of
from stl_planner.planning.infeasibility.predicate_sets import PredicateSets
from stl_planner.planning.infeasibility.propagation import Requirements, TruthPropagator, ends
from stl_planner.planning.infeasibility.reachability import Reachability

_PAIRS_PER_WORK_UNIT = 4
"""Distances between goals that cost as much as one pass over a subformula."""
_CAUSES_READ, _CAUSES_SHOWN = 6, 3
"""Causes that are collected, and distinct ones that a message gives, so that it stays one sentence."""
_ROUNDING = 1e-12
"""Robustness by which the start may miss the margin through rounding alone."""


@dataclass(frozen=True)
class ProofEffort:
    """Limits on the prover's work. All are counts, so the same problem always gets the same answer."""

    rounds: int
    """Times that consequences are drawn from what has been ruled out."""
    by_cases: bool
    """Whether each time at which a goal could be met is tried on its own."""
    max_pairs: float = math.inf
    """Pairs of goals past which their distances are not compared."""
    max_atoms: float = math.inf
    """Atoms past which it does not look for goals that are disconnected from the start."""
    max_cells: float = math.inf
    """Cells past which the map is left out."""
    max_work: int = 40_000
    """Passes over one subformula, or distances between goals, in all. This is under a second."""


QUICK = ProofEffort(rounds=1, by_cases=False, max_pairs=150, max_atoms=200, max_cells=40_000)
"""Cheap enough to run before every search."""
THOROUGH = ProofEffort(rounds=8, by_cases=True)
"""For when a search has failed, or would cost more than the proof."""
_SAMPLES_PER_WORK_UNIT = 1000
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
        self._explanations = Explanations(problem, self._sets)
        self._propagator = propagator = TruthPropagator(problem.term, problem.steps)
        self._reachability = Reachability(problem, limits_of(problem, {}, margin))
        self._start = shapely.Point(problem.start[problem.mission.robot.position])
        self._atoms = [t for t in propagator.order if t.kind is Kind.ATOM and propagator.now[t] is t]
        # A condition that only avoids regions is rarely out of reach, and its shape is costly to build.
        conditions = list(dict.fromkeys(propagator.now.values()))
        self._goals = [c for c in conditions if _is_goal(c) and self._sets.shape(c) is not EVERYWHERE]
        cells = sum(grid.cells.size for grid in problem.mission.map.grids) if problem.mission.map else 0
        self._enclosure = Enclosure(
            problem, self._sets, self._reachability, with_map=cells <= effort.max_cells
        )

    @property
    def _must_stop(self) -> bool:
        return self._work > self._effort.max_work or self._deadline.has_passed

    def reason(self) -> str | None:
        """The proof in words, or None if none was found."""
        propagator, assumed = self._propagator, [(self._problem.term, 0)]
        self._check_start()
        self._check_bounds()
        self._check_reach(propagator, self._reachability)
        reason = self._refute(propagator, assumed)
        if reason is None and self._effort.by_cases:
            reason = self._refute_by_cases(propagator, assumed)
        return reason

    def _refute(self, propagator: TruthPropagator, assumed: list[tuple[Term, int]]) -> str | None:
        """Why the terms in `assumed` cannot all hold, each at its sample, or None."""
        rounds = self._effort.rounds
        while True:
            propagator.evaluate()
            self._work += len(propagator.order) * (1 + propagator.steps / _SAMPLES_PER_WORK_UNIT)
            for term, step in assumed:
                if not propagator.possible[term][step]:
                    causes = dict.fromkeys(itertools.islice(propagator.causes(term, step), _CAUSES_READ))
                    shown = list(causes)[:_CAUSES_SHOWN]
                    return "; ".join(shown) or "the spec is false whatever the robot does"
            rounds -= 1
            if rounds < 0 or self._must_stop or not self._deduce(propagator, assumed):
                return None

    def _deduce(self, propagator: TruthPropagator, assumed: list[tuple[Term, int]]) -> bool:
        """One round of ruling out what contradicts the requirements. Returns whether anything changed."""
        requirements = propagator.requirements(assumed)
        reachability, changed = self._reachability, False
        if any(term.kind is Kind.ATOM and term.atom.polynomials for term in requirements.held):
            limits = limits_of(self._problem, requirements.held, self._margin)
            reachability = Reachability(self._problem, limits)
            changed |= self._check_reach(propagator, reachability)
        if len(assumed) == 1:
            changed |= self._check_reachable_sets(propagator, requirements)
        changed |= self._check_opposites(propagator, requirements)
        return self._check_pairs(propagator, requirements, reachability) or changed

    def _refute_by_cases(self, propagator: TruthPropagator, assumed: list[tuple[Term, int]]) -> str | None:
        """Tries each sample at which something that must happen could happen."""
        requirements = propagator.requirements(assumed)
        awaited = [t.operands[-1] for t in propagator.order if t.kind in (Kind.EVENTUALLY, Kind.UNTIL)]
        for term in dict.fromkeys(reversed(awaited)):
            for when in requirements.visits.get(term, {}).values():
                steps, reasons = np.flatnonzero(when).tolist(), []
                # The ends and the middle show soonest that a case survives.
                for step in dict.fromkeys([steps[0], steps[-1], steps[len(steps) // 2], *steps]):
                    reasons.append(self._refute(propagator.branch(), [(term, step), *assumed]))
                    if reasons[-1] is None or self._must_stop:
                        break
                else:
                    span, first = self._explanations.span(when), self._explanations.time(steps[0])
                    return f"no time {span} works; at {first}, {reasons[0]}"
                if self._must_stop:
                    return None
        return None

    def _check_start(self) -> None:
        names = self._mission.robot.model.states
        values = dict(zip(names, self._problem.start[:, None], strict=True))
        start = Samples(self._problem.times[0], values)
        for condition in self._atoms:
            if variables_of(condition) <= values.keys():
                robustness = self._mission.robustness_at(condition, start)[0]
                if robustness < self._margin - _ROUNDING or robustness == FAILED_ZERO:
                    cause = partial(self._explanations.false_at_start, condition, robustness)
                    self._propagator.rule_out(condition, self._propagator.samples == 0, cause)

    def _check_bounds(self) -> None:
        position = self._mission.robot.position
        low, high = (np.clip(bound[position], -FAR, FAR) for bound in self._problem.state_bounds)
        bounds = shapely.box(*(low - SLACK), *(high + SLACK))
        always = np.ones(self._problem.steps + 1, dtype=bool)
        for goal in self._goals:
            if distance(self._sets.shape(goal), bounds) > 0:
                self._propagator.rule_out(goal, always, partial(self._explanations.outside_limits, goal))
        for goal in self._goals if self._enclosure.free_space is not EVERYWHERE else ():
            if not shapely.dwithin(self._enclosure.free_space, self._sets.shape(goal), SLACK):
                self._propagator.rule_out(goal, always, partial(self._explanations.walled_in, goal))

    def _check_reach(self, propagator: TruthPropagator, reachability: Reachability) -> bool:
        changed = False
        (left, right), (bottom, top) = reachability.ranges["x"], reachability.ranges["y"]
        for goal in self._goals:
            shape = self._sets.shape(goal)
            gap, (west, south, east, north) = distance(shape, self._start), shape.bounds
            outside = (right < west) | (left > east) | (top < south) | (bottom > north)
            too_far = (reachability.max_distance < gap) | outside
            cause = partial(self._explanations.too_far, goal, gap, reachability, too_far)
            changed |= propagator.rule_out(goal, too_far, cause)
        for condition in self._atoms:
            upper = condition.atom.upper_bound(
                self._problem.times, reachability.ranges, self._mission.environment
            )
            if np.any(never := upper < self._margin - SLACK):
                cause = partial(self._explanations.out_of_range, condition, reachability)
                changed |= propagator.rule_out(condition, np.broadcast_to(never, left.shape), cause)
        return changed

    def _check_reachable_sets(self, propagator: TruthPropagator, requirements: Requirements) -> bool:
        changed = False
        if not self._goals or len(self._atoms) > self._effort.max_atoms:
            return False
        shapes = [self._sets.shape(goal) for goal in self._goals]
        for reachable in self._enclosure.reachable_sets(propagator, requirements):
            for goal in itertools.compress(self._goals, ~shapely.dwithin(reachable.area, shapes, SLACK)):
                cause = partial(self._enclosure.explain, reachable, goal)
                changed |= propagator.rule_out(goal, propagator.samples <= reachable.last, cause)
        return changed

    def _check_opposites(self, propagator: TruthPropagator, requirements: Requirements) -> bool:
        changed = False
        for condition in requirements.held.keys() & self._atoms:
            # On a region's edge, a point is both inside and outside, though with no margin.
            if condition.atom.excludes_negation(self._mission.environment) or self._margin > SLACK:
                opposite, held = leaf_of(~condition.atom), requirements.held[condition]
                cause = partial(self._explanations.too_far_apart, opposite, condition, held, True, None)
                changed |= propagator.rule_out(opposite, held, cause)
        return changed

    def _check_pairs(
        self, propagator: TruthPropagator, requirements: Requirements, reachability: Reachability
    ) -> bool:
        """Rules out each goal when it is too far from where the robot has to be at another time."""
        known = set(self._goals)
        anchors = [
            (term, when, True)
            for term, when in requirements.held.items()
            if term.is_instant and term.kind is not Kind.AND and when[1:].any()
            if term in known or not when.all()
        ]
        anchors += [
            (term, when, False)
            for term, visits in requirements.visits.items()
            if term in known
            for when in visits.values()
        ]
        if len(anchors) * len(known) > self._effort.max_pairs:
            return False
        changed = False
        explain = self._explanations.too_far_apart
        for anchor, when, is_held in anchors:
            if self._sets.shape(anchor) is EVERYWHERE or self._must_stop:
                continue
            in_reach = _max_distance(reachability.max_distance, when, is_held)
            shortest = in_reach.min()
            self._work += len(self._goals) / _PAIRS_PER_WORK_UNIT
            for goal in self._goals:
                if goal is not anchor and (gap := self._sets.gap(goal, anchor)) > shortest:
                    cause = partial(explain, goal, anchor, when, is_held, reachability)
                    changed |= propagator.rule_out(goal, in_reach < gap, cause)
        return changed


def _is_goal(condition: Term) -> bool:
    """Whether a condition asks for more than keeping out of regions."""
    return bool(condition.operands or condition.kind is Kind.ATOM) and fold(
        condition, lambda part: not (part.atom.negated and part.atom.is_about_a_region), any, all
    )


def _max_distance(max_distance: Floats, when: Bools, is_held: bool) -> Floats:
    """At each sample, the most metres from a set that the robot is in at all, or one, of `when`."""
    if not is_held:
        first, last = ends(when)
        return np.maximum(max_distance - max_distance[first], max_distance[last] - max_distance)
    before = np.maximum.accumulate(np.where(when, max_distance, -np.inf))
    after = np.minimum.accumulate(np.where(when, max_distance, np.inf)[::-1])[::-1]
    return np.minimum(max_distance - before, after - max_distance)
