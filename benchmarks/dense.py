"""A second opinion on a plan, with its own integration, geometry and semantics. It shares only the parser."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
import shapely

from stl_planner import Circle, Mission, Trace
from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Comparison

_PARTS = 40
_ROUNDING = 1e-7


def rolled_out(mission: Mission, trace: Trace) -> dict[str, np.ndarray]:
    """Every variable at `_PARTS` instants a step, from the start and the inputs alone."""
    h, start = mission.dt / _PARTS, mission.robot.start
    values = {name: np.repeat(series, _PARTS)[: 1 - _PARTS] for name, series in trace.inputs.items()}

    def integral(name: str, changes: np.ndarray) -> np.ndarray:
        return start[name] + np.concatenate([[0], np.cumsum(changes[:-1])])

    if "v" in values:
        turn = values["omega"] * h
        values["theta"] = integral("theta", turn)
        chord = values["v"] * h * np.sinc(turn / math.tau) * np.exp(1j * (values["theta"] + turn / 2))
        return {**values, "x": integral("x", chord.real), "y": integral("y", chord.imag)}
    for axis in "xy":
        values[f"v{axis}"] = integral(f"v{axis}", values[f"a{axis}"] * h)
        values[axis] = integral(axis, values[f"v{axis}"] * h + values[f"a{axis}"] * h * h / 2)
    return values


def satisfies(mission: Mission, trace: Trace) -> bool:
    """For the built-in models, the exact integrator, continuous safety and intervals on the grid."""
    values = rolled_out(mission, trace)
    for name, (low, high) in mission.robot.limits.items():
        if values[name][::_PARTS].min() < low - 1e-6 or values[name][::_PARTS].max() > high + 1e-6:
            return False

    @cache
    def instants(formula: stl.Formula) -> np.ndarray | None:
        """The truth at every instant, for a formula with no temporal operator."""
        match formula:
            case Comparison():
                return formula.margin.evaluate(values) >= -_ROUNDING
            case stl.Name(name):
                return _distance(mission, name, values) <= _ROUNDING
            case stl.Not(stl.Name(name)):
                return _distance(mission, name, values) >= mission.robot.radius - _ROUNDING
            case stl.Implies(left, right):
                return instants(~left | right)
            case stl.And(parts) | stl.Or(parts) if all(instants(part) is not None for part in parts):
                join = np.all if isinstance(formula, stl.And) else np.any
                return join([instants(part) for part in parts], axis=0)
        return None

    def throughout(formula: stl.Formula, first: int, last: int) -> bool:
        dense = instants(formula)
        if dense is None:
            return all(holds(formula, step) for step in range(first, last + 1))
        return bool(dense[first * _PARTS : max(last * _PARTS + 1, 0)].all())

    @cache
    def holds(formula: stl.Formula, step: int) -> bool:
        if (dense := instants(formula)) is not None:
            return bool(dense[step * _PARTS])
        match formula:
            case stl.And(parts) | stl.Or(parts):
                return (all if isinstance(formula, stl.And) else any)(holds(part, step) for part in parts)
            case stl.Implies(left, right):
                return holds(~left, step) or holds(right, step)
        first = step + round(formula.interval.start / mission.dt)
        last = round(min(step + formula.interval.end / mission.dt, mission.steps))
        if isinstance(formula, stl.Always):
            return throughout(formula.operand, first, last)
        reached = [later for later in range(first, last + 1) if holds(formula.operands[-1], later)]
        return bool(reached) and (
            isinstance(formula, stl.Eventually) or throughout(formula.left, step, reached[0] - 1)
        )

    return holds(mission.spec, 0)


def _distance(mission: Mission, name: str, values: dict[str, np.ndarray]) -> np.ndarray:
    """To a region's edge, and negative inside it."""
    region, x, y = mission.regions[name], values["x"], values["y"]
    if isinstance(region, Circle):
        return np.hypot(x - region.center[0], y - region.center[1]) - region.radius
    shape = shapely.Polygon(region.outline)
    return shapely.distance(shape.exterior, shapely.points(x, y)) * np.where(
        shapely.contains_xy(shape, x, y), -1, 1
    )
