"""The obstacle layer: where the laser has hit something that stands still."""

from __future__ import annotations

import numpy as np

from stl_planner.perception.scan import PlacedScan

RESOLUTION = 0.05
"""Metres a cell."""


class ObstacleLayer:
    """One complex point for each cell with a hit."""

    def __init__(self) -> None:
        self.points = np.zeros(0, dtype=complex)

    def update(self, scan: PlacedScan, hits: np.ndarray) -> None:
        """Clears the points that the scan sees through, and marks `hits`."""
        points = np.append(hits, self.points[scan.depth_behind(self.points) < RESOLUTION])
        self.points = points[np.unique(np.round(points / RESOLUTION), return_index=True)[1]]

    def near(self, centre: complex, metres: float) -> np.ndarray:
        """The points within so many metres of `centre`."""
        return np.asarray(self.points[np.abs(self.points - centre) <= metres])
