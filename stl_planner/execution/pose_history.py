"""Where the robot was in the last moments, by which late scans are placed."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import TraceError
from stl_planner.execution.pose_filter import PoseFilter
from stl_planner.geometry.measurement import Measurement, with_twist
from stl_planner.geometry.pose import STILL, Pose, Twist, wrapped
from stl_planner.perception.placed_scan import PlacedScan, PoseError
from stl_planner.perception.scan import Scan

OLDEST, EARLIEST = 1.0, 0.3
"""The most seconds by which a sensor's stamp may lie behind the newest state's, and ahead of it."""
_WAITING = 200
"""The most states that are kept while nothing asks for a pose."""
_JUMP = np.array([0.1, 0.1, 0.06])
"""Metres and radians from where the velocity leads, beyond which a pose has jumped."""
_JUMP_DEVIATIONS = 5.0
"""That grows by so many standard deviations of the readings."""
_LEAP, _MOST_ACCELERATION = 0.4, 20.0
"""A velocity that is a difference of poses explains any jump. It is one if the robot is so many metres
farther from where the velocity before led than so many m/s² would take it."""
_GAP = 0.3
"""Seconds between two states, beyond which their velocities do not tell where the robot went."""
_NOISY = 0.005
"""Metres and radians of noise from which readings are not taken as exact."""
_FEW_READINGS, _READINGS_AVERAGED = 8, 40
_LAG_PRIOR_WEIGHT = 0.3
"""In (m/s)² and (rad/s)²: the changes of velocity that weigh as much as the first guess of its lag."""
_FILTERED_SHARE = 0.55
"""About so much of the readings' noise is left in the filtered pose."""
_SETTLING = 1.0
"""The time constant, in seconds, with which a small correction of the pose stops counting as its error."""


class _Entry(NamedTuple):
    stamp: float
    pose: Pose
    twist: Twist


class _ReadingNoise:
    """The standard deviations of the readings' x, y and heading.

    The filter's own estimate is often zero at first. This one errs on the high side from the second reading.
    """

    def __init__(self) -> None:
        self._squares, self._count = np.zeros(3), 0

    @property
    def deviations(self) -> Floats:
        position, heading = math.sqrt(self._squares[:2].mean() / 2), math.sqrt(self._squares[2] / 2)
        if self._count < _FEW_READINGS:
            # A few residuals may all be small by chance. Metres and radians of noise are usually alike.
            position = heading = max(position, heading) * (1 + 1 / (1 + self._count))
        return np.array([position, position, heading])

    @property
    def is_noisy(self) -> bool:
        return bool(self.deviations.max() > _NOISY)

    def add(self, residual: Floats) -> None:
        """Takes by how much a reading differs from the one before, moved on by the velocity."""
        self._count += 1
        self._squares += (residual**2 - self._squares) / min(self._count, _READINGS_AVERAGED)

    def left_by(self, pose_filter: PoseFilter) -> Floats:
        """The standard deviations of the filtered pose."""
        settled = min(self._count / _READINGS_AVERAGED, 1.0) * (pose_filter.noise > 0)
        return np.asarray(self.deviations * (1 - settled * (1 - _FILTERED_SHARE)))


class _VelocityLag:
    """Where the mean velocity between two states lies between their own velocities, by least squares.

    It is halfway if those are read at an instant, and at the later one if they are means themselves.
    """

    def __init__(self) -> None:
        self._squares, self._products = _LAG_PRIOR_WEIGHT, _LAG_PRIOR_WEIGHT / 4

    def mean(self, before: Twist, after: Twist) -> Floats:
        share = min(max(self._products / self._squares, 0.0), 0.5)
        return np.asarray(after + share * np.subtract(before, after))

    def add(self, before: Twist, after: Twist, derived: Twist) -> None:
        change = np.subtract(before, after)
        self._squares += float(change @ change)
        self._products += float(change @ np.subtract(derived, after))


class PoseHistory:
    """Filtered poses by their stamps, in seconds. It does no work until `update` is called."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Measurement, bool]] = deque(maxlen=_WAITING)
        self._entries: list[_Entry] = []
        self._reading: Measurement | None = None
        self._filter, self._noise, self._lag = PoseFilter(), _ReadingNoise(), _VelocityLag()
        self._corrections = np.zeros(2)
        """The largest recent steps of the estimate, less those of the velocity, in metres and radians."""

    @property
    def stamp(self) -> float | None:
        """That of the newest state, or None before the first."""
        newest = self._waiting[-1][0] if self._waiting else self._reading
        return None if newest is None else newest.stamp

    def add(self, measurement: Measurement, has_jumped: bool = False) -> None:
        """Takes a later state. A jump of its pose is noticed even if it is not announced."""
        self._waiting.append((measurement, has_jumped))

    def update(self) -> Pose | None:
        """Filters the new states. If the pose has jumped, it gives the transform from the old to the new."""
        total = None
        while self._waiting:
            if (shift := self._filtered(*self._waiting.popleft())) is not None:
                total = shift.compose(total or Pose())
        return total

    def pose_at(self, stamp: float) -> Pose:
        """Interpolated between two states, and extrapolated beyond them. There must have been an update."""
        index = bisect_left(self._entries, stamp, key=lambda entry: entry.stamp)
        if index in (0, len(self._entries)):
            nearest = self._entries[min(index, len(self._entries) - 1)]
            return nearest.pose.advanced(nearest.twist, stamp - nearest.stamp)
        before, after = self._entries[index - 1 : index + 1]
        return before.pose.advanced(_steady_twist(before, after), stamp - before.stamp)

    def checked_stamp(self, name: str, stamp: float | None) -> float:
        """A sensor's stamp, or for None the newest state's. Raises TraceError if the two are far apart."""
        newest = self._entries[-1].stamp
        if stamp is None:
            return newest
        if not -EARLIEST <= (age := newest - stamp) <= OLDEST:
            side = "behind" if age > 0 else "ahead of"
            raise TraceError(
                f"the stamp of {name} is {abs(age):.3g} s {side} the robot's state; both must be on one "
                f"clock, and it may be at most {OLDEST:g} s late"
            )
        return stamp

    def placed(self, scan: Scan, radius: float, offset: float = 0.0) -> PlacedScan:
        """A checked scan from a robot of `radius` metres, `offset` s after its stamp. Raises TraceError."""
        stamp = self.checked_stamp("the scan", scan.stamp)
        error = np.maximum(self._noise.left_by(self._filter)[1:], self._corrections / 2)
        return PlacedScan(scan, stamp + offset, self.pose_at(stamp), radius, PoseError(*error.tolist()))

    def _filtered(self, reading: Measurement, has_jumped: bool) -> Pose | None:
        before, self._reading = self._reading, reading
        stamp, twist = reading.stamp, with_twist(reading, before).twist or STILL
        if before is None or stamp <= before.stamp:
            self._restart(_Entry(stamp, reading.pose, twist), [])
            return None
        last, elapsed = self._entries[-1], stamp - before.stamp
        derived = _steady_twist(_Entry(before.stamp, before.pose, STILL), _Entry(stamp, reading.pose, STILL))
        # The mean velocity lies between those at the two ends. Exact poses tell where at once.
        between = np.clip(derived, *np.sort([last.twist, twist], axis=0))
        unexplained = elapsed * np.abs(derived - between)
        forward, left, turn = (
            self._lag.mean(last.twist, twist) if self._noise.is_noisy else between
        ).tolist()
        mean, leap = (forward, left, turn), elapsed * math.dist(derived[:2], last.twist[:2])
        if leap > _LEAP + _MOST_ACCELERATION * elapsed**2 / 2:
            has_jumped, mean, twist = True, last.twist, last.twist
        expected, is_gap = last.pose.advanced(mean, elapsed), elapsed > _GAP
        if has_jumped or (
            not is_gap and (unexplained > _JUMP + _JUMP_DEVIATIONS * self._noise.deviations).any()
        ):
            shift = reading.pose.compose(expected.inverse())
            earlier = [entry._replace(pose=shift.compose(entry.pose)) for entry in self._entries]
            self._restart(_Entry(stamp, reading.pose, twist), earlier)
            return shift
        self._filter.update(stamp, reading.pose, mean)
        pose = self._filter.pose
        step = math.dist(pose[:2], expected[:2]), abs(wrapped(pose.yaw - expected.yaw))
        self._corrections = np.maximum(self._corrections * math.exp(-elapsed / _SETTLING), step)
        if not is_gap:
            self._lag.add(last.twist, twist, derived)
            self._noise.add(elapsed * np.abs(np.subtract(derived, mean)))
        self._entries.append(_Entry(stamp, pose, twist))
        while self._entries[1].stamp < stamp - OLDEST:
            del self._entries[0]
        return None

    def _restart(self, entry: _Entry, earlier: list[_Entry]) -> None:
        self._entries = [*(each for each in earlier if each.stamp >= entry.stamp - OLDEST), entry]
        self._filter.restart(entry.stamp, entry.pose)


def _steady_twist(before: _Entry, after: _Entry) -> Twist:
    first, last = (Measurement(entry.stamp, "", entry.pose) for entry in (before, after))
    return with_twist(last, first).twist or STILL
