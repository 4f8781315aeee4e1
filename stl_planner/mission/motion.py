"""Where a robot is between the entries of its trace."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot

TIME_TOLERANCE = 1e-7
"""Seconds within which two times are the same instant."""
_EXPLAINED = 1e-6
"""How near the model's step must come to the next state for the input to explain it."""


class Motion:
    """A trace interpolated in time.

    It is the model's own motion where the recorded input explains the next state, and else a straight line.
    """

    def __init__(self, robot: Robot, trace: Trace) -> None:
        self.robot, self.times = robot, trace.times
        self._states = len(robot.model.states)
        self._table = table = trace.table(robot)
        self._spans = np.append(np.diff(self.times), 1.0)
        states, inputs = table[:-1, : self._states], table[:-1, self._states :]
        after = table[1:, : self._states]
        stepped = robot.dynamics.step(states, inputs, self._spans[:-1])
        miss = np.abs(robot.unwrapped(after, stepped) - stepped).max(axis=1, initial=0.0)
        explained = miss < _EXPLAINED
        self._change = np.zeros_like(table)
        self._change[:-1, : self._states] = (
            np.where(explained[:, None], stepped, robot.unwrapped(after, states)) - states
        )
        self._is_curved = np.append(explained & (not robot.dynamics.is_straight), False)

    def entry_at(self, times: Floats) -> Ints:
        """The entry that is in force at each time."""
        return np.maximum(np.searchsorted(self.times, times + TIME_TOLERANCE, side="right") - 1, 0)

    def table_at(self, times: Floats, entries: Ints | None = None) -> Floats:
        """The robot's variables at `times`. With `entries`, the inputs are theirs even at their very end."""
        entries = self.entry_at(times) if entries is None else entries
        elapsed = times - self.times[entries]
        elapsed[np.abs(elapsed) < TIME_TOLERANCE] = 0.0
        table = self._table[entries] + (elapsed / self._spans[entries])[:, None] * self._change[entries]
        curved = self._is_curved[entries] & (elapsed > 0)
        if curved.any():
            before, states = self._table[entries[curved]], self._states
            table[curved, :states] = self.robot.dynamics.step(
                before[:, :states], before[:, states:], elapsed[curved]
            )
        return table

    def values_at(self, times: Floats, entries: Ints | None = None) -> dict[str, Floats]:
        """The columns of `table_at`, by name."""
        return dict(zip(self.robot.variables, self.table_at(times, entries).T, strict=True))
