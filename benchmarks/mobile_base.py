"""A differential base with the flaws of a real one. It imports nothing from stl_planner."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

ACCELERATIONS = {"v": 0.5, "omega": 2.0}
"""The most that a base's speeds change in a second, in m/s² and rad/s²."""
DELAY = 0.1
"""Seconds until a command reaches the motors."""
SPEED_ERROR = 0.05
"""The share by which a kinematic base is too fast or too slow."""
POSE_NOISE = 0.02
"""The standard deviation of each pose reading, in metres and in radians."""
HOLD_UP = 4.0
"""Seconds."""
STEP = 0.025
"""Seconds between two updates of the motors, and two rows of the log."""
COLUMNS = ("x", "y", "theta", "v", "omega")


class MobileBase(ABC):
    """Delays each velocity command, ramps towards it, and logs the true motion from rest at `pose`."""

    contacts = 0
    """How often it has run into a wall, where it has a body to do that with."""
    held_at: float | None = None
    """When it was held up, if it was."""

    def __init__(
        self,
        pose: Sequence[float],
        random: np.random.Generator,
        noise: float,
        accelerations: Mapping[str, float] = ACCELERATIONS,
    ) -> None:
        self.log = [(*pose, 0.0, 0.0)]
        """The true `COLUMNS`, every `STEP`. The heading is not wrapped."""
        self._random, self._noise = random, noise
        self._pending = deque([(0.0, 0.0)] * round(DELAY / STEP))
        self._setpoint = (0.0, 0.0)
        self._accelerations, self._steps = (accelerations["v"], accelerations["omega"]), 0

    @property
    def time(self) -> float:
        return round(self._steps * STEP, 9)

    @property
    def is_at_rest(self) -> bool:
        return not any(map(any, [self._setpoint, *self._pending]))

    def read(self) -> tuple[tuple[float, float, float], tuple[float, float]]:
        """What the sensors tell: a noisy pose (x, y, theta), and the velocity (v, omega)."""
        x, y, theta = (self.log[-1][:3] + self._random.normal(0, self._noise, 3)).tolist()
        return (x, y, math.remainder(theta, math.tau)), self._odometry()

    def drive(self, command: tuple[float, float], seconds: float) -> None:
        """Holds the command (v, omega) for a whole number of steps."""
        for _ in range(round(seconds / STEP)):
            self._pending.append(command)
            targets = zip(self._pending.popleft(), self._setpoint, self._accelerations, strict=True)
            self._setpoint = tuple(min(max(to, now - a * STEP), now + a * STEP) for to, now, a in targets)
            self.log.append(self._move(*self._setpoint))
            self._steps += 1

    def _odometry(self) -> tuple[float, float]:
        return self.log[-1][3:]

    @abstractmethod
    def _move(self, v: float, omega: float) -> tuple[float, ...]:
        """Moves for one `STEP` with the motors set to these speeds, and gives the new row of the log."""


class KinematicBase(MobileBase):
    """A unicycle whose speed and turn rate are each `speed_error` too high or too low, as `seed` decides.

    After `held_after` metres it halts at once, as at a safety stop, and ignores its commands for `HOLD_UP`.
    """

    def __init__(
        self,
        pose: Sequence[float],
        seed: int,
        noise: float = POSE_NOISE,
        held_after: float = math.inf,
        speed_error: float = SPEED_ERROR,
        accelerations: Mapping[str, float] = ACCELERATIONS,
    ) -> None:
        super().__init__(pose, np.random.default_rng(seed), noise, accelerations)
        self._gains = (1 + speed_error * self._random.choice([-1, 1], 2)).tolist()
        self._held_after = held_after
        self.distance = 0.0

    def _move(self, v: float, omega: float) -> tuple[float, ...]:
        if self.held_at is None and self.distance >= self._held_after:
            self.held_at = self.time
        if self.held_at is not None and self.time < self.held_at + HOLD_UP - STEP / 2:
            v, omega = self._setpoint = (0.0, 0.0)
        (x, y, theta), v, omega = self.log[-1][:3], v * self._gains[0], omega * self._gains[1]
        self.distance += abs(v) * STEP
        heading = theta + omega * STEP / 2
        return (
            x + v * STEP * math.cos(heading),
            y + v * STEP * math.sin(heading),
            theta + omega * STEP,
            v,
            omega,
        )
