"""Proofs that a problem has no plan. Where there is none, a plan may or may not exist."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from shapely.errors import GEOSException

from stl_planner.geometry.sets import SLACK
from stl_planner.logic.term import TRUE
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.wording import metres
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.infeasibility.explanations import blocked_place, obstacle_of
from stl_planner.planning.infeasibility.prover import QUICK, THOROUGH, Prover
from stl_planner.planning.infeasibility.team import overlap_at_start, team_reason
from stl_planner.planning.signals.assumption import most_hopeful


@dataclass(frozen=True)
class Proof:
    """That a problem has no plan. `message` gives the reason in the mission's own names."""

    message: str


def prove_impossible(
    problem: PlanningProblem, *, thorough: bool = False, margin: float = 0.0, deadline: Deadline | None = None
) -> Proof | None:
    """A proof that no plan for `problem` has a robustness of `margin` or more, if one is found.

    It takes milliseconds, or up to about a second if `thorough`. Its effort is bounded by counts, so only a
    `deadline` makes the answer depend on the clock. It assumes nothing of the signals.
    """
    problem = most_hopeful(problem)
    effort, deadline = THOROUGH if thorough else QUICK, deadline or Deadline()

    def reason_for(alone: PlanningProblem) -> str | None:
        # Shapes that the geometry library cannot combine prove nothing, and must not stop the search.
        with suppress(GEOSException):
            return Prover(alone, margin, effort, deadline).reason()
        return None

    reason = start_fault(problem)
    if reason is None and problem.mission.robots:
        reason = team_reason(problem, reason_for if thorough else None)
    elif reason is None:
        reason = reason_for(problem)
    return None if reason is None else Proof(reason)


def start_fault(problem: PlanningProblem) -> str | None:
    """Why the start is wrong whatever the spec: it is outside the limits, or touches what a map blocks."""
    if problem.mission.robots:
        faults = [(name, start_fault(problem.alone(name, TRUE))) for name in problem.mission.robots]
        named = [fault.replace("the robot", name, 1) for name, fault in faults if fault]
        return named[0] if named else overlap_at_start(problem)
    robot, world = problem.mission.robot, problem.mission.map
    for name, value, low, high in zip(robot.model.states, problem.start, *problem.state_bounds, strict=True):
        if not low - SLACK <= value <= high + SLACK:
            return f"the robot starts at {name} = {value:g}, outside its limits [{low:g}, {high:g}]"
    if world is None:
        return None
    point = np.array([problem.start[robot.position]])
    place = f"the robot starts at ({point[0, 0]:g}, {point[0, 1]:g})"
    if world.blocks(point)[0]:
        return f"{place}, {blocked_place(world, point[0])}"
    gap = float(world.distance(point, point)[0])
    if gap < robot.radius:
        obstacle = obstacle_of(world.nearest_layer(point[0]))
        return f"{place}, {metres(max(gap, 0.0))} from {obstacle}, but its radius is {robot.radius:g} m"
    return None
