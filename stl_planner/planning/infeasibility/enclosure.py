"""Finds goals that the map, forbidden regions or `until` constraints disconnect from the start.

In `not door until key`, the left operand is called the door and the right one the key.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.geometry.sets import EVERYWHERE, FAR, SLACK, dilated, distance, intersection
from stl_planner.logic.term import Kind, Term, all_of, along, atoms_of, clauses_of, leaf_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.wording import described, listed
from stl_planner.planning.infeasibility.free_space import free_space_around
from stl_planner.planning.infeasibility.predicate_sets import PredicateSets
from stl_planner.planning.infeasibility.propagation import Requirements, TruthPropagator, ends
from stl_planner.planning.infeasibility.reachability import Reachability

_MAX_END_TIMES = 4
"""Distinct end times of invariants, latest first, for which a set is built. Each costs polygon clipping."""
_ADJACENCY_TOLERANCE = 1e-3
"""Metres, beyond the robot's diameter, within which a region counts as bordering an area."""


class ReachableSet(NamedTuple):
    """An outer approximation, `area`, of the robot's positions up to the sample `last`."""

    area: BaseGeometry
    last: int
    invariants: list[Term]
    """The conditions and `along` terms that keep it there."""
    untils: list[UntilConstraint]


class UntilConstraint(NamedTuple):
    """An `until` that runs from the start: `invariants` hold until the condition `key` does."""

    invariants: list[Term]
    key: Term
    forbids_jump: bool
    """Whether even the step that reaches the key may not jump over the door."""


class Enclosure:
    """Computes areas that the robot cannot leave. `free_space` is the one that the map alone gives."""

    def __init__(
        self, problem: PlanningProblem, sets: PredicateSets, reachability: Reachability, with_map: bool
    ) -> None:
        self._problem, self._sets, self._reachability = problem, sets, reachability
        robot, world = problem.mission.robot, problem.mission.map
        self._start = shapely.Point(problem.start[robot.position])
        self.free_space: BaseGeometry = EVERYWHERE
        if world and with_map:
            self.free_space = free_space_around(world, robot.radius, self._start)
        low, high = (bound[robot.position] for bound in problem.state_bounds)
        beyond = reachability.max_deviation + SLACK
        self._bounds = shapely.box(*np.clip([*(low - beyond), *(high + beyond)], -FAR, FAR))
        self._areas: dict[frozenset[Term], BaseGeometry] = {}

    def reachable_sets(
        self, propagator: TruthPropagator, requirements: Requirements
    ) -> Iterator[ReachableSet]:
        """The sets that follow from what `requirements` says must hold from the first sample on."""
        held_until = {
            term: int(np.append(held, False).argmin()) - (term.kind is not Kind.ALONG)
            for term, held in requirements.held.items()
            if held[0] and (term.is_instant or term.kind is Kind.ALONG) and term.kind is not Kind.AND
        }
        held_until = {
            term: min(last, propagator.steps)
            for term, last in held_until.items()
            if last > 0 and along(term) not in held_until and self._shape(term) is not EVERYWHERE
        }
        untils = list(self._untils(propagator, requirements))
        for last in sorted({*held_until.values(), propagator.steps}, reverse=True)[:_MAX_END_TIMES]:
            invariants = [term for term, end in held_until.items() if end >= last]
            if invariants:
                yield ReachableSet(self._area(invariants), last, invariants, [])
            yield from self._behind_doors(invariants, last, untils)

    def explain(self, reachable: ReachableSet, condition: Term, _: int) -> str:
        """The sentence that says why `condition`, which lies outside `reachable`, cannot hold."""
        mission, shape = self._problem.mission, self._sets.shape(condition)
        name = described(condition, mission)
        if reachable.untils:
            keys = [described(until.key, mission) for until in reachable.untils]
            doors = self._names([c for until in reachable.untils for c in until.invariants], reachable.area)
            if keys == [name]:
                return f"{name} lies behind {doors}, which stays shut until {name} is reached"
            return f"{name} lies behind {doors}, and so does the key to it: {listed(keys, 'or')}"
        ends_early = reachable.last != self._problem.steps
        until = f" until {self._problem.times[reachable.last]:g} s" if ends_early else ""
        for invariant in reachable.invariants:
            if distance(shape, self._shape(invariant)) > 0:
                rule = described(_condition(invariant), mission)
                return f"{name} cannot hold together with {rule}, which must hold{until or ' throughout'}"
        others = [part for part in self._components(reachable.invariants) if shapely.intersects(part, shape)]
        nearby = self._names(reachable.invariants, *others[:1] or [shape], reachable.area)
        walls = nearby or self._names(reachable.invariants)
        return f"{name} is cut off from the start{until} by {walls}"

    def _names(self, invariants: list[Term], *areas: BaseGeometry) -> str:
        """What the invariants forbid, in words: where possible, only what borders the smallest of `areas`."""
        parts = [part for invariant in invariants for part in atoms_of(invariant)]
        if areas:
            area = min(areas, key=shapely.area)
            opposites = [self._sets.shape(leaf_of(~part.atom)) for part in parts]
            near = self._problem.mission.robot.radius * 2 + _ADJACENCY_TOLERANCE
            parts = [p for p, o in zip(parts, opposites, strict=True) if distance(o, area) <= near] or parts
        mission = self._problem.mission
        return listed(sorted(described(leaf_of(~part.atom), mission) for part in parts))

    def _shape(self, invariant: Term) -> BaseGeometry:
        return self._sets.shape(_condition(invariant))

    def _components(self, invariants: list[Term]) -> list[BaseGeometry]:
        """The connected components of the set in which all the invariants may hold."""
        # What holds at the samples alone is broken by half a step at most.
        sampled = intersection([self._shape(c) for c in invariants if c.kind is not Kind.ALONG])
        if sampled is not EVERYWHERE:
            sampled = dilated(intersection([sampled, self._bounds]), self._reachability.longest_step / 2)
        continuous = [self._shape(c) for c in invariants if c.kind is Kind.ALONG]
        return list(shapely.get_parts(intersection([self._bounds, *continuous, sampled, self.free_space])))

    def _area(self, invariants: list[Term]) -> BaseGeometry:
        """The component that holds the start."""
        key = frozenset(invariants)
        if key not in self._areas:
            parts = self._components(invariants)
            found = [part for part in parts if distance(part, self._start) <= SLACK]
            # The shapes are outer approximations, so components that only touch are not connected.
            self._areas[key] = shapely.union_all(found) if found else EVERYWHERE
        return self._areas[key]

    def _untils(self, propagator: TruthPropagator, requirements: Requirements) -> Iterator[UntilConstraint]:
        for term, held in requirements.held.items():
            if term.kind is not Kind.UNTIL:
                continue
            step, (left, right) = ends(held)[0], term.operands
            invariants = [c for c in clauses_of(left) if requirements.held.get(c, held)[:step].all()]
            no_jumps = [along(part.operands[0]) for part in clauses_of(right) if part.kind is Kind.NO_JUMP]
            arrivals = [p for p in clauses_of(right) if p.kind is Kind.ALWAYS and p.first == p.last == 1]
            if no_jumps and propagator.window_end(term, step) < propagator.steps:
                key = all_of(*[propagator.now[part.operands[0]] for part in arrivals])
                until = UntilConstraint([c for c in invariants if c in no_jumps], key, True)
            else:
                until = UntilConstraint([c for c in invariants if c.is_instant], propagator.now[right], False)
            if any(self._shape(invariant) is not EVERYWHERE for invariant in until.invariants):
                yield until

    def _behind_doors(
        self, invariants: list[Term], last: int, untils: list[UntilConstraint]
    ) -> Iterator[ReachableSet]:
        """Opens each door whose key can be reached, until none is left that can."""
        while untils:
            area = self._area(invariants + [invariant for until in untils for invariant in until.invariants])
            closed = [until for until in untils if not self._may_reach_key(until, area)]
            if len(closed) == len(untils):
                yield ReachableSet(area, last, invariants, untils)
                return
            untils = closed

    def _may_reach_key(self, until: UntilConstraint, area: BaseGeometry) -> bool:
        key = self._sets.shape(until.key)
        if distance(key, area) <= SLACK:
            return True
        if until.forbids_jump:
            inner = intersection([self._sets.shape(c.operands[0], outer=False) for c in until.invariants])
            key = shapely.difference(key, inner)
        return not key.is_empty and distance(key, area) <= self._reachability.longest_step + SLACK


def _condition(invariant: Term) -> Term:
    return invariant.operands[0] if invariant.kind is Kind.ALONG else invariant
