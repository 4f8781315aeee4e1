"""Turns the stamps of a robot's state into a time that only moves forward."""

from __future__ import annotations

from typing import NamedTuple

_LATE = 0.5
"""Seconds by which a stamp may lie in the past and be only out of order."""
_LEAP = 3600.0
"""Seconds beyond which a step forward is a jump of the clock, and not a gap in the messages."""
_LONGEST_OUTAGE = 86400.0
"""Seconds. A longer outage is a clock being set, even where the node's clock agrees."""
_AHEAD = 2.0
"""Seconds by which a stamp may outrun the node's clock and be believed at once."""
_CONFIRMATIONS = 3
"""How many stamps in a row must agree on a jump."""
_SAME_INSTANT = 1e-5
"""Seconds within which a stamp counts as repeated."""
_SHORTEST_JUMP = 0.01
"""The least mission time, in seconds, that passes across a jump."""


class Tick(NamedTuple):
    """A `stamp` and its `time`, in seconds since the first stamp."""

    time: float
    stamp: float
    has_jumped: bool


class StateClock:
    """The clock of a mission. It runs on the stamps of the robot's state, which need not be the node's time.

    Across a jump, as when a bag loops, the time carries on from where it was.
    """

    def __init__(self) -> None:
        self._last: Tick | None = None
        self._offset = self._arrival = 0.0
        self._outliers: list[float] = []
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
        advance, waited = stamp - last.stamp, min(max(now - self._arrival, 0.0), _LONGEST_OUTAGE)
        if _SAME_INSTANT < advance <= _AHEAD + waited:
            return self._accept(stamp, now, False)
        if -_LATE <= advance <= _SAME_INSTANT:
            return None
        # One outlying stamp is a faulty or late message, and must not use up the mission's time.
        is_in_sequence = bool(self._outliers) and 0 < stamp - self._outliers[-1] < _LEAP
        self._outliers = [*self._outliers, stamp] if is_in_sequence else [stamp]
        if 0 < advance < _LEAP + waited:
            return self._accept(stamp, now, False) if is_in_sequence else None
        # A sequence of them, or the node's clock going back with them, is a jump.
        if len(self._outliers) < _CONFIRMATIONS and now >= self._arrival - _LATE:
            return None
        self._offset = last.time + min(max(stamp - self._outliers[0], _SHORTEST_JUMP), _LATE) - stamp
        return self._accept(stamp, now, True)

    def _accept(self, stamp: float, now: float, has_jumped: bool) -> Tick:
        self._last, self._arrival, self._outliers = Tick(stamp + self._offset, stamp, has_jumped), now, []
        return self._last
