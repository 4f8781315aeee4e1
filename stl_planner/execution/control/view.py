"""What the guard knows from the laser: the newest scan, and a few seconds of earlier ones."""

from __future__ import annotations

from collections import deque

import numpy as np

from stl_planner.arrays import Bools
from stl_planner.geometry.pose import Pose
from stl_planner.perception.placed_scan import PlacedScan, moved

_MEMORY = 5.0
"""Seconds for which a place counts as it was last seen."""
_KEPT_EVERY = 0.19
"""Seconds between the earlier scans that are kept."""
_DROPOUT_MEMORY = 0.25
"""Seconds for which a hit is kept while a few rays towards it are invalid."""
_REMEMBERED_CELL = 0.02
"""Metres. Hits that are out of view are thinned to one in each such cell."""


class View:
    """Complex `hits`, and the space that has been seen free."""

    def __init__(self, scan: PlacedScan) -> None:
        self.newest, self._earlier = scan, deque([scan])
        self.hits = scan.smoothed_hits
        """Those of the newest scan, and earlier ones that it does not look towards."""
        self._hit_at = np.full(len(self.hits), scan.time)

    def add(self, scan: PlacedScan) -> None:
        """Takes a scan that is no older than the last."""
        ages = scan.time - self._hit_at
        is_dropout = (ages < _DROPOUT_MEMORY) & ~scan.has_valid_ray(self.hits)
        kept = np.flatnonzero((ages < _MEMORY) & (is_dropout | ~scan.covers(self.hits)))
        kept = kept[np.unique(np.round(self.hits[kept] / _REMEMBERED_CELL), return_index=True)[1]]
        self.newest, self.hits = scan, np.append(scan.smoothed_hits, self.hits[kept])
        self._hit_at = np.append(np.full(len(scan.hits), scan.time), self._hit_at[kept])
        if scan.time >= self._earlier[0].time + _KEPT_EVERY:
            self._earlier.appendleft(scan)
        while self._earlier[-1].time < scan.time - _MEMORY:
            self._earlier.pop()

    def shift(self, shift: Pose) -> None:
        """Moves everything with a correction of the robot's pose."""
        self.newest, self.hits = self.newest.moved(shift), moved(self.hits, shift)
        self._earlier = deque(scan.moved(shift) for scan in self._earlier)

    def has_seen(self, points: np.ndarray) -> Bools:
        """Whether each point has lately been seen free, or has been under the robot."""
        is_seen = self.newest.has_seen(points)
        for scan in self._earlier:
            if is_seen.all():
                break
            is_seen |= scan.has_seen(points)
        return is_seen
