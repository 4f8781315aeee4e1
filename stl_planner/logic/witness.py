"""A witness of a term: the leaves, each at some samples, that suffice to make it true.

Negation is on the atoms, so a term is monotone in its leaves. Any trace on which the witness's leaves hold
satisfies the term, whatever its other leaves are, and by no less than their least robustness.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.logic.term import TEMPORAL, Kind, Term, is_leaf


def witness_of(root: Term, values: dict[Term, Floats]) -> dict[Term, Bools]:
    """The samples at which each leaf is needed, given what `semantics.signals` returned for `root`.

    Each choice goes to the most robust operand or time. Of equal times the last is taken.
    """
    needed = {term: np.zeros(len(values[root]), dtype=bool) for term in values}
    needed[root][0] = True
    # `values` has each term after its operands.
    for term in reversed(values):
        if is_leaf(term) or not term.operands or not needed[term].any():
            continue
        signals = [values[operand] for operand in term.operands]
        if term.kind is Kind.ALWAYS:
            needed[term.operands[0]] |= _in_windows(term, needed[term])
        elif term.kind in TEMPORAL:
            choices = _releases if term.kind is Kind.RELEASE else _arrivals
            for left, right in choices(term, needed[term], signals):
                needed[term.operands[0]][left] = needed[term.operands[-1]][right] = True
        else:
            best = np.argmax(signals, axis=0)
            for index, operand in enumerate(term.operands):
                needed[operand] |= needed[term] & ((best == index) | (term.kind is Kind.AND))
    return {term: samples for term, samples in needed.items() if is_leaf(term)}


def _window(term: Term, sample: int, steps: int) -> tuple[int, int]:
    """The first sample of a window that opens at `sample`, and the one after its last."""
    return sample + term.first, min(sample + term.last_at(sample, steps), steps) + 1


def _in_windows(term: Term, needed: Bools) -> Bools:
    steps, samples = len(needed) - 1, np.arange(len(needed))
    before = np.append(0, np.cumsum(needed))
    opened = before[np.maximum(samples - term.first + 1, 0)]
    if term.last is None:
        return (opened > 0) & (samples <= steps - term.reserve)
    return opened > before[np.maximum(samples - term.last, 0)]


def _arrivals(term: Term, needed: Bools, signals: list[Floats]) -> Iterator[tuple[slice, slice]]:
    """For `eventually` and `until`: where the left side is needed, and where the right."""
    covered = -1
    for sample in np.flatnonzero(needed).tolist():
        first, end = _window(term, sample, len(needed) - 1)
        if sample <= covered or first >= end:
            continue
        scores = signals[-1][first:end]
        if len(signals) == 2:
            held = np.minimum.accumulate(np.append(np.inf, signals[0][sample : end - 1]))
            scores = np.minimum(scores, held[term.first :])
        arrival = end - 1 - int(scores[::-1].argmax())
        covered = arrival - term.first
        yield slice(sample, arrival if len(signals) == 2 else 0), slice(arrival, arrival + 1)


def _releases(term: Term, needed: Bools, signals: list[Floats]) -> Iterator[tuple[slice, slice]]:
    """The right side holds through the window, or up to a sample at which the left side does."""
    covered, (left, right) = -1, signals
    for sample in np.flatnonzero(needed).tolist():
        first, end = _window(term, sample, len(needed) - 1)
        if sample <= covered or first >= end:
            continue
        held = np.minimum.accumulate(np.append(np.full(term.first, np.inf), right[first:end]))
        scores = np.minimum(left[sample:end], held)
        if held[-1] >= scores.max():
            yield slice(0), slice(first, end)
        else:
            covered = sample + int(scores.argmax())
            yield slice(covered, covered + 1), slice(first, covered + 1)
