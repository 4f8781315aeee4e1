"""Tells what has moved: its hits lie where earlier rays passed, or rays now pass where its hits lay.

A thing that stands still does neither, however its visible outline changes as the robot drives by.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.geometry.pose import Pose
from stl_planner.perception.placed_scan import PlacedScan, PoseError

_LAGS = (0.2, 0.5, 1.2)
"""The ages, in seconds, of the scans that are compared with the newest. Slow things need the older ones."""
_KEPT_EVERY = 0.04
"""Seconds. Of a faster laser, not every scan is kept."""
_DEPTH = 0.09
"""The metres by which rays must pass a point for it to have been free."""
_SIDE = 0.015
"""The metres to each side of it that must have been free too."""
_DEVIATIONS = 2.5
"""Both grow by so many standard deviations of the error in placing a scan."""
_RESOLVED = 0.9
"""A thing that is narrower than this share of the rays' spacing may have stood between two of them."""


class OwnedScan(NamedTuple):
    """A scan, and for each hit the number of the object that it is on, or -1, and its width in metres."""

    scan: PlacedScan
    owners: Ints
    widths: Floats


class MotionEvidence:
    """The scans of the last second or so."""

    def __init__(self) -> None:
        self._kept: deque[OwnedScan] = deque()

    def shift(self, shift: Pose) -> None:
        self._kept = deque(each._replace(scan=each.scan.moved(shift)) for each in self._kept)

    def update(self, new: OwnedScan, numbers: Ints) -> Floats:
        """For each of the ascending `numbers`, the most hits by which one comparison shows that it moved."""
        kept, most, time = self._kept, np.zeros(len(numbers)), new.scan.time
        while kept and kept[0].scan.time < time - 1.2 * _LAGS[-1]:
            kept.popleft()
        ages = np.array([time - each.scan.time for each in kept])
        for index in {int(np.abs(ages - lag).argmin()) for lag in _LAGS if kept and len(numbers)}:
            entered = _seen_through(new, numbers, kept[index].scan)
            left = _seen_through(kept[index], numbers, new.scan)
            counts = np.bincount(numbers.searchsorted(np.append(entered, left)), minlength=len(numbers))
            most = np.maximum(most, counts)
        if not kept or ages[-1] >= _KEPT_EVERY:
            kept.append(new)
        return most


def _seen_through(owned: OwnedScan, numbers: Ints, other: PlacedScan) -> Ints:
    """The owner of each hit on these objects that the `other` scan saw through."""
    scan, asked = owned.scan, np.flatnonzero(np.isin(owned.owners, numbers))
    points = scan.hits[asked]
    distances = np.abs(points - other.origin) + 1e-12
    # The first scans are placed before the pose's noise is known.
    error = PoseError(*np.maximum(scan.error, other.error))
    sides = _SIDE + _DEVIATIONS * np.hypot(error.at(scan.ranges[asked]), error.at(distances))
    depths = other.least_reach(points, sides / distances) - distances
    # An error in the heading moves a point aside, and no nearer.
    is_free = depths > _DEPTH + _DEVIATIONS * error.position
    return owned.owners[asked[is_free & (owned.widths[asked] > _RESOLVED * other.increment * distances)]]
