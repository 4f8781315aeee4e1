"""Tells when a transform has stopped being renewed, as when its localiser has died."""

from __future__ import annotations

import math

TRANSFORM_TIMEOUT = 2.0
"""The default for how many seconds a transform may go without being renewed."""


class TransformRenewal:
    """When the stamp of one chain of transforms last changed, in seconds on the clock of the robot's state.

    The stamp's own age would not do: AMCL dates its transform ahead, and a localiser's clock may be off.
    """

    def __init__(self) -> None:
        self._stamp = self._renewed_at = math.inf

    def note(self, stamp: float, now: float) -> None:
        """Takes the chain's newest stamp, which is infinite if it is static."""
        if stamp == self._stamp:
            return
        if stamp == math.inf:
            self._renewed_at = math.inf
        else:
            # A chain that is first looked up now may have stopped long ago.
            self._renewed_at = min(now, stamp) if self._stamp == math.inf else now
        self._stamp = stamp

    def age(self, now: float) -> float:
        """Seconds since the last renewal. It is negative for a static chain."""
        return now - self._renewed_at
