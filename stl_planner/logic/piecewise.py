"""Splits an expression at its kinks into minima and maxima of smooth expressions."""

from __future__ import annotations

import math
from dataclasses import replace

from stl_planner.logic.expression import Arithmetic, Call, Expression, Negative, Number, Variable
from stl_planner.minmax import MinMax

_MOST_SPLITS = 6
"""Each split doubles the cases, so further kinks stay within them."""


def smooth_cases(expression: Expression, splits: int = _MOST_SPLITS) -> MinMax[Expression] | Expression:
    """A tree with the expression's value. |a| is max(a, -a), so what rises with it is a maximum of two."""
    split = _split_abs(expression) if splits else None
    if split is None:
        return expression
    slope, cases = split
    return MinMax(slope < 0, tuple(smooth_cases(case, splits - 1) for case in cases))


def is_affine(expression: Expression) -> bool:
    """Whether an expression is affine in its variables, by its form alone."""
    match expression:
        case Variable() | Negative() | Arithmetic("+" | "-"):
            return all(map(is_affine, expression.operands))
        case Arithmetic("*" | "/", left, right) if not right.variables:
            return is_affine(left)
        case Arithmetic("*", left, right) if not left.variables:
            return is_affine(right)
    return not expression.variables


def _split_abs(expression: Expression) -> tuple[float, list[Expression]] | None:
    """For the first `abs` in which the expression is monotone: the direction, and the two cases."""
    if isinstance(expression, Call) and expression.function == "abs" and expression.variables:
        return 1.0, [expression.operand, -expression.operand]
    for index, operand in enumerate(expression.operands):
        slope = _slope(expression, index)
        inner = _split_abs(operand) if slope else None
        if inner is not None:
            field = "operand" if len(expression.operands) == 1 else ("left", "right")[index]
            return slope * inner[0], [replace(expression, **{field: case}) for case in inner[1]]  # type: ignore[type-var]
    return None


def _slope(expression: Expression, index: int) -> float:
    """The sign of an expression's slope in one operand, or 0 where it is not the same everywhere."""
    match expression:
        case Negative():
            return -1.0
        case Call("exp") | Arithmetic("+"):
            return 1.0
        case Arithmetic("-"):
            return -1.0 if index else 1.0
        case Arithmetic("*" | "/", _, Number(factor)) if index == 0:
            return math.copysign(1.0, factor)
        case Arithmetic("*", Number(factor), _) if index == 1:
            return math.copysign(1.0, factor)
    return 0.0
