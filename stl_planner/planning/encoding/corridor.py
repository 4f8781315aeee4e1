"""A few half-planes a step that keep the robot off a map's walls, however many cells the map has."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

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


class _WallPieces(NamedTuple):
    """Walls in n short pieces, whose `ends` are (2, n) complex numbers, with free space on the left."""

    ends: np.ndarray
    half_lengths: Floats
    middles: cKDTree


class Corridor:
    """Walls are taken nearest first. Each gives a plane, and the walls behind that plane are dropped."""

    PLANES = 6
    """The most half-planes that one step gets."""
    SIGHT = 0.8
    """Metres beyond the robot's disc within which walls are seen. A step may move this far at a time."""

    def __init__(self, world: OccupancyMap, radius: float) -> None:
        self.world, self.radius = world, radius
        self._pieces = _wall_pieces(world)

    def planes(self, corners: Floats) -> Floats:
        """Half-planes a x + b y + c ≥ 0 for the robot's centre, as (steps, PLANES, 3).

        `corners` is each step's hull, as (steps, corners, 2), starting with the step's two ends.
        """
        planes = np.tile([0.0, 0.0, _FAR], (len(corners), self.PLANES, 1))
        # As complex numbers, for speed.
        start, end = corners[:, 0] @ [1, 1j], corners[:, 1] @ [1, 1j]
        step, (first, last) = self._in_sight(start, end)
        sides = _left_of(first, last, start[step]), _left_of(first, last, end[step])
        astride = np.flatnonzero(sides[0] * sides[1] <= 0)
        crossed = astride[_parts(start[step[astride]], end[step[astride]], first[astride], last[astride])]
        tangled = self.world.blocks(corners[:, 0])
        tangled[step[crossed]] = True
        # A wall that faces away is hidden by another.
        seen = np.flatnonzero((np.maximum(*sides) > -_TOUCHING) | tangled[step])
        step, first, last = step[seen], first[seen], last[seen]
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
        normal = gap * (np.where(buried, -1, 1)[step] / np.maximum(distance, _TOUCHING))
        touching = np.flatnonzero(distance <= _TOUCHING)
        normal[touching] = 1j * np.exp(1j * np.angle(last[touching] - first[touching]))
        for pinched in np.unique(step[(distance < self.radius - _TOUCHING) & ~tangled[step]]):
            own = np.flatnonzero(step == pinched)
            self._align_with_gap(own, (first, last), distance, on_wall, normal)
        bump = np.where(distance > self.radius + _ROUGH_BEYOND, _BUMP, _TOUCHING)
        left = np.arange(len(step))
        for plane in range(self.PLANES):
            if len(left) == 0:
                break
            nearest = _least_of_each(step[left], distance[left], len(corners))
            chosen = left[nearest[nearest < len(left)]]
            offsets = -_dot(normal[chosen], on_wall[chosen]) - self.radius
            planes[step[chosen], plane] = np.array([normal[chosen].real, normal[chosen].imag, offsets]).T
            leader = left[nearest[step[left]]]
            facing, origin = normal[leader], on_wall[leader]
            ahead = np.maximum(_dot(facing, first[left] - origin), _dot(facing, last[left] - origin))
            left = left[(ahead > bump[left]) & (left != leader) & ~buried[step[left]]]
        return planes

    def _in_sight(self, start: np.ndarray, end: np.ndarray) -> tuple[Ints, np.ndarray]:
        """Pairs of a step and a piece of wall that may be in its sight: (n,) steps, and (2, n) wall ends."""
        pieces = self._pieces
        reach = self.radius + self.SIGHT + np.abs(end - start) / 2
        pairs = cKDTree(as_rows((start + end) / 2)).sparse_distance_matrix(
            pieces.middles, reach.max() + _PIECE / 2, output_type="ndarray"
        )
        near = np.flatnonzero(pairs["v"] <= reach[pairs["i"]] + pieces.half_lengths[pairs["j"]])
        return pairs["i"][near], pieces.ends.take(pairs["j"][near], axis=1)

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
def _wall_pieces(world: OccupancyMap) -> _WallPieces:
    first, last = (world.walls @ [1, 1j]).T
    counts = np.ceil(np.abs(last - first) / _PIECE).astype(int)
    wall = np.repeat(np.arange(len(counts)), counts)
    index = np.arange(len(wall)) - (np.cumsum(counts) - counts)[wall]
    pieces = first[wall] + (last - first)[wall] / counts[wall] * np.array([index, index + 1])
    middles = cKDTree(as_rows(pieces.mean(axis=0)), balanced_tree=False)
    return _WallPieces(pieces, np.abs(pieces[1] - pieces[0]) / 2, middles)


def _least_of_each(groups: Ints, values: Floats, count: int) -> Ints:
    """For each of `count` groups, the first place of its least value; past the end if it has none."""
    least, places = np.full(count, np.inf), np.full(count, len(values))
    np.minimum.at(least, groups, values)
    found = np.flatnonzero(values == least[groups])
    np.minimum.at(places, groups[found], found)
    return places


def _dot(a: np.ndarray, b: np.ndarray) -> Floats:
    return (a.conj() * b).real


def _left_of(start: np.ndarray, end: np.ndarray, point: np.ndarray) -> Floats:
    """How far a point is to the left of a line, times the line's length."""
    return ((end - start).conj() * (point - start)).imag


def _parts(start: np.ndarray, end: np.ndarray, first: np.ndarray, last: np.ndarray) -> Bools:
    """Whether the line through `start` and `end` passes between two points."""
    return (_left_of(start, end, first) * _left_of(start, end, last) <= 0) & (start != end)


def _closest(
    start: np.ndarray, end: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For lines that do not cross: the wall's point nearest to the step, and the way from it to the step.

    It starts where the two lines would meet, and projects onto each segment in turn (Lumelsky, 1985).
    """
    before, after = _left_of(first, last, start), _left_of(first, last, end)
    share = np.divide(before, before - after, out=np.zeros(len(start)), where=before != after)
    on_wall = nearest_on_segments(start + np.clip(share, 0, 1) * (end - start), first, last)
    return on_wall, nearest_on_segments(on_wall, start, end) - on_wall
