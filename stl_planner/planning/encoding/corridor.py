"""A few half-planes a step that keep the robot off a map's walls, however many cells the map has."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.complex_points import as_rows, nearest_on_segments
from stl_planner.world.occupancy import OccupancyMap

_PIECE = 0.6
"""Walls are cut into pieces of at most so many metres, so that a k-d tree of their middles finds them."""
_FAR = 1e3
"""The offset of a plane that is not in use."""
_TOUCHING = 1e-9
"""Metres within which two lines touch, and the way between them has no direction."""
_SAME_SIDE = 0.5
"""The cosine of the angle within which two walls' normals count as those of one side of a step."""
_BUMP = 0.06
_ROUGH_BEYOND = 0.15
"""Metres of clearance past which bumps of up to `_BUMP` metres get no plane of their own."""


class Corridor:
    """Walls are taken nearest first. Each gives a plane, and the walls behind that plane are dropped."""

    PLANES = 6
    """The most half-planes that one step gets."""
    SIGHT = 0.8
    """Metres beyond the robot's disc within which walls are seen. A step may move this far at a time."""

    def __init__(self, world: OccupancyMap, radius: float) -> None:
        self.world, self.radius = world, radius
        self._pieces, self._index = _wall_pieces(world)

    def planes(self, corners: Floats) -> Floats:
        """Half-planes a x + b y + c ≥ 0 for the robot's centre, as (steps, PLANES, 3).

        `corners` is each step's hull, as (steps, corners, 2), starting with the step's two ends.
        """
        planes = np.tile([0.0, 0.0, _FAR], (len(corners), self.PLANES, 1))
        # As complex numbers, for speed.
        start, end = corners[:, 0] @ [1, 1j], corners[:, 1] @ [1, 1j]
        half = np.abs(end - start) / 2
        sight = self.radius + self.SIGHT + _PIECE / 2
        pairs = cKDTree(corners[:, :2].mean(axis=1)).sparse_distance_matrix(
            self._index, sight + half.max(), output_type="ndarray"
        )
        pairs = pairs[pairs["v"] <= sight + half[pairs["i"]]]
        step, (first, last) = pairs["i"], self._pieces[:, pairs["j"]]
        tangled = self.world.blocks(corners[:, 0])
        tangled[step[_cross(start[step], end[step], first, last)]] = True
        buried = np.zeros(len(corners), dtype=bool)
        if tangled.any():
            # A step through a wall has no side. Its freest point stands for it, and draws the rest out.
            choices = corners[tangled, :1] + np.array([[[0.5], [0.0], [1.0]]]) * np.diff(
                corners[tangled, :2], axis=1
            )
            freest = choices[np.arange(len(choices)), self.world.approximate_distance(choices).argmax(axis=1)]
            start[tangled] = end[tangled] = freest @ [1, 1j]
            buried[tangled] = self.world.blocks(freest)
        on_wall, gap = _closest(start[step], end[step], first, last)
        distance = np.abs(gap)
        outwards = 1j * (last - first) / np.abs(last - first)
        normal = np.where(
            distance > _TOUCHING,
            np.where(buried[step], -gap, gap) / np.maximum(distance, _TOUCHING),
            outwards,
        )
        for pinched in np.unique(step[(distance < self.radius - _TOUCHING) & ~tangled[step]]):
            own = np.flatnonzero(step == pinched)
            self._align_with_gap(own, (first, last), distance, on_wall, normal)
        bump = np.where(distance > self.radius + _ROUGH_BEYOND, _BUMP, _TOUCHING)
        left = np.lexsort((distance, step))
        for plane in range(self.PLANES):
            if len(left) == 0:
                break
            leads = np.diff(step[left], prepend=-1) > 0
            nearest = left[leads]
            offsets = -_dot(normal[nearest], on_wall[nearest])
            planes[step[nearest], plane] = np.column_stack(
                [normal[nearest].real, normal[nearest].imag, offsets - self.radius]
            )
            owner = np.cumsum(leads) - 1
            facing = normal[nearest][owner]
            ahead = np.maximum(_dot(facing, first[left]), _dot(facing, last[left])) + offsets[owner]
            left = left[(ahead > bump[left]) & ~leads & ~buried[step[left]]]
        return planes

    def _align_with_gap(
        self,
        own: Ints,
        walls: tuple[np.ndarray, np.ndarray],
        distance: Floats,
        on_wall: np.ndarray,
        normal: np.ndarray,
    ) -> None:
        """For a step askew in a gap, sets `normal` and `on_wall` of its `own` walls to planes along the gap.

        Planes along the step would leave it no room, and no way to turn.
        """
        nearest = own[distance[own].argmin()]
        alike = _dot(normal[own], normal[nearest])
        sides = own[alike > _SAME_SIDE], own[alike < -_SAME_SIDE]
        if distance[nearest] + distance[sides[1]].min(initial=np.inf) >= 2 * self.radius:
            return
        point = on_wall[nearest]
        for side in (sides[1], sides[0]):
            options = nearest_on_segments(point, walls[0][side], walls[1][side])
            before, point = point, options[np.abs(options - point).argmin()]
        if abs(point - before) > 2 * self.radius:
            across = (before - point) / abs(before - point)
            for side, facing in zip(sides, (across, -across), strict=True):
                close = side[distance[side] < self.radius + _ROUGH_BEYOND]
                first, last = walls[0][close], walls[1][close]
                normal[close], on_wall[close] = facing, np.where(_dot(facing, last - first) > 0, last, first)


@lru_cache(maxsize=2)
def _wall_pieces(world: OccupancyMap) -> tuple[np.ndarray, cKDTree]:
    first, last = (world.walls @ [1, 1j]).T
    counts = np.ceil(np.abs(last - first) / _PIECE).astype(int)
    wall = np.repeat(np.arange(len(counts)), counts)
    index = np.arange(len(wall)) - (np.cumsum(counts) - counts)[wall]
    pieces = first[wall] + (last - first)[wall] / counts[wall] * np.array([index, index + 1])
    middles = pieces.mean(axis=0)
    return pieces, cKDTree(as_rows(middles))


def _dot(a: np.ndarray, b: np.ndarray) -> Floats:
    return (a.conj() * b).real


def _cross(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> Bools:
    def parts(p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> Bools:
        line = (q - p).conj()
        return (line * (r - p)).imag * (line * (s - p)).imag <= 0

    return parts(a, b, c, d) & parts(c, d, a, b) & (a != b)


def _closest(
    start: np.ndarray, end: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For lines that do not cross: the wall's point nearest to the step, and the way from it to the step."""

    step_ends, wall_ends = np.array([start, end]), np.array([first, last])
    on_wall = np.concatenate([nearest_on_segments(step_ends, first, last), wall_ends])
    gaps = np.concatenate([step_ends, nearest_on_segments(wall_ends, start, end)]) - on_wall
    best = _dot(gaps, gaps).argmin(axis=0), np.arange(len(start))
    return on_wall[best], gaps[best]
