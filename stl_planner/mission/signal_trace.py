"""Puts the changes of signals into a trace, with an entry at each, so that no pulse is lost."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from stl_planner.mission.motion import Motion
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot
from stl_planner.world.signals import SignalChange, SignalValue

_INSTANT = 2e-6
"""Seconds. A value lasts at least so long, and a change within half of it of an entry is at that entry."""


def with_signals(
    robot: Robot, trace: Trace, first: Mapping[str, SignalValue], changes: Iterable[SignalChange] = ()
) -> Trace:
    """`trace` with signals that begin as `first`. The `changes` are in order, and on the trace's clock."""
    if not first:
        return trace
    rows = {name: [(-np.inf, float(value))] for name, value in first.items()}
    for time, name, value in changes:
        if value != rows[name][-1][1]:
            is_in_the_past = time < trace.times[0] - _INSTANT
            rows[name].append((time if is_in_the_past else max(time, rows[name][-1][0] + _INSTANT), value))
    wanted = np.unique([time for each in rows.values() for time, _ in each])
    wanted = wanted[(wanted > trace.times[0]) & (wanted < trace.times[-1])]
    after = trace.times.searchsorted(wanted)
    is_new = np.minimum(trace.times[after] - wanted, wanted - trace.times[after - 1]) > _INSTANT / 2
    times = np.union1d(trace.times, wanted[is_new])
    values = trace.series if not is_new.any() else Motion(robot, trace).values_at(times)
    signals = {}
    for name, each in rows.items():
        starts, levels = np.array(each).T
        signals[name] = levels[starts.searchsorted(times + _INSTANT / 2, side="right") - 1]
    states, inputs = ({name: values[name] for name in group} for group in (trace.states, trace.inputs))
    return Trace(times, states, inputs, signals)


def changes_in(trace: Trace) -> list[SignalChange]:
    """The first value of each of a trace's signals and its changes, signal by signal."""
    return [
        SignalChange(float(trace.times[entry]), name, float(values[entry]))
        for name, values in trace.signals.items()
        for entry in np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    ]
