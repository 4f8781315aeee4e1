"""Robustness straight from its definition, on a 1 s grid. It shares no evaluation code with the package."""

import math
from functools import cache

from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Comparison
from stl_planner.world.regions import Circle

_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos")}


def reach(formula):
    below = max(map(reach, formula.operands), default=0)
    if hasattr(formula, "interval"):
        window = formula.interval
        return below + round(window.start if math.isinf(window.end) else window.end)
    return below + isinstance(formula, stl.Next)


def depth_in(region, x, y):
    """For a circle or a convex polygon."""
    if isinstance(region, Circle):
        return region.radius - math.dist((x, y), region.center)
    corners = [tuple(corner) for corner in region.outline]
    return min(
        ((b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0])) / math.dist(a, b)
        for a, b in zip(corners, corners[1:] + corners[:1], strict=True)
    )


def naive_robustness(mission, trace):
    rows = [dict(zip(trace.series, row, strict=True)) for row in zip(*trace.series.values(), strict=True)]

    @cache
    def value(formula, t, negated):
        """`negated` tells a region that it stands under an odd number of negations, so the radius counts."""
        match formula:
            case stl.Truth(truth):
                return math.inf if truth else -math.inf
            case stl.Name(name):
                depth = depth_in(mission.regions[name], rows[t]["x"], rows[t]["y"])
                return depth + mission.robot.radius * negated
            case Comparison(left, relation, right):
                gap = eval(f"({left}) - ({right})".replace("^", "**"), dict(_FUNCTIONS), rows[t])
                return {"<": -gap, "<=": -gap, "==": -abs(gap), "!=": abs(gap)}.get(relation, gap)
            case stl.Not(operand):
                return -value(operand, t, not negated)
            case stl.Next(operand):
                return value(operand, t + 1, negated)
            case stl.And(parts):
                return min(value(part, t, negated) for part in parts)
            case stl.Or(parts):
                return max(value(part, t, negated) for part in parts)
            case stl.Implies(left, right):
                return max(-value(left, t, not negated), value(right, t, negated))
            case stl.Iff(left, right):
                return value((left >> right) & (right >> left), t, negated)
        end = formula.interval.end
        last = mission.steps - max(map(reach, formula.operands)) if math.isinf(end) else t + round(end)
        window = range(t + round(formula.interval.start), last + 1)
        rights = [value(formula.operands[-1], s, negated) for s in window]
        if isinstance(formula, stl.Always):
            return min(rights, default=math.inf)
        if isinstance(formula, stl.Until):
            rights = [
                min([right, *[value(formula.left, r, negated) for r in range(t, s)]])
                for s, right in zip(window, rights, strict=True)
            ]
        return max(rights, default=-math.inf)

    return value(mission.spec, 0, False)
