"""How a simulated base's actuators answer their commands."""

from __future__ import annotations

from collections import deque

import numpy as np

from stl_planner.arrays import Floats

_TIME_TOLERANCE = 1e-9


class Actuators:
    """Follow a vector of commands `delay` seconds late, and within `rates`.

    `rates` has the most that each value changes in a second. They start at rest.
    """

    def __init__(self, rates: Floats, delay: float = 0.0) -> None:
        self.values = np.zeros(len(rates))
        self._rates = rates
        self._under_way = deque([(delay, self.values)])
        """The seconds for which each command has yet to act, and the command."""

    def advance(self, command: Floats, seconds: float) -> Floats:
        """Takes the command that is given for the next `seconds`, and returns the values that act in them."""
        self._under_way.append((seconds, command))
        wanted = self._due(seconds)
        most = seconds * self._rates
        self.values = np.clip(wanted, self.values - most, self.values + most)
        return self.values

    def _due(self, seconds: float) -> Floats:
        """Takes the oldest `seconds` of commands off the queue, and returns their mean."""
        mean, left = np.zeros_like(self.values), seconds
        while left > _TIME_TOLERANCE:
            lasts, command = self._under_way.popleft()
            if lasts > left + _TIME_TOLERANCE:
                self._under_way.appendleft((lasts - left, command))
            if lasts > _TIME_TOLERANCE:
                mean += min(lasts, left) / seconds * command
                left -= lasts
        return mean
