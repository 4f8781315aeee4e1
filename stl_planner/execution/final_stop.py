"""Lets a brisk robot come to rest before its success is declared, since success withdraws its plan."""

from __future__ import annotations

import math

from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import TIME_TOLERANCE, MissionProgress
from stl_planner.execution.tuning import Tuning
from stl_planner.planning.solvers.reference import rests


class FinalStop:
    """The stop that a plan makes soon after the mission is met. Without one, it is over at once."""

    def __init__(self, progress: MissionProgress, plan: Plan | None, tuning: Tuning) -> None:
        self._progress, self._tuning, self._time = progress, tuning, -math.inf
        mission, robot = progress.mission, progress.mission.robot
        if plan is not None and mission.is_brisk:
            seconds = max(tuning.stopping_time, tuning.stopping_distance / robot.kinematic_limits.top_speed)
            trace = plan.trace(math.ceil(seconds / mission.dt))
            self._time = min(trace.times[rests(robot, trace.table(robot))].tolist(), default=-math.inf)

    def is_over(self, plan: Plan | None) -> bool:
        """Whether the robot stands, or has no plan, or has had its time."""
        progress, time = self._progress, self._progress.monitor.time
        if (
            plan is None
            or progress.monitor.steps_left <= 0
            or time > self._time + self._tuning.stopping_grace
        ):
            return True
        return time >= self._time - TIME_TOLERANCE and not progress.is_moving
