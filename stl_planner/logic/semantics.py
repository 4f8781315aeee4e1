"""A term's robustness on sampled signals, with true minima and maxima."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import ON_STEP, TEMPORAL, UNIVERSAL, Kind, Term, is_leaf, walk


def signals(root: Term, leaf: Callable[[Term], Floats], steps: int) -> dict[Term, Floats]:
    """Each subterm's robustness at the samples 0 to `steps`. `leaf` gives that of the leaves."""
    values: dict[Term, Floats] = {}
    for term in walk(root, is_leaf):
        if is_leaf(term):
            values[term] = np.append(leaf(term)[:steps], np.inf) if term.kind in ON_STEP else leaf(term)
            continue
        if term.kind is Kind.NEAR_HORIZON:
            values[term] = np.where(np.arange(steps + 1) > steps - term.reserve, np.inf, -np.inf)
            continue
        # A minimum is the maximum of the negated operands, negated.
        sign = -1.0 if term.kind in UNIVERSAL else 1.0
        operands = [sign * values[operand] for operand in term.operands]
        if term.kind in TEMPORAL:
            values[term] = sign * _until(term, operands, steps)
        else:
            values[term] = sign * (reduce(np.maximum, operands) if operands else np.full(steps + 1, -np.inf))
    return values


def _ahead(signal: Floats, steps: int) -> Floats:
    shifted, kept = np.empty_like(signal), max(len(signal) - steps, 0)
    shifted[:kept], shifted[kept:] = signal[steps:], -np.inf
    return shifted


def _until(term: Term, operands: list[Floats], steps: int) -> Floats:
    """Until, or eventually where there is no left side. Windows are doubled, so it takes O(n log n)."""
    right = operands[-1].copy()
    if term.last is None:
        right[max(0, steps - term.reserve + 1) :] = -np.inf
    left = operands[0] if len(operands) == 2 else None
    width = (steps if term.last is None else min(term.last, steps)) - term.first + 1
    # Over `span` samples from each instant: `met` is the until, and `held` is the left side's minimum.
    met, held, span = right, left, 1
    while span < width:
        stride = min(span, width - span)
        if left is None or held is None:
            met = np.maximum(met, _ahead(met, stride))
        else:
            bridge = held if stride == span else _held(left, stride)
            met = np.maximum(met, np.minimum(bridge, _ahead(met, stride)))
            held = np.minimum(held, _ahead(held, stride))
        span += stride
    met = _ahead(met, term.first)
    return met if left is None or term.first == 0 else np.minimum(met, _held(left, term.first))


def _held(signal: Floats, width: int) -> Floats:
    """The minimum over `width` samples from each instant."""
    span = 1
    while span < width:
        stride = min(span, width - span)
        signal = np.minimum(signal, _ahead(signal, stride))
        span += stride
    return signal
