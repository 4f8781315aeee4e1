"""Follows the planner's commands, and stops the robot when there is none that it can trust."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.pose import Pose
from stl_planner.mission.motion import Motion
from stl_planner.robots.tracking import Tracker

Twist = tuple[float, float, float]
STILL: Twist = (0.0, 0.0, 0.0)
_EARLY = 0.5
"""Seconds by which a command may be ahead of the state. Any more, and they are not on one clock."""
_PULL = 1.5


class Controller:
    """Stamps are on the clock of the robot's state, and states are in the command's frame."""

    def __init__(self) -> None:
        self.command: PlanCommand | None = None
        self._plan: tuple[Motion, Tracker] | None = None

    def follow(self, command: PlanCommand) -> None:
        self.command, self._plan = command, None
        if command.robot is not None and command.trace is not None:
            self._plan = Motion(command.robot, command.trace), Tracker(command.robot)

    def why_stopped(self, stamp: float) -> str | None:
        """None while there is a plan to follow."""
        if self.command is None or self._plan is None:
            return "there is no plan"
        if stamp < self.command.stamp - _EARLY:
            return "the plan lies in the future: the clock has jumped back"
        if stamp >= self.command.stamp + self._plan[0].times[-1]:
            return "the plan has ended"
        if stamp > self.command.valid_until:
            return "the plan has expired: the planner is silent"
        return None

    def inputs(self, stamp: float, state: Floats, period: float) -> list[float] | None:
        """The model's inputs for the next `period` seconds, or None to stop."""
        reference = self._reference(stamp)
        return None if reference is None else reference[0].inputs(reference[1], state.tolist(), period)

    def twist(self, stamp: float, pose: Pose, period: float) -> Twist:
        """Speeds forward, to the left and anticlockwise, for a base that takes a velocity."""
        reference = self._reference(stamp)
        if reference is None:
            return STILL
        tracker, row = reference
        robot = tracker.robot
        planned = dict(zip(robot.variables, row, strict=True))
        if tracker.steers:
            measured = {**planned, "x": pose.x, "y": pose.y, "theta": pose.yaw}
            speed, turn = tracker.inputs(row, [measured[name] for name in robot.model.states], period)
            return speed, 0.0, turn
        table, states = np.array([row]), len(robot.model.states)
        moved = robot.dynamics.step(table[:, :states], table[:, states:], np.array([period]))[0]
        ahead = dict(zip(robot.model.states, moved.tolist(), strict=True))
        pull = min(_PULL, 0.5 / period)
        # A planned speed is that at the period's end, since the next replan starts from what odometry then
        # tells. With the period's mean, each replan would lose part of the acceleration.
        speeds = {axis: ahead.get(f"v{axis}", (ahead[axis] - planned[axis]) / period) for axis in "xy"}
        velocity = [
            float(
                np.clip(
                    speeds[axis] + pull * (planned[axis] - at),
                    *robot.limit(f"v{axis}"),
                )
            )
            for axis, at in (("x", pose.x), ("y", pose.y))
        ]
        forward, left = Pose(yaw=-pose.yaw).rotate(*velocity)
        if "theta" not in planned:
            return forward, left, 0.0
        askew = float(np.angle(np.exp(1j * (planned["theta"] - pose.yaw))))
        return forward, left, (ahead["theta"] - planned["theta"]) / period + pull * askew

    def _reference(self, stamp: float) -> tuple[Tracker, list[float]] | None:
        if self.command is None or self._plan is None or self.why_stopped(stamp):
            return None
        motion, tracker = self._plan
        return tracker, motion.table_at(np.array([max(stamp - self.command.stamp, 0.0)]))[0].tolist()
