"""Keeps a sensor's messages in step with the robot's states."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from stl_planner.geometry.measurement import seconds_of

_LEAD = 0.1
"""Seconds by which a message may be ahead of the state, and still be passed on at once."""
_MOST_HELD = 32


class Synchronizer:
    """Passes on the newest message whose stamp the states have reached.

    A node that was busy finds up to `depth` states queued, and the newest scan would overtake them. A
    message that is still ahead after that many is passed on all the same, so that its clock is reported.
    """

    def __init__(self, deliver: Callable[[Any], None], depth: int) -> None:
        self._deliver, self._depth = deliver, depth
        self._held: deque[Any] = deque(maxlen=_MOST_HELD)
        self._stamp, self._states_waited = math.inf, 0

    def add(self, message: Any) -> None:
        self._held.append(message)
        self._release(self._stamp + _LEAD)

    def note_state(self, stamp: float) -> None:
        """Takes the stamp, in seconds, of a state that has been passed on."""
        self._stamp = stamp
        self._states_waited += bool(self._held)
        self._release(math.inf if self._states_waited > self._depth else stamp + _LEAD)

    def _release(self, until: float) -> None:
        for index in reversed(range(len(self._held))):
            if seconds_of(self._held[index].header.stamp) <= until:
                *_, newest = (self._held.popleft() for _ in range(index + 1))
                self._states_waited = 0
                self._deliver(newest)
                return
