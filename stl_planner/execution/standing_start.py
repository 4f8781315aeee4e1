"""Plans for a robot that stands during the solve: from where and when the solve will end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stl_planner.execution.plan import Plan
from stl_planner.execution.scope import within_scope
from stl_planner.logic.progression import advance
from stl_planner.logic.term import FALSE, Term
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

    def rest(term: Term) -> Term:
        for step in range(steps):
            term = advance(term, lambda leaf: standing.signal(leaf, 0.0)[0] >= 0, problem.steps - step)
        return term

    if (term := rest(problem.term)) is FALSE:
        return problem
    later = replace(problem, term=term, times=problem.times[steps:], start_inputs=None)
    hard_term = problem.hard_term and rest(problem.hard_term)
    return replace(later, preferences=tuple(map(rest, problem.preferences)), hard_term=hard_term)


def with_wait(problem: PlanningProblem, plan: Plan) -> Plan | None:
    """A plan for `problem` that stands until `plan` begins. None if that does not verify."""
    steps = plan.problem.first_step - problem.first_step
    if steps == 0:
        return plan
    table = np.vstack([at_rest(problem)[:steps], plan.table(plan.steps)])
    problem = within_scope(problem, plan.scope, len(table) - 1)
    verdict = verify(problem, table[:, len(problem.start) :])
    return replace(plan, problem=problem, verdict=verdict) if verdict.satisfied else None
