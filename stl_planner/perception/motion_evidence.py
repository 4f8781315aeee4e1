"""Tells what has moved: its hits lie where earlier rays passed, or rays now pass where its hits lay.

A thing that stands still does neither, however its visible outline changes as the robot drives by.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.pose import Pose
from stl_planner.perception.placed_scan import PlacedScan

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


class MotionEvidence:
    """The scans of the last second or so, with the number of the object that each hit was on."""

    def __init__(self) -> None:
        self._kept: deque[tuple[PlacedScan, Ints]] = deque()

    def shift(self, shift: Pose) -> None:
        self._kept = deque((scan.moved(shift), owners) for scan, owners in self._kept)

    def update(self, scan: PlacedScan, owners: Ints, numbers: Ints) -> Floats:
        """For each of the ascending `numbers`, the most hits by which one comparison shows that it moved.

        `owners` has the number for each of the scan's hits, or -1.
        """
        kept, most = self._kept, np.zeros(len(numbers))
        while kept and kept[0][0].time < scan.time - 1.2 * _LAGS[-1]:
            kept.popleft()
        ages = np.array([scan.time - each.time for each, _ in kept])
        is_asked = np.isin(owners, numbers)
        for index in {int(np.abs(ages - lag).argmin()) for lag in _LAGS if kept and len(numbers)}:
            old, old_owners = kept[index]
            was_asked = np.isin(old_owners, numbers)
            entered = owners[is_asked][_are_free(scan, is_asked, old)]
            left = old_owners[was_asked][_are_free(old, was_asked, scan)]
            counts = np.bincount(numbers.searchsorted(np.append(entered, left)), minlength=len(numbers))
            most = np.maximum(most, counts)
        if not kept or ages[-1] >= _KEPT_EVERY:
            kept.append((scan, owners))
        return most


def _are_free(scan: PlacedScan, is_asked: Bools, other: PlacedScan) -> Bools:
    """Whether the `other` scan saw through each of these hits."""
    points = scan.hits[is_asked]
    offsets = points - other.origin
    distances = np.abs(offsets) + 1e-12
    slack = _DEVIATIONS * np.hypot(scan.error.at(scan.ranges[is_asked]), other.error.at(distances))
    aside = 1j * offsets / distances * (_SIDE + slack)
    depths = other.depth_behind(points + aside * np.array([[-1], [0], [1]])).min(axis=0)
    return np.asarray(depths > _DEPTH + slack)
