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
from stl_planner.files import PathLike
from stl_planner.mission.bag import ROLES, BagMessage, bag_topics, read_bag
from stl_planner.mission.bag_topics import STATE_ROLES
from stl_planner.mission.frames import frame_name
from stl_planner.mission.measurement import seconds_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.mission_file import load_mission
from stl_planner.mission.pose import pose_of
from stl_planner.mission.result import Status
from stl_planner.mission.trace import Trace
from stl_planner.runtime.intake import Intake
from stl_planner.runtime.loop import Loop
from stl_planner.runtime.messages import fill_path, fill_status, fill_trajectory
from stl_planner.runtime.orders import has_spec
from stl_planner.runtime.pilot import Pilot
from stl_planner.runtime.recording import Recorder, blank, recording
from stl_planner.runtime.reports import Code, Command, Report, State
from stl_planner.runtime.settings import Settings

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
    commands: tuple[Command, ...]
    reports: tuple[Report, ...]

    @property
    def satisfied(self) -> bool:
        return self.status is Status.SATISFIED

    @property
    def plans(self) -> tuple[Command, ...]:
        """The commands that are not orders to stop."""
        return tuple(command for command in self.commands if command.trace is not None)

    def first(self, name: str) -> Report | None:
        """The first report with a state or error code, such as "VIOLATED". Raises MissionError."""
        known = {**State.__members__, **Code.__members__}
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
    lifetime = max(Settings().plan_lifetime, 4 * replan_period)
    settings = Settings(replan_period=replan_period, plan_lifetime=lifetime, when_lost=when_lost, seed=seed)
    found = bag_topics(bag, topics, (*ROLES, *_TRANSFORMS))
    if found.keys().isdisjoint(STATE_ROLES):
        raise TraceError(f"{bag}: the bag has no Odometry or PoseStamped topic with the robot's state")
    if "localization" in found:
        found = {role: topic for role, topic in found.items() if role not in _TRANSFORMS}
    has_orders = not found.keys().isdisjoint(("spec", "spec_text"))
    if not has_orders and not has_spec(base):
        raise MissionError(f"{bag}: the bag holds no spec, and neither does the mission")
    with nullcontext() if out is None else recording(out) as recorder:
        player = _Player(Loop(settings, base.frame), base, directory, recorder)
        for index, (now, entry) in enumerate(_timed(bag, found)):
            if index == 0 and not has_orders:
                player.loop.set_mission(base.name, base, now)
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
    def __init__(self, loop: Loop, base: Mission, directory: Path | None, recorder: Recorder | None) -> None:
        self.loop, self._intake, self._recorder = loop, Intake(loop, base, directory), recorder
        self._commands: list[Command] = []
        self._reports: list[Report] = []
        self._pilot: Pilot | None = None
        self._times: list[float] = []
        self._rows: list[Floats] = []
        self._now = self._logged = math.inf

    def play(self, entry: BagMessage, now: float) -> None:
        period, timeout = self.loop.settings.replan_period, self.loop.settings.state_timeout
        # The node's timer goes on through a gap, though nothing changes once the state is stale.
        silence = min(now - self._now, timeout + 0.2)
        for waited in np.arange(1, silence // (tick := min(period, 0.1)) + 1) * tick if silence > 0 else ():
            self._step(self._now + float(waited), min(self._logged + float(waited), entry.log_time))
        self._now, self._logged = now, entry.log_time
        self._feed(entry.role, entry.message, now)
        self._step(now, entry.log_time)

    def result(self, bag: PathLike) -> Replay:
        pilot = self._pilot
        if pilot is None:
            causes = [
                report.message for report in self._reports if report.code not in (Code.NONE, Code.NO_STATE)
            ]
            raise TraceError(
                f"{bag}: no mission could start: {causes[-1] if causes else 'no state follows a spec'}"
            )
        run, table = pilot.run, np.array(self._rows)
        states = len(run.state)
        # A measurement holds the inputs that led to it, and a trace those that follow.
        table[:-1, states:] = table[1:, states:]
        # The loop drives on after a touch of the map, but no more of the bag could make up for it.
        status = Status.VIOLATED if run.map_touch() else run.ledger.status()
        return Replay(
            status,
            run.ledger.robustness(unknown=-math.inf if status is Status.SATISFIED else math.inf),
            run.mission,
            Trace.of(run.mission.robot, self._times, table),
            tuple(self._commands),
            tuple(self._reports),
        )

    def _feed(self, role: str, message: Any, now: float) -> None:
        intake = self._intake
        if role in STATE_ROLES:
            intake.state(message, now)
        elif role == "localization":
            intake.localization(message)
        elif role == "spec":
            intake.spec(message, now)
        elif role == "spec_text":
            intake.spec_text(message.data, now)
        elif role == "map":
            intake.map(message, now)
        elif role in _TRANSFORMS:
            self._place_frames(message.transforms)

    def _place_frames(self, links: list[Any]) -> None:
        frames = self.loop.frames
        for link in links:
            if frame_name(link.header.frame_id) == frames.mission_frame:
                try:
                    pose = pose_of(link.transform.translation, link.transform.rotation)
                except TraceError as error:
                    self.loop.reject(Code.BAD_STATE, f"the transform is refused: {error}")
                else:
                    frames.set_transform(link.child_frame_id, pose)

    def _step(self, now: float, logged: float) -> None:
        for event in self.loop.step(now):
            if isinstance(event, Command):
                self._commands.append(event)
            else:
                self._reports.append(replace(event, solve_time=0.0))
            if self._recorder is not None:
                self._record(
                    self._recorder, event if isinstance(event, Command) else self._reports[-1], now, logged
                )
        pilot = self.loop.pilot
        if pilot is not None:
            if pilot is not self._pilot:
                self._pilot, self._times, self._rows = pilot, [], []
            if not self._times or pilot.run.mission_time > self._times[-1]:
                self._times.append(pilot.run.mission_time)
                self._rows.append(pilot.run.ledger.variables.copy())

    def _record(self, recorder: Recorder, event: Command | Report, now: float, logged: float) -> None:
        if isinstance(event, Report):
            status = fill_status(
                blank("stl_planner/msg/PlanStatus"), event, self.loop.frames.mission_frame, now
            )
            recorder.write("status", status, logged)
        else:
            path = fill_path(
                blank("nav_msgs/msg/Path"), event, lambda: blank("geometry_msgs/msg/PoseStamped")
            )
            recorder.write("plan", path, logged)
            recorder.write("trajectory", fill_trajectory(blank("stl_planner/msg/Trajectory"), event), logged)
