"""The role of each region and each condition on position in the spec, which sets how it is drawn."""

from __future__ import annotations

import enum
import operator
from collections.abc import Iterator
from typing import NamedTuple

from stl_planner.geometry.speed_zone import SpeedZone
from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Comparison, Number
from stl_planner.logic.formula import Formula
from stl_planner.logic.resolve import parts_of
from stl_planner.logic.team_formula import About, AllRobots, AnyRobot, Count, Distance
from stl_planner.mission.mission import Mission
from stl_planner.visualization.anonymous import anonymous

_CAPTIONED_SHARE = 0.2
"""Of the largest speed zone's area."""
_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class AreaRole(enum.IntEnum):
    """What the spec asks of an area. One with several roles is shown in the highest."""

    UNUSED = 0
    ZONE = 1
    """Neither a goal nor forbidden, such as an area with a speed limit."""
    DOOR = 2
    """Forbidden until something has happened."""
    FORBIDDEN = 3
    GOAL = 4


class Area(NamedTuple):
    """The points at which `condition` holds."""

    label: str
    condition: Formula
    role: AreaRole


class _Context(NamedTuple):
    """What the operators above a subformula make of it."""

    negated: bool = False
    is_awaited: bool = False
    is_optional: bool = False
    is_until_left: bool = False


def areas_of(mission: Mission) -> list[Area]:
    """Every region, then each predicate or comparison on one robot's x and y alone that the spec uses."""
    areas = {
        name: Area(name, stl.Name(name), AreaRole.ZONE if isinstance(region, SpeedZone) else AreaRole.UNUSED)
        for name, region in mission.regions.items()
    }
    formulas = mission.spec, *mission.preferences
    for area in [area for formula in formulas for area in _uses(formula, _Context(), mission, set())]:
        if area.label not in areas or areas[area.label].role < area.role:
            areas[area.label] = area
    return list(areas.values())


def caption_of(name: str, mission: Mission) -> str:
    """The text to draw for an area. A speed mask's zone shows its limit, or nothing if it is a sliver."""
    zone = mission.regions.get(name)
    if not isinstance(zone, SpeedZone):
        return name
    zones = [each for level in mission.environment.speed_zones for each in level]
    is_largest = zone.area >= max(each.area for each in zones if each.limit == zone.limit)
    return zone.caption if is_largest or zone.area >= _CAPTIONED_SHARE * max(z.area for z in zones) else ""


def _uses(
    formula: Formula, context: _Context, mission: Mission, seen: set[tuple[int, _Context]]
) -> Iterator[Area]:
    if (id(formula), context) in seen:
        return
    seen.add((id(formula), context))
    formula = stl.Name(formula.name) if isinstance(formula, About) else formula
    is_region = isinstance(formula, stl.Name) and formula.name in mission.regions
    if is_region or _is_about_position(formula, mission):
        label, role = formula.name if isinstance(formula, stl.Name) else formula.text, _role(context)
        if is_region or context != _Context():
            yield Area(label, formula, role)
        else:
            yield Area(f"not ({label})", stl.Not(formula), AreaRole.FORBIDDEN)
    elif isinstance(formula, stl.Name) and formula.name in mission.predicates:
        yield from _uses(mission.predicates[formula.name], context, mission, seen)
    elif isinstance(formula, Comparison):
        for count in (side for side in (formula.left, formula.right) if isinstance(side, Count)):
            yield from _uses(count.condition, _counted(formula, context, len(mission.robots)), mission, seen)
    else:
        for index, operand in enumerate(formula.operands):
            yield from _uses(operand, _inner(formula, index, context), mission, seen)


def _inner(formula: Formula, index: int, context: _Context) -> _Context:
    """The context of a formula's operand."""
    negated = context.negated
    if isinstance(formula, stl.Not):
        return context._replace(negated=not negated)
    if isinstance(formula, stl.Until) and index == 0:
        return _Context(negated, is_until_left=True)
    if isinstance(formula, stl.Always | stl.Eventually | stl.Until):
        is_deadline = isinstance(formula, stl.Always) == negated
        return _Context(
            negated, context.is_awaited or is_deadline or (formula.interval.start > 0 and not negated)
        )
    if isinstance(formula, stl.Implies):
        return context._replace(negated=negated != (index == 0), is_optional=True)
    is_choice = isinstance(formula, (stl.Iff, *((stl.And, AllRobots) if negated else (stl.Or, AnyRobot))))
    return context._replace(is_optional=context.is_optional or is_choice)


def _counted(comparison: Comparison, context: _Context, robots: int) -> _Context:
    """The context of a count's condition. It is forbidden only where no robot may meet it."""

    def allows(count: int) -> bool:
        sides = [
            side.value if isinstance(side, Number) else count for side in (comparison.left, comparison.right)
        ]
        return bool(_RELATIONS[comparison.relation](*sides)) != context.negated

    if not allows(0):
        return context._replace(negated=False)
    is_optional = context.is_optional or any(map(allows, range(1, robots + 1)))
    return context._replace(negated=True, is_optional=is_optional)


def _role(context: _Context) -> AreaRole:
    if not context.negated:
        return AreaRole.GOAL if context.is_awaited else AreaRole.ZONE
    if context.is_optional:
        return AreaRole.ZONE
    return AreaRole.DOOR if context.is_until_left or context.is_awaited else AreaRole.FORBIDDEN


def _is_about_position(formula: Formula, mission: Mission) -> bool:
    """Whether a formula, or the predicate that it names, is made of comparisons on one position alone."""
    definition = mission.predicates.get(formula.name, formula) if isinstance(formula, stl.Name) else formula
    robots = set()
    for part in _joined(definition):
        if not isinstance(part, Comparison) or any(isinstance(each, Distance) for each in parts_of(part)):
            return False
        if not set() < anonymous(part.margin).variables <= {"x", "y"}:
            return False
        robots |= {name.rpartition(".")[0] for name in part.margin.variables}
    return len(robots) == 1


def _joined(formula: Formula) -> Iterator[Formula]:
    """What `and` and `or` join in a formula."""
    if isinstance(formula, stl.And | stl.Or):
        for operand in formula.operands:
            yield from _joined(operand)
    else:
        yield formula
