"""The polygon in which the robot's centre keeps a condition, as the optimiser's smooth pieces have it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import contourpy
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.geometry import sets
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.smooth import Disc, HalfPlane
from stl_planner.logic.smooth_predicate import SmoothPredicate
from stl_planner.logic.term import Term
from stl_planner.minmax import fold
from stl_planner.planning.guess.pieces import PositionPieces, piece_values
from stl_planner.planning.guess.sampler import deepest_near, is_decided_by_position

_TOLERANCE = 0.003
"""Metres by which a side may stray from the curve that it stands for."""
_LEAST_SIDES, _MOST_SIDES = 12, 2000
"""Of a circle. No other curve is subdivided past the second either."""
_GRID = 96
"""Cells a side of the grid on which any other curve is traced, before it is refined."""
_COARSEST = 5.0
"""How many times as coarse that grid may be, if the curve has been traced on it already."""
_NEWTON_STEPS, _SUBDIVISIONS = 4, 8


class FreeSpace:
    """Builds the polygons of conditions. A curve is traced again only for an area that needs a finer grid."""

    def __init__(self, pieces: PositionPieces) -> None:
        self._pieces = pieces
        self._curves: dict[SmoothPredicate, tuple[Floats, BaseGeometry]] = {}

    def of(self, condition: Term, area: Floats) -> BaseGeometry:
        """Where a condition holds within `area`, whose rows are its low and high corners.

        An atom that the position does not decide is taken to hold.
        """

        def of_atom(leaf: Term) -> BaseGeometry:
            if not is_decided_by_position(leaf):
                return sets.EVERYWHERE
            return fold(
                self._pieces.of(leaf), partial(self._of_piece, area=area), sets.intersection, sets.union
            )

        return shapely.intersection(fold(condition, of_atom, sets.intersection, sets.union), _box(area))

    def _of_piece(self, piece: SmoothPredicate, area: Floats) -> BaseGeometry:
        function, sign = piece.function, piece.sign
        if isinstance(function, HalfPlane):
            offset = sign * function.offset - piece.offset
            return sets.half_plane(sign * function.normal_x, sign * function.normal_y, offset)
        if isinstance(function, Disc):
            radius = function.radius - sign * piece.offset
            sides = np.clip(math.pi * math.sqrt(radius / (2 * _TOLERANCE)), _LEAST_SIDES, _MOST_SIDES)
            disc = shapely.Point(function.center).buffer(radius, quad_segs=math.ceil(sides / 4))
            return disc if sign > 0 else sets.complement(disc)
        if piece not in self._curves or not _serves(self._curves[piece][0], area):
            self._curves[piece] = area, _traced(partial(piece_values, piece), area)
        return self._curves[piece][1]


def sides_of(shape: BaseGeometry) -> Floats:
    """A shape's boundary as (n, 2 ends, 2) segments in order round each ring, with the inside on the left."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    polygons = shapely.orient_polygons(shapely.simplify(parts[shapely.area(parts) > 0], sets.SLACK))
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]


def _box(area: Floats) -> BaseGeometry:
    return shapely.box(*area.ravel())


def _serves(traced: Floats, area: Floats) -> bool:
    """Whether a curve that was traced in one area will do for another."""
    is_within = (traced[0] <= area[0]).all() and (area[1] <= traced[1]).all()
    return bool(is_within and (traced[1] - traced[0]).max() <= _COARSEST * (area[1] - area[0]).max())


def _traced(value: Callable[[Floats], Floats], area: Floats) -> BaseGeometry:
    """Where a smooth function is positive, by marching squares on a grid a little larger than `area`."""
    cell = float(np.ptp(area, axis=0).max()) / _GRID + sets.SLACK
    axes = np.linspace(area[0] - cell, area[1] + cell, _GRID + 1).T
    points = _grid(*axes)
    values = value(points)
    # Grid lines through the extremes catch a patch that is smaller than a cell.
    peak = deepest_near(value, points[values.argmax()], cell)
    pit = deepest_near(lambda at: -value(at), points[values.argmin()], cell)
    x, y = (np.unique(row) for row in np.column_stack([axes, np.clip([peak, pit], *area).T]))
    values = value(_grid(x, y)).reshape(len(y), len(x))
    contours = contourpy.contour_generator(x, y, values, fill_type="OuterOffset").filled(0.0, math.inf)
    polygons = []
    for outline, starts in zip(*contours, strict=True):
        shell, *holes = [_refined(ring, value, area, cell) for ring in np.split(outline, starts[1:-1])]
        polygons.append(shapely.make_valid(shapely.Polygon(shell, holes), method="structure"))
    return shapely.simplify(shapely.union_all(polygons), _TOLERANCE / 3)


def _grid(x: Floats, y: Floats) -> Floats:
    """The (n, 2) points of a grid, row by row."""
    return as_rows((x + 1j * y[:, None]).ravel())


def _refined(ring: Floats, value: Callable[[Floats], Floats], area: Floats, cell: float) -> Floats:
    """A closed ring moved onto the curve where `value` is zero, and subdivided until it follows that."""

    def projected(points: Floats) -> Floats:
        points, step = points.copy(), 1e-4 * cell
        inner = ((points > area[0] - cell / 2) & (points < area[1] + cell / 2)).all(axis=1)
        offsets, moved = step * np.array([[[0, 0]], [[1, 0]], [[0, 1]]]), points[inner]
        for _ in range(_NEWTON_STEPS):
            values = value((moved + offsets).reshape(-1, 2)).reshape(3, -1)
            slope = (values[1:] - values[0]) / step
            change = (values[0] / (slope[0] ** 2 + slope[1] ** 2 + 1e-300) * slope).clip(-cell, cell)
            moved -= change.T
            if np.abs(change).max(initial=0.0) < _TOLERANCE:
                break
        points[inner] = moved
        return points

    ring = projected(ring)
    for _ in range(_SUBDIVISIONS):
        middles = (ring[:-1] + ring[1:]) / 2
        on_curve = projected(middles)
        off = np.flatnonzero(np.hypot(*(on_curve - middles).T) > _TOLERANCE)
        if len(off) == 0 or len(ring) > _MOST_SIDES:
            break
        ring = np.insert(ring, off + 1, on_curve[off], axis=0)
    return ring
