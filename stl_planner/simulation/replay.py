"""Feeds a bag to the replanning loop, as the planner node would have heard it."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError, TraceError, suggestion
from stl_planner.execution.executive import Executive
from stl_planner.execution.map_messages import MapOptions
from stl_planner.execution.message_handler import MessageHandler
from stl_planner.execution.messages import fill_path, fill_robot_model, fill_status, fill_trajectory
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.sensor_messages import SensorReader
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand, StatusReport
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.execution.team.executive import executive_for
from stl_planner.geometry.measurement import seconds_of
from stl_planner.io.argument_order import are_swapped
from stl_planner.io.bag import ROLES, Bag, BagMessage, open_bag
from stl_planner.io.bag_drive import Drive
from stl_planner.io.bag_team import robot_bags
from stl_planner.io.bag_topics import SIGNALS, STATE_ROLES, TRANSFORM_ROLES
from stl_planner.io.files import PathLike
from stl_planner.io.mission_file import load_mission
from stl_planner.io.recording import Recorder, blank, recording
from stl_planner.io.spec_request import has_spec
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Status
from stl_planner.mission.signal_trace import with_signals
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot
from stl_planner.world.signals import SignalChange, SignalValue

_SPEED_MASK = "speed_filter_mask"
_TIMER_PERIOD = 0.1
"""The most seconds between two polls in a gap, as with the planner node's timer."""
_LIFETIME_PERIODS = 4
"""A plan stays valid for at least this many replan periods."""


@dataclass(frozen=True, eq=False)
class Replay:
    """What the planner did with a bag. All but `commands` and `reports` is about the last mission."""

    status: Status
    """Undecided if the bag ends, or the mission is cancelled, before the measured trace decides it."""
    robustness: float
    """For an undecided mission, the most that it can still reach."""
    mission: Mission
    trace: Trace
    """What the robot did, in the mission's frame and time."""
    commands: tuple[PlanCommand, ...]
    reports: tuple[StatusReport, ...]

    @property
    def satisfied(self) -> bool:
        return self.status is Status.SATISFIED

    @property
    def plans(self) -> tuple[PlanCommand, ...]:
        """The commands that are not commands to stop."""
        return tuple(command for command in self.commands if command.trace is not None)

    def first(self, name: str) -> StatusReport | None:
        """The first report with a state or error code, such as "VIOLATED". Raises MissionError."""
        known = {**ExecutionState.__members__, **ErrorCode.__members__}
        wanted = known.get(name.upper())
        if wanted is None:
            raise MissionError(f"unknown state or error code '{name}'{suggestion(name, known)}")
        return next(
            (report for report in self.reports if report.state is wanted or report.code is wanted), None
        )


def replay(
    bag: PathLike | Mission,
    mission: Mission | PathLike,
    *,
    out: PathLike | None = None,
    topics: Mapping[str, str] | None = None,
    when_lost: str = "stop",
    replan_period: float = 0.1,
    seed: int = 0,
    method: str = "auto",
    use_scan: bool = False,
    scan_pose: Sequence[float] | None = None,
    scan_zero_is_free: bool = False,
    use_speed_mask: bool = False,
    **map_options: Any,
) -> Replay:
    """Replans along a recorded drive. Solves take none of the bag's time, so every run gives the same result.

    `bag` and `mission` may come in either order. Specs come from the bag, read over `mission`, and otherwise
    the mission's own runs from the first state. A team's states come from each robot's namespace.

    `topics` names a role's topic, or switches the role off with "". `out` is a new bag for plans and status.
    `method` is that of each replan. Scans and speed masks are read if they are asked for, or their topic is
    named. The arguments from `use_scan` on are the planner node's parameters, as are `map_unknown`,
    `map_threshold`, `speed_mask_base`, `speed_mask_multiplier` and `speed_mask_unit`.
    Raises StlPlannerError, also if no mission could ever start.
    """
    if isinstance(bag, Mission) or (not isinstance(mission, Mission) and are_swapped(mission, bag)):
        bag, mission = mission, bag
    if isinstance(bag, Mission):
        raise TraceError("replay needs a bag and a mission, and was given two missions")
    directory = None if isinstance(mission, Mission) else Path(mission).parent
    base = mission if isinstance(mission, Mission) else load_mission(mission, require_spec=False)
    topics = topics or {}
    use_scan = bool(topics.get("scan", use_scan))
    if not use_scan and "scan" not in topics and (scan_pose is not None or scan_zero_is_free):
        raise MissionError(
            "scan_pose and scan_zero_is_free are about scans, which are read only with use_scan"
        )
    use_speed_mask, maps = bool(topics.get(_SPEED_MASK, use_speed_mask)), MapOptions(**map_options)
    if not use_speed_mask and _SPEED_MASK not in topics and maps.speed_scale != MapOptions().speed_scale:
        raise MissionError("a speed mask's base, multiplier and unit apply only with use_speed_mask")
    lifetime = max(ExecutionOptions().plan_lifetime, _LIFETIME_PERIODS * replan_period)
    options = ExecutionOptions(
        replan_period=replan_period,
        plan_lifetime=lifetime,
        when_lost=when_lost,
        seed=seed,
        method=method,
        needs_scan=use_scan,
        needs_speed_mask=use_speed_mask,
    )
    executive = executive_for(base, options)
    with open_bag(bag) as opened:
        roles = [*ROLES, *["scan"] * use_scan, *[_SPEED_MASK] * use_speed_mask]
        drives = _drives(opened, base, topics, roles)
        drive = next(iter(drives.values()))
        drive.roles.update(drive.signals)
        if use_speed_mask and not drive.topics(_SPEED_MASK):
            raise TraceError(f"{bag}: a speed mask is asked for, and the bag has no topic {_SPEED_MASK}")
        if use_scan and not drive.topics("scan"):
            raise TraceError(f"{bag}: scans are asked for, and the bag has no LaserScan topic")
        has_specs = not {"spec", "spec_text"}.isdisjoint(drive.roles.values())
        if not has_specs and not has_spec(base):
            raise MissionError(f"{bag}: the bag holds no spec, and neither does the mission")
        for name, each in drives.items():
            if each.first is not None and each.was_localized_before:
                executive.robots[name].frames.assume(each.frame, each.first.origin)
        sensors = SensorReader(lambda: executive.frames, None, scan_pose, scan_zero_is_free)
        with nullcontext() if out is None else recording(out) as recorder:
            player = _Player(executive, MessageHandler(executive, base, directory, sensors, maps), recorder)
            for index, (now, name, entry) in enumerate(_timed(opened, drives)):
                if index == 0 and not has_specs:
                    executive.set_mission(base.name, base, now)
                player.play(entry, now, name)
                for text in executive.robots[name].frames.drain_warnings():
                    opened.warn(f"{name}: {text}" if name else text)
            return player.result(bag, "".join(each.advice for each in drives.values()))


def _drives(bag: Bag, mission: Mission, topics: Mapping[str, str], roles: list[str]) -> dict[str, Drive]:
    """The drive of each of `Robot.members`. The first also has the topics that a team shares."""
    if not mission.robots:
        return {"": Drive(bag, mission.frame, topics, roles)}
    shared = [role for role in roles if role != "obstacles"]
    return {
        name: Drive(own, mission.frame, named, () if index else shared)
        for index, (name, (own, named)) in enumerate(robot_bags(bag, mission.robots, topics).items())
    }


def _timed(bag: Bag, drives: Mapping[str, Drive]) -> Iterator[tuple[float, str, BagMessage]]:
    """Each message with the node's time, which is that of /clock or else the log's, and its robot."""
    first = next(bag.messages(next(iter(drives.values())).topics("clock")), None)
    clock = None if first is None else seconds_of(first.message.clock)
    streams = [zip(repeat(name), drive.messages()) for name, drive in drives.items()]
    for name, entry in heapq.merge(*streams, key=lambda pair: pair[1].log_time):
        if entry.role == "clock":
            clock = seconds_of(entry.message.clock)
        yield entry.log_time if clock is None else clock, name, entry


class _Player:
    """Stands in for the planner node, and keeps what it would have published and what the robot did."""

    def __init__(self, executive: Executive, handler: MessageHandler, recorder: Recorder | None) -> None:
        self.executive, self._handler, self._recorder = executive, handler, recorder
        self._described: dict[str, Robot] = {}
        self._commands: list[PlanCommand] = []
        self._reports: list[StatusReport] = []
        self._supervisor: PlanSupervisor | None = None
        self._times: list[float] = []
        self._rows: list[Floats] = []
        self._changes: list[SignalChange] = []
        self._signals: dict[str, SignalValue] = {}
        self._now = self._logged = math.inf

    def play(self, entry: BagMessage, now: float, robot: str) -> None:
        """Feeds one message at the node's time `now`, after the polls that its timer would have made."""
        options = self.executive.options
        # The node's timer goes on through a gap, though nothing changes once the state is stale.
        silence = min(max(now - self._now, 0.0), options.state_timeout + 2 * _TIMER_PERIOD)
        tick = min(options.replan_period, _TIMER_PERIOD)
        for count in range(1, int(silence // tick) + 1):
            self._step(self._now + count * tick, min(self._logged + count * tick, entry.log_time))
        self._now, self._logged = now, entry.log_time
        self._feed(entry.role, entry.message, now, robot)
        self._step(now, entry.log_time)

    def result(self, bag: PathLike, advice: str) -> Replay:
        supervisor = self._supervisor
        if supervisor is None:
            causes = [
                report.message
                for report in self._reports
                if report.code not in (ErrorCode.NONE, ErrorCode.NO_STATE)
            ]
            cause = causes[-1] if causes else "no state follows a spec"
            raise TraceError(f"{bag}: no mission could start: {cause}{advice}")
        progress, table = supervisor.progress, np.array(self._rows)
        states = len(progress.state)
        # A measurement holds the inputs that led to it, and a trace those that follow.
        table[:-1, states:] = table[1:, states:]
        trace = Trace.of(progress.mission.robot, self._times, table)
        # The loop drives on after a touch of the map, but no more of the bag could make up for it.
        status = progress.monitor.status(is_final=True)
        return Replay(
            status,
            progress.monitor.robustness(unknown=-math.inf if status is Status.SATISFIED else math.inf),
            progress.mission,
            with_signals(progress.mission.robot, trace, self._signals, self._changes),
            tuple(self._commands),
            tuple(self._reports),
        )

    def _feed(self, role: str, message: Any, now: float, robot: str) -> None:
        handler = self._handler
        if role in STATE_ROLES:
            handler.state(message, now, robot)
        elif role == "localization":
            handler.localization(message, robot)
        elif role == "spec":
            handler.spec(message, now)
        elif role == "spec_text":
            handler.spec_text(message.data, now)
        elif role == "map":
            handler.map(message, now)
        elif role == _SPEED_MASK:
            handler.speed_mask(message, now)
        elif role == "scan":
            handler.scan(message, now)
        elif role == "obstacles":
            handler.obstacles(message, now)
        elif role.startswith(SIGNALS):
            handler.signal(role.removeprefix(SIGNALS), message)
        elif role in TRANSFORM_ROLES:
            handler.transforms(message, role == "tf_static", robot)

    def _step(self, now: float, logged: float) -> None:
        for event in self.executive.step(now):
            if isinstance(event, PlanCommand):
                self._commands.append(event)
            else:
                # The wall clock must leave no mark on a replay.
                self._reports.append(replace(self._handler.explained(event), solve_time=0.0))
            if self._recorder is not None:
                kept = event if isinstance(event, PlanCommand) else self._reports[-1]
                self._record(self._recorder, kept, now, logged)
        supervisor = self.executive.supervisor
        if supervisor is not None:
            if supervisor is not self._supervisor:
                self._supervisor, self._times, self._rows = supervisor, [], []
                self._changes, self._signals = [], {}
            heard, time = dict(supervisor.progress.monitor.signals.values), supervisor.progress.mission_time
            self._changes += [SignalChange(time, *new) for new in heard.items() - self._signals.items()]
            self._signals = heard
            if not self._times or supervisor.progress.mission_time > self._times[-1]:
                self._times.append(supervisor.progress.mission_time)
                self._rows.append(supervisor.progress.monitor.variables.copy())

    def _record(
        self, recorder: Recorder, event: PlanCommand | StatusReport, now: float, logged: float
    ) -> None:
        if isinstance(event, StatusReport):
            status = fill_status(
                blank("stl_planner/msg/PlanStatus"), event, self.executive.frames.mission_frame, now
            )
            recorder.write("status", status, logged)
        else:
            space = f"{event.name}/" if event.name else ""
            if event.robot is not None and event.robot != self._described.get(event.name):
                self._described[event.name] = event.robot
                model = fill_robot_model(blank("stl_planner/msg/RobotModel"), event.robot)
                recorder.write(f"{space}robot_model", model, logged)
            path = fill_path(
                blank("nav_msgs/msg/Path"), event, lambda: blank("geometry_msgs/msg/PoseStamped")
            )
            recorder.write(f"{space}plan", path, logged)
            recorder.write(
                f"{space}trajectory", fill_trajectory(blank("stl_planner/msg/Trajectory"), event), logged
            )
