"""Feeds a bag to the replanning loop, as the planner node would have heard it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError, TraceError, suggestion
from stl_planner.execution.executive import Executive
from stl_planner.execution.message_handler import MessageHandler
from stl_planner.execution.messages import fill_path, fill_status, fill_trajectory
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand, StatusReport
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.pose import pose_of
from stl_planner.io.bag import ROLES, BagMessage, bag_topics, read_bag
from stl_planner.io.bag_topics import STATE_ROLES
from stl_planner.io.files import PathLike
from stl_planner.io.mission_file import load_mission
from stl_planner.io.recording import Recorder, blank, recording
from stl_planner.io.spec_request import has_spec
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Status
from stl_planner.mission.trace import Trace
from stl_planner.world.frames import frame_name

_TRANSFORMS = ("tf", "tf_static")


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
        """The commands that are not orders to stop."""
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
    bag: PathLike,
    mission: Mission | PathLike,
    *,
    out: PathLike | None = None,
    topics: Mapping[str, str] | None = None,
    when_lost: str = "stop",
    replan_period: float = 0.1,
    seed: int = 0,
) -> Replay:
    """Replans along a recorded drive. Solves take none of the bag's time, so every run gives the same result.

    Specs come from the bag, read over `mission`, and otherwise the mission's own runs from the first state.
    `topics` names a role's topic, or switches the role off with "". `out` is a new bag for plans and status.
    Raises StlPlannerError, also if no mission could ever start.
    """
    directory = None if isinstance(mission, Mission) else Path(mission).parent
    base = mission if isinstance(mission, Mission) else load_mission(mission, require_spec=False)
    lifetime = max(ExecutionOptions().plan_lifetime, 4 * replan_period)
    settings = ExecutionOptions(
        replan_period=replan_period, plan_lifetime=lifetime, when_lost=when_lost, seed=seed
    )
    found = bag_topics(bag, topics, (*ROLES, *_TRANSFORMS))
    if found.keys().isdisjoint(STATE_ROLES):
        raise TraceError(f"{bag}: the bag has no Odometry or PoseStamped topic with the robot's state")
    if "localization" in found:
        found = {role: topic for role, topic in found.items() if role not in _TRANSFORMS}
    has_orders = not found.keys().isdisjoint(("spec", "spec_text"))
    if not has_orders and not has_spec(base):
        raise MissionError(f"{bag}: the bag holds no spec, and neither does the mission")
    with nullcontext() if out is None else recording(out) as recorder:
        player = _Player(Executive(settings, base.frame), base, directory, recorder)
        for index, (now, entry) in enumerate(_timed(bag, found)):
            if index == 0 and not has_orders:
                player.executive.set_mission(base.name, base, now)
            player.play(entry, now)
        return player.result(bag)


def _timed(bag: PathLike, topics: Mapping[str, str]) -> Iterator[tuple[float, BagMessage]]:
    """Each message with the node's time: that of /clock where the bag has it, and else the log's."""
    clock = None
    if "clock" in topics:
        clock = seconds_of(next(read_bag(bag, topics, ["clock"])).message.clock)
    for entry in read_bag(bag, topics, topics.keys()):
        if entry.role == "clock":
            clock = seconds_of(entry.message.clock)
        yield entry.log_time if clock is None else clock, entry


class _Player:
    def __init__(
        self, executive: Executive, base: Mission, directory: Path | None, recorder: Recorder | None
    ) -> None:
        self.executive, self._handler, self._recorder = (
            executive,
            MessageHandler(executive, base, directory),
            recorder,
        )
        self._commands: list[PlanCommand] = []
        self._reports: list[StatusReport] = []
        self._supervisor: PlanSupervisor | None = None
        self._times: list[float] = []
        self._rows: list[Floats] = []
        self._now = self._logged = math.inf

    def play(self, entry: BagMessage, now: float) -> None:
        period, timeout = self.executive.settings.replan_period, self.executive.settings.state_timeout
        # The node's timer goes on through a gap, though nothing changes once the state is stale.
        silence = min(now - self._now, timeout + 0.2)
        for waited in np.arange(1, silence // (tick := min(period, 0.1)) + 1) * tick if silence > 0 else ():
            self._step(self._now + float(waited), min(self._logged + float(waited), entry.log_time))
        self._now, self._logged = now, entry.log_time
        self._feed(entry.role, entry.message, now)
        self._step(now, entry.log_time)

    def result(self, bag: PathLike) -> Replay:
        supervisor = self._supervisor
        if supervisor is None:
            causes = [
                report.message
                for report in self._reports
                if report.code not in (ErrorCode.NONE, ErrorCode.NO_STATE)
            ]
            raise TraceError(
                f"{bag}: no mission could start: {causes[-1] if causes else 'no state follows a spec'}"
            )
        run, table = supervisor.run, np.array(self._rows)
        states = len(run.state)
        # A measurement holds the inputs that led to it, and a trace those that follow.
        table[:-1, states:] = table[1:, states:]
        # The loop drives on after a touch of the map, but no more of the bag could make up for it.
        status = Status.VIOLATED if run.map_touch() else run.monitor.status()
        return Replay(
            status,
            run.monitor.robustness(unknown=-math.inf if status is Status.SATISFIED else math.inf),
            run.mission,
            Trace.of(run.mission.robot, self._times, table),
            tuple(self._commands),
            tuple(self._reports),
        )

    def _feed(self, role: str, message: Any, now: float) -> None:
        handler = self._handler
        if role in STATE_ROLES:
            handler.state(message, now)
        elif role == "localization":
            handler.localization(message)
        elif role == "spec":
            handler.spec(message, now)
        elif role == "spec_text":
            handler.spec_text(message.data, now)
        elif role == "map":
            handler.map(message, now)
        elif role in _TRANSFORMS:
            self._place_frames(message.transforms)

    def _place_frames(self, links: list[Any]) -> None:
        frames = self.executive.frames
        for link in links:
            if frame_name(link.header.frame_id) == frames.mission_frame:
                try:
                    pose = pose_of(link.transform.translation, link.transform.rotation)
                except TraceError as error:
                    self.executive.reject(ErrorCode.BAD_STATE, f"the transform is refused: {error}")
                else:
                    frames.set_transform(link.child_frame_id, pose)

    def _step(self, now: float, logged: float) -> None:
        for event in self.executive.step(now):
            if isinstance(event, PlanCommand):
                self._commands.append(event)
            else:
                self._reports.append(replace(event, solve_time=0.0))
            if self._recorder is not None:
                self._record(
                    self._recorder,
                    event if isinstance(event, PlanCommand) else self._reports[-1],
                    now,
                    logged,
                )
        supervisor = self.executive.supervisor
        if supervisor is not None:
            if supervisor is not self._supervisor:
                self._supervisor, self._times, self._rows = supervisor, [], []
            if not self._times or supervisor.run.mission_time > self._times[-1]:
                self._times.append(supervisor.run.mission_time)
                self._rows.append(supervisor.run.monitor.variables.copy())

    def _record(
        self, recorder: Recorder, event: PlanCommand | StatusReport, now: float, logged: float
    ) -> None:
        if isinstance(event, StatusReport):
            status = fill_status(
                blank("stl_planner/msg/PlanStatus"), event, self.executive.frames.mission_frame, now
            )
            recorder.write("status", status, logged)
        else:
            path = fill_path(
                blank("nav_msgs/msg/Path"), event, lambda: blank("geometry_msgs/msg/PoseStamped")
            )
            recorder.write("plan", path, logged)
            recorder.write("trajectory", fill_trajectory(blank("stl_planner/msg/Trajectory"), event), logged)
