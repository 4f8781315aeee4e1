"""Obstacles that move, such as people."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats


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
