"""Circular regions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from shapely.geometry.base import BaseGeometry

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.geometry import sets
from stl_planner.geometry.region import Form, Pieces, Point, Region, checked_pair
from stl_planner.geometry.smooth import Disc, HalfPlane
from stl_planner.minmax import MinMax

_TANGENTS = 8
_OUTLINE_POINTS = 64


@dataclass(frozen=True)
class Circle(Region):
    """The points within `radius` of `center`, which is (x, y). All are in metres. Raises MissionError."""

    center: Point
    radius: float

    kind = "circle"
    forms = (Form.POINT, Form.NUMBER)

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", checked_pair(self.center, "a circle's center"))
        if not 0 < self.radius <= limits.COORDINATE:
            raise MissionError(f"a circle's radius must be a positive number, not {self.radius}")

    @property
    def outline(self) -> Floats:
        angles = np.linspace(0, math.tau, _OUTLINE_POINTS, endpoint=False)
        return np.array(self.center) + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])

    @property
    def anchor(self) -> Point:
        return self.center

    def robustness(self, x: Floats, y: Floats) -> Floats:
        return self.radius - np.hypot(x - self.center[0], y - self.center[1])

    def smooth_pieces(self, outside: bool) -> Pieces:
        disc = Disc(self.center, self.radius)
        if outside:
            return disc
        # Tangents change no value. They give a linearisation the disc's whole shape, even at its centre.
        (x, y), angles = self.center, [math.tau * k / _TANGENTS for k in range(_TANGENTS)]
        normals = [(round(math.cos(angle), 15), round(math.sin(angle), 15)) for angle in angles]
        return MinMax(True, (disc, *[HalfPlane(a, b, self.radius - a * x - b * y) for a, b in normals]))

    def least_between(self, start: Floats, end: Floats, outside: bool) -> Floats:
        if not outside:
            return np.minimum(self.robustness(*start), self.robustness(*end))
        (x, y), (along_x, along_y) = start, end - start
        x, y = x - self.center[0], y - self.center[1]
        share = (x * along_x + y * along_y) / (along_x * along_x + along_y * along_y + 1e-300)
        share = np.minimum(np.maximum(share, -1), 0)
        return np.hypot(x - share * along_x, y - share * along_y) - self.radius

    def level_set(self, level: float, outer: bool) -> BaseGeometry:
        return sets.disc(self.center, self.radius - level, outer)
