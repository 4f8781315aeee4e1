"""Splits an expression at its kinks into minima and maxima of smooth expressions."""

from __future__ import annotations

import math

from stl_planner.logic.expression import Arithmetic, Call, Expression, Negative, Number, Variable
from stl_planner.minmax import MinMax

_MOST_CASES = 64
"""Each split multiplies the cases. Past this many, further kinks stay within them."""


def smooth_cases(expression: Expression, budget: float = _MOST_CASES) -> MinMax[Expression] | Expression:
    """A tree with the expression's value. |a| is max(a, -a), so what rises with it is a maximum of two."""
    split = _split(expression) if budget >= 2 else None
    if split is None:
        return expression
    slope, cases = split
    return MinMax(slope < 0, tuple(smooth_cases(case, budget / len(cases)) for case in cases))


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


def _split(expression: Expression) -> tuple[float, list[Expression]] | None:
    """For the first kink in which the expression is monotone: 1 for a maximum or -1, and its cases."""
    if expression.variables and expression.operation in ("min", "max"):
        return (1.0 if expression.operation == "max" else -1.0), list(expression.operands)
    if expression.variables and expression.operation == "abs":
        (inner,) = expression.operands
        # Each side of a wrapped angle jumps at half a turn. Its size does not, so that is a third case.
        whole = [Call("norm", (inner,))] if inner.operation == "wrap" else []
        return 1.0, [inner, -inner, *whole]
    for index, operand in enumerate(operands := expression.operands):
        slope = _slope(expression, index)
        if slope and (below := _split(operand)) is not None:
            cases = [(*operands[:index], case, *operands[index + 1 :]) for case in below[1]]
            return slope * below[0], [expression.with_operands(case) for case in cases]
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
