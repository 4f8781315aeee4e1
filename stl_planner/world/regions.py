"""Circles, boxes and polygons. A region's robustness is in metres, and positive inside."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property, reduce

import numpy as np
import shapely

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, MissionError
from stl_planner.world.faces import Face, FaceTree, polygon_faces

Point = tuple[float, float]
_FEW_FACES = 16


def _pair(values: Sequence[float], what: str) -> Point:
    if len(values) != 2 or not all(abs(value) <= limits.COORDINATE for value in values):
        raise MissionError(
            f"{what} must be two finite numbers within ±{limits.COORDINATE:g}, not {list(values)}"
        )
    return float(values[0]), float(values[1])


class Region:
    """A place in the mission's frame."""

    @property
    def outline(self) -> Floats:
        """The boundary's points, anticlockwise, as rows."""
        raise NotImplementedError

    @property
    def anchor(self) -> Point:
        """A point well inside."""
        raise NotImplementedError

    def robustness(self, x: Floats, y: Floats) -> Floats:
        raise NotImplementedError

    def least_between(self, start: Floats, end: Floats, outside: bool) -> Floats:
        """A lower bound on the robustness (negated if `outside`) along lines, given as (2, n) ends."""
        raise NotImplementedError


@dataclass(frozen=True)
class Circle(Region):
    center: Point
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", _pair(self.center, "a circle's center"))
        if not 0 < self.radius <= limits.COORDINATE:
            raise MissionError(f"a circle's radius must be a positive number, not {self.radius}")

    @property
    def outline(self) -> Floats:
        angles = np.linspace(0, 2 * math.pi, 64, endpoint=False)
        return np.array(self.center) + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])

    @property
    def anchor(self) -> Point:
        return self.center

    def robustness(self, x: Floats, y: Floats) -> Floats:
        return self.radius - np.hypot(x - self.center[0], y - self.center[1])

    def least_between(self, start: Floats, end: Floats, outside: bool) -> Floats:
        if not outside:
            return np.minimum(self.robustness(*start), self.robustness(*end))
        line = end - start
        towards = (np.array(self.center)[:, None] - start) * line
        share = np.clip(towards.sum(axis=0) / np.maximum((line * line).sum(axis=0), 1e-300), 0, 1)
        return -self.robustness(*(start + share * line))


class Faceted(Region):
    """A region with straight faces. Its robustness is a tree of minima and maxima of their distances."""

    @cached_property
    def faces(self) -> FaceTree:
        return polygon_faces(self.outline)

    @cached_property
    def _stacked(self) -> Face | None:
        """The faces of a small convex region as one of arrays, which is several times faster."""
        if not self.faces.is_convex or len(self.faces.parts) > _FEW_FACES:
            return None
        return Face(*np.array([astuple(face) for face in self.faces.parts]).T[:, :, None])

    def _fold(self, value: Callable[[Face], Floats], tree: FaceTree | Face) -> Floats:
        if isinstance(tree, Face):
            return value(tree)
        return reduce(
            np.minimum if tree.is_all else np.maximum, [self._fold(value, part) for part in tree.parts]
        )

    def robustness(self, x: Floats, y: Floats) -> Floats:
        if self._stacked is not None and np.shape(x) == np.shape(y):
            return self._stacked.depth(np.ravel(x), np.ravel(y)).min(axis=0).reshape(np.shape(x))
        return self._fold(lambda face: face.depth(x, y), self.faces)

    def least_between(self, start: Floats, end: Floats, outside: bool) -> Floats:
        worst = np.maximum if outside else np.minimum
        if self._stacked is not None:
            bound = worst(self._stacked.depth(*start), self._stacked.depth(*end)).min(axis=0)
        else:
            bound = self._fold(lambda face: worst(face.depth(*start), face.depth(*end)), self.faces)
        return -bound if outside else bound


@dataclass(frozen=True)
class Box(Faceted):
    x: Point
    y: Point

    def __post_init__(self) -> None:
        for axis in ("x", "y"):
            low, high = _pair(getattr(self, axis), f"a box's {axis}")
            if low >= high:
                cause = "reversed" if low > high else "equal"
                raise MissionError(f"a box's {axis} bounds [{low:g}, {high:g}] are {cause}: give [low, high]")
            object.__setattr__(self, axis, (low, high))

    @property
    def outline(self) -> Floats:
        (left, right), (bottom, top) = self.x, self.y
        return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])

    @property
    def anchor(self) -> Point:
        return sum(self.x) / 2, sum(self.y) / 2


@dataclass(frozen=True)
class Polygon(Faceted):
    """A simple polygon, in either winding, convex or not."""

    vertices: Sequence[Point]

    def __post_init__(self) -> None:
        if len(self.vertices) > limits.POLYGON_VERTICES:
            raise LimitError(
                f"a polygon has {len(self.vertices)} vertices; the limit is {limits.POLYGON_VERTICES}"
            )
        points = tuple(_pair(vertex, "a polygon's vertex") for vertex in self.vertices)
        object.__setattr__(self, "vertices", points)
        if len(set(points)) < 3 or shapely.MultiPoint(points).convex_hull.area < 1e-12:
            raise MissionError("a polygon needs at least three vertices that are not on one line")
        if not shapely.Polygon(points).is_valid:
            place = (
                shapely.is_valid_reason(shapely.Polygon(points))
                .partition("[")[2]
                .rstrip("]")
                .replace(" ", ", ")
            )
            raise MissionError(
                f"the polygon crosses itself at ({place}); list its vertices in order round the edge"
            )

    @cached_property
    def outline(self) -> Floats:
        ring = shapely.Polygon(self.vertices).exterior
        points = shapely.get_coordinates(ring if ring.is_ccw else ring.reverse())
        return points[:-1][np.any(np.diff(points, axis=0) != 0, axis=1)]

    @cached_property
    def anchor(self) -> Point:
        shape = shapely.Polygon(self.vertices)
        point = shape.centroid if self.faces.is_convex else shape.representative_point()
        return point.x, point.y
