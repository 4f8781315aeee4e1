"""Estimates how late, and how strongly, a base answers its velocity commands.

The model is v(t) = g · c(t - d), for the measured velocity v and the command c, with one delay d and a gain g
for each of the forward, sideways and turning speeds. Every (d, g) on a grid is scored by the Geman-McClure
loss of its error. That loss is bounded, so a base that is held still or pushed, which no (d, g) explains,
changes no estimate.
"""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.pose import STILL, Pose, Twist

_DELAYS = np.arange(51) / 100
"""The delays that are tried, in seconds."""
_GAINS = np.arange(85, 116) / 100
_SMOOTHING = 0.25
"""The time constant, in seconds, of the low-pass filter on both the commands and the velocities."""
_TOLERANCE = 0.02
"""The error, in m/s or rad/s, at which the loss is half its most."""
_MEMORY = 30.0
"""The seconds of driving after which a score has decayed to 1/e."""
_DELAY_PRICE, _GAIN_PRICE = 0.2, 0.5
"""The seconds of full loss that must speak for changing the delay by a second, and a gain by 1."""
_DERIVED_PRICE = 4.0
"""How many times as much it takes where velocities are differences of poses."""
_HISTORY = 2.0
"""The seconds for which commands are kept."""


class BaseResponse:
    """A base's `delay` in seconds and its three `gains`, learnt while it drives. They start at 0 and 1."""

    def __init__(self) -> None:
        self.delay, self.gains = 0.0, np.ones(3)
        self._scores = np.zeros((3, len(_DELAYS), len(_GAINS)))
        self._stamps: list[float] = []
        self._commands: list[Twist] = []
        self._measured, self._commanded = np.zeros(3), np.zeros((3, len(_DELAYS)))
        """Both low-pass filtered. The commands have a column for each delay."""

    @property
    def has_commands(self) -> bool:
        return bool(self._stamps)

    def record(self, stamp: float, command: Twist) -> None:
        """Notes a command. It replaces those with the same stamp or a later one."""
        while self._stamps and self._stamps[-1] >= stamp:
            del self._stamps[-1], self._commands[-1]
        self._stamps.append(stamp)
        self._commands.append(command)
        while len(self._stamps) > 1 and self._stamps[1] < stamp - _HISTORY:
            del self._stamps[0], self._commands[0]

    def forget_commands(self) -> None:
        """Drops the commands, as when the clock has jumped. The estimates stay."""
        self._stamps, self._commands = [], []
        self._measured[:], self._commanded[:] = 0.0, 0.0

    def update(self, since: float, stamp: float, velocity: Twist, pose_noise: Floats | None) -> None:
        """Takes the velocity between two stamps. If it is a difference of poses, `pose_noise` is theirs."""
        if not self._stamps:
            return
        elapsed = stamp - since
        share = 1 - math.exp(-elapsed / _SMOOTHING)
        self._measured += share * (velocity - self._measured)
        self._commanded += share * (self._mean_commands(since - _DELAYS, elapsed) - self._commanded)
        active = np.flatnonzero(np.abs(self._commanded).max(axis=1) > _TOLERANCE / 2)
        if not len(active):
            return
        tolerance = np.full(3, _TOLERANCE) + (0.0 if pose_noise is None else 2 * pose_noise / _SMOOTHING)
        errors = self._commanded[active, :, None] * _GAINS - self._measured[active, None, None]
        squares = (errors / tolerance[active, None, None]) ** 2
        self._scores *= math.exp(-elapsed / _MEMORY)
        self._scores[active] += min(elapsed, _SMOOTHING) * squares / (1 + squares)
        self._choose(1.0 if pose_noise is None else _DERIVED_PRICE)

    def expected(self, since: float, stamp: float) -> Twist:
        """The mean velocity between two stamps that the commands should have caused."""
        if not self._stamps:
            return STILL
        mean = self._mean_commands(np.array([since - self.delay]), stamp - since)[:, 0]
        forward, left, turn = (self.gains * mean).tolist()
        return forward, left, turn

    def predicted(self, pose: Pose, stamp: float, seconds: float) -> Pose:
        """Where the commands that are still under way take the base from `pose`, within `delay` seconds."""
        return pose.advanced(self.expected(stamp, stamp + seconds), seconds) if seconds > 0 else pose

    def _choose(self, price: float) -> None:
        """Takes the best delay and gains. A change has a price, so that noise alone changes nothing."""
        scores = self._scores + price * _GAIN_PRICE * np.abs(_GAINS - self.gains[:, None, None])
        totals = scores.min(axis=2).sum(axis=0) + price * _DELAY_PRICE * np.abs(_DELAYS - self.delay)
        best = totals.argmin()
        self.delay, self.gains = float(_DELAYS[best]), _GAINS[scores[:, best].argmin(axis=1)]

    def _mean_commands(self, starts: Floats, seconds: float) -> Floats:
        """The mean command over `seconds` from each start, as (3, starts). The first and last are held on."""
        first = min(self._stamps[0], starts.min()) - 1.0
        times = np.array([first, *self._stamps[1:], max(self._stamps[-1], starts.max() + seconds) + 1.0])
        integrals = np.zeros((3, len(times)))
        integrals[:, 1:] = np.cumsum(np.array(self._commands).T * np.diff(times), axis=1)
        changes = [
            np.interp(starts + seconds, times, row) - np.interp(starts, times, row) for row in integrals
        ]
        return np.array(changes) / seconds
