"""What the robots do while a new plan is sought: those that safely can drive on, and the others stop."""

from __future__ import annotations

import math
from collections.abc import Set

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.horizon import open_ended, without_deadlines
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.team.robot_input import at_rest
from stl_planner.execution.team.silence import deceleration_of
from stl_planner.logic.term import Term
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verifier import verify
from stl_planner.robots.team import Team

_LONGEST_BRAKING = 5.0
"""Seconds. It bounds the look ahead for a robot without a speed limit."""


def interim_inputs(problem: PlanningProblem, plan: Plan | None, stopping: Set[str]) -> Floats:
    """The (samples, inputs) with which the `stopping` robots brake, and the others track `plan`."""
    team = problem.mission.robot
    assert isinstance(team, Team)
    now = np.append(problem.start, problem.inputs_before)
    reference = np.tile(now, (problem.steps + 1, 1)) if plan is None else plan.shifted(problem).variables
    for name in team.members if plan is None else stopping:
        own = team.columns[name].variables
        reference[:, own] = at_rest(team.members[name], now[own])
    return problem.tracking_inputs(reference)


def braking_seconds(team: Team) -> float:
    """The longest that any robot takes to stop."""
    braking = max(each.kinematic_limits.top_speed / deceleration_of(each) for each in team.members.values())
    return min(braking, _LONGEST_BRAKING)


def robots_to_stop(
    progress: MissionProgress, term: Term, plan: Plan, stopped: Set[str], doubtful: Set[str], seconds: float
) -> frozenset[str]:
    """Those `stopped`, and any more that must stop for the next `seconds` of `plan` to be safe.

    Safe is without a contact, and without a breach of `term` other than of its deadlines. That must be so
    whether the `doubtful` robots stay or go on.
    """
    team = progress.mission.robot
    assert isinstance(team, Team)
    steps = math.ceil(seconds / progress.mission.dt)
    problem = progress.problem_over(open_ended(without_deadlines(term, None), math.inf), steps)
    stopping, everyone = frozenset(stopped), frozenset(team.members)
    for staying in (doubtful, frozenset()) if doubtful else (frozenset(),):
        while stopping != everyone:
            verdict = verify(problem, interim_inputs(problem, plan, stopping | staying))
            if verdict.satisfied:
                break
            suspects = everyone - stopping - staying
            if verdict.clearance < 0 and verdict.trace is not None:
                suspects &= set(TraceSignals(problem.mission, verdict.trace, problem.times).closest.robots)
            stopping |= suspects & doubtful or suspects or everyone
    return stopping
