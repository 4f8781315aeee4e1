"""What the planner publishes and logs: plans, the robot's model, its status, diagnostics and markers."""

from __future__ import annotations

from dataclasses import fields

from stl_planner.execution.executive import Executive
from stl_planner.execution.messages import fill_status
from stl_planner.execution.scope import without_countdown
from stl_planner.execution.state_sink import StateSink
from stl_planner.execution.status import SHUT_DOWN, ErrorCode, ExecutionState, PlanCommand, StatusReport
from stl_planner.mission.mission import Mission
from stl_planner.msg import PlanStatus
from stl_planner.ros.markers import Markers
from stl_planner.ros.process import BaseNode
from stl_planner.ros.robot_output import RobotOutput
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

    _MARKERS = Markers

    def __init__(self, node: BaseNode, executive: Executive, base: Mission) -> None:
        self._node, self._executive = node, executive
        self._logged: tuple[object, ...] = ()
        self._warned_of: Mission | None = None
        self.robots = {name: RobotOutput(node, name, each) for name, each in base.robot.members.items()}
        self._status = node.create_publisher(PlanStatus, "status", latched())
        self._diagnostics, self.markers = Diagnostics(node), self._MARKERS(node, executive, base)

    def finish(self) -> None:
        """Sends each robot a last order to stop, and a last status."""
        spec_id, frame = self._executive.spec_id, self._executive.frames.mission_frame
        for name in self.robots:
            self.send_command(PlanCommand(spec_id, 0.0, frame, name=name))
        self.send_report(StatusReport(spec_id, *SHUT_DOWN))
        self._node.deliver(*[each.trajectory for each in self.robots.values()])

    def _stamp(self, source: StateSink) -> float:
        return self._node.seconds() if source.stamp is None else source.stamp

    def send_command(self, command: PlanCommand) -> None:
        if command.trace is None:
            stamp = self._stamp(self._executive.robots[command.name])
            command = PlanCommand(command.spec_id, stamp, command.frame, name=command.name)
        self.robots[command.name].send(command)
        if command.is_whole:
            self.markers.show_plan(command)

    def note_state(self, robot: str) -> None:
        """Notes that the executive has been given a state of that robot."""
        self.markers.note_position()

    def note_cycle(self) -> None:
        """Notes that the executive has been polled, and its commands have been sent."""

    def explained(self, report: StatusReport, now: float) -> StatusReport:
        """`report`, with any reason why a robot is not driving its plan."""
        for each in self.robots.values():
            report = each.watch.explained(report, now)
        return report

    def status_of(self, report: StatusReport) -> PlanStatus:
        """The message for `report`, as of now."""
        executive = self._executive
        return fill_status(PlanStatus(), report, executive.frames.mission_frame, self._stamp(executive))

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
