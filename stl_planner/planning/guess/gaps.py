"""Roadmap points in the gaps and at the corners of the free space, at any scale.

From places all along the boundary, a disc is grown into the free space until it touches the boundary again.
Its centre is then on the medial axis, and a small disc that touches on opposite sides is in a gap. Each disc
starts large, and shrinks to the nearest boundary point until it is empty. Points are complex numbers here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.complex_points import as_rows, nearest_on_segments, nearest_segments
from stl_planner.geometry.sets import SLACK
from stl_planner.world.occupancy import OccupancyMap

_WIDEST = 0.3
"""The radius, in spacings, of the largest disc that counts. The lattice has points in any wider gap."""
_NARROWEST = 1e-3
"""Metres, or spacings if those are smaller: the radius of the least."""
_OPPOSITE = math.radians(110)
"""The least angle between a disc's two contacts. It leaves out the corners of a room."""
_FAN = math.pi / 8
"""Radians between the directions in which discs are grown from a corner."""
_CORNER = math.pi / 5
"""Radians by which the boundary must turn for a corner to get a point."""
_CORNER_CLEARANCE = 0.45
"""Metres from a corner to its point, where there is room."""
_SHRINKINGS = 12
_WALL_ERROR = 0.002
"""Metres by which the distance to a map's wall may be too large, at the robot's radius."""
_MOST_WALL_POINTS = 500_000
_FEW_SIDES = 400
"""Up to so many, measuring the distance to each side is faster than searching a tree."""


class _Boundary(NamedTuple):
    """Sides that the robot's centre must keep `offset` metres from."""

    offset: float
    nearest: Callable[[np.ndarray, float], np.ndarray]
    """The boundary's point nearest to each of some points, or perhaps NaN if that is over so many metres."""


class _Seeds(NamedTuple):
    """Places on the free space's edge, with unit normals into it."""

    points: np.ndarray
    normals: np.ndarray
    is_corner: Bools
    """Whether each is the bisector of a corner that juts into the free space."""


def gap_points(
    sides: Floats, world: OccupancyMap | None, walls: Floats, radius: float, spacing: float
) -> Floats:
    """(n, 2) points that a lattice of this `spacing` lacks, between `sides` and a map.

    `sides` is (n, 2 ends, 2), with the free space on the left, and bounds the robot's centre. The map bounds
    its disc of this `radius`, and discs are grown from these of its `walls`. All are in metres.
    """
    widest, narrowest = _WIDEST * spacing, _NARROWEST * min(spacing, 1.0)
    boundaries, seeds = [], []
    if len(sides):
        boundaries.append(_Boundary(0.0, _nearest_on(sides)))
        seeds.append(_seeds(sides, spacing))
    if world is not None and len(walls):
        boundaries.append(_Boundary(radius, _nearest_wall(world, radius)))
        seeds.append(_wall_seeds(world, walls, radius, spacing))
    if not seeds:
        return np.empty((0, 2))
    points, normals, is_corner = map(np.concatenate, zip(*seeds, strict=True))
    sizes, contacts = _largest_discs(points, normals, boundaries, widest, narrowest)
    centres = points + sizes * normals
    in_gap = (sizes >= narrowest) & (np.abs(np.angle((centres - contacts) / normals)) > _OPPOSITE)
    at_corner = is_corner & (sizes >= narrowest) & ~in_gap
    corners = (points + np.minimum(sizes, _CORNER_CLEARANCE) * normals)[at_corner]
    bend = radius if world is not None else 0.0
    return as_rows(np.concatenate([_thinned(centres[in_gap], sizes[in_gap], bend), corners]))


def open_walls(world: OccupancyMap, area: Floats, radius: float) -> Floats:
    """The walls that meet an area, without the short ones that a robot of this radius cannot come near."""
    walls = world.walls
    low, high = np.minimum(walls[:, 0], walls[:, 1]), np.maximum(walls[:, 0], walls[:, 1])
    walls = walls[np.all((high >= area[0] - radius) & (low <= area[1] + radius), axis=1)]
    first, last = (walls @ [1, 1j]).T
    lengths = np.abs(last - first)
    beside = (first + last) / 2 + 1j * radius * (last - first) / lengths
    return walls[(lengths > radius) | (world.approximate_distance(as_rows(beside)) > radius / 2)]


def _largest_discs(
    points: np.ndarray, normals: np.ndarray, boundaries: list[_Boundary], widest: float, narrowest: float
) -> tuple[Floats, np.ndarray]:
    """The radius of the largest free disc at each seed, up to `widest`, and what else it touches, or NaN."""
    sizes, contacts = np.full(len(points), widest), np.full(len(points), complex(math.nan, math.nan))
    for offset, nearest in boundaries:
        active = np.flatnonzero(sizes >= narrowest)
        for _ in range(_SHRINKINGS):
            if len(active) == 0:
                break
            centres = points[active] + sizes[active] * normals[active]
            found = nearest(centres, widest + offset)
            hit = np.abs(found - centres) - offset < sizes[active] - narrowest / 10
            active, way = active[hit], found[hit] - points[active[hit]]
            ahead = (way / normals[active]).real
            sizes[active] = (np.abs(way) ** 2 - offset**2) / (2 * np.maximum(offset + ahead, 1e-12))
            contacts[active] = found[hit]
            active = active[sizes[active] >= narrowest]
    return sizes, contacts


def _seeds(sides: Floats, spacing: float) -> _Seeds:
    """At the ends of the sides and at most `spacing` apart along them, and in a fan at each corner."""
    first, last = (sides @ [1, 1j]).T
    normals = 1j * (last - first) / np.abs(last - first)
    side, shares = _subdivided(np.ceil(np.abs(last - first) / spacing))
    apart, following = cKDTree(sides[:, 0], balanced_tree=False).query(sides[:, 1])
    turns = np.maximum(-np.angle(normals[following] / normals), 0) * (apart < SLACK)
    # An even count puts one on the bisector.
    corner, turned = _subdivided(np.where(turns > _FAN, 2 * np.ceil(turns / (2 * _FAN) - 1e-6), 0))
    inner = (turned > 0) & (turned < 1)
    corner, turned = corner[inner], turned[inner]
    return _Seeds(
        np.concatenate([first[side] + shares * (last - first)[side], last[corner]]),
        np.concatenate([normals[side], normals[corner] * np.exp(-1j * turned * turns[corner])]),
        np.concatenate([np.zeros(len(side), dtype=bool), (turned == 0.5) & (turns[corner] > _CORNER)]),
    )


def _wall_seeds(world: OccupancyMap, walls: Floats, radius: float, spacing: float) -> _Seeds:
    """Those that may be in a gap, by the map's distance field. Its corners are too many to get points."""
    points, normals, _ = _seeds(walls, spacing)
    points, widest = points + radius * normals, _WIDEST * spacing
    error = max(grid.field_resolution for grid in world.grids)
    keep = world.approximate_distance(as_rows(points)) > radius - 1.5 * error
    # Past the middle of a gap, the distance falls again.
    beyond = widest + 2 * error
    keep &= world.approximate_distance(as_rows(points + beyond * normals)) < radius + beyond - error
    return _Seeds(points[keep], normals[keep], np.zeros(np.count_nonzero(keep), dtype=bool))


def _nearest_on(sides: Floats) -> Callable[[np.ndarray, float], np.ndarray]:
    first, last = (sides @ [1, 1j]).T

    def among_all(points: np.ndarray, _: float) -> np.ndarray:
        side = nearest_segments(points, first, last)
        return nearest_on_segments(points, first[side], last[side])

    if len(sides) <= _FEW_SIDES:
        return among_all
    tree = shapely.STRtree(np.asarray(shapely.linestrings(sides)))

    def by_tree(points: np.ndarray, within: float) -> np.ndarray:
        queries = np.asarray(shapely.points(as_rows(points)))
        point, side = tree.query_nearest(queries, max_distance=within, all_matches=False)
        found = np.full(len(points), complex(math.nan, math.nan))
        found[point] = nearest_on_segments(points[point], first[side], last[side])
        return found

    return by_tree


@lru_cache(maxsize=2)
def _nearest_wall(world: OccupancyMap, radius: float) -> Callable[[np.ndarray, float], np.ndarray]:
    """By a k-d tree of points along the walls, which is many times faster than their segments."""
    first, last = (world.walls @ [1, 1j]).T
    lengths, cell = np.abs(last - first), min(grid.resolution for grid in world.grids)
    apart = max(math.sqrt(8 * radius * _WALL_ERROR), lengths.sum() / _MOST_WALL_POINTS, min(cell / 2, 0.05))
    wall, shares = _subdivided(np.ceil(lengths / apart))
    dots = (first[wall] + shares * (last - first)[wall])[shares < 1]
    tree, padded = cKDTree(as_rows(dots), balanced_tree=False), np.append(dots, math.nan)
    return lambda points, within: padded[tree.query(as_rows(points), distance_upper_bound=within)[1]]


def _thinned(centres: np.ndarray, sizes: Floats, bend: float) -> np.ndarray:
    """The narrowest in each cell. Cells are so small that chords stay in a gap that curves by `bend` m."""
    order = np.argsort(sizes, kind="stable")
    centres, sizes = centres[order], sizes[order]
    levels = np.ceil(np.log2(np.maximum(sizes, np.sqrt(2 * bend * sizes))))
    cells = np.column_stack([levels, np.floor(as_rows(centres) / 2 ** levels[:, None])])
    return centres[np.unique(cells, axis=0, return_index=True)[1]]


def _subdivided(parts: Floats) -> tuple[Ints, Floats]:
    """For items cut into so many equal parts each: the item and the share, 0 to 1, of every cut and end."""
    counts = parts.astype(int) + 1
    item = np.repeat(np.arange(len(counts)), counts)
    return item, (np.arange(len(item)) - (np.cumsum(counts) - counts)[item]) / np.maximum(parts, 1)[item]
