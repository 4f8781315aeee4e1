"""The planner: missions, maps, scans and the robot's state in; verified plans and their status out."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import QoSProfile

from stl_planner import limits
from stl_planner.execution.dispatcher import Dispatcher
from stl_planner.execution.executive import Executive
from stl_planner.execution.explanation import diagnosis_text
from stl_planner.execution.job import Explainer, Job
from stl_planner.execution.journal_keeper import JournalKeeper
from stl_planner.execution.journal_store import JournalStore, journal_path
from stl_planner.execution.map_messages import build_indices
from stl_planner.execution.message_handler import MessageHandler, Prepared, Refusal
from stl_planner.execution.options import WHEN_LOST, ExecutionOptions
from stl_planner.execution.replanner import LOOP_METHODS
from stl_planner.execution.status import ErrorCode, PlanCommand
from stl_planner.execution.team.executive import TeamExecutive
from stl_planner.geometry.measurement import seconds_of
from stl_planner.io.map_file import MapWarning
from stl_planner.io.mission_file import load_mission
from stl_planner.io.spec_request import has_spec
from stl_planner.mission.mission import Mission
from stl_planner.resources import mission_path
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import Team
from stl_planner.ros import process
from stl_planner.ros.action_server import send_results
from stl_planner.ros.blockage_topic import BlockageListener
from stl_planner.ros.job_runner import JobRunner
from stl_planner.ros.map_parameters import MAP_PARAMETERS, map_options
from stl_planner.ros.order_input import GOAL_PARAMETERS, OrderInput
from stl_planner.ros.parameters import Parameter, declare, tunable
from stl_planner.ros.plan_server import PlanServer
from stl_planner.ros.planner_output import PlannerOutput
from stl_planner.ros.raw_messages import READER_REST, RawReader
from stl_planner.ros.sensor_input import SENSOR_PARAMETERS, sensor_reader, subscribe_to_sensors
from stl_planner.ros.signal_topics import SignalInput
from stl_planner.ros.state_input import STATE_PARAMETERS, StateInput
from stl_planner.ros.synchronizer import Synchronizer
from stl_planner.ros.team_output import TeamOutput
from stl_planner.ros.topics import subscribe_latched_or_not, within
from stl_planner.ros.transforms import Transforms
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
    *tunable(
        Parameter("method", ExecutionOptions.method, "How each replan is solved.", choices=LOOP_METHODS),
        Parameter("replan_period", ExecutionOptions.replan_period, "Seconds between replans.", 0.001),
        Parameter(
            "plan_lifetime",
            ExecutionOptions.plan_lifetime,
            "Seconds for which a controller may follow a plan.",
            0.001,
        ),
        Parameter(
            "state_timeout",
            ExecutionOptions.state_timeout,
            "Wall seconds without a state before a stop.",
            0.01,
        ),
        Parameter(
            "comfort", ExecutionOptions.comfort, "The margin against noise that a plan keeps wherever it can."
        ),
        Parameter(
            "when_lost", ExecutionOptions.when_lost, "What to do once the mission is lost.", choices=WHEN_LOST
        ),
        Parameter("seed", ExecutionOptions.seed, "Seeds the search."),
        Parameter(
            "explain_time", 3.0, "Wall seconds spent on why a mission has no plan; 0 for none.", most=60.0
        ),
    ),
    Parameter("needs_map", ExecutionOptions.needs_map, "Whether to wait for a map before planning."),
    Parameter("wait_for_controller", False, "Whether to take no state until `trajectory` has a subscriber."),
    Parameter("use_journal", True, "Whether to keep a journal under the ROS home, to survive a restart."),
    *GOAL_PARAMETERS,
    *STATE_PARAMETERS,
    *SENSOR_PARAMETERS,
    *MAP_PARAMETERS,
)
_POLL_PERIOD = 0.1
"""Seconds between polls while no state arrives. It bounds how late a stale state is noticed."""
_STATE_BACKLOG = 5
"""States that may wait while the node is busy, so that the measured trace has no gap."""


class PlannerNode(process.BaseNode):
    """An `Executive` on ROS topics. Raises StlPlannerError for a bad parameter or mission.

    The executive's `now` is the steady clock, so a silent robot is noticed whatever /clock does.
    """

    def __init__(self) -> None:
        super().__init__("planner_node")
        self._is_finished = False
        self.log_warnings(MapWarning)
        values = declare(self, PARAMETERS, self._tune)
        file = mission_path(values["mission"]) if values["mission"] else None
        base = _default_mission(values) if file is None else load_mission(file, require_spec=False)
        self._moves_exactly = values["integrator"] == "exact"
        base = self._ready_to_drive(base)
        # A team's lasers and trackers are for its controllers alone.
        self._senses = not base.robots
        self._executive, self._output = executive, output = self._executive_for(base, values)
        transforms = Transforms(self, values["use_tf"])
        sensors = sensor_reader(values, lambda: executive.frames, transforms)
        directory = None if file is None else Path(file).parent
        self._handler = handler = MessageHandler(
            executive, base, directory, sensors, map_options(values), self._ready_to_drive
        )
        self._without_controller = set(executive.robots if values["wait_for_controller"] else ())
        keeper = JournalKeeper(executive, self._journal_store() if values["use_journal"] else None)
        self._dispatcher = Dispatcher(executive, keeper, lambda line: self.get_logger().info(printable(line)))
        self._orders = OrderInput(self, values, handler, self._dispatcher, output.status_of, self._advance)
        self._jobs = JobRunner(self)
        self._jobs.add_worker(self._orders.reader)
        self._jobs.add_worker(output.markers.worker)
        self._lane = self._jobs.add_lane(self._accept)
        self._previews = PlanServer(self, values, executive, handler, self._jobs)
        self._listen("map", handler.read_map)
        if values["use_speed_mask"]:
            self._listen("speed_filter_mask", handler.read_speed_mask)
        self._inputs = [self._state_input(name, values, transforms) for name in executive.robots]
        self._scans = Synchronizer(self._take_scan, _STATE_BACKLOG)
        self._obstacles = Synchronizer(self._take_obstacles, _STATE_BACKLOG)
        if self._senses:
            subscribe_to_sensors(self, values, self._scans.add, self._obstacles.add)
        self._signals = SignalInput(self, executive, handler, self._advance)
        self.every(_POLL_PERIOD, self._advance)
        self._dispatcher.start(base if values["autostart"] and has_spec(base) else None, time.monotonic())

    @property
    def is_idle(self) -> bool:
        """Whether there is no mission in which the robot may still move."""
        return not self._executive.is_busy

    def _executive_for(self, base: Mission, values: dict[str, Any]) -> tuple[Executive, PlannerOutput]:
        """That of one robot or of a team, and its publishers. Raises MissionError."""
        settings = _options_of(values, self._senses), base.frame, _explainer(values["explain_time"])
        if isinstance(base.robot, Team):
            team = TeamExecutive(base.robot, *settings)
            team.sensors = {name: BlockageListener(self, name, to).points for name, to in team.robots.items()}
            return team, TeamOutput(self, team, base)
        executive = Executive(*settings)
        return executive, PlannerOutput(self, executive, base)

    def _tune(self, values: dict[str, Any]) -> None:
        self._executive.set_options(_options_of(values, self._senses), _explainer(values["explain_time"]))

    def finish(self) -> None:
        self._executive.abandon_job()
        self._output.finish()
        self._dispatcher.shut_down(time.monotonic(), has_crashed=sys.exc_info()[0] is not None)
        self._orders.finish()
        self._previews.finish()
        self._jobs.close()
        self._is_finished = True
        send_results(self, [self._orders.server, self._previews.server])

    def _journal_store(self) -> JournalStore:
        # A fork may interrupt this worker: a job needs none of the locks that it takes.
        writer: Worker[None] = Worker(self, lambda _: None)
        path = journal_path(self.get_fully_qualified_name(), self.context.get_domain_id())
        return JournalStore(path, lambda line: self.get_logger().warning(printable(line)), writer.submit)

    def _ready_to_drive(self, mission: Mission) -> Mission:
        """`mission` with its map indexed, which every job's process then inherits, and its integrator set."""
        if mission.map is not None:
            build_indices(mission.map)
        # No robot moves in Euler's steps: it would drift off such a plan by more than its margin.
        robot = mission.robot
        if not self._moves_exactly or all(each.integrator == "exact" for each in robot.members.values()):
            return mission
        return mission.replace(robot=robot.replace(integrator="exact"))

    def _listen(self, topic: str, read: Callable[[Any], Prepared]) -> None:
        """Subscribes to a grid. Each has a worker of its own, since a worker keeps only the newest."""
        worker: Worker[Prepared] = Worker(self, self._apply, 1, READER_REST)
        self._jobs.add_worker(worker)
        raw = RawReader(OccupancyGrid, topic, read, limits.MAP_CELLS, Refusal(ErrorCode.BAD_MAP, ""))
        subscribe_latched_or_not(
            self,
            OccupancyGrid,
            topic,
            lambda data: worker.submit(raw.work(data)),
            QoSProfile(depth=1),
            raw=True,
        )

    def _state_input(self, robot: str, values: dict[str, Any], transforms: Transforms) -> StateInput:
        return StateInput(
            self,
            values,
            lambda: self._executive.robots[robot].frames,
            transforms.of_robot(robot),
            lambda message: self._observe(robot, message),
            lambda message: self._handler.localization(message, robot),
            depth=_STATE_BACKLOG,
            namespace=robot,
        )

    def _observe(self, robot: str, message: Any) -> None:
        # A mission's time starts with a state, and DDS may take seconds to connect two new nodes.
        if robot in self._without_controller and not self._output.robots[robot].has_controller:
            words = f"waiting for a controller to subscribe to {within(robot, 'trajectory')}"
            self.get_logger().info(words, once=True)
            return
        self._without_controller.discard(robot)
        self._handler.state(message, time.monotonic(), robot)
        self._output.note_state(robot)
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
        """A stop goes out first. What a status or a client is told is in the journal before that."""
        if self._is_finished:
            return
        now, output, reports = time.monotonic(), self._output, []
        self._signals.update()
        job = self._dispatcher.poll(now)
        for event in self._executive.drain():
            if isinstance(event, PlanCommand):
                output.send_command(event)
            else:
                reports.append(output.explained(self._handler.explained(event), now))
        output.note_cycle()
        self._dispatcher.settle(reports, now)
        for report in reports:
            output.send_report(report)
        if job is not None:
            self._lane.submit(job)


def _options_of(values: dict[str, Any], senses: bool) -> ExecutionOptions:
    """Raises MissionError."""
    return ExecutionOptions(
        needs_scan=senses and values["use_scan"],
        needs_speed_mask=values["use_speed_mask"],
        **{f.name: values[f.name] for f in fields(ExecutionOptions) if f.name in values},
    )


def _explainer(seconds: float) -> Explainer | None:
    def explain(mission: Mission, cancelled: Callable[[], bool]) -> str:
        return diagnosis_text(mission, cancelled, seconds)

    return explain if seconds else None


def _default_mission(values: dict[str, Any]) -> Mission:
    speed, turn = values["max_speed"], values["max_turn_rate"]
    robot = Robot(radius=values["robot_radius"], limits={"v": (-speed, speed), "omega": (-turn, turn)})
    return Mission("true", robot, frame=values["frame"])


def main() -> int:
    return process.run(PlannerNode)


if __name__ == "__main__":
    raise SystemExit(main())
