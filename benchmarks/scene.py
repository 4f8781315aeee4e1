"""Posts, walls and moving discs, as ground truth. It imports nothing from stl_planner.

Points and velocities are complex, in metres and m/s.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"
"""Other people's data, beside the checkout."""
_DIFFERENCE = 0.4
"""Seconds over which a track's velocity is taken."""


class SceneError(Exception):
    """A scene's data is absent, or has no such world."""


def shared_text(name: str) -> str:
    if not (SHARED / name).exists():
        raise SceneError(f"`../shared/{name}` is absent")
    return (SHARED / name).read_text()


class Mover(NamedTuple):
    """A disc that exists from its first time to its last, and moves linearly between its points."""

    name: str
    times: np.ndarray
    points: np.ndarray
    radius: float

    def at(self, times: float | np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.points)

    def past_velocity(self, time: float) -> complex:
        """The backward difference, which is 0 at the first instant."""
        span = min(_DIFFERENCE, time - self.times[0])
        return complex(self.at(time) - self.at(time - span)) / span if span > 1e-6 else 0j


def repeated(mover: Mover, period: float, seconds: float) -> list[Mover]:
    """The laps that begin within `seconds`. Each is a mover of its own, since it jumps back to its start."""
    laps = range(math.ceil(seconds / period))
    return [mover._replace(name=f"{mover.name}/{lap}", times=mover.times + lap * period) for lap in laps]


class Scene:
    """Round `posts` of one radius, `walls` along the axes as (lower left, upper right), and `movers`."""

    def __init__(
        self,
        posts: Sequence[complex] = (),
        post_radius: float = 0.0,
        walls: Sequence[tuple[complex, complex]] = (),
        movers: Iterable[Mover] = (),
    ) -> None:
        self.posts, self.post_radius = np.array(posts, dtype=complex), post_radius
        self.walls, self.movers = walls, list(movers)
        self._first, self._last = (np.array([mover.times[end] for mover in self.movers]) for end in (0, -1))

    def present(self, start: float, end: float | None = None) -> list[Mover]:
        """The movers that exist at `start`, or at some time from then to `end`."""
        exists = (self._first <= (start if end is None else end)) & (self._last >= start)
        return [self.movers[index] for index in np.flatnonzero(exists)]

    def discs(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The centres and the radii of the posts and the movers."""
        movers = self.present(time)
        return (
            np.append(self.posts, [mover.at(time) for mover in movers]),
            np.append(np.full(len(self.posts), self.post_radius), [mover.radius for mover in movers]),
        )
