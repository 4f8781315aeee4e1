"""Where a robot is between the entries of its trace."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot

TIME_TOLERANCE = 1e-7
"""Seconds within which two times are the same instant."""
_EXPLAINED = 1e-6
"""How near the model's step must come to the next state for the input to explain it."""
_GAP_FACTOR = 10
"""How many times the usual time between a trace's entries makes a gap worth a note."""


class _Intervals(NamedTuple):
    """What happens from each entry of a trace to the next. Nothing does after the last."""

    seconds: Floats
    change: Floats
    """Of each variable, as (entries, variables)."""
    is_curved: Bools
    explained: Bools
    """Whether the robot of each state follows its model, as (entries - 1, states)."""


def unrecorded(times: Floats, dt: float) -> tuple[float, float] | None:
    """The start and the end of the longest gap between `times`, if it is far longer than usual and `dt`."""
    gaps = np.diff(times)
    if len(gaps) == 0 or gaps.max() <= max(2 * dt, _GAP_FACTOR * np.median(gaps)):
        return None
    return float(times[gaps.argmax()]), float(times[gaps.argmax() + 1])


class Motion:
    """A trace interpolated in time.

    It is the model's own motion where a robot's recorded input explains its next state, and else a straight
    line.
    """

    def __init__(self, robot: Robot, trace: Trace) -> None:
        self.robot, self.times = robot, trace.times
        self._states = len(robot.model.states)
        self._table = trace.table(robot)

    @cached_property
    def _intervals(self) -> _Intervals:
        robot, table, count = self.robot, self._table, len(self.times)
        seconds, change, is_curved = np.ones(count), np.zeros(table.shape), np.zeros(count, dtype=bool)
        seconds[:-1] = self.times[1:] - self.times[:-1]
        states, after = table[:-1, : self._states], table[1:, : self._states]
        stepped = robot.dynamics.step(states, table[:-1, self._states :], seconds[:-1])
        explained = np.abs(robot.unwrapped(after, stepped) - stepped) < _EXPLAINED
        if not explained.all():
            sizes = [len(member.model.states) for member in robot.members.values()]
            explained = np.logical_and.reduceat(explained, np.cumsum([0, *sizes[:-1]]), axis=1).repeat(
                sizes, axis=1
            )
            stepped = np.where(explained, stepped, robot.unwrapped(after, states))
        change[:-1, : self._states] = stepped - states
        is_curved[:-1] = False if robot.dynamics.is_straight else explained.any(axis=1)
        return _Intervals(seconds, change, is_curved, explained)

    def entry_at(self, times: Floats) -> Ints:
        """The entry that is in force at each time."""
        return self.times[1:].searchsorted(times + TIME_TOLERANCE, side="right")

    def table_at(self, times: Floats, entries: Ints | None = None) -> Floats:
        """The robot's variables at `times`. With `entries`, the inputs are theirs even at their very end."""
        entries = self.entry_at(times) if entries is None else entries
        before, elapsed = self._table.take(entries, axis=0), times - self.times[entries]
        elapsed[np.abs(elapsed) < TIME_TOLERANCE] = 0.0
        if not np.count_nonzero(elapsed):
            return before
        seconds, change, is_curved, explained = self._intervals
        table = before + (elapsed / seconds[entries])[:, None] * change.take(entries, axis=0)
        curved = (is_curved[entries] & (elapsed > 0)).nonzero()[0]
        if len(curved):
            before, states = before.take(curved, axis=0), self._states
            stepped = self.robot.dynamics.step(before[:, :states], before[:, states:], elapsed[curved])
            if len(self.robot.members) > 1:
                stepped = np.where(explained[entries[curved]], stepped, table[curved, :states])
            table[curved, :states] = stepped
        return table

    def values_at(self, times: Floats, entries: Ints | None = None) -> dict[str, Floats]:
        """The columns of `table_at`, by name."""
        return dict(zip(self.robot.variables, self.table_at(times, entries).T, strict=True))
