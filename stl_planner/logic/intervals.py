"""Interval arithmetic: bounds on an expression, from bounds on its variables."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.expression import Arithmetic, Call, Expression, Negative, Variable

Range = tuple[Floats, Floats]
"""The least and the most values, as arrays that broadcast together."""
_ANY = (np.array(-np.inf), np.array(np.inf))


def range_of(expression: Expression, ranges: Mapping[str, Range]) -> Range:
    """Bounds on the values that `expression` takes, where it is defined, with each variable in its range."""
    with np.errstate(all="ignore"):
        return _range(expression, ranges)


def _range(expression: Expression, ranges: Mapping[str, Range]) -> Range:
    if isinstance(expression, Variable):
        return ranges[expression.name]
    parts = [_range(operand, ranges) for operand in expression.operands]
    if not expression.variables:
        low = high = np.asarray(expression.evaluate({}))
    elif isinstance(expression, Negative):
        low, high = -parts[0][1], -parts[0][0]
    elif isinstance(expression, Call):
        low, high = _call(expression.function, *parts[0])
    elif isinstance(expression, Arithmetic):
        low, high = _arithmetic(expression.symbol, *parts)
    else:
        return _ANY
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _call(function: str, low: Floats, high: Floats) -> Range:
    if function == "abs":
        return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
    if function in ("sin", "cos"):
        return np.array(-1.0), np.array(1.0)
    rising = getattr(np, function)
    return rising(low if function == "exp" else np.maximum(low, 0)), rising(high)


def _arithmetic(symbol: str, left: Range, right: Range) -> Range:
    if symbol == "+":
        return left[0] + right[0], left[1] + right[1]
    if symbol == "-":
        return left[0] - right[1], left[1] - right[0]
    if symbol == "^":
        power = right[0]
        if power.ndim or power != right[1] or power < 1 or power % 1 != 0:
            return _ANY
        low, high = left if power % 2 else _call("abs", *left)
        return low**power, high**power
    corners = np.broadcast_arrays(*[a * b if symbol == "*" else a / b for a in left for b in right])
    has_pole = (symbol == "/") & (right[0] <= 0) & (right[1] >= 0)
    return (
        np.where(has_pole, -np.inf, np.min(corners, axis=0)),
        np.where(has_pole, np.inf, np.max(corners, axis=0)),
    )
