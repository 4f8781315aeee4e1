"""The robot at instants and on short stretches of its motion: what atoms are evaluated on."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Symbolic

_ALLOWANCE = 1.25
"""An arc or a parabola strays furthest from its chord in the middle. This leaves room for other curves."""
_CUBIC_SHARE = 0.1
"""Of an arc's deviation, for each radian up to 2, by which one coordinate can differ from a parabola."""


def qualified(robot: str, variable: str) -> str:
    """The name that one robot's variable has in a team, as in `a.x`. A robot on its own has no name."""
    return f"{robot}.{variable}" if robot else variable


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

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.values["x"] if "x" in self.values else next(iter(self.values.values())))

    def position_of(self, robot: str) -> Samples:
        """The x and y of one of a team's robots."""
        return Samples(self.time, {axis: self.values[qualified(robot, axis)] for axis in "xy"})


class Segments(NamedTuple):
    """n stretches of motion, on each of which the inputs are constant."""

    samples: Samples
    """At the start, the middle and the end of each, as (3, n)."""
    deviation: Floats
    """(n,): the most metres by which the position strays from steady motion between the ends."""
    turn: Floats
    """(n,): the radians by which the heading changes."""

    team_reach: Floats | None = None
    """A team's `reach`. Like its `deviation` and `turn`, it is the greatest of any of its robots."""

    @classmethod
    def through(cls, samples: Samples, angles: Sequence[str], robots: Collection[str] = ("",)) -> Segments:
        """From (3, n) samples of a motion that is smooth between them, and the names of its angles."""
        turns = [np.abs(samples.values[name][2] - samples.values[name][0]) for name in angles]
        turn = reduce(np.fmax, turns, np.zeros(samples.shape[1:]))
        if "" in robots:
            return cls(samples, _deviation(samples), turn)
        x, y = (np.stack([samples.values[qualified(name, axis)] for name in robots], 1) for axis in "xy")
        together = Samples(samples.time, {"x": x, "y": y})
        each = cls(together, _deviation(together), turn)
        return cls(samples, each.deviation.max(axis=0), turn, each.reach.max(axis=0))

    def of_robot(self, samples: Samples) -> Segments:
        """The same stretches of a team's motion, for the robot whose x and y are those of `samples`."""
        return Segments(samples, _deviation(samples), self.turn)

    @classmethod
    def straight(cls, starts: Floats, ends: Floats, time: float = 0.0) -> Segments:
        """Positions alone, on the lines between (n, 2) points."""
        points = np.array([starts, (starts + ends) / 2, ends])
        return cls(Samples.at_points(points, time), *np.zeros((2, len(starts))))

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The positions at the start and at the end, each as (2, n)."""
        x, y = self.samples.x, self.samples.y
        return np.array([x[0], y[0]]), np.array([x[2], y[2]])

    @property
    def reach(self) -> Floats:
        """(n,): the most metres from the position to the nearer end."""
        if self.team_reach is not None:
            return self.team_reach
        x, y = self.samples.x, self.samples.y
        return np.hypot(x[2] - x[0], y[2] - y[0]) / 2 + self.deviation

    def deviation_of(self, name: str) -> Floats:
        """(n,): the most by which one variable strays from changing at a steady rate."""
        own = _ALLOWANCE * np.abs(_sagitta(self.samples.values[name]))
        is_position = name.rpartition(".")[2] in ("x", "y")
        return own + _CUBIC_SHARE * self.turn * self.deviation if is_position else own

    def is_constant(self, name: str) -> bool:
        """Whether a variable stays the same along each segment, as an input does."""
        values = self.samples.values[name]
        return bool((values[0] == values[1:]).all())


def _deviation(samples: Samples) -> Floats:
    return _ALLOWANCE * np.hypot(_sagitta(samples.x), _sagitta(samples.y))


def _sagitta(values: Floats) -> Floats:
    return values[1] - (values[0] + values[2]) / 2
