"""Turns the stamps of a robot's state into a time that only moves forward."""

from __future__ import annotations

from typing import NamedTuple

_LATE = 0.5
"""Seconds by which a stamp may lie in the past and be only out of order."""
_LEAP = 3600.0
_CONFIRMATIONS = 3
_SAME_INSTANT = 1e-5


class Tick(NamedTuple):
    time: float
    stamp: float
    has_jumped: bool


class StateClock:
    """A mission runs on the stamps of the robot's state, so they need not be on the node's clock.

    Across a jump, as when a bag loops, the time carries on from where it was.
    """

    def __init__(self) -> None:
        self._last: Tick | None = None
        self._offset = self._arrival = 0.0
        self._strays: list[float] = []
        self._is_unstamped = False

    def read(self, stamp: float, now: float) -> Tick | None:
        """None for a stamp that is repeated or out of order. `now` is the node's clock."""
        last = self._last
        if stamp == 0 and (last is None or self._is_unstamped):
            stamp, self._is_unstamped = now, True
        else:
            self._is_unstamped = False
        if last is None:
            self._offset = -stamp
            return self._accept(stamp, now, False)
        gone = stamp - last.stamp
        if _SAME_INSTANT < gone < _LEAP + max(now - self._arrival, 0.0):
            return self._accept(stamp, now, False)
        if -_LATE <= gone <= _SAME_INSTANT:
            return None
        # One stray stamp is a late message. A run of them, or the node's clock going with them, is a jump.
        self._strays = [*self._strays, stamp] if self._strays and stamp > self._strays[-1] else [stamp]
        if len(self._strays) < _CONFIRMATIONS and now >= self._arrival - _LATE:
            return None
        self._offset = last.time + min(max(stamp - self._strays[0], 0.01), _LATE) - stamp
        return self._accept(stamp, now, True)

    def _accept(self, stamp: float, now: float, has_jumped: bool) -> Tick:
        self._last, self._arrival, self._strays = Tick(stamp + self._offset, stamp, has_jumped), now, []
        return self._last
