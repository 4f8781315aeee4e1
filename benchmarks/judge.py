"""A second opinion on a drive, written from docs/specs.md. It imports nothing from stl_planner.

It has its own formulas, integration and geometry, and it samples the motion densely. Its margins have the
sign of the robustness, but not always its size: a region's is the true distance to the edge.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import shapely

ROUNDING = 1e-6
"""A margin down to minus this counts as met."""
_STRICT_AT_ZERO = -10 * ROUNDING
"""The margin of a strict comparison whose sides are equal."""

Values = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Drive:
    """A unicycle or a double integrator that holds each of its `inputs`, (samples,) by name, for `dt`."""

    start: Mapping[str, float]
    inputs: Values
    dt: float
    radius: float = 0.0
    parts: int = 64
    """The motion is sampled at the ends of this many parts of each step."""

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
            turn = values["omega"] * since
            accumulate("theta", turn)
            chord = values["v"] * since * np.sinc(turn / math.tau) * np.exp(1j * (values["theta"] - turn / 2))
            accumulate("x", chord.real)
            accumulate("y", chord.imag)
        else:
            for axis in "xy":
                gain = values[f"a{axis}"] * since
                accumulate(f"v{axis}", gain)
                accumulate(axis, (values[f"v{axis}"] - gain / 2) * since)
        return values

    def keeps(self, limits: Mapping[str, tuple[float, float]], is_continuous: bool) -> bool:
        for name, (low, high) in limits.items():
            rows = self.values[name]
            seen = np.append(rows[:, 0], rows[:-1] if is_continuous else [])
            if seen.min() < low - ROUNDING or seen.max() > high + ROUNDING:
                return False
        return True


@dataclass(frozen=True, eq=False)
class Region:
    """The points within `radius` of a Shapely point, or a Shapely polygon."""

    name: str
    shape: shapely.Geometry
    radius: float = 0.0

    def depth(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The distance to the edge, negative outside."""
        if isinstance(self.shape, shapely.Point):
            return self.radius - np.hypot(x - self.shape.x, y - self.shape.y)
        distance = shapely.distance(self.shape.exterior, shapely.points(x, y))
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


Formula = Region | Comparison | Operator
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


def steps_needed(formula: Formula, choose: Callable = max) -> int:
    """The steps in which the windows of `formula` fit. An `or` needs what `choose` picks among its sides."""
    if not isinstance(formula, Operator):
        return 0
    own = 1 if formula.name == "next" else formula.last if formula.last < math.inf else formula.first
    needs = [steps_needed(operand, choose) for operand in formula.operands]
    return int(own) + (choose if formula.name == "or" else max)(needs)


class Judge:
    """The margins by which one drive meets formulas."""

    def __init__(self, drive: Drive, is_continuous: bool) -> None:
        self._drive, self._is_continuous = drive, is_continuous
        self._dense, self._at, self._along = cache(self._dense), cache(self._at), cache(self._along)

    def margin(self, formula: Formula) -> float:
        return self._at(_pushed(formula), 0, False)

    def _dense(self, formula: Formula) -> np.ndarray | None:
        """The margin at every instant, as in `Drive.values`, or None if `formula` is not a condition."""
        values = self._drive.values
        match formula:
            case Region():
                return formula.depth(values["x"], values["y"])
            case Operator("not", (region,)):
                return -self._dense(region) - self._drive.radius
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
                parts = [self._dense(operand) for operand in operands]
                if all(part is not None for part in parts):
                    return (np.min if name == "and" else np.max)(parts, axis=0)
        return None

    def _along(self, formula: Formula, step: int) -> float:
        """The margin of the conditions that `formula` asks for, on the motion from `step` to the next sample."""
        if not self._is_continuous or step >= self._drive.steps:
            return math.inf
        if (dense := self._dense(formula)) is not None:
            return float(dense[step].min())
        if formula.name == "and":
            return min(self._along(operand, step) for operand in formula.operands)
        if formula.name in ("next", "always"):
            return self._along(formula.operands[0], step + formula.first)
        return math.inf

    def _at(self, formula: Formula, step: int, may_pass: bool) -> float:
        """The margin at a sample. Windows `may_pass` the horizon inside an `always` without an end."""
        if (dense := self._dense(formula)) is not None:
            return float(dense[step, 0])
        name, horizon = formula.name, self._drive.steps
        if name in ("and", "or"):
            return (min if name == "and" else max)(self._at(part, step, may_pass) for part in formula.operands)
        fits = step + steps_needed(formula, min) <= horizon
        if not (fits or may_pass):
            return -math.inf
        window = range(step + formula.first, int(min(step + formula.last, horizon)) + 1)
        if name in ("always", "next", "release"):
            return self._throughout(formula, step, window, may_pass or formula.last == math.inf)
        if formula.last == math.inf:
            return self._reached(formula, step, window, not fits, is_open=not window)
        return self._reached(formula, step, window, may_pass, is_open=step + formula.last > horizon)

    def _throughout(self, formula: Operator, step: int, window: range, may_pass: bool) -> float:
        *left, right = formula.operands
        least, released = math.inf, -math.inf
        for now in range(step, window.stop):
            if now in window:
                way = self._along(right, now - 1) if now - 1 in window and not left else math.inf
                least = min(least, max(released, min(way, self._at(right, now, may_pass))))
            if left:
                released = max(released, self._at(left[0], now, may_pass))
        return least

    def _reached(self, formula: Operator, step: int, window: range, may_pass: bool, is_open: bool) -> float:
        *left, right = formula.operands
        best, held = -math.inf, math.inf
        for now in range(step, min(window.stop, self._drive.steps + 1)):
            here = self._at(left[0], now, may_pass) if left else math.inf
            way = self._along(left[0], now - 1) if left and now > step else math.inf
            if now in window:
                best = max(best, min(held, max(way, -here), self._at(right, now, may_pass)))
            held = min(held, way, here)
        return max(best, held) if is_open else best
