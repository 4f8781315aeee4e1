"""Being in a region that moves by a timetable, or clear of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.geometry import sets
from stl_planner.geometry.region import MovingRegion, Pieces
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import Environment
from stl_planner.logic.atoms.region import RegionAtom
from stl_planner.logic.intervals import Range
from stl_planner.logic.smooth_predicate import Frame

_OUT_OF_REACH = 10 * sets.SLACK
"""Metres outside a region from which a proof may count on it."""


@dataclass(frozen=True)
class MovingRegionAtom(RegionAtom):
    """A region's atom, on the robot's position relative to that region."""

    is_distance = False

    @property
    def is_time_varying(self) -> bool:
        return True

    def region(self, environment: Environment) -> MovingRegion:
        region = environment.regions[self.name]
        assert isinstance(region, MovingRegion)
        return region

    def value(self, samples: Samples, environment: Environment) -> Floats:
        offsets = self.region(environment).timetable.offsets(samples.time)
        relative = {"x": samples.x - offsets[..., 0], "y": samples.y - offsets[..., 1]}
        return super().value(Samples(samples.time, relative), environment)

    def _pieces(self, environment: Environment) -> Pieces:
        region = self.region(environment)
        if self.negated:
            return region.shape.passing_pieces(self._radius(environment), region.timetable.main_directions)
        return region.shape.smooth_pieces(outside=False)

    def _frame(self, environment: Environment) -> Frame:
        return Frame(self.name, moves=True, jumps=self.region(environment).timetable.jumps)

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        """Between two of the timetable's corners, the chord of the relative motion is a straight line."""
        first, _, last = np.broadcast_to(segments.samples.time, np.shape(segments.samples.x))
        interval, times, offsets = self.region(environment).timetable.stretches(first, last)
        start, end = (points.T[interval] for points in segments.ends)
        seconds = (last - first)[interval]
        shares = (times - first[interval]) / np.where(seconds > 0, seconds, 1.0)
        # A segment that takes no time is a line at one instant.
        shares[1, seconds <= 0] = 1.0
        relative = Segments.straight(*(start + shares[:, :, None] * (end - start) - offsets))
        least = np.full(len(first), np.inf)
        np.minimum.at(least, interval, super().least_on(relative, environment))
        return least - segments.deviation

    def upper_bound(self, times: Floats, ranges: Mapping[str, Range], environment: Environment) -> Floats:
        region = self.region(environment)
        if self.negated:
            return np.array(np.inf)
        dx, dy = region.timetable.offsets(times).T
        (left, right), (bottom, top) = ranges["x"], ranges["y"]
        west, south, east, north = region.level_set(-_OUT_OF_REACH, outer=True).bounds
        is_apart = (right < west + dx) | (left > east + dx) | (top < south + dy) | (bottom > north + dy)
        return np.where(is_apart, -_OUT_OF_REACH, np.inf)

    def position_set(self, level: float, outer: bool, environment: Environment) -> BaseGeometry:
        """The hull of all that it sweeps. No place is known to be always inside it, or always outside."""
        region = self.region(environment)
        if self.negated or not outer or (shape := region.level_set(level, outer)) is sets.EVERYWHERE:
            return sets.unknown(outer)
        return shape if shape.is_empty else region.swept_hull(shapely.get_coordinates(shape))
