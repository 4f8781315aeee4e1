"""The planner: specs, maps, scans and the robot's state in; verified plans and their status out."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from stl_planner import limits
from stl_planner.diagnosis.diagnosis import diagnose
from stl_planner.execution.executive import Executive
from stl_planner.execution.job import Job
from stl_planner.execution.map_messages import build_indices
from stl_planner.execution.message_handler import MessageHandler, Prepared, Refusal
from stl_planner.execution.options import WHEN_LOST, ExecutionOptions
from stl_planner.execution.replanner import LOOP_METHODS
from stl_planner.execution.status import ErrorCode, PlanCommand
from stl_planner.geometry.measurement import seconds_of
from stl_planner.io.map_file import MapWarning
from stl_planner.io.mission_file import load_mission
from stl_planner.io.spec_request import SpecRequest, has_spec
from stl_planner.mission.mission import Mission
from stl_planner.msg import Spec
from stl_planner.resources import mission_path
from stl_planner.robots.robot import Robot
from stl_planner.ros import process
from stl_planner.ros.job_runner import JobRunner
from stl_planner.ros.map_parameters import MAP_PARAMETERS, map_options
from stl_planner.ros.parameters import Parameter, declare
from stl_planner.ros.planner_output import PlannerOutput
from stl_planner.ros.sensor_input import SENSOR_PARAMETERS, sensor_reader, subscribe_to_sensors
from stl_planner.ros.state_input import STATE_PARAMETERS, StateInput
from stl_planner.ros.synchronizer import Synchronizer
from stl_planner.ros.topics import subscribe_latched_or_not
from stl_planner.ros.transforms import Transforms
from stl_planner.ros.worker import Worker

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
    *SENSOR_PARAMETERS,
    *MAP_PARAMETERS,
)
_POLL_PERIOD = 0.1
"""Seconds between polls while no state arrives. It bounds how late a stale state is noticed."""
_STATE_BACKLOG = 5
"""States that may wait while the node is busy, so that the measured trace has no gap."""
_SPEC_BACKLOG = 8
"""A short burst is read whole, so that a bad spec does not displace the good one before it."""
_READER_REST = 0.05
"""The least seconds that a reader rests after a message, so that a flood cannot starve the callbacks."""
_HEADER_BYTES = 1000
"""What a message may hold beside its payload."""


class PlannerNode(process.BaseNode):
    """An `Executive` on ROS topics. Raises StlPlannerError for a bad parameter or mission.

    The executive's `now` is the steady clock, so a silent robot is noticed whatever /clock does.
    """

    def __init__(self) -> None:
        super().__init__("planner_node")
        self.log_warnings(MapWarning)
        values = declare(self, PARAMETERS)
        options = ExecutionOptions(
            needs_scan=values["use_scan"],
            needs_speed_mask=values["use_speed_mask"],
            **{f.name: values[f.name] for f in fields(ExecutionOptions) if f.name in values},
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
        transforms = Transforms(self, values["use_tf"])
        sensors = sensor_reader(values, lambda: executive.frames, transforms)
        directory = None if file is None else Path(file).parent
        self._handler = handler = MessageHandler(executive, base, directory, sensors, map_options(values))
        self._awaits_controller = values["wait_for_controller"]
        self._output = PlannerOutput(self, executive, base)
        self._spec_reader: Worker[Prepared] = Worker(self, self._apply, _SPEC_BACKLOG, _READER_REST)
        self._workers: list[Worker[Any]] = [self._spec_reader, self._output.markers.worker]
        self._listen(Spec, "spec", handler.read_spec)
        self._listen(String, "spec_text", lambda message: handler.read_spec_text(message.data))
        self._listen(OccupancyGrid, "map", handler.read_map)
        if values["use_speed_mask"]:
            self._listen(OccupancyGrid, "speed_filter_mask", handler.read_speed_mask)
        self._jobs = JobRunner(self, self._accept, self._workers)
        self._input = StateInput(
            self,
            values,
            lambda: executive.frames,
            transforms,
            self._observe,
            handler.localization,
            depth=_STATE_BACKLOG,
        )
        self._scans = Synchronizer(self._take_scan, _STATE_BACKLOG)
        self._obstacles = Synchronizer(self._take_obstacles, _STATE_BACKLOG)
        subscribe_to_sensors(self, values, self._scans.add, self._obstacles.add)
        self.every(_POLL_PERIOD, self._advance)
        if values["autostart"] and has_spec(base):
            executive.set_mission(base.name, base, time.monotonic())

    def finish(self) -> None:
        self._executive.abandon_job()
        self._output.finish()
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
            # Each grid has a worker of its own, since a worker keeps only the newest.
            worker: Worker[Prepared] = Worker(self, self._apply, 1, _READER_REST)
            self._workers.append(worker)
            depth, most = 1, limits.MAP_CELLS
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
        if self._awaits_controller and not self._output.has_controller:
            self.get_logger().info("waiting for a controller to subscribe to trajectory", once=True)
            return
        self._awaits_controller = False
        self._handler.state(message, time.monotonic())
        self._output.markers.note_position()
        for sensor in (self._scans, self._obstacles):
            sensor.note_state(seconds_of(message.header.stamp))
        self._advance()

    def _take_scan(self, message: Any) -> None:
        self._handler.scan(message, time.monotonic())

    def _take_obstacles(self, message: Any) -> None:
        self._handler.obstacles(message, time.monotonic())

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
                self._output.send_command(event)
            else:
                self._output.send_report(self._handler.explained(event))
        if job is not None:
            self._jobs.submit(job)


def _default_mission(values: dict[str, Any]) -> Mission:
    speed, turn = values["max_speed"], values["max_turn_rate"]
    robot = Robot(radius=values["robot_radius"], limits={"v": (-speed, speed), "omega": (-turn, turn)})
    return Mission("true", robot, frame=values["frame"])


def main() -> int:
    return process.run(PlannerNode)


if __name__ == "__main__":
    raise SystemExit(main())
