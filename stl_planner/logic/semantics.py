"""A term's robustness on sampled signals, with true minima and maxima."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import ON_STEP, TEMPORAL, UNIVERSAL, Kind, Term, is_leaf, walk


class _Lattice(NamedTuple):
    """`or`, `and` and `false` on robustness. In the dual, eventually is always, and until is release."""

    join: np.ufunc
    meet: np.ufunc
    bottom: float


_PLAIN, _DUAL = _Lattice(np.maximum, np.minimum, -np.inf), _Lattice(np.minimum, np.maximum, np.inf)


def signals(root: Term, leaf: Callable[[Term], Floats], steps: int) -> dict[Term, Floats]:
    """Each subterm's robustness at the samples 0 to `steps`. `leaf` gives that of the leaves."""
    values: dict[Term, Floats] = {}
    for term in walk(root, is_leaf):
        if is_leaf(term):
            values[term] = leaf(term)
            if term.kind in ON_STEP:
                values[term] = np.concatenate([values[term][:steps], [np.inf]])
        elif term.kind is Kind.NEAR_HORIZON:
            values[term] = np.where(np.arange(steps + 1) > steps - term.reserve, np.inf, -np.inf)
        else:
            lattice = _DUAL if term.kind in UNIVERSAL else _PLAIN
            operands = [values[operand] for operand in term.operands]
            if term.kind in TEMPORAL:
                values[term] = _until(term, operands, steps, lattice)
            else:
                values[term] = reduce(lattice.join, operands or [np.full(steps + 1, lattice.bottom)])
    return values


def _until(term: Term, operands: list[Floats], steps: int, lattice: _Lattice) -> Floats:
    """Until, or eventually where there is no left side. Windows are doubled, so it takes O(n log n)."""
    join, meet, bottom = lattice
    *left, met = operands
    if term.last is None and term.reserve:
        met = met.copy()
        met[max(0, steps - term.reserve + 1) :] = bottom
    width = (steps if term.last is None else min(term.last, steps)) - term.first + 1
    if not left:
        return _ahead(_over_window(join, met, width), term.first, bottom)
    # Over `span` samples from each instant: `met` is the until, and `held` is the left side's minimum.
    held, span = left[0], 1
    while span < width:
        stride = min(span, width - span)
        bridge = held if stride == span else _over_window(meet, left[0], stride)
        met = _with_later(join, met, meet(bridge[:-stride], met[stride:]))
        held = _with_later(meet, held, held[stride:])
        span += stride
    met = _ahead(met, term.first, bottom)
    return meet(met, _over_window(meet, left[0], term.first)) if term.first else met


def _over_window(combine: np.ufunc, signal: Floats, width: int) -> Floats:
    """The minimum or maximum over `width` samples from each instant, or over those that are left."""
    if width >= len(signal):
        return combine.accumulate(signal[::-1])[::-1]
    span = 1
    while span < width:
        stride = min(span, width - span)
        signal = _with_later(combine, signal, signal[stride:])
        span += stride
    return signal


def _with_later(combine: np.ufunc, signal: Floats, later: Floats) -> Floats:
    """A signal, combined with a shorter one as far as that reaches."""
    combined = signal.copy()
    combine(signal[: len(later)], later, out=combined[: len(later)])
    return combined


def _ahead(signal: Floats, steps: int, filler: float) -> Floats:
    """A signal read so many steps later."""
    if steps == 0:
        return signal
    shifted, kept = np.empty_like(signal), max(len(signal) - steps, 0)
    shifted[:kept], shifted[kept:] = signal[steps:], filler
    return shifted
