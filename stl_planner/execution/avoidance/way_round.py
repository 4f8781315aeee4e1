"""Decides whether a search's way round a blockage is worth taking."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.execution.avoidance.planner import AvoidingPlanner
from stl_planner.execution.avoidance.rollouts import travel_limits
from stl_planner.execution.avoidance.route import Legs
from stl_planner.execution.avoidance.splice import timed
from stl_planner.execution.avoidance.tuning import PATIENCE
from stl_planner.execution.local.global_plan import VerifiedPath
from stl_planner.execution.local.local_planner import Shortcoming
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.status import ExecutionStatus

_SAME_STOP = 1.0
"""Metres within which two plans come to the same place."""


def why_go_round(progress: MissionProgress, local: AvoidingPlanner, found: Plan) -> ExecutionStatus | None:
    """The status with which to take up `found`. None if the way has cleared, or waiting is better."""
    line, blockage, other = local.line, local.blockage, Legs(VerifiedPath.of(found))
    if line is None or blockage is None or local.shortcoming is not Shortcoming.BLOCKED:
        return None
    # The two ways are compared up to the end of the blocked leg.
    legs, distances = line.legs, np.abs(other.points - line.legs.points[line.last_row])
    arrival = int(np.argmax(distances <= distances.min() + _SAME_STOP))
    metres = (
        other.along[arrival] + distances[arrival] - legs.along[line.last_row] + legs.metres_at(line.rows[0])
    )
    seconds = progress.mission.dt * (arrival - 1 - line.last_row + line.rows[0])
    extra = max(metres / travel_limits(progress.mission.robot, 1).forward, seconds)
    held = (
        progress.monitor.step - found.problem.first_step + math.ceil(PATIENCE.reserve / progress.mission.dt)
    )
    cause = blockage.why_not_wait(
        extra, lambda: timed(progress, local.purpose, other.path, 1, held) is not None
    )
    return None if cause is None else blockage.going_round(cause)
