"""The search for a team's plan: attempts at different paces, each from the allocation to the verifier."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stl_planner.logic.term import clauses_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.allocation import Allocation, Allocator
from stl_planner.planning.team.conditions import at_samples, robots_of
from stl_planner.planning.team.coordination import Coordinator
from stl_planner.planning.team.guess import along_routes
from stl_planner.planning.team.member import Known, Member
from stl_planner.planning.team.optimiser import optimised
from stl_planner.planning.team.options import SCHEDULE_COSTS, Attempt
from stl_planner.planning.team.route_search import RouteSearch
from stl_planner.planning.team.schedule import Scheduler
from stl_planner.planning.team.speeds import speeds_of
from stl_planner.planning.team.tasks import ORIGIN, Moment, Task, TaskBuilder
from stl_planner.planning.team.workspace import Workspace

_SMOOTHING = 0.4
"""The width of the Gaussian filter that rounds a route, in primitives."""
_WORK, _BUDGETS = (22_000, 12_000), 3.5
"""What an attempt may spend on rerouting, and more for each robot; and how many such budgets there are."""
_SLOWER, _SLOW_RESERVE = (1.3, 1.7, 2.2, 3.0, 4.0, 6.0), 1.15
"""By how much a thrifty plan may be slower than the first, and what its schedule must bear beyond that."""
_GENTLE = 0.6
"""The effort up to which an attempt is slow on purpose, for robots that could not follow their routes."""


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
        search = RouteSearch(problem, attempt, allocator, coordinator, first, self._deadline)
        for routes in search.routes():
            route, guess = along_routes(members, routes, 0.0), along_routes(members, routes, _SMOOTHING)
            if verdict := optimised(problem, guess, self._deadline, route):
                return verdict
        self._learn_from(search, attempt)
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

    def _learn_from(self, failed: RouteSearch, attempt: Attempt) -> None:
        conflicts = failed.found.conflicts
        self._is_hurried |= failed.is_late_alone
        has_joint_breach = any(len(robots_of(hold.term)) > 1 for hold in conflicts.broken)
        self._is_stuck = has_joint_breach and not (attempt.is_other_way or self._is_hurried)
        at_fault = {name for group in conflicts.groups for name in group}
        for task, root in failed.allocation.taken:
            is_involved = any(at_fault.intersection(robots_of(goal)) for _, goal in task.goals)
            self._failures[task] += task is not root and (is_involved or not at_fault)
