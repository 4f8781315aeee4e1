"""Interval arithmetic: bounds on an operation and on its slopes, from bounds on its operands.

Rounding is not directed. Those who use the bounds allow a tolerance well above it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.logic.expression import Call, Expression, Number, Variable
from stl_planner.logic.functions import FUNCTIONS

Range = tuple[Floats, Floats]
"""The least and the most values, as arrays that broadcast together."""
_ANY = (np.array(-np.inf), np.array(np.inf))
_ONE = (np.array(1.0), np.array(1.0))
_TWO, _SQUARE = Number(2.0), "square"
"""A square has bounds of its own, since those of a general power take many times as long."""
ANGLE_SIZE = "abs(wrap)"
"""Taken as one operation, since it is continuous where `wrap` jumps."""


def range_of(expression: Expression, ranges: Mapping[str, Range]) -> Range:
    """Bounds on the values that `expression` takes, where it is defined, with each variable in its range."""
    if isinstance(expression, Variable):
        return ranges[expression.name]
    with np.errstate(all="ignore"):
        if not expression.variables:
            return _widened(*[np.asarray(expression.evaluate({}))] * 2)
        operation, operands = operation_of(expression)
        return image(operation, [range_of(operand, ranges) for operand in operands])


def operation_of(expression: Expression) -> tuple[str, tuple[Expression, ...]]:
    """The outermost operation and its operands, in the form that gives the tightest bounds."""
    operation, operands = expression.operation, expression.operands
    if operation == "abs" and isinstance(operands[0], Call) and operands[0].function == "wrap":
        return ANGLE_SIZE, operands[0].operands
    if (operation == "*" and operands[0] == operands[1]) or (operation == "^" and operands[1] == _TWO):
        return _SQUARE, operands[:1]
    return operation, operands


def image(operation: str, parts: list[Range]) -> Range:
    """The range of an operation. It is unbounded for one that is not known, such as a user's function."""
    return _widened(*_IMAGES[operation](*parts)) if operation in _IMAGES else _ANY


def slopes(operation: str, parts: list[Range]) -> list[Range]:
    """The range of an operation's slope in each operand. It is unbounded across a jump."""
    return [_widened(*slope) for slope in _SLOPES[operation](*parts)]


def may_be_undefined(operation: str, parts: list[Range]) -> Bools | bool:
    """Whether an operand can leave the operation's domain. At a pole the image is unbounded instead."""
    if operation in ("sqrt", "log"):
        return parts[0][0] < 0
    return (parts[0][0] < 0) & ~_is_whole(parts[1]) if operation == "^" else False


def _widened(low: Floats, high: Floats) -> Range:
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _unless(is_unbounded: Bools, bounds: Range) -> Range:
    return np.where(is_unbounded, -np.inf, bounds[0]), np.where(is_unbounded, np.inf, bounds[1])


def _corners(function: Callable[[Floats, Floats], Floats], left: Range, right: Range) -> Range:
    """For a function that is monotone in each operand."""
    values = [function(a, b) for a in left for b in right]
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _negative(a: Range) -> Range:
    return -a[1], -a[0]


def _sum(a: Range, b: Range) -> Range:
    return a[0] + b[0], a[1] + b[1]


def _product(a: Range, b: Range) -> Range:
    return _corners(np.multiply, a, b)


def _quotient(a: Range, b: Range) -> Range:
    return _unless((b[0] <= 0) & (b[1] >= 0), _corners(np.divide, a, b))


def _abs(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _square(a: Range) -> Range:
    low, high = _abs(a)
    return low * low, high * high


def _is_whole(a: Range) -> Bools:
    return (a[0] == a[1]) & (a[0] % 1 == 0)


def _power(base: Range, exponent: Range) -> Range:
    is_whole = _is_whole(exponent)
    is_even = is_whole & (exponent[0] % 2 == 0)
    low, high = (
        np.where(is_even, size, np.where(is_whole, end, np.maximum(end, 0)))
        for size, end in zip(_abs(base), base, strict=True)
    )
    # An odd power has a pole at 0 if it is negative. A range of exponents may hold whole ones of any kind.
    is_wild = (base[0] <= 0) & is_whole & ~is_even & (exponent[0] < 0) & (base[1] >= 0)
    is_wild = is_wild | ((base[0] < 0) & (exponent[0] != exponent[1]))
    return _unless(is_wild, _corners(np.power, (low, high), exponent))


def _rising(function: Callable[[Floats], Floats], least: float = -math.inf) -> Callable[[Range], Range]:
    return lambda a: (function(np.maximum(a[0], least)), function(a[1]))


def _passes(a: Range, phase: float, period: float = math.tau) -> Bools:
    """Whether a range holds `phase` plus some whole number of periods."""
    return np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)


def _periodic(function: Callable[[Floats], Floats], peak: float, a: Range) -> Range:
    """For a function of period 2π that falls from a maximum at `peak` to a minimum half a turn away."""
    ends, top, bottom = (function(a[0]), function(a[1])), np.array(peak), np.array(peak + math.pi)
    return (
        np.where(_passes(a, peak + math.pi), function(bottom), np.minimum(*ends)),
        np.where(_passes(a, peak), function(top), np.maximum(*ends)),
    )


def _sin(a: Range) -> Range:
    return _periodic(np.sin, math.pi / 2, a)


def _cos(a: Range) -> Range:
    return _periodic(np.cos, 0.0, a)


def _tan(a: Range) -> Range:
    return _unless(_passes(a, math.pi / 2, math.pi), (np.tan(a[0]), np.tan(a[1])))


def _wrapped(angle: Floats) -> Floats:
    return FUNCTIONS["wrap"].evaluate(np, angle)


def _any_angle_if(jumps: Bools, bounds: Range) -> Range:
    return np.where(jumps, -math.pi, bounds[0]), np.where(jumps, math.pi, bounds[1])


def _crosses_cut(y: Range, x: Range) -> Bools:
    return (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)


def _norm(*parts: Range) -> Range:
    low, high = reduce(_sum, map(_square, parts))
    return np.sqrt(low), np.sqrt(high)


def _extreme(pick: Callable[[Floats, Floats], Floats]) -> Callable[..., Range]:
    return lambda *parts: (
        reduce(pick, [part[0] for part in parts]),
        reduce(pick, [part[1] for part in parts]),
    )


def _sign(a: Range) -> Range:
    return np.where(a[0] >= 0, 1.0, -1.0), np.where((a[1] <= 0) & (a[0] < 0), -1.0, 1.0)


def _slopes_of_max(*parts: Range) -> list[Range]:
    """1 in an operand that is the largest throughout, 0 in one that never is, and else either."""
    floor = reduce(np.maximum, [part[0] for part in parts])
    may_lead = [part[1] >= floor for part in parts]
    is_alone = sum(may_lead) == 1
    return [(np.where(leads & is_alone, 1.0, 0.0), np.where(leads, 1.0, 0.0)) for leads in may_lead]


def _slopes_of_power(base: Range, exponent: Range) -> list[Range]:
    in_base = _product(exponent, _power(base, _sum(exponent, _negative(_ONE))))
    return [in_base, _product(_power(base, exponent), _IMAGES["log"](base))]


def _slopes_of_atan2(y: Range, x: Range) -> list[Range]:
    square = _sum(_square(x), _square(y))
    return [_unless(_crosses_cut(y, x), _quotient(part, square)) for part in (x, _negative(y))]


def _slopes_of_norm(*parts: Range) -> list[Range]:
    shares = [_widened(*_quotient(part, _norm(*parts))) for part in parts]
    return [(np.maximum(low, -1), np.minimum(high, 1)) for low, high in shares]


_IMAGES: dict[str, Callable[..., Range]] = {
    "negative": _negative,
    "+": _sum,
    "-": lambda a, b: _sum(a, _negative(b)),
    "*": _product,
    "/": _quotient,
    "^": _power,
    _SQUARE: _square,
    "abs": _abs,
    "sqrt": _rising(np.sqrt, 0.0),
    "exp": _rising(np.exp),
    "log": _rising(np.log, 0.0),
    "sin": _sin,
    "cos": _cos,
    "tan": _tan,
    "atan2": lambda y, x: _any_angle_if(_crosses_cut(y, x), _corners(np.arctan2, y, x)),
    "wrap": lambda a: _any_angle_if(_passes(a, math.pi), (_wrapped(a[0]), _wrapped(a[1]))),
    ANGLE_SIZE: lambda a: _periodic(lambda angle: np.abs(_wrapped(angle)), math.pi, a),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "norm": _norm,
}
_SLOPES: dict[str, Callable[..., list[Range]]] = {
    "negative": lambda a: [_negative(_ONE)],
    "+": lambda a, b: [_ONE, _ONE],
    "-": lambda a, b: [_ONE, _negative(_ONE)],
    "*": lambda a, b: [b, a],
    "/": lambda a, b: [_quotient(_ONE, b), _quotient(_negative(a), _square(b))],
    "^": _slopes_of_power,
    _SQUARE: lambda a: [_sum(a, a)],
    "abs": lambda a: [_sign(a)],
    "sqrt": lambda a: [_quotient((_ONE[0] / 2, _ONE[1] / 2), _IMAGES["sqrt"](a))],
    "exp": lambda a: [_IMAGES["exp"](a)],
    "log": lambda a: [_quotient(_ONE, a)],
    "sin": lambda a: [_cos(a)],
    "cos": lambda a: [_negative(_sin(a))],
    "tan": lambda a: [_sum(_ONE, _square(_tan(a)))],
    "atan2": _slopes_of_atan2,
    "wrap": lambda a: [_unless(_passes(a, math.pi), _ONE)],
    ANGLE_SIZE: lambda a: [_sign(_widened(*_sin(a)))],
    "min": lambda *parts: _slopes_of_max(*map(_negative, parts)),
    "max": _slopes_of_max,
    "norm": _slopes_of_norm,
}
