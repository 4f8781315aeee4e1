"""What only a simulator knows of a mission's world: the laser, unmapped obstacles, people and signals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.geometry.region import Region
from stl_planner.geometry.timetable import Timetable
from stl_planner.world.signals import SignalValue

_MOST_RAYS = 10_000
_FULL_TURN_TOLERANCE = 0.01
"""Radians by which a field of view may differ from 2π, as 6.28 does, and still be a full turn."""
_INSTANT = 1e-3
"""Seconds over which a velocity is measured."""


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
    """A disc whose centre follows `path`, and that takes no notice of the robot. Raises MissionError."""

    name: str
    path: Timetable
    radius: float = 0.25

    def __post_init__(self) -> None:
        if not 0 < self.radius <= limits.COORDINATE:
            raise MissionError(f"a person's radius must be a positive number of metres, not {self.radius:g}")
        if self.path.jumps:
            raise MissionError("with a period, a person's path must end where it begins")

    def position(self, times: Floats | float) -> np.ndarray:
        """The complex position at each time, in metres."""
        return self.path.offsets(times) @ np.array([1, 1j])

    def velocity(self, time: float) -> complex:
        """The complex velocity in m/s, from `time` on."""
        return complex(self.position(time + _INSTANT) - self.position(time)) / _INSTANT


@dataclass(frozen=True)
class Scenario:
    """The `simulation` section of a mission. Its times count from the mission's start.

    The planner never reads it. Without a laser, it is told of the people as by a tracker.
    """

    laser: Laser | None = None
    obstacles: tuple[UnmappedObstacle, ...] = ()
    people: tuple[Person, ...] = ()
    signals: tuple[tuple[str, tuple[tuple[float, SignalValue], ...]], ...] = ()
    """The items of a `SignalTimetable`."""

    @property
    def has_things_to_sense(self) -> bool:
        return self.laser is not None or bool(self.obstacles or self.people)
