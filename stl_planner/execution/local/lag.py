"""Finds how far along its plan the robot has really got."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.execution.local.global_plan import VerifiedPath
from stl_planner.execution.local.tuning import LOCAL
from stl_planner.execution.progress import MissionProgress


class Match(NamedTuple):
    """The `row` of a path to put the robot on."""

    row: int
    is_behind: bool = False
    """Whether the robot lags even that row."""
    run_up: float = 0.0
    """The metres that it loses against the row while it gathers speed."""


def matched(progress: MissionProgress, path: VerifiedPath, row: int, elapsed: int) -> Match:
    """The row, at most the due `row`, that fits the robot best, `elapsed` steps after it was last matched."""
    variables, robot, dt = path.variables, progress.mission.robot, progress.mission.dt
    earliest = max(row - elapsed - math.ceil(LOCAL.most_lag / dt), 0)
    rows, pose = np.arange(min(row, len(variables) - 2), earliest - 1, -1), robot.structure.pose
    if len(rows) < 2:
        return Match(row)
    here = variables[rows][:, pose]
    moves = variables[rows + 1][:, pose] - here
    errors = here + (progress.monitor.time / dt - progress.monitor.step) * moves - progress.state[pose]
    acceleration, run_ups = robot.kinematic_limits.acceleration, np.zeros(len(rows))
    if acceleration < math.inf:
        lengths = np.hypot(moves[:, 0], moves[:, 1]) + 1e-9
        run_ups = np.maximum(lengths / dt - progress.speed - acceleration * dt / 2, 0) ** 2 / (
            2 * acceleration
        )
        errors[:, :2] += moves[:, :2] * (run_ups / lengths)[:, None]
    errors[:, 2:] *= LOCAL.metres_a_radian
    squares = np.sum(errors**2, axis=1)
    best, least = int(squares.argmin()), max(LOCAL.least_lag, LOCAL.caught_up * dt * robot.nominal_speed)
    if squares[0] <= least**2 or squares[best] >= LOCAL.better_match * squares[0]:
        best = 0
    return Match(int(rows[best]) if best else row, bool(errors[best] @ moves[best] > 0), float(run_ups[best]))
