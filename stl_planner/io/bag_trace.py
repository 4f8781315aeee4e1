"""What the robot in a bag did, in the mission's frame and on its header stamps."""

from __future__ import annotations

import warnings
from array import array
from collections import Counter, defaultdict

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, StlPlannerWarning, TraceError
from stl_planner.geometry.measurement import Measurement, measurement_of, values_of, with_twist
from stl_planner.io.bag import BagMessage, drive_topics, read_bag
from stl_planner.io.bag_topics import STATE_ROLES
from stl_planner.io.files import PathLike
from stl_planner.world.frames import FrameError, FrameTracker, frame_name

_MOST_LATE_IN_A_ROW = 50
"""More out-of-order stamps than this mean that the clock has jumped back."""
_SAME_INSTANT = 2e-6
"""Seconds within which a stamp counts as repeated."""
_LATE_TRANSFORM = 0.5
"""Seconds by which the first transform may trail the first pose without a warning."""


def read_bag_series(path: PathLike, frame: str, topic: str | None) -> tuple[Floats, dict[str, Floats]]:
    """The stamps in seconds, and the series that `values_of` names, each of shape (poses,).

    Raises TraceError or LimitError.
    """
    topics = drive_topics(path, {"odom": topic} if topic else None, (*STATE_ROLES, "localization"))
    track = _Track(frame)
    for entry in read_bag(path, topics, topics.keys()):
        try:
            track.add(entry)
        except TraceError as error:
            cause = str(error) if isinstance(error, FrameError) else "they are not finite, valid poses"
            track.dropped[cause] += 1
        # Dropping all that follows one faulty stamp would leave a robot that seems to stand still.
        if track.late_in_a_row > _MOST_LATE_IN_A_ROW:
            raise TraceError(
                f"{path}: after {len(track.stamps) + len(track.waiting):,} poses the stamps jump back and "
                "stay behind; cut the bag to one run of the clock"
            )
        if len(track.stamps) + len(track.waiting) > limits.TRACE_SAMPLES:
            raise LimitError(
                f"{path}: the bag has more than {limits.TRACE_SAMPLES:,} poses, which is the limit"
            )
    notes = [f"dropped {count:,} of the messages, as {cause}" for cause, count in track.dropped.items()]
    if track.waiting:
        try:
            track.frames.to_mission(track.waiting[-1])
        except FrameError as error:
            raise FrameError("; ".join([f"{path}: {error}", *notes])) from None
    if not track.stamps:
        raise TraceError("; ".join([f"{path}: the bag has no usable pose", *notes]))
    if track.placed_late > _LATE_TRANSFORM:
        notes.append(f"the first {track.placed_late:.1f} s are placed by the localisation that follows them")
    for note in notes:
        warnings.warn(f"{path}: {note}", StlPlannerWarning, stacklevel=3)
    # Without a twist of its own, the first pose has no speeds: it takes those of the second.
    count = len(track.stamps)
    series = {name: np.pad(values, (count - len(values), 0), "edge") for name, values in track.series.items()}
    return np.array(track.stamps), series


class _Track:
    """Gathers poses. Those that come before any transform wait for the first one."""

    def __init__(self, frame: str) -> None:
        self.frames = FrameTracker(frame)
        self.stamps = array("d")
        self.series: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.dropped: Counter[str] = Counter()
        self.waiting: list[Measurement] = []
        self.placed_late = 0.0
        self.late_in_a_row = 0
        self._latest: Measurement | None = None

    def add(self, entry: BagMessage) -> None:
        if entry.role == "localization":
            self.frames.add_localization(measurement_of(entry.message))
        elif entry.role in STATE_ROLES:
            self._add_state(measurement_of(entry.message))
        else:
            self.frames.add_transforms(entry.message.transforms)
        self._place()

    def _add_state(self, measurement: Measurement) -> None:
        previous = self._latest
        if previous is not None and measurement.stamp < previous.stamp + _SAME_INSTANT:
            self.dropped["their stamps repeat or go back"] += 1
            self.late_in_a_row += 1
            return
        self.late_in_a_row = 0
        if previous is not None and frame_name(previous.frame) != frame_name(measurement.frame):
            raise FrameError(f"the frame changes from '{previous.frame}' to '{measurement.frame}'")
        self._latest = measurement
        self.frames.add_odometry(measurement)
        # Speeds are taken before the transform, in which a correction would look like a sprint.
        self.waiting.append(with_twist(measurement, previous))

    def _place(self) -> None:
        try:
            placed = [self.frames.to_mission(measurement) for measurement in self.waiting]
        except FrameError:
            return
        for measurement in placed:
            self.placed_late = max(self.placed_late, placed[-1].stamp - measurement.stamp)
            self.stamps.append(measurement.stamp)
            for name, value in values_of(measurement).items():
                self.series[name].append(value)
        self.waiting.clear()
