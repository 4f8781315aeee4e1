"""The topic on which the controller tells the planner whether it follows the plan, and the base obeys."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress

from rclpy.node import Node

from stl_planner.execution.messages import fill_status
from stl_planner.execution.motion_check import MotionCheck
from stl_planner.execution.preprocessing import Reading
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus, PlanCommand, StatusReport
from stl_planner.geometry.pose import STILL, Twist
from stl_planner.msg import PlanStatus
from stl_planner.ros.topics import within

_TOPIC = "controller_status"
_PERIOD = 0.5
"""Wall seconds between two messages."""


class ControllerStatus:
    """The controller's end. `base_fault` tells how the base departs from its commands, if it does."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(PlanStatus, _TOPIC, 1)
        self._check, self.base_fault = MotionCheck(), ""
        self._sent_at, self._stamp, self._twist = -math.inf, 0.0, STILL

    def note_command(self, reading: Reading, twist: Twist) -> None:
        """Takes a state, and the velocity that it was answered with."""
        if reading.pose_jumped:
            self._check.reset()
        self._check.add(reading.time, reading.measurement.pose, twist)
        self._stamp, self._twist = reading.measurement.stamp, twist

    def update(self, command: PlanCommand | None, why_stopped: str, why_braking: str) -> None:
        """Publishes if that is due. Call it often while there is a plan, or a trajectory is refused."""
        if why_stopped:
            self._check.reset()
            self.base_fault = ""
        if command is None or time.monotonic() - self._sent_at < _PERIOD:
            return
        fault, self._sent_at = self._check.fault(), time.monotonic()
        # The first words stay, or each change of a figure would be logged.
        self.base_fault = fault and (self.base_fault or fault)
        status = ExecutionStatus(ExecutionState.EXECUTING)
        if why_stopped:
            status = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.NO_CONTROLLER, why_stopped)
        elif self.base_fault:
            status = status._replace(code=ErrorCode.BASE_FAULT, message=self.base_fault)
        elif why_braking and self._twist[:2] == STILL[:2]:
            status = status._replace(code=ErrorCode.BLOCKED, message=why_braking)
        report = StatusReport(command.spec_id, *status)
        self._publisher.publish(fill_status(PlanStatus(), report, command.frame, self._stamp))


def subscribe_to_controller(node: Node, robot: str, hear: Callable[[ExecutionStatus], None]) -> None:
    """The planner's end, in the namespace `robot`."""

    def receive(message: PlanStatus) -> None:
        with suppress(ValueError):
            hear(
                ExecutionStatus(ExecutionState(message.state), ErrorCode(message.error_code), message.message)
            )

    node.create_subscription(PlanStatus, within(robot, _TOPIC), receive, 1)
