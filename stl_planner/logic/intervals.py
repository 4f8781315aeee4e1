"""What can be said of an expression without knowing the plan: its range, and its form."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.expression import Arithmetic, Call, Expression, Negative, Variable
from stl_planner.logic.term import Term

Range = tuple[Floats, Floats]
Polynomial = dict[tuple[str, ...], float]
"""Coefficients by the sorted names of each product's factors. The constant stands under ()."""
_ANY = (np.array(-np.inf), np.array(np.inf))


def most_robustness(atom: Term, ranges: Mapping[str, Range]) -> Floats:
    """The most that a comparison's robustness can be while each variable stays within its range."""
    with np.errstate(all="ignore"):
        low, high = _range(atom.source, ranges)
    return -low if atom.negated else high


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


@lru_cache(maxsize=1024)
def polynomial_pieces(atom: Term) -> list[Polynomial]:
    """Polynomials, of degree 2 at most, whose minimum is a comparison's robustness; or none."""
    if not isinstance(atom.source, Expression):
        return []
    with np.errstate(all="ignore"):
        found = _ceilings(atom.source, -1.0 if atom.negated else 1.0)
    if not all(np.isfinite(list(part.values())).all() for part in found):
        return []
    return [{key: value for key, value in part.items() if value != 0} for part in found]


def _ceilings(expression: Expression, sign: float) -> list[Polynomial]:
    whole = _polynomial(expression)
    if whole is not None:
        return [_scaled(whole, sign)]
    if isinstance(expression, Negative):
        return _ceilings(expression.operand, -sign)
    if isinstance(expression, Call) and expression.function == "abs" and sign < 0:
        inner = _polynomial(expression.operand)
        return [] if inner is None else [inner, _scaled(inner, -1.0)]
    if isinstance(expression, Arithmetic) and expression.symbol in "+-":
        left = _ceilings(expression.left, sign)
        right = _ceilings(expression.right, sign if expression.symbol == "+" else -sign)
        return [_sum(a, b) for a in left for b in right] if len(left) * len(right) <= 4 else []
    return []


def _polynomial(expression: Expression) -> Polynomial | None:
    if not expression.variables:
        return {(): float(expression.evaluate({}))}
    if isinstance(expression, Variable):
        return {(expression.name,): 1.0}
    if isinstance(expression, Negative):
        inner = _polynomial(expression.operand)
        return None if inner is None else _scaled(inner, -1.0)
    if not isinstance(expression, Arithmetic):
        return None
    left, right = _polynomial(expression.left), _polynomial(expression.right)
    if left is None or right is None:
        return None
    if expression.symbol in "+-":
        return _sum(left, _scaled(right, 1.0 if expression.symbol == "+" else -1.0))
    if expression.symbol == "/":
        return _scaled(left, 1 / right[()]) if right.keys() == {()} and right[()] else None
    if expression.symbol == "^":
        return _product(left, left) if right == {(): 2.0} else None
    return _product(left, right)


def _scaled(polynomial: Polynomial, factor: float) -> Polynomial:
    return {key: factor * value for key, value in polynomial.items()}


def _sum(first: Polynomial, second: Polynomial) -> Polynomial:
    return {key: first.get(key, 0.0) + second.get(key, 0.0) for key in first | second}


def _product(first: Polynomial, second: Polynomial) -> Polynomial | None:
    total: Polynomial = {}
    for key, value in first.items():
        total = _sum(total, {tuple(sorted(key + other)): value * factor for other, factor in second.items()})
    return total if max(map(len, total)) <= 2 else None
