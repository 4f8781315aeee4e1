"""An outer approximation of the part of a map that a disc robot can reach."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.geometry.sets import EVERYWHERE, FAR, SLACK, intersection
from stl_planner.world.occupancy import Grid, OccupancyMap

_MAX_CELLS = 4_000_000
"""Larger grids are downsampled to this many cells, to bound the distance transform's time and memory."""


def free_space_around(world: OccupancyMap, radius: float, start: BaseGeometry) -> BaseGeometry:
    """A shape that contains every point that the centre of a disc of `radius` m can reach from `start`."""
    parts = []
    for faces in _face_indexes(world, radius):
        found = faces.geometries[faces.query(start, predicate="dwithin", distance=SLACK)]
        parts.append(found[0] if len(found) == 1 else shapely.union_all(found) if len(found) else EVERYWHERE)
    return intersection(parts)


@lru_cache(maxsize=2)
def _face_indexes(world: OccupancyMap, radius: float) -> list[shapely.STRtree]:
    return [shapely.STRtree(_faces(grid, radius)) for grid in world.grids]


def _faces(grid: Grid, radius: float) -> list[BaseGeometry]:
    """The plane, cut along the edges of the cells in which the robot's centre can never be."""
    merge = math.ceil(math.sqrt(grid.blocked.size / _MAX_CELLS))
    blocked = grid.blocked
    for axis in (0, 1) if merge > 1 else ():
        blocked = np.logical_and.reduceat(blocked, np.arange(0, blocked.shape[axis], merge), axis=axis)
    if grid.unknown_is_free and merge > 1:
        # The last merged cells overhang the mask, where all is free.
        blocked[-1] = blocked[:, -1] = False
    blocked = np.pad(blocked, 1, constant_values=not grid.unknown_is_free)
    radius_in_cells = (radius - SLACK) / (merge * grid.resolution)
    if radius_in_cells > 1 and blocked.any():
        from scipy.ndimage import distance_transform_edt

        # No point of a cell is further from a blocked cell than their centres are from each other.
        blocked = distance_transform_edt(~blocked) < radius_in_cells
    walls = Grid(blocked * np.int8(100), 1.0, (-1.0, -1.0, 0.0), grid.unknown_is_free).walls
    edge = 2 * FAR / (merge * grid.resolution)
    lines = [*np.asarray(shapely.linestrings(walls)), shapely.box(-edge, -edge, edge, edge).exterior]
    faces = shapely.get_parts(shapely.polygonize(lines))
    return list(shapely.transform(faces, lambda points: grid.to_world(points * merge)))
