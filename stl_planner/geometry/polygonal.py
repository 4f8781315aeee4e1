"""What all regions with straight sides share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from operator import attrgetter

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.geometry import sets
from stl_planner.geometry.complex_points import nearest_share
from stl_planner.geometry.convex import convex_pieces, means_of_sides, supporting_planes
from stl_planner.geometry.faces import polygon_faces
from stl_planner.geometry.region import Pieces, Region
from stl_planner.geometry.smooth import HalfPlane
from stl_planner.minmax import MinMax, fold

_COEFFICIENTS = attrgetter("normal_x", "normal_y", "offset")
_MOST_STACKED = 16
_MOST_PAIRS = 500_000
"""Of points and edges that are worked on at once."""
NARROW = 3.5
"""In radii. In a wider gap, a disc gets past even two square corners that face each other."""


class PolygonalRegion(Region):
    """A region that is exactly its `outline`, in either winding. Robustness is a tree over its sides."""

    @cached_property
    def _corners(self) -> Floats:
        """The outline, anticlockwise and without repeats. Raises MissionError."""
        outline = self.outline
        points = outline[(outline != np.concatenate([outline[1:], outline[:1]])).any(axis=1)]
        if len(points) < 3 or not shapely.is_valid(shapely.polygons(ring := shapely.linearrings(points))):
            raise MissionError(f"the outline of this {self.kind} has no area, or crosses itself")
        return points if shapely.is_ccw(ring) else points[::-1]

    def __post_init__(self) -> None:
        _ = self._corners

    @cached_property
    def faces(self) -> MinMax[HalfPlane]:
        return polygon_faces(self._corners)

    @cached_property
    def is_convex(self) -> bool:
        return all(isinstance(operand, HalfPlane) for operand in self.faces.operands)

    @cached_property
    def _stacked(self) -> HalfPlane | None:
        """The faces of a small convex region as one of arrays, which is several times faster."""
        if not self.is_convex or len(self.faces.operands) > _MOST_STACKED:
            return None
        return HalfPlane(*np.array([_COEFFICIENTS(face) for face in self.faces.operands]).T[:, :, None])

    def robustness(self, x: Floats, y: Floats) -> Floats:
        x, y = np.asarray(x), np.asarray(y)
        if self._stacked is not None and x.shape == y.shape:
            return np.minimum.reduce(self._stacked.depth(x.ravel(), y.ravel())).reshape(x.shape)
        return fold(self.faces, lambda face: face.depth(x, y))

    def smooth_pieces(self, outside: bool) -> Pieces:
        return self.faces

    def least_between(self, start: Floats, end: Floats, outside: bool) -> Floats:
        worst = np.maximum if outside else np.minimum
        if self._stacked is not None:
            bound = worst(self._stacked.depth(*start), self._stacked.depth(*end)).min(axis=0)
        else:
            bound = fold(self.faces, lambda face: worst(face.depth(*start), face.depth(*end)))
        return -bound if outside else bound

    def level_set(self, level: float, outer: bool) -> BaseGeometry:
        def side(face: HalfPlane) -> BaseGeometry:
            return sets.half_plane(face.normal_x, face.normal_y, face.offset - level)

        return fold(self.faces, side, sets.intersection, sets.union)

    @cached_property
    def parts(self) -> list[Floats]:
        return [self._corners] if self.is_convex else convex_pieces(self._corners)

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Each side's first corner and its vector, as columns of complex numbers."""
        corners = (self._corners @ np.array([1, 1j]))[:, None]
        return corners, np.roll(corners, -1, axis=0) - corners

    def distance(self, x: Floats, y: Floats) -> Floats:
        inside, points = self.robustness(x, y), np.ravel(x + 1j * y)
        to_edge = self._in_batches(lambda at: _to_lines(at, *self._sides).min(axis=0), points)
        return np.where(inside < 0, to_edge.reshape(np.shape(inside)), -inside)

    def least_distance(self, start: Floats, end: Floats) -> Floats:
        corners, sides = self._sides

        def to_edge(first: np.ndarray, last: np.ndarray) -> Floats:
            line, offsets = last - first, first - corners
            before, after = (sides.conj() * offsets).imag, (sides.conj() * (offsets + line)).imag
            aside = (line.conj() * offsets).imag
            crosses = (before * after < 0) & (aside * (aside - (line.conj() * sides).imag) < 0)
            ends = np.minimum(_to_lines(first, corners, sides), _to_lines(last, corners, sides))
            return np.where(crosses, 0.0, np.minimum(ends, _to_lines(corners, first, line))).min(axis=0)

        gap = self._in_batches(to_edge, start[0] + 1j * start[1], end[0] + 1j * end[1])
        by_faces = self.least_between(start, end, outside=True)
        if by_faces.min(initial=1.0) > 0:
            return gap
        return np.where((gap > 1e-9) & (self.robustness(*start) < 0), gap, by_faces)

    def _in_batches(self, function: Callable[..., Floats], *columns: np.ndarray) -> Floats:
        size = _MOST_PAIRS // len(self._sides[0])
        if len(columns[0]) <= size:
            return function(*columns)
        starts = range(0, len(columns[0]), size)
        return np.concatenate([function(*[column[at : at + size] for column in columns]) for at in starts])

    def distance_pieces(self, radius: float, landmarks: shapely.STRtree) -> Pieces:
        """The disc is clear of each convex part if it is behind one of the half-planes that hold the part."""
        return _separating_planes(self, radius, landmarks)

    def passing_pieces(self, radius: float, directions: Sequence[float]) -> Pieces:
        across = [direction + side for direction in directions for side in (-math.pi / 2, math.pi / 2)]
        if radius:
            return MinMax(False, tuple(MinMax(True, tuple(supporting_planes(p, across))) for p in self.parts))
        if not self.is_convex:
            return self.faces
        # A point keeps the robustness of the sides. A mean of two of them changes no value.
        return MinMax(True, (*self.faces.operands, *means_of_sides(self._corners, across)))

    def within(self, metres: float, outer: bool) -> BaseGeometry:
        rim = shapely.get_coordinates(sets.disc((0.0, 0.0), metres, outer))
        clouds = [(part[:, None] + rim).reshape(-1, 2) for part in self.parts]
        return sets.union([shapely.convex_hull(shapely.LineString(cloud)) for cloud in clouds])


@lru_cache(maxsize=256)
def _separating_planes(region: PolygonalRegion, radius: float, landmarks: shapely.STRtree) -> Pieces:
    parts = []
    for part in region.parts:
        shape = shapely.Polygon(part)
        near = landmarks.geometries[landmarks.query(shape, "dwithin", distance=NARROW * radius)]
        gaps = np.diff(shapely.get_coordinates(shapely.shortest_line(shape, near)), axis=0)[::2]
        across = [math.atan2(y, x) for x, y in sorted(gaps.tolist()) if math.hypot(x, y) > radius / 2]
        parts.append(MinMax(True, tuple(supporting_planes(part, across))))
    return MinMax(False, tuple(parts))


def _to_lines(points: np.ndarray, starts: np.ndarray, vectors: np.ndarray) -> Floats:
    """The distances from points to line segments, all given as complex numbers that broadcast together."""
    offsets = points - starts
    return np.abs(offsets - nearest_share(offsets, vectors) * vectors)
