"""The obstacle layer: where the laser has hit something that stands still. Points are complex."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.pose import Pose
from stl_planner.perception.obstacle import Tracks
from stl_planner.perception.placed_scan import RANGE_NOISE, PlacedScan, moved

RESOLUTION = 0.05
"""Metres a cell."""
REACH = 15.0
"""Metres from the laser within which hits are marked."""
_TILE = 4.0
"""The side, in metres, of the squares in which far marks are stored."""
_MOST_STORED = 200_000
"""Marks, which take 10 MB. The squares that were left longest ago are dropped first."""
_SAME_SURFACE = 0.04
"""The metres within which a hit measures a mark anew. By cells alone, noise would fill the next cell too."""
_HITS_AVERAGED = 10
"""A mark weighs at most as much as so many new hits, so that it follows a drifting pose."""
_RAY_ERROR = 0.002
"""Radians: the error in a hit's bearing, by which near hits outweigh far ones."""
_CLEARING_DEPTH = 0.025
"""The metres by which the rays on both sides must pass a mark. A surface that is in view is marked anew."""
_THINNEST = 0.02
"""Metres. Rays that are closer together than this miss nothing."""
_ON_RAY, _ON_RAY_DEPTH = 0.006, 0.25
"""A single ray speaks against a mark if it comes within so many metres, and goes so many beyond."""
_MISSES = 2
"""So many such rays, with no hit in between, clear it."""

_POINT, _WEIGHT, _WIDTH, _HIT_AT, _MISSED = slice(0, 2), 2, 3, 4, 5
"""The columns of a table of marks. The width is that of the thing that was hit, in metres."""
_NO_MARKS = np.zeros((0, 6))


class ObstacleLayer:
    """At most one point in each cell: the weighted mean of the hits there.

    The marks round the robot are one table, which each scan updates. The others rest in square tiles, so a
    scan's cost does not depend on how far the robot has driven.
    """

    def __init__(self) -> None:
        self._active = _NO_MARKS
        self._tiles: dict[complex, Floats] = {}
        """By their centres, in the order in which they were stored."""
        self._centre: complex | None = None
        """Where the robot was when the marks were last divided."""
        self._forgotten_before = -math.inf

    @property
    def points(self) -> np.ndarray:
        """All of them, as an (n,) array."""
        return self._remembered(list(self._tiles.values()))

    def near(self, centre: complex, metres: float) -> np.ndarray:
        """The points within so many metres of `centre`."""
        points = self._remembered([self._tiles[key] for key in self._tiles_near(centre, metres)])
        return np.asarray(points[np.abs(points - centre) <= metres])

    def forget_before(self, time: float) -> None:
        """Drops the marks that have not been hit since `time`."""
        self._forgotten_before = max(self._forgotten_before, time)

    def shift(self, shift: Pose) -> None:
        """Moves the marks round the robot with a correction of its pose. Far ones stay where they are."""
        self._active[:, _POINT] = as_rows(moved(_points(self._active), shift))
        self._centre = None

    def erase(self, discs: Tracks, margin: float) -> None:
        """Drops the marks within `margin` metres of the discs, which must be near the robot."""
        if len(discs.radii) and len(self._active):
            tree = cKDTree(self._active[:, _POINT], leafsize=64, balanced_tree=False, compact_nodes=False)
            covered = tree.query_ball_point(as_rows(discs.positions), discs.radii + margin)
            self._active = np.delete(self._active, np.concatenate(covered).astype(np.intp), axis=0)

    def update(self, scan: PlacedScan, hits: np.ndarray, widths: Floats) -> None:
        """Clears what the scan sees through, and marks (n,) `hits` on things `widths` metres wide."""
        if self._centre is None or abs(scan.origin - self._centre) > _TILE / 2:
            self._divide(scan.origin)
        marks, ranges = self._cleared(scan), np.abs(hits - scan.origin)
        new = np.zeros((len(hits), _NO_MARKS.shape[1]))
        new[:, _POINT], new[:, _WIDTH], new[:, _HIT_AT] = as_rows(hits), widths, scan.time
        new[:, _WEIGHT] = 1 / (RANGE_NOISE**2 + (_RAY_ERROR * ranges) ** 2 + scan.error.at(ranges) ** 2)
        cells, new_cells = _cells(_points(marks), RESOLUTION), _cells(hits, RESOLUTION)
        if len(marks) and len(new):
            tree = cKDTree(marks[:, _POINT], leafsize=32, balanced_tree=False, compact_nodes=False)
            distances, nearest = tree.query(
                new[:, _POINT], distance_upper_bound=_SAME_SURFACE + scan.error.position
            )
            is_known = distances < np.inf
            rows = nearest[is_known]
            new_cells[is_known] = cells[rows]
            marks[rows, _WEIGHT] = np.minimum(marks[rows, _WEIGHT], _HITS_AVERAGED * new[is_known, _WEIGHT])
        marks = _merged(np.concatenate([marks, new]), np.append(cells, new_cells))
        # A mean may have moved into another's cell.
        self._active = _merged(marks, _cells(_points(marks), RESOLUTION))

    def _cleared(self, scan: PlacedScan) -> Floats:
        """The active marks that the scan leaves."""
        marks, points = self._active, _points(self._active)
        distances = np.abs(points - scan.origin)
        is_passed = scan.depth_behind(points) > _CLEARING_DEPTH
        # A thin post may stand between two rays.
        is_gone = is_passed & (distances * scan.increment < np.maximum(marks[:, _WIDTH], _THINNEST))
        aside, depths = scan.nearest_rays(points)
        marks[:, _MISSED] += (aside < _ON_RAY) & (depths > _ON_RAY_DEPTH)
        is_gone |= (marks[:, _MISSED] >= _MISSES) | (marks[:, _HIT_AT] < self._forgotten_before)
        return marks[~is_gone]

    def _divide(self, centre: complex) -> None:
        """Makes the tiles that the laser can reach from about `centre` active, and stores the others."""
        metres = REACH + _TILE / 2
        marks = np.concatenate([self._active, *map(self._tiles.pop, self._tiles_near(centre, metres))])
        keys = _TILE * (_cells(_points(marks), _TILE) + complex(0.5, 0.5))
        is_far = np.abs(keys - centre) >= metres + _TILE / math.sqrt(2)
        for key in np.unique(keys[is_far]).tolist():
            self._tiles[key] = np.concatenate([self._tiles.pop(key, _NO_MARKS), marks[keys == key]])
        self._active, self._centre = marks[~is_far], centre
        excess = sum(map(len, self._tiles.values())) - _MOST_STORED
        while excess > 0:
            excess -= len(self._tiles.pop(next(iter(self._tiles))))

    def _tiles_near(self, centre: complex, metres: float) -> list[complex]:
        keys = np.fromiter(self._tiles, complex, len(self._tiles))
        return list(keys[np.abs(keys - centre) < metres + _TILE / math.sqrt(2)].tolist())

    def _remembered(self, tiles: list[Floats]) -> np.ndarray:
        marks = np.concatenate([self._active, *tiles])
        return np.asarray(_points(marks)[marks[:, _HIT_AT] >= self._forgotten_before])


def _points(marks: Floats) -> np.ndarray:
    return np.asarray(marks[:, 0] + 1j * marks[:, 1])


def _cells(points: np.ndarray, size: float) -> np.ndarray:
    """The column and the row of each point's square of `size` metres, as a complex number."""
    return np.asarray(np.floor(points.real / size) + 1j * np.floor(points.imag / size))


def _merged(marks: Floats, cells: np.ndarray) -> Floats:
    """One mark for each cell, in their order. A stable sort is quick on a table that is nearly in order."""
    if not len(marks):
        return marks
    order = cells.argsort(kind="stable")
    marks, cells = marks[order], cells[order]
    is_first = np.append(True, cells[1:] != cells[:-1])
    merged, groups, weights = marks[is_first], np.cumsum(is_first) - 1, marks[:, _WEIGHT]
    merged[:, _WEIGHT] = np.bincount(groups, weights)
    for axis in (0, 1):
        merged[:, axis] = np.bincount(groups, weights * marks[:, axis]) / merged[:, _WEIGHT]
    for column, choose in ((_WIDTH, np.maximum), (_HIT_AT, np.maximum), (_MISSED, np.minimum)):
        choose.at(merged[:, column], groups[~is_first], marks[~is_first, column])
    return merged
