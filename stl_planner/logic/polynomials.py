"""Expressions that are polynomials of degree 2 at most, and the sets in the plane that they describe."""

from __future__ import annotations

import math

import numpy as np
from shapely.geometry.base import BaseGeometry

from stl_planner.geometry import sets
from stl_planner.limits import COORDINATE
from stl_planner.logic.expression import Arithmetic, Call, Expression, Negative, Variable

Polynomial = dict[tuple[str, ...], float]
"""Coefficients by the sorted names of each product's factors. The constant stands under ()."""


def as_minimum(expression: Expression, sign: float) -> list[Polynomial]:
    """Polynomials whose minimum is `sign` times the expression; or none, if it has no such form."""
    with np.errstate(all="ignore"):
        found = _pieces(expression, sign)
    if not all(np.isfinite(list(part.values())).all() for part in found):
        return []
    return [{key: value for key, value in part.items() if value != 0} for part in found]


def level_set(polynomial: Polynomial, level: float, outer: bool) -> BaseGeometry:
    """An outer or inner approximation of the positions where a polynomial is at least `level`.

    It is known only for a half-plane, a disc and the outside of a disc.
    """
    keys = [(), ("x",), ("y",), ("x", "x"), ("y", "y")]
    constant, x, y, xx, yy = (polynomial.get(key, 0.0) for key in keys)
    scale = abs(xx) or math.hypot(x, y)
    if polynomial.keys() - keys or xx != yy or scale == 0:
        return sets.unknown(outer)
    constant, x, y = (constant - level) / scale, x / scale, y / scale
    if not max(abs(constant), abs(x), abs(y)) < COORDINATE:
        return sets.unknown(outer)
    slack = sets.SLACK if outer else -sets.SLACK
    if xx == 0:
        return sets.half_plane(x, y, constant + slack)
    sign = math.copysign(1.0, -xx)
    radius = math.sqrt(max(0.0, (x * x + y * y) / 4 + sign * (constant + slack)))
    disc = sets.disc((sign * x / 2, sign * y / 2), radius, outer == (sign > 0))
    return disc if sign > 0 else sets.complement(disc)


def _pieces(expression: Expression, sign: float) -> list[Polynomial]:
    whole = _polynomial(expression)
    if whole is not None:
        return [_scaled(whole, sign)]
    if isinstance(expression, Negative):
        return _pieces(expression.operand, -sign)
    if isinstance(expression, Call) and expression.function == "abs" and sign < 0:
        inner = _polynomial(expression.operands[0])
        return [] if inner is None else [inner, _scaled(inner, -1.0)]
    if isinstance(expression, Arithmetic) and expression.symbol in "+-":
        left = _pieces(expression.left, sign)
        right = _pieces(expression.right, sign if expression.symbol == "+" else -sign)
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
