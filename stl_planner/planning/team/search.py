"""The search for a team's plan: attempts at different paces, each from the allocation to the verifier."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import TRUE, clauses_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.trajectory import rounded, through, with_headings
from stl_planner.planning.team.allocation import Allocation, Allocator
from stl_planner.planning.team.conditions import at_samples, robots_of
from stl_planner.planning.team.coordination import Coordinated, Coordinator
from stl_planner.planning.team.member import Known, Member
from stl_planner.planning.team.optimiser import Optimiser
from stl_planner.planning.team.options import Attempt
from stl_planner.planning.team.routes import Routes
from stl_planner.planning.team.rules import reliefs, responses
from stl_planner.planning.team.schedule import Scheduler, is_lasting
from stl_planner.planning.team.tasks import ORIGIN, Moment, Task, TaskBuilder
from stl_planner.planning.team.workspace import Workspace

_SMOOTHING = 0.4
"""The width of the Gaussian filter that rounds a route, in primitives."""
_MENDABLE = 2.0
"""The size of the conflicts with which routes still go to the optimiser."""
_LATE_SHARE = 0.1
"""Of the time that has passed, by which a robot may be late and still catch up in the optimiser."""
_MOST_RESPONSES = 200
_REVISIONS = 3
"""How often routes that have been coordinated may get further tasks."""


class TeamSearch:
    """For one problem. Its effort is bounded by counts, so a seed fixes the plan."""

    def __init__(self, problem: PlanningProblem, deadline: Deadline, seed: int) -> None:
        self._problem, self._deadline, self._random = problem, deadline, np.random.default_rng(seed)
        builder = TaskBuilder(problem)
        self._tasks = [
            builder.task(clause, Moment(ORIGIN, 0)) for clause in clauses_of(at_samples(problem.term))
        ]
        self._known: dict[int, Known] = {}

    def attempt(self, attempt: Attempt) -> Verdict | None:
        """The verdict on a plan that is satisfied, if this attempt finds one."""
        if any(task.is_impossible for task in self._tasks):
            return None
        members = self._members(attempt)
        factors = {name: float(np.exp(attempt.noise * self._random.uniform(-1, 1))) for name in members}
        allocator = Allocator(Scheduler(members, factors), self._problem.steps, self._random, self._deadline)
        coordinator = Coordinator(members, attempt, self._random, self._deadline)
        for found in self._routes(allocator, coordinator, attempt):
            is_close = found.conflicts.size <= _MENDABLE and not self._deadline.has_passed
            if is_close and (
                verdict := optimised(self._problem, _guess(members, found.routes), self._deadline)
            ):
                return verdict
        return None

    def _members(self, attempt: Attempt) -> dict[str, Member]:
        problem = self._problem
        if attempt.fineness not in self._known:
            self._known[attempt.fineness] = Known(Workspace(problem, attempt.fineness), {}, {})
        lasting = [
            hold.term for task in self._tasks for hold in task.holds if is_lasting(hold, problem.steps)
        ]
        return {
            name: Member(
                problem,
                name,
                [t for t in lasting if robots_of(t) == (name,)],
                self._known[attempt.fineness],
                attempt,
            )
            for name in problem.team.members
        }

    def _routes(
        self, allocator: Allocator, coordinator: Coordinator, attempt: Attempt
    ) -> Iterator[Coordinated]:
        """Routes that meet the rules, unless a robot is too late even on its own."""
        allocation = allocator.allocate(self._tasks)
        found = coordinator.solo(allocation)
        for revision in range(_REVISIONS + 1):
            for count in range(_MOST_RESPONSES):
                tasks = responses(self._problem, allocation.agenda, found, attempt.avoids_triggers)
                tasks = tasks or (reliefs(self._problem, found) if revision and not count else [])
                if not tasks or any(task.is_impossible for task in tasks) or self._is_hopeless(found):
                    break
                allocation, found = self._extended(allocator, coordinator, allocation, found, tasks)
            if self._is_hopeless(found) or (revision and not count):
                return
            found = coordinator.together(allocation, found)
            yield found

    def _extended(
        self,
        allocator: Allocator,
        coordinator: Coordinator,
        allocation: Allocation,
        found: Coordinated,
        tasks: list[Task],
    ) -> tuple[Allocation, Coordinated]:
        extended = allocator.extended(allocation, tasks)
        if extended.schedule.lateness > 0:
            extended = allocator.improved(extended)
        # A new rule for the whole time changes every leg.
        return extended, coordinator.solo(extended, found.routes if all(t.decisions for t in tasks) else None)

    def _is_hopeless(self, found: Coordinated) -> bool:
        times = found.routes.times
        is_late = any(
            steps > 1 + _LATE_SHARE * times[event] for event, steps in found.routes.lateness.items()
        )
        return is_late or self._deadline.has_passed


def optimised(problem: PlanningProblem, guess: Floats, deadline: Deadline) -> Verdict | None:
    """A satisfied plan near a (samples, variables) guess. It keeps the rests of that if it can."""
    optimiser = Optimiser(problem, guess, deadline)
    verdict = optimiser.feasible()
    if verdict is None and optimiser.has_rests and not deadline.has_passed:
        return Optimiser(problem, guess, deadline, keeps_rests=False).feasible()
    return verdict


def _guess(members: Mapping[str, Member], routes: Routes) -> Floats:
    """The team's (samples, variables) along its routes."""
    problem = next(iter(members.values())).problem
    guess = np.empty((problem.steps + 1, len(problem.team.variables)))
    for name, member in members.items():
        alone, primitives, first = problem.alone(name, TRUE), member.primitives, len(member.first.speed) - 1
        position, heading, speed = (table[member.index].copy() for table in routes.states)
        for series in (position, heading):
            series[first:] = rounded(series[first:], _SMOOTHING * primitives.stride)
        backwards = speed + np.append(speed[1:], 0.0) < 0
        own = through(alone, position, backwards)
        if primitives.steers and primitives.turning_radius == 0:
            own = with_headings(alone, own, heading)
        guess[:, problem.team.columns[name].variables] = own
    return guess
