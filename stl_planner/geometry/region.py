"""What a kind of region must provide. The kinds themselves are in `world/regions/`, one a file."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Sequence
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
from stl_planner.minmax import MinMax

Point = tuple[float, float]
Pieces = MinMax[SmoothFunction] | SmoothFunction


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

    def within(self, metres: float, outer: bool) -> BaseGeometry:
        """An outer, or else an inner, approximation of the points whose `distance` is at most `metres`."""
        return self.level_set(-metres, outer)

    @property
    def parts(self) -> list[Floats]:
        """Outlines that cover it, as landmarks. Convex ones show the gaps between its own corners too."""
        return [self.outline]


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
