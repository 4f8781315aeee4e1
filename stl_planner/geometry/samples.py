"""The robot at instants and on short stretches of its motion: what atoms are evaluated on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Symbolic


class Samples(NamedTuple):
    """The robot's states and inputs by name, at `time` in seconds from the mission's start.

    The entries are arrays that broadcast together, or CasADi scalars.
    """

    time: Symbolic
    values: Mapping[str, Symbolic]

    @classmethod
    def at_points(cls, points: Floats, time: float = 0.0) -> Samples:
        """Positions alone, from (..., 2) points in metres."""
        return cls(time, {"x": points[..., 0], "y": points[..., 1]})

    @property
    def x(self) -> Symbolic:
        return self.values["x"]

    @property
    def y(self) -> Symbolic:
        return self.values["y"]


class Segments(NamedTuple):
    """n stretches of motion, on each of which the inputs are constant."""

    samples: Samples
    """At the start, the middle and the end of each, as (3, n)."""
    deviation: Floats
    """(n,): the most metres by which the position strays from the straight line between the ends."""

    @classmethod
    def straight(cls, starts: Floats, ends: Floats, time: float = 0.0) -> Segments:
        """Positions alone, on the lines between (n, 2) points."""
        points = np.array([starts, (starts + ends) / 2, ends])
        return cls(Samples.at_points(points, time), np.zeros(len(starts)))

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The positions at the start and at the end, each as (2, n)."""
        x, y = self.samples.x, self.samples.y
        return np.array([x[0], y[0]]), np.array([x[2], y[2]])
