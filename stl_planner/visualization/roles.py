"""The role of each region and each condition on position in the spec, which sets how it is drawn."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from typing import NamedTuple

from stl_planner.geometry.speed_zone import SpeedZone
from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Comparison
from stl_planner.logic.formula import Formula
from stl_planner.mission.mission import Mission

_CAPTIONED_SHARE = 0.2
"""Of the largest speed zone's area."""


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
    """Every region, then each predicate or comparison on x and y alone that the spec uses."""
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
    is_region = isinstance(formula, stl.Name) and formula.name in mission.regions
    if is_region or _is_about_position(formula, mission):
        label, role = formula.name if isinstance(formula, stl.Name) else formula.text, _role(context)
        if is_region or context != _Context():
            yield Area(label, formula, role)
        else:
            yield Area(f"not ({label})", stl.Not(formula), AreaRole.FORBIDDEN)
    elif isinstance(formula, stl.Name) and formula.name in mission.predicates:
        yield from _uses(mission.predicates[formula.name], context, mission, seen)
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
    is_choice = isinstance(formula, (stl.Iff, stl.And if negated else stl.Or))
    return context._replace(is_optional=context.is_optional or is_choice)


def _role(context: _Context) -> AreaRole:
    if not context.negated:
        return AreaRole.GOAL if context.is_awaited else AreaRole.ZONE
    if context.is_optional:
        return AreaRole.ZONE
    return AreaRole.DOOR if context.is_until_left or context.is_awaited else AreaRole.FORBIDDEN


def _is_about_position(formula: Formula, mission: Mission, may_be_named: bool = True) -> bool:
    """Whether a formula, or the predicate that it names, is made of comparisons on x and y alone."""
    if isinstance(formula, stl.Name):
        definition = mission.predicates.get(formula.name)
        return may_be_named and definition is not None and _is_about_position(definition, mission, False)
    if isinstance(formula, Comparison):
        return bool(formula.margin.variables) and formula.margin.variables <= {"x", "y"}
    is_junction = isinstance(formula, stl.And | stl.Or)
    return is_junction and all(_is_about_position(part, mission, False) for part in formula.operands)
