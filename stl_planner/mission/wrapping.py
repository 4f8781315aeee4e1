"""Rewrites a spec that compares an angle with a direction, so that whole turns make no difference."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import cache

from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Call, Comparison, Expression, Number
from stl_planner.logic.formula import Formula
from stl_planner.logic.polynomials import as_minimum
from stl_planner.mission.mission import Mission
from stl_planner.mission.windows import with_operands


def with_wrapped_angles(formula: Formula, mission: Mission) -> Formula | None:
    """`formula` with `wrap` round each difference of angles, or None if it has none that lacks it."""
    angles = {name for robot in (mission.robot, *mission.robots.values()) for name in robot.angles}

    @cache
    def definition(name: str) -> Formula | None:
        return with_wrapped_angles(mission.predicates[name], mission)

    def rewritten(part: Formula) -> Formula:
        if isinstance(part, Comparison):
            return _comparison(part, angles)
        if isinstance(part, stl.Name) and part.name in mission.predicates:
            wrapped = definition(part.name)
            return part if wrapped is None else wrapped
        return with_operands(part, [rewritten(operand) for operand in part.operands])

    wrapped = rewritten(formula)
    return None if wrapped is formula else wrapped


def _comparison(comparison: Comparison, angles: Collection[str]) -> Comparison:
    left, relation, right = comparison.left, comparison.relation, comparison.right
    if _is_direction(left - right, angles):
        if not left.variables:
            return Comparison(Number(0), relation, Call("wrap", (right - left,)))
        return Comparison(Call("wrap", (left - right,)), relation, Number(0))
    sides = [_within_sizes(side, angles) for side in (left, right)]
    return comparison if sides == [left, right] else Comparison(sides[0], relation, sides[1])


def _within_sizes(expression: Expression, angles: Collection[str]) -> Expression:
    """Wraps the differences of which a size or a power is taken."""
    if expression.operation in ("sin", "cos", "tan", "wrap") or not expression.operands:
        return expression
    first, *others = expression.operands
    if expression.operation in ("abs", "^") and _is_direction(first, angles):
        return expression.with_operands([Call("wrap", (first,)), *others])
    return expression.with_operands([_within_sizes(operand, angles) for operand in expression.operands])


def _is_direction(expression: Expression, angles: Collection[str]) -> bool:
    """Whether it is a sum of angles and at most a turn. More than that counts turns on purpose."""
    if not expression.variables or not expression.variables <= set(angles):
        return False
    pieces = as_minimum(expression, 1.0)
    return len(pieces) == 1 and all(
        len(key) == 1 and abs(value) == 1 if key else abs(value) <= math.tau
        for key, value in pieces[0].items()
    )
