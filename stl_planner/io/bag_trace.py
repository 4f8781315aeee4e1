"""What each robot in a bag did, in the mission's frame and on its header stamps."""

from __future__ import annotations

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, TraceError
from stl_planner.geometry.measurement import Measurement, values_of, with_twist
from stl_planner.geometry.transform import spatial_measurement_of
from stl_planner.io.bag import Bag, BagMessage, open_bag
from stl_planner.io.bag_drive import Drive
from stl_planner.io.bag_localizer import feed
from stl_planner.io.bag_team import RobotBag, robot_bags
from stl_planner.io.bag_topics import SIGNAL_TYPES, SIGNALS, STATE_ROLES
from stl_planner.io.files import PathLike
from stl_planner.io.trace_request import RobotRecord, TraceRequest
from stl_planner.robots.names import HEADING, TURN_RATE
from stl_planner.robots.robot import Robot
from stl_planner.world.frames import FrameError, FrameTracker, frame_name
from stl_planner.world.signals import SignalChange, SignalValue

_MOST_LATE_IN_A_ROW = 50
"""More out-of-order stamps than this mean that the clock has jumped back."""
_SAME_INSTANT = 2e-6
"""Seconds within which a stamp counts as repeated."""
_LATE_TRANSFORM = 0.5
"""Seconds by which the first transform may trail the first pose without a warning."""


def read_bag_robots(
    path: PathLike, requests: Sequence[TraceRequest], topic: str | Mapping[str, str] | None
) -> list[RobotRecord]:
    """Each robot's record, with the series that `values_of` names. A signal changes when it was logged.

    `topic` is that of the robot's state, or maps roles to topics. Raises TraceError or LimitError.
    """
    named = {"odom": topic} if topic and isinstance(topic, str) else dict(topic or {})
    with open_bag(path) as bag:
        team = [request.name for request in requests if request.name]
        parts = robot_bags(bag, team, named) if team else {"": RobotBag(bag, named)}
        return [_read_robot(*parts[request.name], request) for request in requests]


def _read_robot(bag: Bag, named: Mapping[str, str], request: TraceRequest) -> RobotRecord:
    path, drive = bag.path, Drive(bag, request.frame, named, STATE_ROLES)
    track = _Track(request.frame, drive)
    if drive.has_state:
        try:
            track.frames.origin_of(drive.frame)
        except FrameError as error:
            raise FrameError(f"{path}: {error}{drive.advice}") from None
    for entry in drive.messages():
        track.add(entry)
        # Dropping all that follows one faulty stamp would leave a robot that seems to stand still.
        if track.late_in_a_row > _MOST_LATE_IN_A_ROW:
            raise TraceError(
                f"{path}: after {len(track.stamps):,} poses the stamps jump back and stay behind; cut "
                "the bag to one run of the clock"
            )
        if len(track.stamps) > limits.TRACE_SAMPLES:
            raise LimitError(
                f"{path}: the bag has more than {limits.TRACE_SAMPLES:,} poses, which is the limit"
            )
    if not track.stamps:
        raise TraceError("; ".join([f"{path}: the bag has no usable pose", *track.warnings()]))
    for text in track.warnings():
        bag.warn(text)
    changes = _signals(bag, drive, request.signals, track)
    # Without a twist of its own, the first pose has no speeds: it takes those of the second.
    count = len(track.stamps)
    series = {name: np.pad(values, (count - len(values), 0), "edge") for name, values in track.series.items()}
    return RobotRecord.stamped(np.array(track.stamps), _as_variables(series, request.robot), changes)


def _as_variables(measured: dict[str, Floats], robot: Robot) -> dict[str, Floats]:
    if robot.heading is not None:
        measured[robot.heading] = measured[HEADING]
    # Odometry tells the inputs that led to a state, and a trace those that follow it.
    for name in measured.keys() & {TURN_RATE, *robot.model.inputs} - {*robot.model.states}:
        measured[name] = np.append(measured[name][1:], measured[name][-1])
    return measured


def _signals(
    bag: Bag, drive: Drive, declared: Mapping[str, SignalValue], track: _Track
) -> list[SignalChange]:
    """Raises TraceError for a topic of the wrong type. A value that is not finite is dropped."""
    topics = {
        t: role.removeprefix(SIGNALS)
        for t, role in drive.signals.items()
        if role.removeprefix(SIGNALS) in declared
    }
    for topic, name in topics.items():
        if bag.topics[topic] != (wanted := SIGNAL_TYPES[isinstance(declared[name], bool)]):
            raise TraceError(f"{bag.path}: the topic {topic} holds {bag.topics[topic]}, not {wanted}")
    for name in declared.keys() - topics.values():
        bag.warn(f"there is no message on {SIGNALS}{name}, so that signal keeps its first value")
    heard = (
        [(entry.log_time, entry.role, entry.message.data) for entry in bag.messages(topics)] if topics else []
    )
    if dropped := sum(not math.isfinite(value) for _, _, value in heard):
        bag.warn(f"dropped {dropped:,} of the signals' values, as they are not finite")
    elapsed = np.array(track.stamps) - track.stamps[0]
    times = np.interp([logged for logged, _, _ in heard], track.log_times, elapsed, left=-1.0, right=np.inf)
    return [SignalChange(-math.inf, *first) for first in declared.items()] + [
        SignalChange(time, name, value)
        for time, (_, name, value) in zip(times.tolist(), heard, strict=True)
        if math.isfinite(value)
    ]


class _Track:
    """Gathers a drive's poses. Those that come before any transform are placed by the first one."""

    def __init__(self, mission_frame: str, drive: Drive) -> None:
        self.frames = FrameTracker(mission_frame)
        self.stamps, self.log_times = array("d"), array("d")
        self.series: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.late_in_a_row = 0
        self._dropped: Counter[str] = Counter()
        self._latest: Measurement | None = None
        self._placed_from, self._placed_late = -math.inf, 0.0
        if drive.first is not None:
            self.frames.assume(drive.frame, drive.first.origin)
            self._placed_from = drive.first.log_time

    def add(self, entry: BagMessage) -> None:
        try:
            if entry.role in STATE_ROLES:
                self._add_state(spatial_measurement_of(entry.message), entry.log_time)
            else:
                feed(self.frames, entry)
        except TraceError as error:
            self._dropped[
                str(error) if isinstance(error, FrameError) else "they are not finite, valid poses"
            ] += 1

    def warnings(self) -> list[str]:
        notes = [f"dropped {count:,} of the messages, as {cause}" for cause, count in self._dropped.items()]
        if self._placed_late > _LATE_TRANSFORM:
            notes.append(
                f"the first {self._placed_late:.1f} s are placed by the localisation that follows them"
            )
        return [*notes, *dict.fromkeys(self.frames.drain_warnings())]

    def _add_state(self, measurement: Measurement, log_time: float) -> None:
        previous = self._latest
        if previous is not None and measurement.stamp < previous.stamp + _SAME_INSTANT:
            self._dropped["their stamps repeat or go back"] += 1
            self.late_in_a_row += 1
            return
        self.late_in_a_row = 0
        if previous is not None and frame_name(previous.frame) != frame_name(measurement.frame):
            raise FrameError(f"the frame changes from '{previous.frame}' to '{measurement.frame}'")
        self._latest = measurement
        self.frames.add_odometry(measurement)
        placed = self.frames.to_mission(measurement)
        if previous is not None and placed.twist is None:
            # Both are placed by the same transform, or a correction would look like a sprint.
            placed = with_twist(placed, self.frames.to_mission(previous))
        self.stamps.append(placed.stamp)
        self.log_times.append(log_time)
        for name, value in values_of(placed).items():
            self.series[name].append(value)
        if log_time <= self._placed_from:
            self._placed_late = placed.stamp - self.stamps[0]
