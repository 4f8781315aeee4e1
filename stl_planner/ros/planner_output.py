"""What the planner publishes and logs: plans, the robot's model, its status, diagnostics and markers."""

from __future__ import annotations

import time
from dataclasses import fields

from nav_msgs.msg import Path

from stl_planner.execution.controller_watch import ControllerWatch
from stl_planner.execution.executive import Executive
from stl_planner.execution.messages import fill_robot_model, fill_status, fill_trajectory
from stl_planner.execution.scope import without_countdown
from stl_planner.execution.status import SHUT_DOWN, ErrorCode, ExecutionState, PlanCommand, StatusReport
from stl_planner.mission.mission import Mission
from stl_planner.msg import PlanStatus, RobotModel, Trajectory
from stl_planner.robots.robot import Robot
from stl_planner.ros.controller_status import subscribe_to_controller
from stl_planner.ros.markers import Markers
from stl_planner.ros.path_bytes import path_bytes
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import Diagnostics, latched
from stl_planner.text import printable

_FAULTS = (ExecutionState.STOPPED, ExecutionState.VIOLATED)
_UNREMARKABLE = (
    ErrorCode.NONE,
    ErrorCode.NO_STATE,
    ErrorCode.PAUSED,
    ErrorCode.SHUT_DOWN,
    ErrorCode.AWAITING_SIGNAL,
)


class PlannerOutput:
    """The publishers of an executive's commands and reports. `base` is shown until there is a mission."""

    def __init__(self, node: BaseNode, executive: Executive, base: Mission) -> None:
        self._node, self._executive = node, executive
        self._logged: tuple[object, ...] = ()
        self._warned_of: Mission | None = None
        self._path = node.create_publisher(Path, "plan", latched())
        self._trajectory = node.create_publisher(Trajectory, "trajectory", latched())
        self._robot_model = node.create_publisher(RobotModel, "robot_model", latched())
        self._described: Robot | None = None
        self._describe(base.robot)
        self._status = node.create_publisher(PlanStatus, "status", latched())
        self._diagnostics, self.markers = Diagnostics(node), Markers(node, executive, base)
        self.watch = ControllerWatch(lambda: self.has_controller or bool(self._path.get_subscription_count()))
        subscribe_to_controller(node, lambda status: self.watch.hear(status, time.monotonic()))

    @property
    def has_controller(self) -> bool:
        return bool(self._trajectory.get_subscription_count())

    def finish(self) -> None:
        """Sends a last order to stop, and a last status."""
        spec_id, frame = self._executive.spec_id, self._executive.frames.mission_frame
        self.send_command(PlanCommand(spec_id, self._stamp(), frame))
        self.send_report(StatusReport(spec_id, *SHUT_DOWN))
        self._node.deliver(self._trajectory)

    def _stamp(self) -> float:
        stamp = self._executive.stamp
        return self._node.seconds() if stamp is None else stamp

    def _describe(self, robot: Robot | None) -> None:
        if robot is not None and robot != self._described:
            self._described = robot
            self._robot_model.publish(fill_robot_model(RobotModel(), robot))

    def send_command(self, command: PlanCommand) -> None:
        if command.trace is None:
            command = PlanCommand(command.spec_id, self._stamp(), command.frame)
        self._describe(command.robot)
        self.watch.note_command(command, time.monotonic())
        self._trajectory.publish(fill_trajectory(Trajectory(), command))
        if command.is_whole:
            self._path.publish(path_bytes(command))
            self.markers.show_plan(command)

    def status_of(self, report: StatusReport) -> PlanStatus:
        """The message for `report`, as of now."""
        return fill_status(PlanStatus(), report, self._executive.frames.mission_frame, self._stamp())

    def send_report(self, report: StatusReport) -> None:
        self._status.publish(self.status_of(report))
        words = report.state.name.lower().replace("_", " ") + (
            f": {report.message}" if report.message else ""
        )
        level = (
            Diagnostics.OK if report.code in (ErrorCode.NONE, ErrorCode.AWAITING_SIGNAL) else Diagnostics.WARN
        )
        figures = {
            field.name: getattr(report, field.name)
            for field in fields(report)
            if field.name not in ("message", "preferences")
        }
        figures.update(state=report.state.name, code=f"{report.code.value} {report.code.name}")
        is_fault = report.state in _FAULTS and report.code is not ErrorCode.PAUSED
        self._diagnostics.update(Diagnostics.ERROR if is_fault else level, words, figures)
        if (key := (report.spec_id, without_countdown(words))) != self._logged:
            self._logged = key
            line = printable(f"{report.spec_id}: {words}" if report.spec_id else words)
            if report.code in _UNREMARKABLE:
                self._node.get_logger().info(line)
            else:
                self._node.get_logger().warning(line)
        mission = self._executive.mission
        if (
            mission is not None
            and mission.warnings
            and mission.spec is not getattr(self._warned_of, "spec", None)
        ):
            self._warned_of = mission
            self._node.get_logger().warning(printable("; ".join(mission.warnings)))
