"""A timetable: how far a region is shifted at each time of a mission."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats, Ints
from stl_planner.errors import LimitError, MissionError

Row = tuple[float, float, float]
ROW_FORM = "[t, dx, dy]"
_EARLY = 1e-6
"""Seconds by which a lap begins early, so that a time that rounds to just before its start falls in it."""
_MAIN_DIRECTIONS = 3
_LEAST_PERIOD = 1e-3
_LEAST_GAP = 1e-9
"""Seconds between two rows. With less, the speed between them overflows or is lost in rounding."""


class Stretches(NamedTuple):
    """Parts of some intervals of time, in order. On each the offset changes at a steady rate."""

    interval: Ints
    """(n,): the index of the interval that each is part of."""
    times: Floats
    """(2, n): the start and the end."""
    offsets: Floats
    """(2, n, 2): the offsets just after the start and just before the end."""


@dataclass(frozen=True)
class Timetable:
    """Offsets in metres, linear in time between `rows` of (t, dx, dy), and constant before and after them.

    With a `period` in seconds the rows repeat, in *laps*. If the last offset is not the first, the offset
    jumps back as each lap begins. Raises MissionError or LimitError.
    """

    rows: tuple[Row, ...]
    period: float | None = None

    @classmethod
    def of(cls, path: Iterable[Sequence[float]], period: float | None = None) -> Timetable:
        """From any sequence of rows, such as an (n, 3) array."""
        rows: list[Row] = []
        for row in path if isinstance(path, Iterable) else [path]:
            check_row_count(len(rows) + 1)
            rows.append(checked_row(row, rows[-1] if rows else None))
        if not rows:
            raise MissionError(f"a path needs at least one row of {ROW_FORM}")
        return cls(tuple(rows), None if period is None else _checked_period(period, rows[-1][0]))

    @cached_property
    def _table(self) -> Floats:
        return np.array(self.rows)

    @property
    def jumps(self) -> bool:
        """Whether the offset jumps as a lap begins."""
        return self.period is not None and self.rows[0][1:] != self.rows[-1][1:]

    @property
    def waypoints(self) -> Floats:
        """The rows' (n, 2) offsets. Every other offset lies between two neighbours of them."""
        return self._table[:, 1:]

    @property
    def main_directions(self) -> list[float]:
        """The radians, from 0 to π, of the few lines along which it is fastest."""
        changes = np.diff(self._table, axis=0)
        speeds = np.hypot(changes[:, 1], changes[:, 2]) / changes[:, 0]
        angles = np.round(np.arctan2(changes[:, 2], changes[:, 1]) % math.pi, 6)
        order = np.argsort(-speeds, kind="stable")
        return list(dict.fromkeys(angles[order[speeds[order] > 0]].tolist()))[:_MAIN_DIRECTIONS]

    def lap_start(self, times: Floats | float) -> Floats:
        """When the lap began that is under way at each time. Without a period, at 0."""
        if self.period is None:
            return np.zeros(np.shape(times))
        return self.period * np.floor((np.asarray(times) + _EARLY) / self.period)

    def offsets(self, times: Floats | float, lap_start: Floats | None = None) -> Floats:
        """The (..., 2) offsets at `times`. Given a `lap_start`, as if that lap were the only one."""
        phases = times - (self.lap_start(times) if lap_start is None else lap_start)
        clock, dx, dy = self._table.T
        return np.stack([np.interp(phases, clock, dx), np.interp(phases, clock, dy)], axis=-1)

    def stretches(self, starts: Floats, ends: Floats) -> Stretches:
        """The intervals from (n,) `starts` to `ends`, cut at each row and each new lap within them."""
        first = self._corners_up_to(starts)
        counts = np.maximum(self._corners_up_to(ends) - first, 0) + 1
        interval = np.repeat(np.arange(len(starts)), counts)
        corner = np.arange(len(interval)) + (first - np.cumsum(counts) + counts)[interval]
        # A stretch lies between the corner before it and its own.
        before, lap_start = self._corner(corner - 1)
        times = np.clip([before, self._corner(corner)[0]], starts[interval], ends[interval])
        return Stretches(interval, times, self.offsets(times, lap_start))

    @cached_property
    def _phases(self) -> Floats:
        """The times within a lap at which the velocity can change."""
        clock = self._table[:, 0]
        if self.period is None:
            return np.concatenate([[-np.inf], clock, [np.inf]])
        return np.append(-_EARLY, clock[clock < self.period - _EARLY])

    def _corners_up_to(self, times: Floats) -> Ints:
        """The number of the first corner after each time. They are numbered through all laps."""
        start = self.lap_start(times)
        laps = np.round(start / (self.period or 1.0)).astype(np.intp)
        return laps * len(self._phases) + np.maximum(self._phases.searchsorted(times - start, "right"), 1)

    def _corner(self, numbers: Ints) -> tuple[Floats, Floats]:
        """The time of each numbered corner, and the start of its lap."""
        laps, index = np.divmod(numbers, len(self._phases))
        start = laps * (self.period or 0.0)
        return start + self._phases[index], start


def check_row_count(count: int) -> None:
    """Raises LimitError if a path may not have so many rows."""
    if count > limits.PATH_ROWS:
        raise LimitError(f"a path has more than {limits.PATH_ROWS:,} rows, which is the limit")


def checked_row(row: Sequence[float], previous: Row | None) -> Row:
    """A path's row as floats, given the one before it. Raises MissionError."""
    try:
        time, dx, dy = map(float, row)
    except (TypeError, ValueError):
        raise MissionError(f"each row of a path is three numbers, {ROW_FORM}, not {row!r:.60}") from None
    if not (abs(dx) <= limits.COORDINATE and abs(dy) <= limits.COORDINATE):
        raise MissionError(
            f"a path's dx and dy must be finite and within ±{limits.COORDINATE:g}, not [{dx:g}, {dy:g}]"
        )
    if not 0 <= time <= limits.PATH_SECONDS:
        raise MissionError(
            f"a path's times are seconds into the mission, from 0 to {limits.PATH_SECONDS:g}, not {time:g}"
        )
    if previous is not None and time - previous[0] < _LEAST_GAP:
        fault = f"comes after {previous[0]:g} s" if time < previous[0] else "is given twice"
        raise MissionError(f"a path's times must rise from row to row, but {time:g} s {fault}")
    return time, dx, dy


def _checked_period(period: float, last: float) -> float:
    if isinstance(period, str) or not _LEAST_PERIOD <= period < math.inf:
        raise MissionError(
            f"a period must be a finite number of seconds, from {_LEAST_PERIOD:g}, not {period!r}"
        )
    if period < last:
        raise MissionError(f"the period of {period:g} s is shorter than the path, which ends at {last:g} s")
    return float(period)
