"""The way along which a robot would brake, and how far its disc can go on it. Points are complex."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.control.view import View
from stl_planner.geometry.pose import Pose, Twist

_SPACING, _MOST_PIECES = 0.04, 100
"""A path is made of straight pieces of so many metres, or longer ones if there would be too many."""
_FLANK = np.exp(1j * np.radians([[-45], [45]]))
"""To either side of the way, on the disc's edge."""
_STEEPEST_JOIN = 0.6
"""Radians. A robot that travels at a greater angle to its plan is not on the plan's path."""
_SHORTEST = 1e-4
"""Metres between two points of a plan, below which they give no direction."""


class StoppingPath:
    """A line through `points`, which are `spacing` metres apart."""

    def __init__(self, points: np.ndarray, spacing: float) -> None:
        self.points, self.spacing = points, spacing
        self._directions = np.exp(1j * np.angle(np.diff(points)))

    @classmethod
    def arc(cls, start: Pose, twist: Twist, metres: float) -> StoppingPath:
        """Where a twist leads, which must be more than a turn on the spot."""
        along = _stations(metres)
        velocity = complex(*start.rotate(*twist[:2]))
        # A circle that is smaller than a piece is as good as one of that size.
        curvature = min(max(twist[2] / abs(velocity), -1 / along[1]), 1 / along[1])
        chords = along * np.sinc(curvature * along / math.tau) * np.exp(0.5j * curvature * along)
        return cls(complex(start.x, start.y) + velocity / abs(velocity) * chords, along[1])

    def joined(self, metres: float, planned: np.ndarray) -> StoppingPath:
        """This path for so many metres, and then one with the shape of the `planned` points, if that fits on.

        Where the plan stops or changes gear, it goes straight on, as a robot that is too fast would.
        """
        along, steps = self.spacing * np.arange(len(self.points)), np.diff(planned)
        steps = steps[np.abs(steps) > _SHORTEST]
        reversals = np.flatnonzero((steps[1:] * steps[:-1].conj()).real < 0)
        steps = steps[: reversals[0] + 1] if len(reversals) else steps
        if not len(steps) or abs(np.angle(steps[0] / self.at(np.array(metres))[1])) > _STEEPEST_JOIN:
            return self
        steps = np.concatenate([[0], steps, [along[-1] * steps[-1] / abs(steps[-1])]])
        beyond = np.interp(along - metres, np.abs(steps).cumsum(), steps.cumsum())
        return StoppingPath(self.at(np.minimum(along, metres))[0] + beyond, self.spacing)

    def at(self, metres: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The points so far along it, and the unit directions there."""
        pieces = np.minimum((metres / self.spacing).astype(np.intp), len(self._directions) - 1)
        directions = self._directions[pieces]
        return self.points[pieces] + (metres - pieces * self.spacing) * directions, directions

    def metres_to_hit(self, hits: np.ndarray, radius: float) -> float:
        """Until a disc of `radius` metres moves into one of the hits, or infinite. It may move out of one."""
        hits = hits[np.abs(hits - self.points[0]) < radius + self.spacing * len(self._directions)]
        local = (hits - self.points[:-1, None]) * self._directions.conj()[:, None]
        pieces, ahead = np.nonzero((local.real > 0) & (np.abs(local.imag) < radius))
        local = local[pieces, ahead]
        entries = np.maximum(local.real - np.sqrt(radius**2 - local.imag**2), 0.0)
        return float((pieces * self.spacing + entries)[entries < self.spacing].min(initial=math.inf))

    def metres_seen(self, view: View, radius: float) -> float:
        """Until the front of a disc of `radius` metres enters what has not been seen, or infinite.

        Where the robot drives from memory, its flanks must have been seen too. Elsewhere they need not, or a
        laser with a narrow view could never set off.
        """
        centres, fronts = self.points[1:], radius * self._directions
        is_seen = view.has_seen(centres + fronts)
        if (
            not view.newest.covers(centres[-1:] + fronts[-1:])[0]
            and not view.newest.covers(centres[:1] + fronts[:1])[0]
        ):
            is_seen &= view.has_seen(centres + fronts * _FLANK).all(axis=0)
        return math.inf if is_seen.all() else self.spacing * int(is_seen.argmin())


def _stations(metres: float) -> Floats:
    count = min(math.ceil(metres / _SPACING), _MOST_PIECES)
    return max(_SPACING, metres / count) * np.arange(count + 1, dtype=np.float64)
