"""A second opinion on a drive, written from docs/specs.md. It imports nothing from stl_planner.

It has its own formulas, integration and geometry, and it samples the motion densely. Its margins have the
sign of the robustness, but not always its size: a region's is the true distance to the edge.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
import shapely

ROUNDING = 1e-6
"""A margin down to minus this counts as met."""
_STRICT_AT_ZERO = -10 * ROUNDING
"""The margin of a strict comparison whose sides are equal."""

Values = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Drive:
    """A unicycle, car or double integrator that holds each of its `inputs`, (samples,) by name, for `dt`."""

    start: Mapping[str, float]
    inputs: Values
    dt: float
    radius: float = 0.0
    parts: int = 64
    """The motion is sampled at the ends of this many parts of each step."""
    wheelbase: float = 1.0
    is_euler: bool = False
    """Whether each state keeps the rate that it has at the start of a step."""

    @property
    def steps(self) -> int:
        return len(next(iter(self.inputs.values()))) - 1

    @cached_property
    def values(self) -> Values:
        """Each variable and the time as (samples, parts + 1): row k is the step that starts at sample k."""
        since = np.linspace(0, self.dt, self.parts + 1)
        values = {name: held[:, None] + 0 * since for name, held in self.inputs.items()}
        values["t"] = self.dt * np.arange(self.steps + 1)[:, None] + since

        def accumulate(name: str, change: np.ndarray) -> None:
            values[name] = np.cumsum([self.start[name], *change[:-1, -1]])[:, None] + change

        if "v" in values:
            is_car = "steer" in values
            turn = since * (
                values["v"] * np.tan(values["steer"]) / self.wheelbase if is_car else values["omega"]
            )
            accumulate("theta", turn)
            bend = 0 * turn if self.is_euler else turn
            direction = np.exp(1j * (values["theta"] - turn + bend / 2))
            chord = values["v"] * since * np.sinc(bend / math.tau) * direction
            accumulate("x", chord.real)
            accumulate("y", chord.imag)
        else:
            for axis in "xy":
                gain = values[f"a{axis}"] * since
                accumulate(f"v{axis}", gain)
                accumulate(axis, (values[f"v{axis}"] - (gain if self.is_euler else gain / 2)) * since)
        return values

    def keeps(self, limits: Mapping[str, tuple[float, float]], is_continuous: bool) -> bool:
        for name, (low, high) in limits.items():
            rows = self.values[name]
            seen = np.append(rows[:, 0], rows[:-1] if is_continuous else [])
            if seen.min() < low - ROUNDING or seen.max() > high + ROUNDING:
                return False
        return True


@dataclass(frozen=True, eq=False)
class RecordedDrive:
    """A motion that is given and not integrated. `values` are laid out as a `Drive`'s."""

    values: Values
    radius: float | Mapping[str, float] = 0.0
    """For a team, whose values have names such as `a.x`, that of each robot."""

    @property
    def steps(self) -> int:
        return len(next(iter(self.values.values()))) - 1


@dataclass(frozen=True, eq=False)
class Region:
    """The points within `radius` of a Shapely point, or a Shapely polygon."""

    name: str
    shape: shapely.Geometry
    radius: float = 0.0
    path: np.ndarray | None = None
    """Rows of t, dx and dy, by which it moves."""
    period: float | None = None
    robot: str = ""
    """Which robot of a team it is asked of."""

    def depth_on(self, values: Values) -> np.ndarray:
        """The `depth` of a motion, from where the region is at each of its times."""
        x, y = (values[f"{self.robot}.{axis}" if self.robot else axis] for axis in "xy")
        if self.path is None:
            return self.depth(x, y)
        clock = values["t"] if self.period is None else (values["t"] + 1e-9) % self.period
        dx, dy = (np.interp(clock, self.path[:, 0], column) for column in self.path[:, 1:].T)
        return self.depth(x - dx, y - dy)

    def depth(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The distance to the edge, negative outside."""
        if isinstance(self.shape, shapely.Point):
            return self.radius - np.hypot(x - self.shape.x, y - self.shape.y)
        points, distance = x + 1j * y, np.inf
        for start, end in pairwise(shapely.get_coordinates(self.shape) @ [1, 1j]):
            share = np.clip(((points - start) / (end - start)).real, 0, 1)
            distance = np.minimum(distance, abs(points - start - share * (end - start)))
        return np.where(shapely.contains_xy(self.shape, x, y), distance, -distance)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`quantity`, which is written `text`, stands in `relation` to `bound`."""

    text: str
    quantity: Callable[[Values], np.ndarray]
    relation: str
    bound: float


@dataclass(frozen=True, eq=False)
class Operator:
    """An operator by its name in a spec. A temporal one has a window in steps, whose end may be infinite."""

    name: str
    operands: tuple[Formula, ...]
    first: int = 0
    last: float = math.inf


@dataclass(frozen=True, eq=False)
class AtLeast:
    """At least `number` of the conditions hold."""

    number: int
    conditions: tuple[Formula, ...]


Formula = Region | Comparison | AtLeast | Operator
_OPPOSITE = {">=": "<", ">": "<=", "==": "!=", "and": "or", "always": "eventually", "until": "release"}
_OPPOSITE |= {second: first for first, second in _OPPOSITE.items()} | {"next": "next"}


def written(formula: Formula, dt: float) -> str:
    """The text of a spec."""
    match formula:
        case Region(name):
            return name
        case Comparison(text, _, relation, bound):
            return f"({text} {relation} {bound})"
    word, operands = formula.name, [written(operand, dt) for operand in formula.operands]
    if (formula.first, formula.last) != (0, math.inf):
        word += f"[{formula.first * dt:g},{formula.last * dt:g}]"
    return f"({word} {operands[0]})" if len(operands) == 1 else f"({f' {word} '.join(operands)})"


def _pushed(formula: Formula, is_negated: bool = False) -> Formula:
    """`formula` or its negation, without `implies` and `iff`, and with `not` only before regions."""
    match formula:
        case Region():
            return Operator("not", (formula,)) if is_negated else formula
        case Comparison(text, quantity, relation, bound):
            return Comparison(text, quantity, _OPPOSITE[relation], bound) if is_negated else formula
        case AtLeast(number, conditions):
            pushed = tuple(_pushed(condition, is_negated) for condition in conditions)
            return AtLeast(len(conditions) + 1 - number if is_negated else number, pushed)
        case Operator("not", (operand,)):
            return _pushed(operand, not is_negated)
        case Operator("implies", (left, right)):
            return _pushed(Operator("or", (Operator("not", (left,)), right)), is_negated)
        case Operator("iff", both):
            ways = Operator("implies", both), Operator("implies", both[::-1])
            return _pushed(Operator("and", ways), is_negated)
    operands = tuple(_pushed(operand, is_negated) for operand in formula.operands)
    window = (1, 1) if formula.name == "next" else (formula.first, formula.last)
    return Operator(_OPPOSITE[formula.name] if is_negated else formula.name, operands, *window)


def steps_needed(formula: Formula) -> int:
    """The steps in which all the windows of `formula` fit."""
    if not isinstance(formula, Operator):
        return 0
    own = 1 if formula.name == "next" else formula.last if formula.last < math.inf else formula.first
    return int(own) + max(map(steps_needed, formula.operands))


def _parts(formula: Formula, junction: str) -> list[Formula]:
    """The operands of nested `and`s, or of nested `or`s."""
    if isinstance(formula, Operator) and formula.name == junction:
        return [part for operand in formula.operands for part in _parts(operand, junction)]
    if isinstance(formula, Operator) and formula.last == 0:
        return _parts(formula.operands[-1], junction)
    return [formula]


def _alternatives(formula: Formula) -> list[Formula]:
    """The sides of an `or`, once `eventually` and `until` are distributed over it."""
    match formula:
        case Operator("or", operands):
            return [side for operand in operands for side in _alternatives(operand)]
        case Operator("eventually" | "until", (*left, right)):
            return [replace(formula, operands=(*left, side)) for side in _alternatives(right)]
    return [formula]


def _is_shift(formula: Operator) -> bool:
    """Whether it only moves its last operand in time, as `next` does."""
    return formula.first == formula.last and (len(formula.operands) == 1 or formula.last == 0)


def _delays(formula: Formula) -> set[float]:
    """How many steps ahead its atoms are read. Infinity stands for those within a wider window."""
    if not isinstance(formula, Operator):
        return {0}
    if formula.name in ("not", "and", "or"):
        return set().union(*map(_delays, formula.operands))
    return (
        {formula.first + delay for delay in _delays(formula.operands[-1])}
        if _is_shift(formula)
        else {math.inf}
    )


class Judge:
    """The margins by which one drive meets formulas.

    Windows `may_pass` the horizon inside an `always` without an end, and nowhere else.
    """

    def __init__(self, drive: Drive | RecordedDrive, is_continuous: bool) -> None:
        self._drive, self._is_continuous = drive, is_continuous
        self._dense, self._at, self._along = cache(self._dense), cache(self._at), cache(self._along)
        self._delays, self._alternatives = cache(_delays), cache(_alternatives)

    @cached_property
    def _of_centre(self) -> Callable[[Formula], np.ndarray]:
        return Judge(replace(self._drive, radius=0.0), self._is_continuous)._dense

    def margin(self, formula: Formula) -> float:
        return self._at(_pushed(formula), 0, False)

    def _dense(self, formula: Formula, sees_shifts: bool = False) -> np.ndarray:
        """The margin at every instant, as in `Drive.values`, with all that comes later taken to hold."""
        values = self._drive.values
        match formula:
            case Region():
                return formula.depth_on(values)
            case Operator("not", (region,)):
                radius = self._drive.radius
                return -self._dense(region) - (
                    radius[region.robot] if isinstance(radius, Mapping) else radius
                )
            case AtLeast(number, conditions):
                falling = -np.sort([-self._dense(condition) for condition in conditions], axis=0)
                if 1 <= number <= len(conditions):
                    return falling[number - 1]
                return np.full_like(falling[0], math.inf if number < 1 else -math.inf)
            case Comparison(_, quantity, relation, bound):
                with np.errstate(all="ignore"):
                    above = quantity(values) - bound
                margin = {">": above, "<": -above, "=": -abs(above), "!": abs(above)}[relation[0]]
                if relation == "!=":
                    margin[:, 1:][above[:, 1:] * above[:, :-1] < 0] = 0
                if relation in ("<", ">", "!="):
                    margin = np.where(margin == 0, _STRICT_AT_ZERO, margin)
                return np.where(np.isnan(margin), -math.inf, margin)
            case Operator("and" | "or" as name, operands):
                parts = [self._dense(operand, sees_shifts) for operand in operands]
                return (np.min if name == "and" else np.max)(parts, axis=0)
            case Operator(last=0):
                return self._dense(formula.operands[-1], sees_shifts)
            case Operator("always", (operand,), first=0):
                return self._dense(operand)
        margin = np.full_like(next(iter(values.values())), math.inf)
        if sees_shifts:
            ahead = self._dense(formula.operands[0], True)[formula.first : -1]
            margin[: len(ahead)] = ahead
        return margin

    def _along(self, formula: Formula, step: int, may_pass: bool) -> float:
        """The margin of the motion from `step` to the next sample, where `formula` must hold at both."""
        if not self._is_continuous or step >= self._drive.steps:
            return math.inf
        if len(delays := self._delays(formula)) == 1 and math.inf not in delays:
            return self._dense(formula, True)[step].min()
        if formula.name == "and":
            return min(self._along(operand, step, may_pass) for operand in formula.operands)
        if _is_shift(formula):
            return self._along(formula.operands[-1], step + formula.first, may_pass)
        sides = _parts(formula, "or")
        conditions = [self._dense(side)[step] for side in sides if self._delays(side) == {0}]
        temporal = [side for side in sides if self._delays(side) != {0}]
        excuse = max(self._at(side, end, may_pass) for side in temporal for end in (step, step + 1))
        unexcused = np.max(conditions, axis=0).min() if conditions else math.inf
        return min(self._dense(formula)[step].min(), max(unexcused, excuse))

    def _without_jump(self, formula: Formula, step: int) -> float:
        """The same on the last step of an until, where a condition need not hold at the step's end."""
        parts = _parts(formula, "and") if self._is_continuous else []
        conditions = [dense(part) for part in parts for dense in (self._dense, self._of_centre)]
        return min((max(rows[step].min(), -rows[step + 1, 0]) for rows in conditions), default=math.inf)

    def _at(self, formula: Formula, step: int, may_pass: bool) -> float:
        """The margin at a sample."""
        if self._delays(formula) == {0}:
            return self._dense(formula)[step, 0]
        name, horizon = formula.name, self._drive.steps
        if name in ("and", "or"):
            return (min if name == "and" else max)(
                self._at(part, step, may_pass) for part in formula.operands
            )
        last = int(min(step + formula.last, horizon))
        if name in ("always", "next", "release"):
            return self._throughout(formula, step, last, may_pass or formula.last == math.inf)
        if formula.last < math.inf:
            return self._reached(formula, step, last, may_pass, is_open=step + formula.last > horizon)
        best = -math.inf
        for side in self._alternatives(formula):
            latest = horizon - steps_needed(side) + side.first
            if step + side.first <= latest:
                best = max(best, self._reached(side, step, latest, False, is_open=False))
            elif may_pass:
                best = max(best, self._reached(side, step, last, True, is_open=step + side.first > horizon))
        return best

    def _throughout(self, formula: Operator, step: int, last: int, may_pass: bool) -> float:
        *left, right = formula.operands
        first, least, released = step + formula.first, math.inf, -math.inf
        for now in range(step, last + 1):
            if now >= first:
                way = self._along(right, now - 1, may_pass) if now > first else math.inf
                least = min(least, max(released, min(way, self._at(right, now, may_pass))))
            if left:
                released = max(released, self._at(left[0], now, may_pass))
        return least

    def _reached(self, formula: Operator, step: int, last: int, may_pass: bool, is_open: bool) -> float:
        *left, right = formula.operands
        best, held = -math.inf, math.inf
        for now in range(step, last + 1):
            has_moved = left and now > step
            if now >= step + formula.first:
                arrival = self._without_jump(left[0], now - 1) if has_moved else math.inf
                best = max(best, min(held, arrival, self._at(right, now, may_pass)))
            if left:
                way = self._along(left[0], now - 1, may_pass) if has_moved else math.inf
                held = min(held, way, self._at(left[0], now, may_pass))
        return max(best, held) if is_open else best
