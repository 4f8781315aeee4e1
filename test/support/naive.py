"""Robustness straight from its definition, on a 1 s grid. It shares no evaluation code with the package."""

import math
from functools import cache

import shapely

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


def gap_to(region, x, y, radius):
    """The robustness of staying out: by the true distance for a disc."""
    depth = depth_in(region, x, y)
    if depth >= 0 or radius == 0 or isinstance(region, Circle):
        return -depth - radius
    return shapely.Polygon(region.outline).distance(shapely.Point(x, y)) - radius


def pushed(formula, negated=False):
    """Negation normal form, as (operator, window, operands), or ("atom", negated, formula)."""
    match formula:
        case stl.Not(operand):
            return pushed(operand, not negated)
        case stl.Implies(left, right):
            return pushed(stl.Or((~left, right)), negated)
        case stl.Iff(left, right):
            return pushed(stl.And((left >> right, right >> left)), negated)
        case stl.Next(operand):
            return "always", (1, 1), (pushed(operand, negated),)
        case stl.And() | stl.Or():
            name, window = ("and", "or")[isinstance(formula, stl.Or) != negated], (0, 0)
        case stl.Until(interval):
            name, window = ("until", "release")[negated], (interval.start, interval.end)
        case stl.Always(interval) | stl.Eventually(interval):
            name = ("eventually", "always")[isinstance(formula, stl.Always) != negated]
            window = (interval.start, interval.end)
        case _:
            return "atom", negated, formula
    return name, window, tuple(pushed(operand, negated) for operand in formula.operands)


def steps_of(node):
    name, window, operands = node
    return 0 if name == "atom" else max(map(steps_of, operands)) + window[math.isfinite(window[1])]


def alternatives(node):
    name, window, operands = node
    if name == "or":
        return [part for operand in operands for part in alternatives(operand)]
    if name in ("eventually", "until"):
        return [(name, window, (*operands[:-1], part)) for part in alternatives(operands[-1])]
    return [node]


def naive_robustness(mission, trace):
    """A strict comparison at 0 gives a tiny negative number, so that the sign is the verdict."""
    rows = [dict(zip(trace.series, row, strict=True)) for row in zip(*trace.series.values(), strict=True)]
    horizon = mission.steps

    def atom(formula, row, negated):
        sign = -1 if negated else 1
        match formula:
            case stl.Truth(truth):
                return sign * (math.inf if truth else -math.inf)
            case stl.Name(name):
                place = mission.regions[name], row["x"], row["y"]
                return gap_to(*place, mission.robot.radius) if negated else depth_in(*place)
            case Comparison(left, relation, right):
                gap = eval(f"({left}) - ({right})".replace("^", "**"), dict(_FUNCTIONS), row)
                margin = {"<": -gap, "<=": -gap, "==": -abs(gap), "!=": abs(gap)}.get(relation, gap)
                return sign * margin or (0.0 if eval(f"0 {relation} 0") != negated else -1e-300)

    def scan(name, first, last, operands, t, is_lasting):
        """Over the samples `first` to `last`, which may pass the horizon: there everything holds."""
        is_min = name in ("always", "release")
        outer, inner = (min, max) if is_min else (max, min)
        found = [math.inf if is_min else -math.inf]
        for s in range(round(first), round(last) + 1):
            lefts = [value(left, r, is_lasting) for left in operands[:-1] for r in range(t, s)]
            found.append(inner([value(operands[-1], s, is_lasting), *lefts]))
        return outer(found)

    @cache
    def value(node, t, is_lasting):
        """`is_lasting` is true within an always that has no end."""
        name, window, operands = node
        if t > horizon:
            return math.inf
        if name == "atom":
            return atom(operands, rows[t], window)
        if name in ("and", "or"):
            return (min if name == "and" else max)(value(part, t, is_lasting) for part in operands)
        first = t + window[0]
        if math.isfinite(window[1]):
            return scan(name, first, t + window[1], operands, t, is_lasting)
        if name in ("always", "release"):
            return scan(name, first, horizon, operands, t, True)
        found = []
        for part in alternatives(node):
            last = horizon - steps_of(part) + window[0]
            if is_lasting and last < first:
                last = max(horizon, first)
            found.append(scan(name, first, last, part[2], t, is_lasting))
        return max(found)

    return value(pushed(mission.spec), 0, False)
