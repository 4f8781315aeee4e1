"""Estimates how late, and how strongly, a base answers its velocity commands.

The model is v(t) = g · c(t - d), for the measured velocity v and the command c, with one delay d and a gain g
for each of the forward, sideways and turning speeds. Every (d, g) on a grid is scored by the Geman-McClure
loss of its error. That loss is bounded, so a base that is held still or pushed, which no (d, g) explains,
changes no estimate.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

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


class CommandHistory:
    """The last few velocity commands. Each holds until the next, and the first and last hold without end."""

    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._rows = np.zeros((0, 2, 3))
        """For each stamp, the integral of the commands until then, and the command."""

    @property
    def is_empty(self) -> bool:
        return not self._stamps

    def record(self, stamp: float, command: Twist) -> None:
        """Notes a command. It replaces those with the same stamp or a later one."""
        integral = np.zeros(3) if self.is_empty else self._integral(stamp)
        kept = slice(self._in_force(stamp - _HISTORY), bisect_left(self._stamps, stamp))
        self._stamps = [*self._stamps[kept], stamp]
        self._rows = np.concatenate([self._rows[kept], [[integral, command]]])

    def mean(self, start: float, seconds: float) -> Floats:
        """The mean command over `seconds` from `start`."""
        return (self._integral(start + seconds) - self._integral(start)) / seconds

    def means(self, starts: Floats, seconds: float) -> Floats:
        """`mean` for many starts at once, as (3, starts)."""
        stamps, times = np.array(self._stamps), np.array([starts, starts + seconds])
        entries = np.maximum(stamps.searchsorted(times, "right") - 1, 0)
        rows = self._rows[entries]
        before, after = rows[..., 0, :] + (times - stamps[entries])[..., None] * rows[..., 1, :]
        return (after - before).T / seconds

    def _in_force(self, time: float) -> int:
        return max(bisect_right(self._stamps, time) - 1, 0)

    def _integral(self, time: float) -> Floats:
        entry = self._in_force(time)
        return self._rows[entry, 0] + (time - self._stamps[entry]) * self._rows[entry, 1]


class BaseResponse:
    """A base's `delay` in seconds and its three `gains`, learnt while it drives. They start at 0 and 1."""

    def __init__(self) -> None:
        self.delay, self.gains = 0.0, np.ones(3)
        self._scores = np.zeros((3, len(_DELAYS), len(_GAINS)))
        self.commands = CommandHistory()
        self._measured, self._commanded = np.zeros(3), np.zeros((3, len(_DELAYS)))
        """Both low-pass filtered. The commands have a column for each delay."""

    def forget_commands(self) -> None:
        """Drops the commands, as when the clock has jumped. The estimates stay."""
        self.commands = CommandHistory()
        self._measured[:], self._commanded[:] = 0.0, 0.0

    def update(self, since: float, stamp: float, velocity: Twist, pose_noise: Floats | None) -> None:
        """Takes the velocity between two stamps. If it is a difference of poses, `pose_noise` is theirs."""
        if self.commands.is_empty:
            return
        elapsed = stamp - since
        share = 1 - math.exp(-elapsed / _SMOOTHING)
        self._measured += share * (velocity - self._measured)
        self._commanded += share * (self.commands.means(since - _DELAYS, elapsed) - self._commanded)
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
        if self.commands.is_empty:
            return STILL
        forward, left, turn = (self.gains * self.commands.mean(since - self.delay, stamp - since)).tolist()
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
