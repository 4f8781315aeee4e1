"""The planner: specs, maps and the robot's state in; verified plans and their status out."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from stl_planner import limits
from stl_planner.diagnosis.diagnosis import diagnose
from stl_planner.execution.executive import Executive
from stl_planner.execution.job import Job
from stl_planner.execution.message_handler import MessageHandler, Prepared, Refusal, build_indices
from stl_planner.execution.messages import fill_robot_model, fill_status, fill_trajectory
from stl_planner.execution.options import WHEN_LOST, ExecutionOptions
from stl_planner.execution.replanner import LOOP_METHODS
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand, StatusReport
from stl_planner.io.map_file import MapWarning
from stl_planner.io.mission_file import load_mission
from stl_planner.io.spec_request import SpecRequest, has_spec
from stl_planner.mission.mission import Mission
from stl_planner.msg import PlanStatus, RobotModel, Spec, Trajectory
from stl_planner.resources import mission_path
from stl_planner.robots.robot import Robot
from stl_planner.ros import process
from stl_planner.ros.job_runner import JobRunner
from stl_planner.ros.markers import Markers
from stl_planner.ros.parameters import Parameter, declare
from stl_planner.ros.path_bytes import path_bytes
from stl_planner.ros.state_input import STATE_PARAMETERS, StateInput
from stl_planner.ros.topics import Diagnostics, latched, subscribe_latched_or_not
from stl_planner.ros.worker import Worker
from stl_planner.text import printable

PARAMETERS = (
    Parameter("mission", "", "A mission file or example: the robot, the regions, the map and maybe a spec."),
    Parameter(
        "autostart", True, "Whether to start the file's spec with the first state, or wait for a topic."
    ),
    Parameter("frame", "map", "Without a mission: the frame to plan in.", yields_to_mission=True),
    Parameter(
        "robot_radius",
        0.2,
        "Without a mission: the unicycle's radius in metres.",
        most=100.0,
        yields_to_mission=True,
    ),
    Parameter(
        "max_speed",
        0.25,
        "Without a mission: its top speed in m/s, forwards and backwards.",
        least=0.001,
        yields_to_mission=True,
    ),
    Parameter(
        "max_turn_rate",
        1.0,
        "Without a mission: its top turn rate in rad/s.",
        least=0.001,
        yields_to_mission=True,
    ),
    Parameter(
        "integrator",
        "exact",
        "exact plans as a robot moves, even if the mission says euler; mission keeps the mission's.",
        choices=("exact", "mission"),
    ),
    Parameter("method", ExecutionOptions.method, "How each replan is solved.", choices=LOOP_METHODS),
    Parameter("replan_period", ExecutionOptions.replan_period, "Seconds between replans.", 0.001),
    Parameter(
        "plan_lifetime",
        ExecutionOptions.plan_lifetime,
        "Seconds for which a controller may follow a plan.",
        0.001,
    ),
    Parameter(
        "state_timeout", ExecutionOptions.state_timeout, "Wall seconds without a state before a stop.", 0.01
    ),
    Parameter(
        "comfort", ExecutionOptions.comfort, "The margin against noise that a plan keeps wherever it can."
    ),
    Parameter(
        "when_lost", ExecutionOptions.when_lost, "What to do once the mission is lost.", choices=WHEN_LOST
    ),
    Parameter("needs_map", ExecutionOptions.needs_map, "Whether to wait for a map before planning."),
    Parameter("wait_for_controller", False, "Whether to take no state until `trajectory` has a subscriber."),
    Parameter("seed", ExecutionOptions.seed, "Seeds the search."),
    Parameter("explain_time", 3.0, "Wall seconds spent on why a mission has no plan; 0 for none.", most=60.0),
    *STATE_PARAMETERS,
)
_POLL_PERIOD = 0.1
"""Seconds between polls while no state arrives. It bounds how late a stale state is noticed."""
_SPEC_BACKLOG = 8
"""A short burst is read whole, so that a bad spec does not displace the good one before it."""
_READER_REST = 0.05
"""The least seconds that a reader rests after a message, so that a flood cannot starve the callbacks."""
_HEADER_BYTES = 1000
"""What a message may hold beside its payload."""
_FAULTS = (ExecutionState.STOPPED, ExecutionState.VIOLATED)


class PlannerNode(process.BaseNode):
    """An `Executive` on ROS topics. Raises StlPlannerError for a bad parameter or mission.

    The executive's `now` is the steady clock, so a silent robot is noticed whatever /clock does.
    """

    def __init__(self) -> None:
        super().__init__("planner_node")
        self.log_warnings(MapWarning)
        values = declare(self, PARAMETERS)
        options = ExecutionOptions(
            **{f.name: values[f.name] for f in fields(ExecutionOptions) if f.name in values}
        )
        file = mission_path(values["mission"]) if values["mission"] else None
        base = _default_mission(values) if file is None else load_mission(file, require_spec=False)
        self._moves_exactly = values["integrator"] == "exact"
        base = self._ready_to_drive(base)

        def explain(mission: Mission, cancelled: Callable[[], bool]) -> str:
            return str(diagnose(mission, time_limit=values["explain_time"], cancelled=cancelled))

        self._executive = executive = Executive(
            options, base.frame, explain if values["explain_time"] else None
        )
        self._handler = handler = MessageHandler(executive, base, None if file is None else Path(file).parent)
        self._awaits_controller = values["wait_for_controller"]
        self._logged: tuple[object, ...] = ()
        self._warned_of: Mission | None = None
        self._path = self.create_publisher(PathMessage, "plan", latched())
        self._trajectory = self.create_publisher(Trajectory, "trajectory", latched())
        self._robot_model = self.create_publisher(RobotModel, "robot_model", latched())
        self._described: Robot | None = None
        self._describe(base.robot)
        self._status = self.create_publisher(PlanStatus, "status", latched())
        self._diagnostics, self._markers = Diagnostics(self), Markers(self, executive, base)
        self._spec_reader: Worker[Prepared] = Worker(self, self._apply, _SPEC_BACKLOG, _READER_REST)
        self._map_reader: Worker[Prepared] = Worker(self, self._apply, 1, _READER_REST)
        self._workers: list[Worker[Any]] = [self._spec_reader, self._map_reader, self._markers.worker]
        self._jobs = JobRunner(self, self._accept, self._workers)
        self._listen(Spec, "spec", handler.read_spec)
        self._listen(String, "spec_text", lambda message: handler.read_spec_text(message.data))
        self._listen(OccupancyGrid, "map", handler.read_map)
        self._input = StateInput(
            self, values, lambda: executive.frames, self._observe, handler.localization, depth=5
        )
        self.every(_POLL_PERIOD, self._advance)
        if values["autostart"] and has_spec(base):
            executive.set_mission(base.name, base, time.monotonic())

    def finish(self) -> None:
        executive = self._executive
        executive.abandon_job()
        self._send_command(PlanCommand(executive.spec_id, self._stamp(), executive.frames.mission_frame))
        self._send_report(
            StatusReport(executive.spec_id, ExecutionState.STOPPED, message="the planner has shut down")
        )
        self.deliver(self._trajectory)
        for worker in (self._jobs.worker, *self._workers):
            worker.close()

    def _ready_to_drive(self, mission: Mission) -> Mission:
        """`mission` with its map indexed, which every job's process then inherits, and its integrator set."""
        if mission.map is not None:
            build_indices(mission.map)
        # No robot moves in Euler's steps: it would drift off such a plan by more than its margin.
        robot = mission.robot
        if not self._moves_exactly or robot.integrator == "exact":
            return mission
        return mission.replace(robot=robot.replace(integrator="exact"))

    def _listen(self, kind: Any, topic: str, read: Callable[[Any], Prepared]) -> None:
        """The executor takes only a message's bytes. A worker decodes them, unless they are too many."""
        if kind is OccupancyGrid:
            worker, depth, most = self._map_reader, 1, limits.MAP_CELLS
            code, spec_id = ErrorCode.BAD_MAP, None
        else:
            worker, depth, most = self._spec_reader, _SPEC_BACKLOG, limits.YAML_BYTES
            code, spec_id = ErrorCode.BAD_SPEC, ""

        def decode(data: bytes) -> Prepared:
            try:
                prepared = read(deserialize_message(data, kind))
            except (RuntimeError, ValueError) as error:
                return Refusal(code, f"{topic}: the message cannot be decoded: {error}", spec_id)
            if isinstance(prepared, SpecRequest) and prepared.mission is not None:
                return prepared._replace(mission=self._ready_to_drive(prepared.mission))
            return prepared

        def receive(data: bytes) -> None:
            if len(data) <= most + _HEADER_BYTES:
                worker.submit(lambda: decode(data))
                return
            refusal = Refusal(
                code, f"{topic}: the message has {len(data):,} bytes; the limit is {most:,}", spec_id
            )
            worker.submit(lambda: refusal)

        subscribe_latched_or_not(self, kind, topic, receive, QoSProfile(depth=depth), raw=True)

    def _observe(self, message: Any) -> None:
        # A mission's time starts with a state, and DDS may take seconds to connect two new nodes.
        if self._awaits_controller and not self._trajectory.get_subscription_count():
            self.get_logger().info("waiting for a controller to subscribe to trajectory", once=True)
            return
        self._awaits_controller = False
        self._handler.state(message, time.monotonic())
        self._markers.note_position()
        self._advance()

    def _apply(self, prepared: Prepared) -> None:
        self._handler.apply(prepared, time.monotonic())
        self._advance()

    def _accept(self, job: Job) -> None:
        self._executive.accept(job, time.monotonic())
        self._advance()

    def _advance(self) -> None:
        job = self._executive.poll(time.monotonic())
        for event in self._executive.drain():
            if isinstance(event, PlanCommand):
                self._send_command(event)
            else:
                self._send_report(event)
        if job is not None:
            self._jobs.submit(job)

    def _stamp(self) -> float:
        stamp = self._executive.stamp
        return self.seconds() if stamp is None else stamp

    def _describe(self, robot: Robot | None) -> None:
        if robot is not None and robot != self._described:
            self._described = robot
            self._robot_model.publish(fill_robot_model(RobotModel(), robot))

    def _send_command(self, command: PlanCommand) -> None:
        if command.trace is None:
            command = PlanCommand(command.spec_id, self._stamp(), command.frame)
        self._describe(command.robot)
        self._trajectory.publish(fill_trajectory(Trajectory(), command))
        if command.is_whole:
            self._path.publish(path_bytes(command))
            self._markers.show_plan(command)

    def _send_report(self, report: StatusReport) -> None:
        self._status.publish(
            fill_status(PlanStatus(), report, self._executive.frames.mission_frame, self._stamp())
        )
        words = report.state.name.lower().replace("_", " ") + (
            f": {report.message}" if report.message else ""
        )
        level = Diagnostics.OK if report.code is ErrorCode.NONE else Diagnostics.WARN
        figures = {
            field.name: getattr(report, field.name) for field in fields(report) if field.name != "message"
        }
        figures.update(state=report.state.name, code=f"{report.code.value} {report.code.name}")
        self._diagnostics.update(Diagnostics.ERROR if report.state in _FAULTS else level, words, figures)
        if (report.spec_id, words) != self._logged:
            self._logged = (report.spec_id, words)
            line = printable(f"{report.spec_id}: {words}" if report.spec_id else words)
            if report.code in (ErrorCode.NONE, ErrorCode.NO_STATE):
                self.get_logger().info(line)
            else:
                self.get_logger().warning(line)
        mission = self._executive.mission
        if (
            mission is not None
            and mission.warnings
            and mission.spec is not getattr(self._warned_of, "spec", None)
        ):
            self._warned_of = mission
            self.get_logger().warning(printable("; ".join(mission.warnings)))


def _default_mission(values: dict[str, Any]) -> Mission:
    speed, turn = values["max_speed"], values["max_turn_rate"]
    robot = Robot(radius=values["robot_radius"], limits={"v": (-speed, speed), "omega": (-turn, turn)})
    return Mission("true", robot, frame=values["frame"])


def main() -> int:
    return process.run(PlannerNode)


if __name__ == "__main__":
    raise SystemExit(main())
