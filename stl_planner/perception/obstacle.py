"""Obstacles that move, such as people."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Bools, Floats
from stl_planner.errors import TraceError
from stl_planner.geometry.pose import Pose
from stl_planner.perception.placed_scan import moved
from stl_planner.perception.scan import finite_number

COASTING = 1.0
"""Seconds for which an obstacle is forecast without news of it, before it is dropped."""
_DISCS_AT_ONCE = 64
"""Against a scan's hits, which bounds the memory."""
_MOST_SPEED = _MOST_RADIUS = 1000.0
"""In m/s and metres."""


@dataclass(frozen=True)
class Obstacle:
    """A tracked disc in the mission's frame, in metres and m/s. It keeps its `id` while it is tracked."""

    id: str
    x: float
    y: float
    vx: float = 0.0
    vy: float = 0.0
    radius: float = 0.3


class Tracks(NamedTuple):
    """n obstacles at one instant, with (n,) arrays. Positions and velocities are complex."""

    ids: tuple[str, ...]
    positions: np.ndarray
    velocities: np.ndarray
    radii: Floats

    @classmethod
    def of(cls, obstacles: list[Obstacle]) -> Tracks:
        return cls(
            tuple(each.id for each in obstacles),
            np.array([complex(each.x, each.y) for each in obstacles], dtype=complex),
            np.array([complex(each.vx, each.vy) for each in obstacles], dtype=complex),
            np.array([each.radius for each in obstacles], dtype=float),
        )

    def after(self, seconds: float) -> Tracks:
        """The forecast at constant velocity."""
        return self._replace(positions=self.positions + seconds * self.velocities)

    def moved(self, shift: Pose) -> Tracks:
        """The same tracks after the robot's pose has been corrected by `shift`."""
        velocities = moved(self.velocities, Pose(yaw=shift.yaw))
        return self._replace(positions=moved(self.positions, shift), velocities=velocities)

    def where(self, is_kept: Bools) -> Tracks:
        ids = tuple(compress(self.ids, is_kept))
        return Tracks(ids, self.positions[is_kept], self.velocities[is_kept], self.radii[is_kept])

    def joined(self, other: Tracks) -> Tracks:
        return Tracks(self.ids + other.ids, *map(np.append, self[1:], other[1:]))

    def contain(self, points: np.ndarray, margin: float) -> Bools:
        """Whether each of the (n,) complex `points` is within `margin` metres of any of the discs."""
        is_within = np.zeros(len(points), dtype=bool)
        for first in range(0, len(self.radii), _DISCS_AT_ONCE):
            some = slice(first, first + _DISCS_AT_ONCE)
            offsets = points - self.positions[some, None]
            is_within |= (offsets.real**2 + offsets.imag**2 < (self.radii[some, None] + margin) ** 2).any(
                axis=0
            )
        return is_within


NO_TRACKS = Tracks.of([])


class Report(NamedTuple):
    """The `tracks` that the user's tracker gave for `time` seconds."""

    tracks: Tracks = NO_TRACKS
    time: float = 0.0

    def at(self, time: float) -> Tracks:
        """Their forecast, or none once the report is too old."""
        return self.tracks.after(time - self.time) if abs(time - self.time) <= COASTING else NO_TRACKS

    def moved(self, shift: Pose) -> Report:
        return self._replace(tracks=self.tracks.moved(shift))


def checked_obstacles(obstacles: Any) -> list[Obstacle]:
    """Those of any iterable, with floats for their numbers. Raises TraceError."""
    if not isinstance(obstacles, Iterable):
        raise TraceError(f"obstacles must be a list of Obstacles, not {obstacles!r:.60}")
    checked: list[Obstacle] = []
    for each in obstacles:
        if not isinstance(each, Obstacle):
            raise TraceError(f"obstacles must be a list of Obstacles, and one is {each!r:.60}")
        if len(checked) == limits.OBSTACLES:
            raise TraceError(f"there are more than {limits.OBSTACLES:,} obstacles")
        name = f"obstacle {each.id!r:.40}"
        x, y = (finite_number(f"{name}: {axis}", getattr(each, axis)) for axis in "xy")
        vx, vy = (finite_number(f"{name}: {axis}", getattr(each, axis), _MOST_SPEED) for axis in ("vx", "vy"))
        if (radius := finite_number(f"{name}: radius", each.radius, _MOST_RADIUS)) < 0:
            raise TraceError(f"{name}: radius must be 0 or more, not {radius:g}")
        checked.append(Obstacle(str(each.id), x, y, vx, vy, radius))
    return checked
