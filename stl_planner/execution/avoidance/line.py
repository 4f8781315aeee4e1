"""The reference line: the next metres of the plan's leg, with any detour, along which manoeuvres are made."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.avoidance.route import Legs
from stl_planner.execution.avoidance.tuning import LINE

_SAME_STOP = 1.0
"""Metres within which two plans come to the same place."""
_SEARCHED = 3.0
"""Metres of the line on which the robot is looked for. A later part may pass close by."""


@dataclass(frozen=True, eq=False)
class ReferenceLine:
    """Evenly spaced complex `points`, and for each the place on the plan that it stands for, in `rows`."""

    legs: Legs
    last_row: int
    """That at which the leg ends."""
    points: np.ndarray
    rows: Floats
    rejoins_at: float = 0.0
    """The row from which the line is the plan's own path."""

    @classmethod
    def of(cls, legs: Legs, row: int, metres: float) -> ReferenceLine:
        """The plan's own path for so many metres, from a little before `row`."""
        first, last = legs.leg_at(row)
        return cls(legs, last, *_evenly(*legs.stretch(max(row - 1, first), last, metres)))

    @property
    def spacing(self) -> float:
        return float(abs(self.points[1] - self.points[0]))

    @cached_property
    def along(self) -> Floats:
        """The metres to each point."""
        return np.append(0.0, np.cumsum(np.abs(np.diff(self.points))))

    @property
    def length(self) -> float:
        return float(self.along[-1])

    @cached_property
    def bearings(self) -> Floats:
        """The direction at each point in radians, unwrapped."""
        return np.unwrap(np.angle(np.gradient(self.points)))

    @property
    def gear(self) -> int:
        return int(self.legs.gears[self.last_row - 1])

    @property
    def ends_in_stop(self) -> bool:
        return bool(self.rows[-1] >= self.last_row)

    @property
    def detour_points(self) -> int:
        """How many of the first points are off the plan's own path."""
        return int(np.searchsorted(self.rows, self.rejoins_at))

    def offsets(self, points: np.ndarray, progress: Floats) -> Floats:
        """The metres by which complex points lie to the left of the line, at so many metres along it."""
        bearings = np.interp(progress, self.along, self.bearings)
        return np.asarray(
            ((points - np.interp(progress, self.along, self.points)) * np.exp(-1j * bearings)).imag
        )

    def extra_seconds(self, other: Legs, speed: float) -> float:
        """How much longer another plan takes to where this leg ends, by its timing or at `speed` m/s."""
        distances = np.abs(other.points - self.legs.points[self.last_row])
        arrival = int(np.argmax(distances <= distances.min() + _SAME_STOP))
        own = self.legs.along[self.last_row] - self.legs.metres_at(self.rows[0])
        steps = arrival - 1 - (self.last_row - self.rows[0])
        return float(
            max((other.along[arrival] + distances[arrival] - own) / speed, other.path.mission.dt * steps)
        )

    def advanced(self, position: complex, metres: float) -> ReferenceLine:
        """The line from its point nearest to `position`, extended to so many metres if the leg allows."""
        reach = min(int(np.searchsorted(self.along, _SEARCHED)) + 1, len(self.points) - 1)
        nearest = int(np.abs(self.points[:reach] - position).argmin())
        line = replace(self, points=self.points[nearest:], rows=self.rows[nearest:])
        if line.ends_in_stop or line.length >= metres:
            return line
        points, rows = self.legs.stretch(line.rows[-1], self.last_row, metres - line.length + _SEARCHED)
        return line.through(np.append(line.points, points[1:]), np.append(line.rows, rows[1:]))

    def through(self, points: np.ndarray, rows: Floats) -> ReferenceLine:
        points, rows = _evenly(points, rows)
        return replace(self, points=points, rows=rows)

    def with_detour(self, first: int, last: int, detour: np.ndarray) -> ReferenceLine:
        """The line with `detour` in the place of its points from `first` to `last`, both included."""
        along = np.append(0.0, np.cumsum(np.abs(np.diff(detour))))
        rows = np.interp(along, along[[0, -1]], self.rows[[first, last]])
        line = self.through(
            np.concatenate([self.points[:first], detour, self.points[last + 1 :]]),
            np.concatenate([self.rows[:first], rows, self.rows[last + 1 :]]),
        )
        return replace(line, rejoins_at=max(self.rejoins_at, float(self.rows[last])))


def _evenly(points: np.ndarray, rows: Floats) -> tuple[np.ndarray, Floats]:
    along = np.append(0.0, np.cumsum(np.abs(np.diff(points))))
    at = np.linspace(0, along[-1], max(round(along[-1] / LINE.spacing), 2) + 1)
    return np.interp(at, along, points), np.interp(at, along, rows)
