"""The time windows that a spec's formulas hold, and copies of a formula with some of them changed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from stl_planner.geometry.samples import qualified
from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Comparison, Expression, Variable
from stl_planner.logic.formula import Formula, Interval
from stl_planner.logic.resolve import Resolver
from stl_planner.logic.team_formula import About, Quantified
from stl_planner.mission.mission import Mission

Timed = stl.Always | stl.Eventually | stl.Until
Changes = Mapping[int, Interval | None]
"""By a subformula's `id`: its new interval, or None to leave it out of its `and`."""
_MOST_DEFINITIONS = 100
"""Predicates that use each other twice would double the formula at every level."""


class Window(NamedTuple):
    """A temporal operator in its place."""

    node: Timed
    is_deadline: bool
    """Whether it asks for one instant of its interval, not for all: `not always` does too."""
    within: tuple[Timed, ...]
    """The temporal operators round it, the outermost first."""


def windows_of(formula: Formula, negated: bool = False, within: tuple[Timed, ...] = ()) -> Iterator[Window]:
    """Each temporal operator, before those inside it."""
    if isinstance(formula, Timed):
        yield Window(formula, isinstance(formula, stl.Always) == negated, within)
        within = (*within, formula)
    for index, operand in enumerate(formula.operands):
        flips = isinstance(formula, stl.Not) or (isinstance(formula, stl.Implies) and index == 0)
        yield from windows_of(operand, negated != flips, within)


def horizon_of(formula: Formula, mission: Mission, resolver: Resolver | None = None) -> int:
    """How many steps ahead a formula looks. Many calls may share one of the mission's resolvers."""
    resolver = resolver or mission.resolver()
    resolver.check_part(formula)
    return resolver.horizon(formula)


def closed(node: Timed, mission: Mission, horizon: float) -> Interval:
    """An outermost operator's interval, with an open end set to where a horizon in seconds puts it."""
    if math.isfinite(node.interval.end):
        return node.interval
    if isinstance(node, stl.Always):
        return Interval(node.interval.start, max(node.interval.start, horizon))
    end = horizon - mission.dt * max(horizon_of(operand, mission) for operand in node.operands)
    return Interval(node.interval.start, max(node.interval.start, round(end, 9)))


def inline_predicates(formula: Formula, mission: Mission) -> Formula:
    """`formula` with the definition in place of each named predicate that looks ahead."""
    resolver, allowance = mission.resolver(), iter(range(_MOST_DEFINITIONS))

    def spell(part: Formula) -> Formula:
        if not isinstance(part, stl.Name | About):
            return with_operands(part, [spell(operand) for operand in part.operands])
        definition = mission.predicates.get(part.name)
        if definition is None or not (horizon_of(part, mission, resolver) or any(windows_of(definition))):
            return part
        if isinstance(part, About):
            definition = _about(definition, part.robot, mission)
        return part if definition is None or next(allowance, None) is None else spell(definition)

    return spell(formula)


def _about(formula: Formula, robot: str, mission: Mission) -> Formula | None:
    """A formula about one robot, with that robot named. None if it calls a Python function."""

    def named(expression: Expression) -> Expression:
        if isinstance(expression, Variable) and expression.name in mission.robots[robot].variables:
            return Variable(qualified(robot, expression.name))
        return expression.with_operands([named(operand) for operand in expression.operands])

    if isinstance(formula, stl.Name) and formula.name not in mission.signals:
        return About(formula.name, robot)
    if isinstance(formula, Comparison):
        return (
            None
            if formula.margin.is_opaque
            else Comparison(named(formula.left), formula.relation, named(formula.right))
        )
    if isinstance(formula, Quantified):
        return formula
    operands = [each for operand in formula.operands if (each := _about(operand, robot, mission)) is not None]
    return with_operands(formula, operands) if len(operands) == len(formula.operands) else None


def edited(formula: Formula, changes: Changes) -> Formula | None:
    """`formula` with `changes` made, or None if nothing is left of it."""
    interval = changes.get(id(formula))
    if id(formula) in changes and interval is None:
        return None
    operands = [new for operand in formula.operands if (new := edited(operand, changes)) is not None]
    if len(operands) < len(formula.operands):
        if not isinstance(formula, stl.And) or not operands:
            return None
        if len(operands) == 1:
            return operands[0]
    formula = with_operands(formula, operands)
    if interval is not None and isinstance(formula, Timed):
        return replace(formula, interval=interval, source=None)
    return formula


def with_operands(formula: Formula, operands: list[Formula]) -> Formula:
    """The same operator over other operands. It is `formula` itself if they are its own."""
    if list(map(id, operands)) == list(map(id, formula.operands)):
        return formula
    if isinstance(formula, stl.And | stl.Or):
        return type(formula)(tuple(operands))
    head = [formula.interval] if isinstance(formula, Timed) else []
    return type(formula)(*head, *operands)
