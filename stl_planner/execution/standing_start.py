"""Plans for a robot that stands during the solve: from where and when the solve will end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stl_planner.execution.plan import Plan
from stl_planner.logic.progression import advance
from stl_planner.logic.term import FALSE
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.guess.trajectory import at_rest


def after_standing(problem: PlanningProblem, steps: int) -> PlanningProblem:
    """What is left of a problem once the robot has stood for so many steps, unless that loses it."""
    if not 0 < steps < problem.steps:
        return problem
    times = problem.times[:2]
    standing = TraceSignals(
        problem.mission, Trace.of(problem.mission.robot, times, at_rest(problem)[:2]), times
    )
    term = problem.term
    for step in range(steps):
        term = advance(term, lambda leaf: standing.signal(leaf, 0.0)[0] >= 0, problem.steps - step)
    return (
        problem
        if term is FALSE
        else replace(problem, term=term, times=problem.times[steps:], start_inputs=None)
    )


def with_wait(problem: PlanningProblem, plan: Plan) -> Plan | None:
    """A plan for `problem` that stands until `plan` begins. None if that does not verify."""
    if plan.problem is problem:
        return plan
    table = np.vstack([at_rest(problem)[: problem.steps - plan.steps], plan.table(plan.steps)])
    verdict = verify(problem, table[:, len(problem.start) :])
    return replace(plan, problem=problem, verdict=verdict) if verdict.satisfied else None
