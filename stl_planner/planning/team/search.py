"""The search for a team's plan: attempts at different paces, each from the allocation to the verifier."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import TRUE, clauses_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.trajectory import rounded, through, with_headings
from stl_planner.planning.team.allocation import Allocation, Allocator
from stl_planner.planning.team.conditions import at_samples, is_gathering, robots_of
from stl_planner.planning.team.coordination import Coordinated, Coordinator
from stl_planner.planning.team.member import Known, Member
from stl_planner.planning.team.optimiser import Optimiser
from stl_planner.planning.team.options import SCHEDULE_COSTS, Attempt
from stl_planner.planning.team.routes import Routes
from stl_planner.planning.team.rules import reliefs, responses
from stl_planner.planning.team.schedule import Scheduler
from stl_planner.planning.team.speeds import speeds_of
from stl_planner.planning.team.tasks import ORIGIN, Moment, Task, TaskBuilder
from stl_planner.planning.team.workspace import Workspace

_SMOOTHING = 0.4
"""The width of the Gaussian filter that rounds a route, in primitives."""
_NEARLY_FREE, _MENDABLE = 0.3, 2.0
"""The size of the conflicts with which routes go to the optimiser: at once, and once rerouting has failed."""
_LATE_SHARE = 0.1
"""Of the time that has passed, by which a robot may be late and still catch up in the optimiser."""
_WORK, _BUDGETS = (22_000, 12_000), 3.5
"""What an attempt may spend on rerouting, and more for each robot; and how many such budgets there are."""
_SLOWER, _SLOW_RESERVE = (1.3, 1.7, 2.2, 3.0, 4.0, 6.0), 1.15
"""By how much a thrifty plan may be slower than the first, and what its schedule must bear beyond that."""
_GENTLE = 0.6
"""The effort up to which an attempt is slow on purpose, for robots that could not follow their routes."""
_MOST_RESPONSES = 200
_REOPENED = 3
"""The earlier tasks that may be given to other robots for the sake of a response."""
_REVISIONS = 3
"""How often routes that have been coordinated may get further tasks."""


class TeamSearch:
    """For one problem. Its effort is bounded by counts, so a seed fixes the plan."""

    def __init__(self, problem: PlanningProblem, deadline: Deadline, seed: int) -> None:
        self._problem, self._outer, self._random = problem, deadline, np.random.default_rng(seed)
        self._deadline = Deadline(None, lambda: deadline.has_passed, self._spend)
        clauses, start = clauses_of(at_samples(problem.term)), Moment(ORIGIN, 0)
        builder = TaskBuilder(
            problem, [rule for each in clauses for rule in TaskBuilder(problem).task(each, start).rules]
        )
        self._tasks = [builder.task(clause, start) for clause in clauses]
        self._known: dict[int, Known] = {}
        self._failures: Counter[Task] = Counter()
        """For each option, the attempts in which its robots were left in conflict."""
        self._is_hurried = False
        """Whether a robot has been late on its own, so that no further attempt drives gently."""
        self._is_stuck = False
        """Whether the last attempt went the usual way, and left a hold broken."""
        self._work = 0.0
        self._latest: tuple[Attempt, Mapping[str, Member], Allocation] | None = None

    def _spend(self, work: float) -> None:
        self._work += work
        self._outer.spend(work)

    def slower(self) -> Verdict | None:
        """Once there is a plan: one with the same allocation, at about the least speed that is in time."""
        if self._latest is None:
            return None
        attempt, members, allocation = self._latest

        def timed(members: Mapping[str, Member], factor: float) -> Allocation:
            scheduler = Scheduler(members, dict.fromkeys(members, factor), attempt.is_other_way)
            return allocation._replace(schedule=scheduler.schedule(allocation.agenda, allocation.order))

        slowest = max(
            (f for f in _SLOWER if timed(members, f * _SLOW_RESERVE).schedule.lateness == 0), default=None
        )
        if slowest is None:
            return None
        attempt = replace(
            attempt, effort=attempt.effort / slowest, noise=0.0, rounds=1, width=attempt.width // 2
        )
        return self.attempt(attempt, timed(self._members(attempt), 1.0))

    def attempt(self, attempt: Attempt, allocation: Allocation | None = None) -> Verdict | None:
        """The verdict on a satisfied plan, if this attempt finds one. It may be given its allocation."""
        budget = _WORK[0] + _WORK[1] * len(self._problem.team.members)
        if any(task.is_impossible for task in self._tasks) or self._work > _BUDGETS * budget:
            return None
        if self._is_hurried and allocation is None and attempt.effort > _GENTLE:
            attempt = replace(attempt, effort=max(attempt.effort, 1.0))
        if self._is_stuck and allocation is None:
            attempt = replace(attempt, is_other_way=True)
        limit = self._work + budget
        problem, members, random = self._problem, self._members(attempt), self._random
        factors = {name: float(np.exp(attempt.noise * random.uniform(-1, 1))) for name in members}
        most = 2 * SCHEDULE_COSTS.failure * bool(attempt.noise)
        handicaps = {task: count * random.uniform(0, most) for task, count in self._failures.items()}
        allocator = Allocator(
            Scheduler(members, factors, attempt.is_other_way),
            problem.steps,
            handicaps,
            random,
            self._deadline,
        )
        coordinator = Coordinator(members, attempt, random, self._deadline, lambda: self._work < limit)
        first = allocation or allocator.allocate(self._tasks)
        self._latest = attempt, members, first
        for found in self._routes(allocator, coordinator, first, attempt):
            route, guess = _guess(members, found.routes, 0.0), _guess(members, found.routes, _SMOOTHING)
            if verdict := optimised(problem, guess, self._deadline, route):
                return verdict
        return None

    def _members(self, attempt: Attempt) -> dict[str, Member]:
        problem = self._problem
        if attempt.fineness not in self._known:
            self._known[attempt.fineness] = Known(Workspace(problem, attempt.fineness), {}, {})
        known, holds = self._known[attempt.fineness], [hold for task in self._tasks for hold in task.holds]
        goals = [robots_of(goal) for task in self._tasks for _, goal in task.goals if attempt.effort < 1]
        unlimited = attempt.crossings * known.workspace.size / float(np.ptp(problem.times))
        speeds = speeds_of(problem, holds, unlimited, {robots[0] for robots in goals if len(robots) == 1})
        return {name: Member(problem, name, speed, known, attempt) for name, speed in speeds.items()}

    def _routes(
        self, allocator: Allocator, coordinator: Coordinator, allocation: Allocation, attempt: Attempt
    ) -> Iterator[Coordinated]:
        """Routes that the optimiser may be able to make a plan of."""
        found = coordinator.solo(allocation)
        if tasks := reliefs(self._problem, found.conflicts.broken, attempt.is_other_way):
            allocation = allocator.improved(allocator.extended(allocation, tasks))
            found = coordinator.solo(allocation)
        for revision in range(_REVISIONS + 1):
            revised, found = self._with_responses(allocator, coordinator, allocation, found, attempt)
            self._is_hurried |= not revision and bool(found.routes.lateness)
            if self._is_hopeless(found, attempt) or (revision and revised is allocation):
                break
            allocation, tried = revised, None
            for found in coordinator.together(allocation, found):  # noqa: B020 (the last is kept)
                if self._is_mendable(allocation, found, _NEARLY_FREE):
                    yield (tried := found)
            if tried is not found and self._is_mendable(allocation, found, _MENDABLE):
                yield found
        self._is_stuck = (
            not attempt.is_other_way
            and any(len(robots_of(h.term)) > 1 for h in found.conflicts.broken)
            and not self._is_hurried
        )
        at_fault = {name for group in found.conflicts.groups for name in group}
        for task, root in allocation.taken:
            is_involved = any(at_fault.intersection(robots_of(goal)) for _, goal in task.goals)
            self._failures[task] += task is not root and (is_involved or not at_fault)

    def _with_responses(
        self,
        allocator: Allocator,
        coordinator: Coordinator,
        allocation: Allocation,
        found: Coordinated,
        attempt: Attempt,
    ) -> tuple[Allocation, Coordinated]:
        """With tasks for the rules that the routes break, one time after another."""
        for _ in range(_MOST_RESPONSES):
            tasks = responses(self._problem, allocation.agenda, found, attempt.is_other_way)
            if not tasks or any(task.is_impossible for task in tasks) or self._is_hopeless(found, attempt):
                break
            before, allocation = allocation.schedule.lateness, allocator.extended(allocation, tasks)
            if allocation.schedule.lateness > before:
                allocation = allocator.improved(allocation, newest=len(tasks) + _REOPENED)
            # A new rule for the whole time changes every leg.
            found = coordinator.solo(
                allocation, found.routes if all(task.decisions for task in tasks) else None
            )
        return allocation, found

    def _is_mendable(self, allocation: Allocation, found: Coordinated, size: float) -> bool:
        """Whether the conflicts are no larger than this. Holding robots together is a convex problem."""
        conflicts, mission = found.conflicts, self._problem.mission
        only_strays = not (conflicts.collisions or found.routes.lateness)
        if conflicts.size > size and not (
            only_strays and all(is_gathering(mission, h.term) for h in conflicts.broken)
        ):
            return False
        return not (self._deadline.has_passed or responses(self._problem, allocation.agenda, found, False))

    def _is_hopeless(self, found: Coordinated, attempt: Attempt) -> bool:
        """Whether a robot is late on its own. At full speed, the optimiser may yet make up a little time."""
        times, is_flat_out = found.routes.times, attempt.effort >= 1
        overdue = [
            steps - is_flat_out * (1 + _LATE_SHARE * times[e]) for e, steps in found.routes.lateness.items()
        ]
        return max(overdue, default=0) > 0 or self._deadline.has_passed


def optimised(
    problem: PlanningProblem, guess: Floats, deadline: Deadline, route: Floats | None = None
) -> Verdict | None:
    """A satisfied plan near a guess, with the same rests if it can. The arguments are an Optimiser's."""
    optimiser = Optimiser(problem, guess, deadline, route)
    verdict = optimiser.feasible()
    if verdict is None and optimiser.has_rests and not deadline.has_passed:
        return Optimiser(problem, guess, deadline, route, keeps_rests=False).feasible()
    return verdict


def _guess(members: Mapping[str, Member], routes: Routes, smoothing: float) -> Floats:
    """The team's (samples, variables) along its routes, through a filter so many primitives wide."""
    problem = next(iter(members.values())).problem
    guess = np.empty((problem.steps + 1, len(problem.team.variables)))
    for name, member in members.items():
        alone, primitives, first = problem.alone(name, TRUE), member.primitives, len(member.first.speed) - 1
        position, heading, speed = (table[member.index].copy() for table in routes.states)
        for series in (position, heading) if smoothing else ():
            series[first:] = rounded(series[first:], smoothing * primitives.stride)
        backwards = speed + np.append(speed[1:], 0.0) < 0
        own = through(alone, position, backwards)
        if primitives.steers and primitives.turning_radius == 0:
            # An Euler step goes the way that the robot faces at its start.
            leads = member.robot.integrator == "euler"
            own = with_headings(alone, own, np.append(heading[1:], heading[-1]) if leads else heading)
        guess[:, problem.team.columns[name].variables] = own
    return guess
