"""Places that are cut off from the start: by the map, by forbidden regions, or by doors whose keys are."""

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


class ReachableSet(NamedTuple):
    """Up to the sample `last`, the robot stays within `area`."""

    area: BaseGeometry
    last: int
    guards: list[Term]
    """The conditions and `along` terms that keep it there."""
    locks: list[Lock]


class Lock(NamedTuple):
    """An until that runs from the start. Where it `is_sealed`, even its last step cannot jump a door."""

    guards: list[Term]
    key: Term
    is_sealed: bool


class Enclosure:
    """Finds the areas that the robot cannot leave."""

    def __init__(
        self, problem: PlanningProblem, sets: PredicateSets, reachability: Reachability, with_map: bool
    ) -> None:
        self._problem, self._sets, self._reachability = problem, sets, reachability
        robot, world = problem.mission.robot, problem.mission.map
        self._start = shapely.Point(problem.start[robot.position])
        self.free_space = (
            free_space_around(world, robot.radius, self._start) if world and with_map else EVERYWHERE
        )
        low, high = (bound[robot.position] for bound in problem.state_bounds)
        beyond = reachability.stray + SLACK
        self._bounds = shapely.box(*np.clip([*(low - beyond), *(high + beyond)], -FAR, FAR))
        self._areas: dict[frozenset[Term], BaseGeometry] = {}

    def reachable_sets(self, truths: TruthPropagator, requirements: Requirements) -> Iterator[ReachableSet]:
        lasting = {
            term: int(np.append(held, False).argmin()) - (term.kind is not Kind.ALONG)
            for term, held in requirements.held.items()
            if held[0] and (term.is_instant or term.kind is Kind.ALONG) and term.kind is not Kind.AND
        }
        lasting = {
            term: min(last, truths.steps)
            for term, last in lasting.items()
            if last > 0 and along(term) not in lasting and self._shape(term) is not EVERYWHERE
        }
        locks = list(self._locks(truths, requirements))
        for last in sorted({*lasting.values(), truths.steps}, reverse=True)[:4]:
            guards = [term for term, until in lasting.items() if until >= last]
            if guards:
                yield ReachableSet(self._area(guards), last, guards, [])
            yield from self._locked(guards, last, locks)

    def blame(self, reachable: ReachableSet, condition: Term, _: int) -> str:
        """Why a condition that lies outside `reachable` does."""
        mission, shape = self._problem.mission, self._sets.shape(condition)
        name = described(condition, mission)
        if reachable.locks:
            keys = [described(lock.key, mission) for lock in reachable.locks]
            doors = self._names([guard for lock in reachable.locks for guard in lock.guards], reachable.area)
            if keys == [name]:
                return f"{name} lies behind {doors}, which stays shut until {name} is reached"
            return f"{name} lies behind {doors}, and so does the key to it: {listed(keys, 'or')}"
        until = (
            ""
            if reachable.last == self._problem.steps
            else f" until {self._problem.times[reachable.last]:g} s"
        )
        for guard in reachable.guards:
            if distance(shape, self._shape(guard)) > 0:
                rule = described(_condition(guard), mission)
                return f"{name} cannot hold together with {rule}, which must hold{until or ' throughout'}"
        others = [part for part in self._parts(reachable.guards) if shapely.intersects(part, shape)]
        walls = self._names(reachable.guards, *others[:1] or [shape], reachable.area) or self._names(
            reachable.guards
        )
        return f"{name} is cut off from the start{until} by {walls}"

    def _names(self, guards: list[Term], *areas: BaseGeometry) -> str:
        """The things that the guards forbid. Of many, those next to the smallest of the areas."""
        parts = [part for guard in guards for part in atoms_of(guard)]
        if areas:
            area = min(areas, key=shapely.area)
            opposites = [self._sets.shape(leaf_of(~part.atom)) for part in parts]
            near = self._problem.mission.robot.radius * 2 + 1e-3
            parts = [p for p, o in zip(parts, opposites, strict=True) if distance(o, area) <= near] or parts
        mission = self._problem.mission
        return listed(sorted(described(leaf_of(~part.atom), mission) for part in parts))

    def _shape(self, guard: Term) -> BaseGeometry:
        return self._sets.shape(_condition(guard))

    def _parts(self, guards: list[Term]) -> list[BaseGeometry]:
        # What holds at the samples alone is broken by half a step at most.
        sampled = intersection([self._shape(guard) for guard in guards if guard.kind is not Kind.ALONG])
        if sampled is not EVERYWHERE:
            sampled = dilated(intersection([sampled, self._bounds]), self._reachability.longest_step / 2)
        unbroken = [self._shape(guard) for guard in guards if guard.kind is Kind.ALONG]
        return list(shapely.get_parts(intersection([self._bounds, *unbroken, sampled, self.free_space])))

    def _area(self, guards: list[Term]) -> BaseGeometry:
        key = frozenset(guards)
        if key not in self._areas:
            parts = self._parts(guards)
            found = [part for part in parts if distance(part, self._start) <= SLACK]
            # Shapes are wider than the truth, so parts that only touch have no way between them.
            self._areas[key] = shapely.union_all(found) if found else EVERYWHERE
        return self._areas[key]

    def _locks(self, truths: TruthPropagator, requirements: Requirements) -> Iterator[Lock]:
        for term, held in requirements.held.items():
            if term.kind is not Kind.UNTIL:
                continue
            step, (left, right) = ends(held)[0], term.operands
            guards = [g for g in clauses_of(left) if step == 0 or requirements.held.get(g, held)[:step].all()]
            vetoed = [along(part.operands[0]) for part in clauses_of(right) if part.kind is Kind.NO_JUMP]
            arrivals = [p for p in clauses_of(right) if p.kind is Kind.ALWAYS and p.first == p.last == 1]
            if vetoed and truths.window_end(term, step) < truths.steps:
                key = all_of(*[truths.now[part.operands[0]] for part in arrivals])
                lock = Lock([guard for guard in guards if guard in vetoed], key, True)
            else:
                lock = Lock([guard for guard in guards if guard.is_instant], truths.now[right], False)
            if any(self._shape(guard) is not EVERYWHERE for guard in lock.guards):
                yield lock

    def _locked(self, guards: list[Term], last: int, locks: list[Lock]) -> Iterator[ReachableSet]:
        """Opens each door whose key can be reached, until none is left that can."""
        while locks:
            area = self._area(guards + [guard for lock in locks for guard in lock.guards])
            shut = [lock for lock in locks if not self._may_open(lock, area)]
            if len(shut) == len(locks):
                yield ReachableSet(area, last, guards, locks)
                return
            locks = shut

    def _may_open(self, lock: Lock, area: BaseGeometry) -> bool:
        key = self._sets.shape(lock.key)
        if distance(key, area) <= SLACK:
            return True
        if lock.is_sealed:
            sure = intersection([self._sets.shape(guard.operands[0], outer=False) for guard in lock.guards])
            key = shapely.difference(key, sure)
        return not key.is_empty and distance(key, area) <= self._reachability.longest_step + SLACK


def _condition(guard: Term) -> Term:
    return guard.operands[0] if guard.kind is Kind.ALONG else guard
