"""When things happen on a trace: when a term is decided, and where its margin is set."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.semantics import signals
from stl_planner.logic.term import ON_STEP, TEMPORAL, Kind, Term, is_leaf
from stl_planner.mission.mission import Clause
from stl_planner.monitoring.gaps import between_robots, to_map
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verdict import is_imposed
from stl_planner.monitoring.verifier import robustness_range

_LOOKS = 33
_MOST_REFINED, _MOST_BRIEF = 200, 10


def decided_at(monitor: TraceSignals, term: Term, truth: bool) -> float | None:
    """The first time, from the trace's start, at which the trace so far makes `term` surely `truth`."""
    grid = monitor.grid

    def known_at(leaf: Term) -> Floats:
        signal = _signal(monitor, leaf, 0.0)
        spans_a_step = leaf.kind in ON_STEP
        times = np.append(grid[1:], grid[-1]) if spans_a_step else grid.copy()
        if leaf.kind is Kind.ALONG and not truth and len(steps := np.flatnonzero(signal < 0)[:_MOST_REFINED]):
            condition = leaf.operands[0]
            end = np.minimum(times[steps], monitor.motion.times[-1])
            times[steps] = _first(lambda at: monitor.at_times(condition, at) < 0, grid[steps], end)
            missed = (times[steps] == end) & (monitor.at_times(condition, end) >= 0)
            for step in steps[missed][:_MOST_BRIEF]:
                times[step] = _brief_failure(monitor, leaf, grid[step], times[step])
        return np.where(signal >= 0 if truth else signal < 0, times, np.inf)

    # An `and` is false from its first false part on and an `or` from its last, so times fold as margins do.
    sign = -1.0 if truth else 1.0
    time = sign * signals(term, lambda leaf: sign * known_at(leaf), len(grid) - 1)[term][0]
    return None if time == math.inf else max(0.0, float(time - grid[0]))


def tightest_at(monitor: TraceSignals, term: Term, margin: float, is_met: bool) -> float | None:
    """The sample time, from the trace's start, of the measurement that gives `term` its margin."""
    if not math.isfinite(margin):
        return None

    # The margin of a term that is met is the least that it can be, and any other's the most.
    unknown = -np.inf if is_met else np.inf

    def completed(leaf: Term) -> Floats:
        signal = _signal(monitor, leaf, max(margin, 0.0))
        return np.where(np.isnan(signal), np.inf if is_imposed(leaf) else unknown, signal)

    values, step = signals(term, completed, len(monitor.grid) - 1), 0
    while term.operands and not is_leaf(term):
        last = step + term.last_at(step, len(monitor.grid) - 1)
        for operand in reversed(term.operands):
            first = step + term.first * (term.kind in TEMPORAL and operand is term.operands[-1])
            found = np.flatnonzero(values[operand][first : last + 1] == values[term][step])
            if len(found):
                term, step = operand, first + int(found[0])
                break
        else:
            return None
    return float(monitor.grid[step] - monitor.grid[0])


def left_open_at(monitor: TraceSignals, clause: Clause) -> float | None:
    """The first sample time, from the trace's start, whose trigger has a response left open at the horizon.

    None if there is none, or if the clause is not satisfied.
    """
    term = clause.closed_term
    if term is clause.term or robustness_range(monitor, clause.term)[0] < 0:
        return None
    values = signals(
        term, lambda leaf: np.nan_to_num(monitor.signal(leaf, 0.0), nan=-1.0), len(monitor.grid) - 1
    )
    if values[term][0] >= 0:
        return None
    # No trigger before the last of the windows can be left open.
    earliest = max(len(monitor.grid) - 1 - term.horizon, 0)
    failures = [
        earliest + np.flatnonzero(values[part.operands[0]][earliest:] < 0)
        for part in values
        if part.kind is Kind.ALWAYS and part.last is None and not part.operands[0].is_instant
    ]
    return float(monitor.grid[min(np.concatenate([[len(monitor.grid) - 1], *failures]))] - monitor.grid[0])


def contact_at(monitor: TraceSignals) -> float | None:
    """The time, from the trace's start, at which a robot first touches the map's obstacles or another."""
    mission, (gap, when, names) = monitor.mission, monitor.closest
    if gap >= 0:
        return None
    robots = {name: mission.robot.members[name] for name in names}

    def touches(times: Floats) -> Bools:
        ends = np.array([np.append(times[:1], times[:-1]), times, times])
        values = {name: row.reshape(3, -1) for name, row in monitor.motion.values_at(ends.ravel()).items()}
        lines = Segments(Samples(ends, values), np.zeros(len(times)), np.zeros(len(times)))
        if len(names) == 1 and mission.map is not None:
            return np.asarray(to_map(lines, robots, mission.map).metres[0] < 0)
        return np.asarray(between_robots(lines, robots).metres[0] < 0)

    end = min(when + monitor.mission.dt, monitor.motion.times[-1])
    return float(_first(touches, np.array([when]), np.array([end]))[0] - monitor.grid[0])


def _signal(monitor: TraceSignals, leaf: Term, matters_below: float) -> Floats:
    """A leaf's robustness. No motion follows the last sample, so nothing can go wrong on it."""
    signal = monitor.signal(leaf, matters_below)
    return np.where(np.isnan(signal), np.inf, signal) if monitor.known == len(monitor.grid) else signal


def _brief_failure(monitor: TraceSignals, leaf: Term, start: float, end: float) -> float:
    """As `_first`, for a failure on the motion that fell between its looks, as a fast region's can."""
    for _ in range(2):
        times = np.linspace(start, end, _LOOKS)
        for index in np.flatnonzero(monitor.on(times).signal(leaf, 0.0) < 0)[:1]:
            start, end = times[index], times[index + 1]
    return end


def _first(holds: Callable[[Floats], Bools], start: Floats, end: Floats) -> Floats:
    """In each stretch of time, the first at which `holds`, to a thousandth of it; or else its end."""
    rows = np.arange(len(start))
    for _ in range(2):
        times = np.linspace(start, end, _LOOKS, axis=1)
        found = holds(times.ravel()).reshape(times.shape)
        found[:, -1] = True
        index = found.argmax(axis=1)
        start, end = times[rows, np.maximum(index - 1, 0)], times[rows, index]
    return end
