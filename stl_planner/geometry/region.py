"""What a kind of region must provide. The kinds themselves are in `world/regions/`, one a file."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner import limits
from stl_planner.arrays import Floats, Symbolic
from stl_planner.errors import MissionError
from stl_planner.geometry import sets
from stl_planner.geometry.samples import Samples
from stl_planner.geometry.smooth import SmoothFunction
from stl_planner.geometry.timetable import Timetable
from stl_planner.minmax import MinMax

Point = tuple[float, float]
Pieces = MinMax[SmoothFunction] | SmoothFunction
_SAME = 1e-7
"""Metres within which two shapes are the same. It is well below the optimisers' back-off."""
_INNER_RINGS = 8


class Form(enum.Enum):
    """How one of a region's arguments is written in a mission file."""

    NUMBER = "a number"
    POINT = "[x, y]"
    INTERVAL = "[low, high]"
    POINTS = "a list of [x, y]"


@dataclass(frozen=True)
class Region(ABC):
    """A place in the mission's frame, in metres. Subclasses are frozen dataclasses.

    A kind needs `kind`, `forms`, `outline` and `robustness`. The other methods have defaults that are
    right for any region; override them to make it faster, or to let proofs use it.
    """

    kind: ClassVar[str]
    """Its key in a mission file."""
    forms: ClassVar[tuple[Form, ...]]
    """How a mission file gives each of its fields, in order. An only field is written without its name."""

    @property
    @abstractmethod
    def outline(self) -> Floats:
        """(n, 2) points of the boundary, anticlockwise, for pictures and for placing the roadmap."""

    @abstractmethod
    def robustness(self, x: Floats, y: Floats) -> Floats:
        """Metres inside the edge, negative outside, element by element.

        It need not be the true distance, but it must not change faster than the point moves.
        """

    @property
    def anchor(self) -> Point:
        """A point well inside."""
        point = shapely.Polygon(self.outline).representative_point()
        return point.x, point.y

    def smooth_pieces(self, outside: bool) -> Pieces:
        """The robustness as minima and maxima of smooth functions, for a robot to get in or stay `outside`.

        By default it is `robustness` itself, called on CasADi symbols.
        """
        return _Robustness(self)

    def least_between(self, start: Floats, end: Floats, outside: bool) -> Floats:
        """A lower bound on the robustness (negated if `outside`) along lines, given as (2, n) ends."""
        ends = self.robustness(*start) + self.robustness(*end)
        return ((-ends if outside else ends) - np.hypot(*(end - start))) / 2

    def level_set(self, level: float, outer: bool) -> BaseGeometry:
        """An outer, or else an inner, approximation of the points whose robustness is at least `level`."""
        return sets.unknown(outer)

    # A robot's disc is kept out by the true distance. The defaults take the negated robustness for it, which
    # is exact for a circle, and otherwise too careful but safe.

    def distance(self, x: Floats, y: Floats) -> Floats:
        """Metres from the region, element by element. Inside it, the negated robustness."""
        return -self.robustness(x, y)

    def least_distance(self, start: Floats, end: Floats) -> Floats:
        """A lower bound on `distance` along lines, given as (2, n) ends."""
        return self.least_between(start, end, outside=True)

    def distance_pieces(self, radius: float, landmarks: shapely.STRtree) -> Pieces:
        """Smooth pieces whose negated value is at most `distance`.

        It should be close where a disc of `radius` passes between this region and one of the `landmarks`.
        """
        return self.smooth_pieces(outside=True)

    def passing_pieces(self, radius: float, directions: Sequence[float]) -> Pieces:
        """The pieces that keep out a robot of `radius`, or a point, while it moves in some `directions`.

        Those are in radians. A piece whose edge runs along one lets it pass close by at any speed.
        """
        return (
            self.distance_pieces(radius, shapely.STRtree([])) if radius else self.smooth_pieces(outside=True)
        )

    def within(self, metres: float, outer: bool) -> BaseGeometry:
        """An outer, or else an inner, approximation of the points whose `distance` is at most `metres`."""
        return self.level_set(-metres, outer)

    @property
    def parts(self) -> list[Floats]:
        """Outlines that cover it, as landmarks. Convex ones show the gaps between its own corners too."""
        return [self.outline]

    def translation_to(self, other: Region) -> Floats | None:
        """The (2,) metres by which `other` is this region shifted, or None if it differs in any other way."""
        if other == self:
            return np.zeros(2)
        if type(other) is not type(self) or other.outline.shape != self.outline.shape:
            return None
        shifts = other.outline - self.outline
        # An outline shows no hole, so the inside is compared too.
        inner = np.linspace(self.anchor, self.outline, _INNER_RINGS).reshape(-1, 2)
        change = other.robustness(*(inner + shifts[0]).T) - self.robustness(*inner.T)
        return shifts[0] if max(np.ptp(shifts, axis=0).max(), np.abs(change).max()) < _SAME else None

    def moving(self, path: Iterable[Sequence[float]], period: float | None = None) -> MovingRegion:
        """This region, shifted in time by a `path` with rows of (t, dx, dy) in seconds and metres.

        It moves steadily from row to row, and stands before the first and after the last. Every `period`
        seconds it starts again from the first row. Raises MissionError or LimitError.
        """
        return MovingRegion(self, Timetable.of(path, period))


@dataclass(frozen=True)
class MovingRegion(Region):
    """A `shape` of any kind that a `timetable` shifts. Its methods describe it with no offset."""

    shape: Region
    timetable: Timetable

    @property
    def outline(self) -> Floats:
        return self.shape.outline

    @property
    def anchor(self) -> Point:
        return self.shape.anchor

    @property
    def parts(self) -> list[Floats]:
        """None, since what moves is no landmark."""
        return []

    def robustness(self, x: Floats, y: Floats) -> Floats:
        return self.shape.robustness(x, y)

    def least_between(self, start: Floats, end: Floats, outside: bool) -> Floats:
        return self.shape.least_between(start, end, outside)

    def level_set(self, level: float, outer: bool) -> BaseGeometry:
        return self.shape.level_set(level, outer)

    def distance(self, x: Floats, y: Floats) -> Floats:
        return self.shape.distance(x, y)

    def least_distance(self, start: Floats, end: Floats) -> Floats:
        return self.shape.least_distance(start, end)

    def within(self, metres: float, outer: bool) -> BaseGeometry:
        return self.shape.within(metres, outer)

    def moving(self, path: Iterable[Sequence[float]], period: float | None = None) -> MovingRegion:
        raise MissionError("this region has a path already; give the new one to its `shape`")

    def swept_hull(self, points: Floats) -> BaseGeometry:
        """The convex hull of all the places that some (n, 2) `points` pass as they move with the region."""
        own, offsets = (
            shapely.get_coordinates(shapely.convex_hull(shapely.multipoints(cloud)))
            for cloud in (points, self.timetable.waypoints)
        )
        return shapely.LineString((own[:, None] + offsets).reshape(-1, 2)).convex_hull


@dataclass(frozen=True)
class _Robustness(SmoothFunction):
    region: Region

    def evaluate(self, sample: Samples) -> Symbolic:
        return self.region.robustness(sample.x, sample.y)


def checked_pair(values: Sequence[float], what: str) -> Point:
    """Two coordinates as floats. Raises MissionError, which calls them `what`."""
    if len(values) != 2 or not all(abs(value) <= limits.COORDINATE for value in values):
        raise MissionError(
            f"{what} must be two finite numbers within ±{limits.COORDINATE:g}, not {list(values)}"
        )
    return float(values[0]), float(values[1])
