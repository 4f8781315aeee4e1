"""The solves of a team's loop."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stl_planner.execution.avoidance.restriction import Restriction
from stl_planner.execution.job import Job
from stl_planner.execution.plan import Plan
from stl_planner.execution.replanner import Failure, Replanner
from stl_planner.execution.scope import Scope, Wait, within_scope
from stl_planner.execution.team.tuning import TEAM
from stl_planner.mission.problem import Commitment, PlanningProblem
from stl_planner.mission.wording import listed
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.driver import Effort
from stl_planner.planning.signals.dependence import Dependence
from stl_planner.planning.solvers.interface import Outcome


class _Wait(Wait):
    """It lasts `until` the time that its plan assumed. The team may well afford more."""

    def message(self, time: float) -> str:
        return f"waiting for {self.conditions}"


@dataclass(eq=False)
class TeamJob(Job):
    """Solves `problem` warm from the plan `previous`, or without one by a search.

    A search takes the first of the `commitments` that allows a plan, and spends `effort` only on the last.
    """

    replanner: Replanner
    problem: PlanningProblem
    commitments: Sequence[Mapping[str, Commitment]]
    previous: Plan | None
    effort: Effort
    blockages: np.ndarray
    """Complex points that a search keeps clear of, if that allows a plan."""

    def _solve(self, deadline: Deadline) -> Plan | Failure:
        problems = [replace(self.problem, commitments=each) for each in self.commitments]
        if self.previous is not None:
            self.was_warm = True
            return self.replanner.warm(problems[0], self.previous, deadline) or Failure("no plan is near")
        if len(self.blockages) and (plan := self._way_round(problems[0], deadline)) is not None:
            return plan
        for problem in problems:
            effort = self.effort if problem is problems[-1] else Effort.FIRST_ROUTES
            found = self.replanner.cold(problem, deadline, most=effort)
            if isinstance(found, Plan):
                break
        return found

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
