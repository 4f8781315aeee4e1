"""Rectangular regions along the axes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.geometry import sets
from stl_planner.geometry.polygonal import PolygonalRegion
from stl_planner.geometry.region import Form, Point, checked_pair
from stl_planner.geometry.smooth import HalfPlane
from stl_planner.minmax import MinMax


@dataclass(frozen=True)
class Box(PolygonalRegion):
    """A rectangle along the axes. `x` and `y` are each (low, high) in metres. Raises MissionError."""

    x: Point
    y: Point

    kind = "box"
    forms = (Form.INTERVAL, Form.INTERVAL)

    def __post_init__(self) -> None:
        for axis in ("x", "y"):
            low, high = checked_pair(getattr(self, axis), f"a box's {axis}")
            if low >= high:
                cause = "reversed" if low > high else "equal"
                raise MissionError(f"a box's {axis} bounds [{low:g}, {high:g}] are {cause}: give [low, high]")
            object.__setattr__(self, axis, (low, high))

    @property
    def outline(self) -> Floats:
        (left, right), (bottom, top) = self.x, self.y
        return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])

    @cached_property
    def faces(self) -> MinMax[HalfPlane]:
        (left, right), (bottom, top) = self.x, self.y
        sides = (0.0, 1.0, -bottom), (-1.0, 0.0, right), (0.0, -1.0, top), (1.0, 0.0, -left)
        return MinMax(True, tuple(HalfPlane(*side) for side in sides))

    @property
    def anchor(self) -> Point:
        return sum(self.x) / 2, sum(self.y) / 2

    def level_set(self, level: float, outer: bool) -> BaseGeometry:
        (left, right), (bottom, top) = self.x, self.y
        if 2 * level >= min(right - left, top - bottom):
            return sets.NOWHERE
        return shapely.box(left + level, bottom + level, right - level, top - level)
