"""Tracks the planner's plans, and gives no command when there is none that it can trust."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.pose import Pose
from stl_planner.mission.motion import Motion
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot
from stl_planner.robots.tracking import Tracker
from stl_planner.robots.twist import BaseCommand

_EARLY = 0.5
"""Seconds by which a command may be ahead of the state. Any more, and they are not on one clock."""
_STAMPS_AVERAGED = 5


class ControlPeriod:
    """Estimates for how many seconds a command will be held, from the stamps of the last few states."""

    def __init__(self, first: float) -> None:
        self._first = first
        self._stamps: deque[float] = deque(maxlen=_STAMPS_AVERAGED)

    def update(self, stamp: float) -> float:
        """Takes a stamp that is later than the last, and gives the estimate."""
        self._stamps.append(stamp)
        intervals = len(self._stamps) - 1
        return (stamp - self._stamps[0]) / intervals if intervals else self._first


class Controller:
    """Applies the model's feedback to the plan in force.

    Stamps are seconds on the clock of the robot's state, and states are in the command's frame.
    """

    def __init__(self) -> None:
        self.command: PlanCommand | None = None
        self._plan: _TrackedPlan | None = None

    def follow(self, command: PlanCommand) -> None:
        """Puts a plan, or an order to stop, in force."""
        self.command, self._plan = command, None
        if command.robot is not None and command.trace is not None:
            self._plan = _TrackedPlan(command.robot, command.trace, command.stamp)

    def why_stopped(self, stamp: float) -> str | None:
        """None while there is a plan to follow."""
        if self.command is None or self._plan is None:
            return "there is no plan"
        if stamp < self.command.stamp - _EARLY:
            return "the plan lies in the future: the clock has jumped back"
        if stamp >= self._plan.end:
            return "the plan has ended"
        if stamp > self.command.valid_until:
            return "the plan has expired: the planner is silent"
        return None

    def inputs(self, stamp: float, state: Floats, period: float) -> list[float] | None:
        """The model's inputs for the next `period` seconds, or None to stop."""
        if self._plan is None or self.why_stopped(stamp):
            return None
        inputs = self._plan.inputs(stamp, state, period)
        return inputs if all(map(math.isfinite, inputs)) else None

    def base_command(self, stamp: float, pose: Pose, period: float) -> BaseCommand | None:
        """The velocity for the next `period` seconds, in the axes of the base at `pose`, or None to stop."""
        if self._plan is None or self.why_stopped(stamp):
            return None
        command = self._plan.base_command(stamp, pose, period)
        return command if all(math.isfinite(value or 0.0) for value in command) else None


class _TrackedPlan:
    """One plan with its feedback law. The trace's times count from the stamp `start`."""

    def __init__(self, robot: Robot, trace: Trace, start: float) -> None:
        self._robot, self._start, self.end = robot, start, start + float(trace.times[-1])
        self._motion, self._tracker = Motion(robot, trace), Tracker(robot)
        self._law = robot.tracking_law(
            trace.table(robot), float(np.diff(trace.times).max(initial=0.0)) or 1.0
        )
        self._commanded: tuple[float, Floats, Floats] | None = None
        """The stamp, state and inputs of the last base command."""

    def inputs(self, stamp: float, state: Floats, period: float) -> list[float]:
        step, reference = self._reference(stamp)
        return self._tracker.limited(
            self._law(step, reference.tolist(), state.tolist(), period), state, period
        )

    def base_command(self, stamp: float, pose: Pose, period: float) -> BaseCommand:
        # Only the pose is measured. Speeds that are states carry on from the last command: a base that lags
        # would hardly accelerate if each command started from its odometry.
        robot = self._robot
        if self._commanded is None or stamp < self._commanded[0]:
            state = self._reference(stamp)[1][: len(robot.model.states)]
        else:
            then, state, inputs = self._commanded
            state = robot.dynamics.step(state[None], inputs[None], np.array([min(stamp - then, period)]))[0]
        state = robot.placed(state, pose)
        inputs = np.array(self.inputs(stamp, state, period))
        self._commanded = stamp, state, inputs
        command = robot.base_command(state, inputs, period)
        if robot.heading is not None:
            return command
        forward, left = Pose(yaw=-pose.yaw).rotate(command.v, command.lateral)
        return command._replace(v=forward, lateral=left)

    def _reference(self, stamp: float) -> tuple[int, Floats]:
        time = np.array([max(stamp - self._start, 0.0)])
        steps = self._motion.entry_at(time)
        return int(steps[0]), self._motion.table_at(time, steps)[0]
