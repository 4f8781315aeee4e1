"""The solves of a team's loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stl_planner.execution.avoidance.restriction import Restriction
from stl_planner.execution.job import Job
from stl_planner.execution.plan import Plan
from stl_planner.execution.replanner import Failure, Replanner
from stl_planner.execution.scope import Scope, Wait, within_scope
from stl_planner.execution.team.delays import delayed_guess
from stl_planner.execution.team.tuning import TEAM
from stl_planner.mission.problem import Commitment, PlanningProblem
from stl_planner.mission.wording import listed
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.driver import Effort
from stl_planner.planning.signals.dependence import Dependence
from stl_planner.planning.solvers.interface import Guess, Outcome


class _Wait(Wait):
    """It lasts `until` the time that its plan assumed. The team may well afford more."""

    def message(self, time: float) -> str:
        return f"waiting for {self.conditions}"


class Delayed(NamedTuple):
    """The plan before, and the problem that ends where it does. It `is_first` to be tried, or else second."""

    plan: Plan
    problem: PlanningProblem
    is_first: bool


@dataclass(eq=False)
class TeamJob(Job):
    """Solves `problem` under one of the `commitments`, which go from the most careful to the least."""

    replanner: Replanner
    problem: PlanningProblem
    commitments: Sequence[Mapping[str, Commitment]]
    is_from_rest: bool
    """Whether all robots stood when it began, and go on standing until it is done."""


@dataclass(eq=False)
class WarmJob(TeamJob):
    """Mends the plan `previous`."""

    previous: Plan

    def _solve(self, deadline: Deadline) -> Plan | Failure:
        problem, self.was_warm = replace(self.problem, commitments=self.commitments[0]), True
        return self.replanner.warm(problem, self.previous, deadline) or Failure("no plan is near the last")


@dataclass(eq=False, kw_only=True)
class SearchJob(TeamJob):
    """Takes the first commitments that allow a plan, and spends `effort` only on the last.

    If its first search fails, it tries the `delayed` plan before it goes on.
    """

    effort: Effort
    blockages: np.ndarray
    """Complex points that it keeps clear of, if that allows a plan."""
    delayed: Delayed | None
    was_delayed: bool = field(default=False, init=False)

    def _solve(self, deadline: Deadline) -> Plan | Failure:
        problems = [replace(self.problem, commitments=each) for each in self.commitments]
        searches = [(problem, Effort.FIRST_ROUTES) for problem in problems[:-1]] + [
            (problems[-1], self.effort)
        ]
        if self.delayed is not None and searches[0][1] > Effort.FIRST_ROUTES:
            searches.insert(0, (problems[0], Effort.FIRST_ROUTES))
        attempts: list[Callable[[], Plan | Failure | None]] = [
            partial(self.replanner.cold, problem, deadline, most=effort) for problem, effort in searches
        ]
        if self.delayed is not None:
            attempts.insert(not self.delayed.is_first, partial(self._later, self.delayed, deadline))
        if len(self.blockages):
            attempts.insert(0, partial(self._way_round, problems[0], deadline))
        failure = Failure("no plan was found from here")
        for attempt in attempts:
            if isinstance(found := attempt(), Plan):
                return found
            failure = found or failure
        return failure

    def _later(self, delayed: Delayed, deadline: Deadline) -> Plan | None:
        for index in sorted({0, len(self.commitments) - 1}):
            problem = replace(delayed.problem, commitments=self.commitments[index])
            guess = Guess(delayed_guess(delayed.plan, problem))
            verdict = self.replanner.driver.warm(problem, guess, deadline).verdict
            if verdict is not None and verdict.satisfied:
                self.was_delayed = True
                return Plan(problem, verdict, scope=delayed.plan.scope)
        return None

    def _way_round(self, problem: PlanningProblem, deadline: Deadline) -> Plan | None:
        stricter = Restriction(problem.mission.robot, self.blockages).applied(problem.mission)
        replanner = TeamReplanner(stricter, self.replanner.seed)
        found = replanner.cold(replace(problem, mission=stricter), deadline, most=Effort.FIRST_ROUTES)
        if isinstance(found, Failure):
            return None
        problem = replace(found.problem, mission=problem.mission)
        verdict = verify(problem, found.table(found.steps)[:, len(problem.start) :])
        return replace(found, problem=problem, verdict=verdict) if verdict.satisfied else None


class TeamReplanner(Replanner):
    """A team waits for a signal by planning for it to come late, and driving only the part before that.

    So the robots that need no signal go on with their work.
    """

    def _waiting(
        self, problem: PlanningProblem, outcome: Outcome, scope: Scope, deadline: Deadline
    ) -> Plan | None:
        whole, free = within_scope(problem, scope, problem.steps), outcome.assumption.free
        last = _dependence(whole, outcome).first_need(free, free)
        for seconds in TEAM.signal_waits:
            step = min(math.ceil(seconds / problem.mission.dt), problem.steps - 1)
            if step <= last:
                break
            assumption = outcome.assumption._replace(step=step)
            late = self.driver.cold(
                replace(whole, assumption=assumption),
                deadline,
                seed=self.seed,
                improvement=0.0,
                effort=Effort.FIRST_ROUTES,
            )
            if late.has_plan:
                outcome, last = late, _dependence(whole, late).first_need(free, free)
                break
        dependence = _dependence(whole, outcome)
        awaited = listed([text for name in sorted(free) for text in dependence.conditions(name)])
        scope = replace(scope, wait=_Wait(awaited, float(problem.times[last])))
        inputs = dependence.trace.table(problem.mission.robot)[:, len(problem.start) :]
        # The sample at which the signal is needed is no longer the plan's.
        part = within_scope(problem, scope, max(last - 1, 0))
        if part.steps == 0 or not (verdict := verify(part, inputs[: part.steps + 1])).satisfied:
            return None
        return Plan(part, verdict, scope=scope)


def _dependence(problem: PlanningProblem, outcome: Outcome) -> Dependence:
    assert outcome.verdict is not None
    assert outcome.verdict.trace is not None
    return Dependence(problem, outcome.verdict.trace)
