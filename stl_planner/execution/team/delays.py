"""A team's plan, driven later. The robots keep their paths and their order, so no search is needed."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import TIME_TOLERANCE
from stl_planner.execution.team.robot_input import at_rest
from stl_planner.execution.team.silence import deceleration_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify

_MATCH_PERIOD, _AS_NEAR = 0.1, 0.03
"""The seconds between the points of a plan that a robot is matched to, and the metres that make a tie."""
_LONGEST_RUN_UP = 2.0
"""The most seconds that are allowed for gathering speed again."""


def postponed(plan: Plan, problem: PlanningProblem) -> Plan | None:
    """A plan for robots that stood while it was sought, begun whole steps later, if that verifies."""
    dt = problem.mission.dt
    times = problem.times - dt * math.ceil((problem.times[0] - plan.start_time) / dt - TIME_TOLERANCE)
    reference = plan.motion.table_at(times.clip(*plan.motion.times[[0, -1]]))
    reference[times < plan.start_time - TIME_TOLERANCE, len(problem.start) :] = problem.inputs_before
    verdict = verify(problem, problem.tracking_inputs(reference))
    return replace(plan, problem=problem, verdict=verdict, warm_start=None) if verdict.satisfied else None


def delayed_guess(plan: Plan, problem: PlanningProblem) -> Floats:
    """The (samples, variables) in which all robots are as late on `plan` as the latest, once that sets off.

    Each waits where it is until the delayed plan has caught up with it.
    """
    team, motion, now = problem.team, plan.motion, float(problem.times[0])
    past = np.append(np.arange(now, plan.start_time, -_MATCH_PERIOD), plan.start_time).clip(
        None, motion.times[-1]
    )
    errors = np.abs(team.positions(motion.table_at(past)) - team.positions(problem.start))
    reached = past[np.argmax(errors <= errors.min(axis=0) + _AS_NEAR, axis=0)]
    lead = min(0 if each.inputs is None else len(each.inputs) for each in problem.commitments.values())
    run_up = max(
        each.kinematic_limits.top_speed / (2 * deceleration_of(each)) for each in team.members.values()
    )
    times = problem.times - (problem.times[lead] - reached.min() + min(run_up, _LONGEST_RUN_UP))
    guess, here = (
        motion.table_at(times.clip(*motion.times[[0, -1]])),
        np.append(problem.start, problem.inputs_before),
    )
    for (name, own), time in zip(team.columns.items(), reached, strict=True):
        guess[np.ix_(times < time, own.variables)] = at_rest(team.members[name], here[own.variables])
    return guess
