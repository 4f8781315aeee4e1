"""Where the robot's centre may be when a condition holds, as a shape in the plane."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.geometry.sets import FAR, SLACK
from stl_planner.limits import COORDINATE
from stl_planner.logic.continuity import Unbroken
from stl_planner.logic.intervals import Polynomial, polynomial_pieces
from stl_planner.logic.term import Kind, Term
from stl_planner.mission.mission import Mission
from stl_planner.world.faces import Face, FaceTree
from stl_planner.world.regions import Box, Circle, Faceted, Region

EVERYWHERE = shapely.box(-FAR, -FAR, FAR, FAR)
NOWHERE = shapely.Polygon()
_SIDES = 48


class PredicateSets:
    """Shapes for conditions without temporal operators, whose robustness must be at least `margin`."""

    def __init__(self, mission: Mission, margin: float) -> None:
        self._mission, self._margin = mission, margin
        self._shapes: dict[tuple[Term, bool], BaseGeometry] = {}
        self._gaps: dict[frozenset[Term], float] = {}

    def shape(self, condition: Term, outer: bool = True) -> BaseGeometry:
        """All points where `condition` can be true, or if not `outer`, only points where it surely is."""
        if (condition, outer) not in self._shapes:
            if condition.kind is Kind.ATOM:
                shape = self._atom(condition, outer)
            else:
                parts = [self.shape(operand, outer) for operand in condition.operands]
                shape = common(parts) if condition.kind is Kind.AND else _joined(parts)
            self._shapes[condition, outer] = shape
        return self._shapes[condition, outer]

    def gap(self, first: Term, second: Term) -> float:
        """The least distance, in metres, between a point where one holds and a point where the other does."""
        key = frozenset([first, second])
        if key not in self._gaps:
            self._gaps[key] = distance(self.shape(first), self.shape(second))
        return self._gaps[key]

    def _atom(self, atom: Term, outer: bool) -> BaseGeometry:
        level = self._margin + (-SLACK if outer else SLACK)
        if isinstance(atom.source, str):
            level = -level - self._mission.robot.radius if atom.negated else level
            return _region(self._mission.regions[atom.source], level, atom.negated, outer)
        parts = [] if isinstance(atom.source, Unbroken) else polynomial_pieces(atom)
        return common([_conic(part, level, outer) for part in parts]) if parts else _unknown(outer)


def distance(first: BaseGeometry, second: BaseGeometry) -> float:
    return math.inf if first.is_empty or second.is_empty else float(shapely.distance(first, second))


def common(shapes: list[BaseGeometry]) -> BaseGeometry:
    bounded = [shape for shape in shapes if shape is not EVERYWHERE]
    # In pairs, since one by one the work would grow with the square of their number.
    while len(bounded) > 1:
        half = len(bounded) // 2
        bounded = [*shapely.intersection(bounded[:half], bounded[half : 2 * half]), *bounded[2 * half :]]
    return bounded[0] if bounded else EVERYWHERE


def grown(shape: BaseGeometry, metres: float) -> BaseGeometry:
    """A shape that holds every point within `metres` of `shape`."""
    if shape is EVERYWHERE or metres > COORDINATE:
        return EVERYWHERE
    # A buffer's arcs are chords, and it smooths its input by up to a hundredth of the distance.
    return shapely.buffer(shape, 1.03 * metres + SLACK, quad_segs=8)


def _joined(shapes: list[BaseGeometry]) -> BaseGeometry:
    return EVERYWHERE if any(shape is EVERYWHERE for shape in shapes) else shapely.union_all(shapes)


def _unknown(outer: bool) -> BaseGeometry:
    return EVERYWHERE if outer else NOWHERE


@lru_cache(maxsize=1024)
def _region(region: Region, depth: float, outside: bool, outer: bool) -> BaseGeometry:
    """The points at least `depth` inside a region, or with `outside` all the others."""
    if isinstance(region, Circle):
        shape = _disc(region.center, region.radius - depth, outer != outside)
    elif isinstance(region, Box):
        (left, right), (bottom, top) = region.x, region.y
        is_left = 2 * depth < min(right - left, top - bottom)
        shape = shapely.box(left + depth, bottom + depth, right - depth, top - depth) if is_left else NOWHERE
    elif isinstance(region, Faceted):
        shape = _faces(region.faces, depth)
    else:
        return _unknown(outer)
    return shapely.difference(EVERYWHERE, shape) if outside else shape


def _faces(tree: FaceTree | Face, depth: float) -> BaseGeometry:
    if isinstance(tree, Face):
        return _half_plane(tree.normal_x, tree.normal_y, tree.offset - depth)
    parts = [_faces(part, depth) for part in tree.parts]
    return common(parts) if tree.is_all else _joined(parts)


def _half_plane(normal_x: float, normal_y: float, offset: float) -> BaseGeometry:
    normal, along = np.array([normal_x, normal_y]), 2 * FAR * np.array([-normal_y, normal_x])
    near, far = -offset * normal, 2 * FAR * normal
    return shapely.Polygon(np.array([near - along, near + along, far + along, far - along]))


def _disc(center: tuple[float, float], radius: float, outer: bool) -> BaseGeometry:
    if radius <= 0:
        return NOWHERE
    angles = (np.arange(_SIDES) + 0.5 * outer) * 2 * math.pi / _SIDES
    radius /= math.cos(math.pi / _SIDES) if outer else 1.0
    return shapely.polygons(np.array(center) + radius * np.column_stack([np.cos(angles), np.sin(angles)]))


def _conic(polynomial: Polynomial, level: float, outer: bool) -> BaseGeometry:
    """Where a polynomial is at least `level`, if that is a half-plane, a disc or the outside of one."""
    keys = [(), ("x",), ("y",), ("x", "x"), ("y", "y")]
    constant, x, y, xx, yy = (polynomial.get(key, 0.0) for key in keys)
    scale = abs(xx) or math.hypot(x, y)
    if polynomial.keys() - keys or xx != yy or scale == 0:
        return _unknown(outer)
    constant, x, y = (constant - level) / scale, x / scale, y / scale
    if not max(abs(constant), abs(x), abs(y)) < COORDINATE:
        return _unknown(outer)
    slack = SLACK if outer else -SLACK
    if xx == 0:
        return _half_plane(x, y, constant + slack)
    sign = math.copysign(1.0, -xx)
    radius = math.sqrt(max(0.0, (x * x + y * y) / 4 + sign * (constant + slack)))
    disc = _disc((sign * x / 2, sign * y / 2), radius, outer == (sign > 0))
    return disc if sign > 0 else shapely.difference(EVERYWHERE, disc)
