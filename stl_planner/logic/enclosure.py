"""Bounds on an expression along a segment of motion, by the mean-value form of interval arithmetic.

With s running from -1 to 1 along the segment, each subexpression is enclosed as

    middle + change · s ± error.

For an operation f whose slope in operand i lies in mᵢ ± rᵢ, the mean value theorem gives

    middle = f(middleᵢ),  change = Σ mᵢ changeᵢ,  error = Σ |mᵢ| errorᵢ + rᵢ (|changeᵢ| + errorᵢ).

The error falls with the square of the segment's length, so a robot that slides along an edge is decided in a
few splits. Plain interval arithmetic runs beside it, and the tighter bound of the two is kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.samples import Segments
from stl_planner.logic import intervals
from stl_planner.logic.expression import TIME, Expression, Variable
from stl_planner.logic.intervals import Range


class Enclosure(NamedTuple):
    """Each field has an entry for each segment, or one for all."""

    middle: Floats
    change: Floats
    error: Floats
    bounds: Range
    may_be_undefined: Bools | bool = False

    @property
    def spread(self) -> Floats:
        return np.abs(self.change) + self.error


def enclose(expression: Expression, segments: Segments) -> Enclosure:
    """`expression` must hold no Python function."""
    with np.errstate(all="ignore"):
        return _enclosed(expression, segments)


def _enclosed(expression: Expression, segments: Segments) -> Enclosure:
    if isinstance(expression, Variable):
        return _variable(expression, segments)
    if not expression.variables:
        value = np.asarray(expression.evaluate({}))
        return Enclosure(value, np.array(0.0), np.array(0.0), (value, value), np.isnan(value))
    operation, operands = intervals.operation_of(expression)
    parts = [_enclosed(operand, segments) for operand in operands]
    ranges = [part.bounds for part in parts]
    # The slopes are needed all the way from each operand's middle, which may lie outside its tighter bounds.
    hulls = [(np.minimum(p.bounds[0], p.middle), np.maximum(p.bounds[1], p.middle)) for p in parts]
    change = error = np.array(0.0)
    for part, (least, most) in zip(parts, intervals.slopes(operation, hulls), strict=True):
        spread = part.spread
        if spread.ndim == 0 and spread == 0:
            continue
        moves = spread != 0
        slope, doubt = (most + least) / 2, (most - least) / 2
        change = change + np.where(moves, slope * part.change, 0.0)
        error = error + np.where(moves, np.abs(slope) * part.error + doubt * spread, 0.0)
    middle = sum(intervals.image(operation, [(part.middle, part.middle) for part in parts])) / np.array(2.0)
    low, high = intervals.image(operation, ranges)
    spread = np.abs(change) + error
    is_lost = ~np.isfinite(middle + spread)
    if is_lost.any():
        middle, change = np.where(is_lost, (low + high) / 2, middle), np.where(is_lost, 0.0, change)
        error = np.where(is_lost, (high - low) / 2, error)
        spread = np.abs(change) + error
    undefined = intervals.may_be_undefined(operation, ranges)
    for part in parts:
        undefined = undefined | part.may_be_undefined
    bounds = np.fmax(low, middle - spread), np.fmin(high, middle + spread)
    return Enclosure(middle, change, error, bounds, undefined)


def _variable(variable: Variable, segments: Segments) -> Enclosure:
    is_time = variable == TIME
    start, _, end = segments.samples.time if is_time else segments.samples.values[variable.name]
    error = np.array(0.0) if is_time else segments.deviation_of(variable.name)
    bounds = np.minimum(start, end) - error, np.maximum(start, end) + error
    return Enclosure((start + end) / 2, (end - start) / 2, error, bounds)
