"""Sets in the plane, as Shapely geometries in metres, for the proofs.

An *outer* approximation holds the whole true set, and an inner one holds nothing else.
"""

from __future__ import annotations

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.geometry.complex_points import as_rows
from stl_planner.limits import COORDINATE

SLACK = 1e-6
"""Every bound is loosened by this, which is well above rounding errors and the verifier's tolerances."""
FAR = 10 * COORDINATE
EVERYWHERE = shapely.box(-FAR, -FAR, FAR, FAR)
NOWHERE = shapely.Polygon()
_DISC_SIDES = 48


def unknown(outer: bool) -> BaseGeometry:
    """The approximation of a set of which nothing is known."""
    return EVERYWHERE if outer else NOWHERE


def half_plane(normal_x: float, normal_y: float, offset: float) -> BaseGeometry:
    """The points with normal · point + offset >= 0, for a unit normal."""
    normal = complex(normal_x, normal_y)
    corners = normal * np.array([-offset - 2j * FAR, -offset + 2j * FAR, (2 + 2j) * FAR, (2 - 2j) * FAR])
    return shapely.Polygon(as_rows(corners))


def disc(center: tuple[float, float], radius: float, outer: bool) -> BaseGeometry:
    """A regular polygon round a disc, or within it."""
    if radius <= 0:
        return NOWHERE
    angles = (np.arange(_DISC_SIDES) + 0.5 * outer) * 2 * math.pi / _DISC_SIDES
    radius /= math.cos(math.pi / _DISC_SIDES) if outer else 1.0
    return shapely.polygons(np.array(center) + radius * np.column_stack([np.cos(angles), np.sin(angles)]))


def intersection(shapes: list[BaseGeometry]) -> BaseGeometry:
    """The points in all of `shapes`."""
    bounded = [shape for shape in shapes if shape is not EVERYWHERE]
    # In pairs, since one by one the work would grow with the square of their number.
    while len(bounded) > 1:
        half = len(bounded) // 2
        bounded = [*shapely.intersection(bounded[:half], bounded[half : 2 * half]), *bounded[2 * half :]]
    return bounded[0] if bounded else EVERYWHERE


def union(shapes: list[BaseGeometry]) -> BaseGeometry:
    """The points in any of `shapes`."""
    return EVERYWHERE if any(shape is EVERYWHERE for shape in shapes) else shapely.union_all(shapes)


def complement(shape: BaseGeometry) -> BaseGeometry:
    """The points outside `shape`. An inner approximation gives an outer one, and the other way round."""
    return EVERYWHERE if shape.is_empty else shapely.difference(EVERYWHERE, shape)


def dilated(shape: BaseGeometry, metres: float) -> BaseGeometry:
    """An outer approximation of the points within `metres` of `shape`."""
    if shape is EVERYWHERE or metres > COORDINATE:
        return EVERYWHERE
    # A buffer's arcs are chords, and it smooths its input by up to a hundredth of the distance.
    return shapely.buffer(shape, 1.03 * metres + SLACK, quad_segs=8)


def distance(first: BaseGeometry, second: BaseGeometry) -> float:
    """The least distance between two sets, which is infinite if one is empty."""
    metres = float(shapely.distance(first, second))
    return math.inf if math.isnan(metres) else metres
