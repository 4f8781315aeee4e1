"""The controller: turns `trajectory` and the robot's state into `cmd_vel`, and brakes for what is sensed."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from stl_planner.errors import StlPlannerError
from stl_planner.execution.control.controller import Controller, ControlPeriod
from stl_planner.execution.messages import RobotDescription, command_of, description_of, set_header
from stl_planner.execution.preprocessing import StatePreprocessor
from stl_planner.execution.sensor_messages import BASE_FRAME
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.pose import STILL, Twist
from stl_planner.geometry.transform import spatial_measurement_of
from stl_planner.msg import ObstacleArray, RobotModel, Trajectory
from stl_planner.ros import process
from stl_planner.ros.blockage_topic import BlockageReporter
from stl_planner.ros.controller_status import ControllerStatus
from stl_planner.ros.parameters import Parameter, declare, tunable
from stl_planner.ros.sensor_input import SENSOR_PARAMETERS, sensor_reader, subscribe_to_sensors
from stl_planner.ros.state_input import STATE_PARAMETERS, StateInput
from stl_planner.ros.topics import (
    CMD_VEL_STAMPED,
    TEAMMATES,
    Diagnostics,
    best_effort,
    latched,
    velocity_type,
)
from stl_planner.ros.transforms import Transforms
from stl_planner.text import joined, one_line
from stl_planner.world.frames import frame_name

PARAMETERS = (
    CMD_VEL_STAMPED,
    *tunable(
        Parameter(
            "state_timeout", 0.5, "Wall seconds without a new state after which the robot is stopped.", 0.01
        ),
        Parameter(
            "planner_timeout",
            2.0,
            "Wall seconds without a trajectory after which the robot is stopped.",
            0.01,
        ),
    ),
    *STATE_PARAMETERS,
    *SENSOR_PARAMETERS,
)
_WATCH_PERIOD = 0.05
"""Wall seconds between checks of the time-outs."""
_WARNING_PERIOD = 2.0
"""Wall seconds within which a cause that comes and goes is logged only once."""
_STOP_REPEATS = 20
"""After so many zeros the controller falls silent, and leaves cmd_vel to a joystick or another node."""
_SHORTEST_PERIOD = 0.02
"""Seconds. However fast the odometry comes, a base takes about this long to act on a command."""


class ControllerNode(process.BaseNode):
    """Answers each state with one command. Raises StlPlannerError for a bad parameter."""

    def __init__(self) -> None:
        super().__init__("controller_node")
        self._values = declare(self, PARAMETERS, self._tune)
        self._controller = Controller(
            needs_scan=self._values["use_scan"], scan_timeout=self._values["scan_timeout"]
        )
        self._preprocessor = StatePreprocessor("map")
        self._period = ControlPeriod(_SHORTEST_PERIOD)
        self._stamp: float | None = None
        self._state_at = self._trajectory_at = -math.inf
        self._state_fault = self._trajectory_fault = self._scan_fault = ""
        self._base_frame = BASE_FRAME
        self._twist, self._zeros_left = STILL, 0
        self._logged, self._warned = "", ("", -math.inf)
        self._trajectory = Trajectory()
        self._description: RobotDescription | None = None
        self._velocity = self.create_publisher(velocity_type(self._values["cmd_vel_stamped"]), "cmd_vel", 1)
        self._diagnostics, self._status = Diagnostics(self), ControllerStatus(self)
        self._blockage: BlockageReporter | None = None
        """Only a team's controller has that topic."""
        self.create_subscription(RobotModel, "robot_model", self._take_robot_model, latched())
        self.create_subscription(Trajectory, "trajectory", self._take_trajectory, 1)
        transforms = Transforms(self, self._values["use_tf"])
        self._input = StateInput(
            self,
            self._values,
            lambda: self._preprocessor.frames,
            transforms,
            self._steer,
            self._localize,
            depth=1,
        )
        self._sensors = sensor_reader(self._values, lambda: self._preprocessor.frames, transforms)
        subscribe_to_sensors(self, self._values, self._take_scan, self._take_obstacles)
        self.create_subscription(ObstacleArray, TEAMMATES, self._take_teammates, best_effort())
        self.every(_WATCH_PERIOD, self._watch)

    @property
    def is_idle(self) -> bool:
        """Whether there is no plan, and the last stop is over."""
        command = self._controller.command
        return (command is None or command.trace is None) and not self._zeros_left

    def _tune(self, values: dict[str, Any]) -> None:
        self._controller.set_scan_timeout(values["scan_timeout"])

    def finish(self) -> None:
        self._send(STILL)
        self.deliver(self._velocity)

    def _take_robot_model(self, message: RobotModel) -> None:
        try:
            self._description = description_of(message)
        except StlPlannerError as error:
            self.get_logger().warning(f"robot_model is ignored: {one_line(str(error), 300)}")
            return
        # Two topics keep no order, so the trajectory that this belongs to may have come first.
        self._follow()

    def _take_trajectory(self, message: Trajectory) -> None:
        self._trajectory, self._trajectory_at = message, time.monotonic()
        self._follow()

    def _follow(self) -> None:
        try:
            command, self._trajectory_fault = command_of(self._trajectory, self._description), ""
        except StlPlannerError as error:
            command, self._trajectory_fault = PlanCommand("", 0.0, ""), f"the trajectory is refused: {error}"
        if command.trace is not None and frame_name(command.frame) != self._preprocessor.frames.mission_frame:
            self._preprocessor.change_frame(command.frame)
        self._controller.follow(command)
        if command.trace is None and not self._is_ramping_down():
            self._stop()

    def _localize(self, message: Any) -> None:
        # The planner reports a localisation that cannot be used.
        with suppress(StlPlannerError):
            self._preprocessor.frames.add_localization(spatial_measurement_of(message))

    def _take_scan(self, message: Any) -> None:
        try:
            if (scan := self._sensors.scan(message)) is not None:
                self._controller.add_scan(scan)
            self._scan_fault = ""
        except StlPlannerError as error:
            self._scan_fault = str(error)

    def _take_obstacles(self, message: ObstacleArray) -> None:
        # The planner reports obstacles that cannot be used.
        with suppress(StlPlannerError):
            if (tracked := self._sensors.obstacles(message)) is not None:
                self._controller.set_obstacles(*tracked)

    def _take_teammates(self, message: ObstacleArray) -> None:
        self._blockage = self._blockage or BlockageReporter(self, self._controller)
        with suppress(StlPlannerError):
            if (tracked := self._sensors.obstacles(message)) is not None:
                self._controller.set_teammates(tracked[0])

    def _steer(self, message: Any) -> None:
        now = time.monotonic()
        try:
            reading = self._preprocessor.read(spatial_measurement_of(message), now)
        except StlPlannerError as error:
            self._state_fault = str(error)
            return
        if reading is None:
            return
        self._sensors.note_state(message)
        if reading.clock_jumped:
            self._period = ControlPeriod(_SHORTEST_PERIOD)
            self._controller.note_clock_jump()
        measured = (
            reading.measurement if hasattr(message, "twist") else replace(reading.measurement, twist=None)
        )
        self._stamp, period = measured.stamp, max(self._period.update(measured.stamp), _SHORTEST_PERIOD)
        self._state_at, self._state_fault = now, ""
        self._base_frame = getattr(message, "child_frame_id", "") or self._base_frame
        may_follow = self._why_stopped() is None
        if may_follow or self._is_ramping_down():
            self._zeros_left = _STOP_REPEATS
            self._send(self._controller.step(measured, period, may_follow=may_follow).base[:3])
            self._status.note_command(reading, self._twist)
            if self._blockage is not None:
                self._blockage.update(measured)
        else:
            self._stop()

    def _is_ramping_down(self) -> bool:
        """Whether a stop is to keep the rate limits, with one command for each state, and is not over."""
        return self._controller.has_rate_limits and self._twist != STILL and self._has_state()

    def _has_state(self) -> bool:
        return bool(time.monotonic() - self._state_at <= self._values["state_timeout"])

    def _why_stopped(self) -> str | None:
        now, command = time.monotonic(), self._controller.command
        if command is None or command.trace is None:
            return self._trajectory_fault or "there is no plan"
        if self._stamp is None or not self._has_state():
            return self._state_fault or f"no new state for over {self._values['state_timeout']:g} s"
        if now - self._trajectory_at > self._values["planner_timeout"]:
            return f"no trajectory for over {self._values['planner_timeout']:g} s: the planner is silent"
        stale = self._preprocessor.frames.why_stale(self._values["transform_timeout"])
        return stale or self._controller.why_stopped(self._stamp)

    def _watch(self) -> None:
        cause, command = self._why_stopped(), self._controller.command
        if cause and not self._is_ramping_down():
            self._stop()
        is_fault = bool(cause and (self._trajectory_fault or (command and command.trace is not None)))
        braking = "" if cause else self._controller.braking_cause
        has_plan = command is not None and (command.trace is not None or bool(self._trajectory_fault))
        self._status.update(command if has_plan else None, cause or "", braking)
        level, message = Diagnostics.OK, "following the plan"
        if cause:
            level, message = Diagnostics.ERROR if is_fault else level, f"stopped: {one_line(cause, 300)}"
        elif self._status.base_fault:
            level, message = Diagnostics.WARN, self._status.base_fault
        elif braking:
            level, message = (
                Diagnostics.WARN,
                one_line(joined(braking, self._scan_fault), 400),
            )
        is_repeat = message == self._warned[0] and time.monotonic() - self._warned[1] < _WARNING_PERIOD
        if level != Diagnostics.OK and message != self._logged and not is_repeat:
            self._warned = message, time.monotonic()
            self.get_logger().warning(message)
        self._logged = message
        values = {"spec_id": command.spec_id if command else "", "braking_cause": braking}
        self._diagnostics.update(level, message, values)

    def _stop(self) -> None:
        if self._zeros_left:
            self._zeros_left -= 1
            self._send(STILL)
            self._controller.note_stop(self._stamp or 0.0)
        else:
            self._controller.release()

    def _send(self, twist: Twist) -> None:
        self._twist = twist
        message = body = self._velocity.msg_type()
        if self._values["cmd_vel_stamped"]:
            # A base drops commands that are old by its own clock, which is the one on its odometry.
            stamp = self.seconds() if self._stamp is None else self._stamp + time.monotonic() - self._state_at
            set_header(message.header, self._base_frame, stamp)
            body = message.twist
        body.linear.x, body.linear.y, body.angular.z = map(float, twist)
        self._velocity.publish(message)


def main() -> int:
    return process.run(ControllerNode)


if __name__ == "__main__":
    raise SystemExit(main())
