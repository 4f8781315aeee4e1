"""A term's spare time on a trace: by how much later the robot could have arrived for each of its deadlines.

A deadline is the end of the window of an `eventually` or `until`, which is the horizon where it has no other.
The start of an outermost `always` is one too, unless its operand holds from the trace's start. The arrival is
the sample since which the operand that meets the deadline has held without a break, even if that lies before
the window. The spare time is the longest delay of all arrivals with which the term still holds.

What changes with time does not wait. A term about it must also hold with the whole trace delayed by as much.
"""

from __future__ import annotations

import bisect
import math

import numpy as np

from stl_planner.arrays import Bools, Ints
from stl_planner.logic.term import ON_STEP, TEMPORAL, UNIVERSAL, Kind, Term, atoms_of, is_leaf, walk
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verifier import robustness_range

_DELAY_GROWTH = 0.05
"""The share by which each delay that is tried exceeds the last, besides one step."""


def spare_time(monitor: TraceSignals, term: Term, unknown: bool) -> float | None:
    """Seconds: infinite if no deadline binds, and None if `term` fails.

    `unknown` is the truth of a leaf after the trace's end.
    """
    delayed = _DelayedTruth(monitor, term, unknown)
    longest = len(monitor.grid) + term.horizon
    if delayed.holds(longest):
        return math.inf
    failing = bisect.bisect_left(range(longest), True, key=lambda delay: not delayed.holds(delay))
    if failing and any(leaf.atom.is_time_varying for leaf in atoms_of(term)):
        failing = _delay_borne(monitor, term, unknown, failing - 1) + 1
    return round((failing - 1) * monitor.mission.dt, 9) if failing else None


def _delay_borne(monitor: TraceSignals, term: Term, unknown: bool, most: int) -> int:
    """The steps, up to `most`, by which the trace can be delayed before `term` first fails."""
    borne = 0
    while borne < most:
        delay = min(borne + 1 + int(_DELAY_GROWTH * borne), most)
        if robustness_range(monitor.delayed(delay * monitor.mission.dt), term)[unknown] < 0:
            break
        borne = delay
    return borne


class _DelayedTruth:
    """Evaluates a term at each sample, with every arrival some steps later."""

    def __init__(self, monitor: TraceSignals, root: Term, unknown: bool) -> None:
        self._root, self._order = root, walk(root, is_leaf)
        self._samples, self._steps = np.arange(len(monitor.grid)), len(monitor.grid) - 1
        self._has_horizon = monitor.mission.steps is not None
        self._outermost = set(walk(root, lambda term: term.kind in TEMPORAL))
        self._leaves: dict[Term, Bools] = {}
        for leaf in filter(is_leaf, self._order):
            signal = monitor.signal(leaf, 0.0)
            self._leaves[leaf] = np.where(np.isnan(signal), unknown, signal >= 0)
            # No motion follows the last sample.
            self._leaves[leaf][-1] |= leaf.kind in ON_STEP

    def holds(self, delay: int) -> bool:
        truth = dict(self._leaves)
        for term in self._order:
            if term.kind is Kind.NEAR_HORIZON:
                truth[term] = self._samples > self._steps - term.reserve
            elif term.kind in TEMPORAL:
                truth[term] = self._temporal(term, [truth[operand] for operand in term.operands], delay)
            elif not is_leaf(term):
                table = np.reshape([truth[operand] for operand in term.operands], (-1, len(self._samples)))
                truth[term] = (np.logical_and if term.kind is Kind.AND else np.logical_or).reduce(table)
        return bool(truth[self._root][0])

    def _temporal(self, term: Term, operands: list[Bools], delay: int) -> Bools:
        """`always` and release are evaluated as the negations of `eventually` and `until`."""
        is_universal, opens = term.kind in UNIVERSAL, self._samples + term.first
        deadline = self._steps - term.reserve if term.last is None else self._samples + term.last
        last = np.minimum(deadline, self._steps)
        if len(operands) == 2:
            last = np.minimum(last, self._next(operands[0] == is_universal))
        first = np.minimum(opens, self._steps)
        found = self._next(operands[-1] != is_universal)[first]
        is_found = (found <= last) & (opens <= last)
        if not is_universal:
            if term.last is None and not self._has_horizon:
                return is_found
            return is_found & (self._since(operands[-1])[np.minimum(found, self._steps)] + delay <= deadline)
        if term.kind is Kind.ALWAYS and term.first > 0 and term in self._outermost:
            arrival = self._since(operands[-1])[first]
            return ~is_found & ((arrival == 0) | (arrival + delay <= opens) | (opens > last))
        return ~is_found

    def _next(self, truth: Bools) -> Ints:
        """From each sample on, the first that is true."""
        return np.minimum.accumulate(np.where(truth, self._samples, self._steps + 1)[::-1])[::-1]

    def _since(self, truth: Bools) -> Ints:
        """For each true sample, the first of its unbroken run."""
        return np.maximum.accumulate(np.where(truth, 0, self._samples + 1))
