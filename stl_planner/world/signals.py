"""Signals: Boolean or numeric values that are set from outside, and hold until they change."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from stl_planner import limits
from stl_planner.errors import LimitError, MissionError, StlPlannerError, TraceError, suggestion

SignalValue = bool | float
SignalTimetable = Mapping[str, Sequence[Sequence[SignalValue]]]
"""For each signal by name, rows of (seconds from the mission's start, the value from then on)."""


class SignalChange(NamedTuple):
    """From `time` seconds on, the signal `name` has this value."""

    time: float
    name: str
    value: SignalValue


def first_value(name: str, value: Any) -> SignalValue:
    """A signal's first value, which also sets its type. Raises MissionError."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, Real) or not math.isfinite(value):
        raise MissionError(
            f"the signal '{name}' must start as true, false or a finite number, not {value!r:.40}"
        )
    return float(value)


def checked_value(
    name: Any, value: Any, declared: Mapping[str, SignalValue], error: type[StlPlannerError] = TraceError
) -> tuple[str, SignalValue]:
    """The name and a new value of one of the `declared` signals, in that signal's type. Raises `error`."""
    name = unicodedata.normalize("NFC", str(name))
    if name not in declared:
        hint = suggestion(name, declared) if declared else "; declare it under 'signals'"
        raise error(f"the mission has no signal '{name[:60]}'{hint}")
    is_flag = isinstance(value, bool | np.bool_)
    if isinstance(declared[name], bool):
        if not is_flag:
            raise error(f"the signal '{name}' is true or false, and cannot be {value!r:.40}")
        return name, bool(value)
    if is_flag or not isinstance(value, Real) or not math.isfinite(value):
        raise error(f"the signal '{name}' is a finite number, and cannot be {value!r:.40}")
    return name, float(value)


def checked_values(given: Any, declared: Mapping[str, SignalValue]) -> list[tuple[str, SignalValue]]:
    """From a mapping, or (name, value) pairs in the order in which they came. Raises TraceError."""
    try:
        pairs = [(name, value) for name, value in (given.items() if isinstance(given, Mapping) else given)]
    except (TypeError, ValueError):
        raise TraceError(f"signals must map names to values, not {given!r:.60}") from None
    return [checked_value(name, value, declared) for name, value in pairs]


def changes_of(timetable: SignalTimetable, declared: Mapping[str, SignalValue]) -> tuple[SignalChange, ...]:
    """A timetable's changes in the order of time. Raises MissionError or LimitError."""
    if not isinstance(timetable, Mapping):
        raise MissionError(f"a timetable must map signals to rows of (t, value), not {timetable!r:.60}")
    changes = [change for name, rows in timetable.items() for change in _changes(name, rows, declared)]
    if len(changes) > limits.SIGNAL_CHANGES:
        raise LimitError(f"the signals change {len(changes):,} times; the limit is {limits.SIGNAL_CHANGES:,}")
    return tuple(sorted(changes, key=lambda change: change.time))


def timetable_of(changes: Iterable[SignalChange]) -> SignalTimetable:
    rows: dict[str, list[tuple[float, SignalValue]]] = {}
    for time, name, value in sorted(changes, key=lambda change: change.time):
        rows.setdefault(name, []).append((time, value))
    return rows


def _changes(name: str, rows: Any, declared: Mapping[str, SignalValue]) -> Iterable[SignalChange]:
    try:
        rows = [(float(time), value) for time, value in rows]
    except (TypeError, ValueError):
        raise MissionError(f"the signal '{name}' needs rows of (t, value), not {rows!r:.60}") from None
    before = 0.0
    for time, value in rows:
        if not before <= time < math.inf:
            raise MissionError(
                f"the times of the signal '{name}' must rise from 0, but {time:g} follows {before:g}"
            )
        before = time
        yield SignalChange(time, *checked_value(name, value, declared, MissionError))
