"""A part of the floor with a speed limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from stl_planner.arrays import Floats
from stl_planner.geometry.polygonal import PolygonalRegion
from stl_planner.geometry.region import Point

SPEED_LEVELS = 6
"""The most distinct limits that the zones of one mission have."""


@dataclass(frozen=True)
class SpeedZone(PolygonalRegion):
    """A convex polygon, in metres, in which the robot's centre may move at `limit` m/s at most."""

    vertices: tuple[Point, ...]
    limit: float

    kind = "speed zone"

    @cached_property
    def outline(self) -> Floats:
        return np.array(self.vertices)

    @cached_property
    def area(self) -> float:
        """In square metres."""
        return shapely.Polygon(self.vertices).area

    @property
    def caption(self) -> str:
        return f"{self.limit:.3g} m/s"
