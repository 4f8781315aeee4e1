"""What all regions with straight sides share."""

from __future__ import annotations

from dataclasses import astuple
from functools import cached_property

import numpy as np
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.geometry import sets
from stl_planner.geometry.faces import polygon_faces
from stl_planner.geometry.region import Pieces, Region
from stl_planner.geometry.smooth import HalfPlane
from stl_planner.minmax import MinMax, fold

_MOST_STACKED = 16


class PolygonalRegion(Region):
    """A region that is exactly its `outline`. Its robustness is a min/max tree of the sides' distances."""

    @cached_property
    def faces(self) -> MinMax[HalfPlane]:
        return polygon_faces(self.outline)

    @cached_property
    def is_convex(self) -> bool:
        return all(isinstance(operand, HalfPlane) for operand in self.faces.operands)

    @cached_property
    def _stacked(self) -> HalfPlane | None:
        """The faces of a small convex region as one of arrays, which is several times faster."""
        if not self.is_convex or len(self.faces.operands) > _MOST_STACKED:
            return None
        return HalfPlane(*np.array([astuple(face) for face in self.faces.operands]).T[:, :, None])

    def robustness(self, x: Floats, y: Floats) -> Floats:
        if self._stacked is not None and np.shape(x) == np.shape(y):
            return self._stacked.depth(np.ravel(x), np.ravel(y)).min(axis=0).reshape(np.shape(x))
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
