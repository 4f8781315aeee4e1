"""Polygonal regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, MissionError
from stl_planner.geometry.polygonal import PolygonalRegion
from stl_planner.geometry.region import Form, Point, checked_pair


@dataclass(frozen=True)
class Polygon(PolygonalRegion):
    """A simple polygon, convex or not. `vertices` are (x, y) in metres, in either winding.

    Raises MissionError or LimitError.
    """

    vertices: Sequence[Point]

    kind = "polygon"
    forms = (Form.POINTS,)

    def __post_init__(self) -> None:
        if len(self.vertices) > limits.POLYGON_VERTICES:
            raise LimitError(
                f"a polygon has {len(self.vertices)} vertices; the limit is {limits.POLYGON_VERTICES}"
            )
        points = tuple(checked_pair(vertex, "a polygon's vertex") for vertex in self.vertices)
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
        point = shape.centroid if self.is_convex else shape.representative_point()
        return point.x, point.y
