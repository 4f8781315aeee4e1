"""What only a simulator knows of a mission's world: the laser, unmapped obstacles and people."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.geometry.region import Region, checked_pair

_MOST_RAYS = 10_000
_FULL_TURN_TOLERANCE = 0.01
"""Radians by which a field of view may differ from 2π, as 6.28 does, and still be a full turn."""


@dataclass(frozen=True)
class Laser:
    """A planar laser at the robot's centre, whose `field_of_view` in radians is centred on the heading.

    `range`, and the standard deviation `noise` of each reading, are in metres. Raises MissionError.
    """

    rays: int = 360
    field_of_view: float = math.tau
    range: float = 8.0
    noise: float = 0.01

    def __post_init__(self) -> None:
        if not 2 <= self.rays <= _MOST_RAYS or self.rays != int(self.rays):
            raise MissionError(f"rays must be a whole number from 2 to {_MOST_RAYS:,}, not {self.rays:g}")
        if not 0 < self.field_of_view <= math.tau + _FULL_TURN_TOLERANCE:
            raise MissionError(
                f"field_of_view must be in radians, above 0 and up to 6.283, not {self.field_of_view:g}"
            )
        if not 0 < self.range <= limits.COORDINATE:
            raise MissionError(f"range must be a positive number of metres, not {self.range:g}")
        if not 0 <= self.noise < self.range:
            raise MissionError(f"noise must be in metres, from 0 to less than the range, not {self.noise:g}")
        object.__setattr__(self, "rays", int(self.rays))

    @property
    def angles(self) -> Floats:
        """The (rays,) directions in radians from the heading, rising evenly. No two are the same."""
        if self.field_of_view >= math.tau - _FULL_TURN_TOLERANCE:
            return np.linspace(-math.pi, math.pi, self.rays, endpoint=False)
        return np.linspace(-self.field_of_view / 2, self.field_of_view / 2, self.rays)


@dataclass(frozen=True)
class UnmappedObstacle:
    """A shape that is on no map, and is there from `start` until `end` seconds. Raises MissionError."""

    name: str
    shape: Region
    start: float = 0.0
    end: float = math.inf

    def __post_init__(self) -> None:
        if not 0 <= self.start < self.end:
            raise MissionError(
                f"'from' must be 0 or more and less than 'until', not {self.start:g} and {self.end:g}"
            )

    def is_present(self, time: float) -> bool:
        return self.start <= time < self.end


@dataclass(frozen=True)
class Person:
    """A disc that walks in straight lines through `path`, rows of (t, x, y) in seconds and metres.

    It stands before the first row and after the last. With a `period` it walks back from the last row to
    the first, and repeats. It takes no notice of the robot. Raises MissionError.
    """

    name: str
    path: tuple[tuple[float, ...], ...]
    radius: float = 0.25
    period: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.radius <= limits.COORDINATE:
            raise MissionError(f"a person's radius must be a positive number of metres, not {self.radius:g}")
        if not self.path:
            raise MissionError("a person's path needs at least one row of [t, x, y]")
        for row in self.path:
            checked_pair(row[1:], "a person's position")
        first, last = self.path[0], self.path[-1]
        if first[0] < 0:
            raise MissionError(f"a path's times start at 0 or later, not at {first[0]:g}")
        for before, after in pairwise(self.path):
            if after[0] <= before[0]:
                raise MissionError(f"a path's times must rise, but {after[0]:g} follows {before[0]:g}")
        if self.period is None:
            return
        if self.period <= 0 or self.period < last[0]:
            raise MissionError(
                f"the period must be positive and reach the path's last time, {last[0]:g} s, "
                f"not {self.period:g}"
            )
        if self.period == last[0] and first[1:] != last[1:]:
            raise MissionError(
                "the period leaves no time to walk back to the path's first point; "
                "end the path there, or lengthen the period"
            )

    @cached_property
    def _timetable(self) -> tuple[Floats, np.ndarray]:
        rows = list(self.path)
        if self.period is not None and self.period > rows[-1][0]:
            rows.append((self.period, *rows[0][1:]))
        times, x, y = np.array(rows, dtype=float).T
        return times, x + 1j * y

    def position(self, times: Floats | float) -> np.ndarray:
        """The complex position at each time."""
        return np.interp(times if self.period is None else times % self.period, *self._timetable)

    def velocity(self, time: float) -> complex:
        """The complex velocity in m/s, from `time` on."""
        times, points = self._timetable
        leg = int(np.searchsorted(times, time if self.period is None else time % self.period, side="right"))
        if leg in (0, len(times)):
            return 0j
        return complex((points[leg] - points[leg - 1]) / (times[leg] - times[leg - 1]))


@dataclass(frozen=True)
class Scenario:
    """The `simulation` section of a mission. Its times count from the mission's start.

    The planner never reads it. Without a laser, it is told of the people as by a tracker.
    """

    laser: Laser | None = None
    obstacles: tuple[UnmappedObstacle, ...] = ()
    people: tuple[Person, ...] = ()
