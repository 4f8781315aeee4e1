"""Turns a user's formula into a term: names looked up, negations pushed down, seconds counted in steps."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from stl_planner import limits
from stl_planner.errors import LimitError, suggestion
from stl_planner.logic import formula as stl
from stl_planner.logic.atoms.atom import Atom
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.expression import Comparison
from stl_planner.logic.formula import Formula
from stl_planner.logic.term import UNIVERSAL, Kind, Term, constant, junction, later, leaf_of, temporal

_OFF_GRID = 1e-9


def to_steps(seconds: float, dt: float, round_up: bool) -> int:
    """`seconds` in whole steps. Raises LimitError when they are too many."""
    steps = seconds / dt
    if steps > limits.STEPS + 0.5:
        raise LimitError(f"{seconds:g} s at dt {dt:g} s is {steps:,.0f} steps; the limit is {limits.STEPS:,}")
    return math.ceil(steps - _OFF_GRID) if round_up else math.floor(steps + _OFF_GRID)


def is_on_grid(seconds: float, dt: float) -> bool:
    return to_steps(seconds, dt, True) == to_steps(seconds, dt, False)


class Resolver:
    """Resolves formulas against one mission's names, and collects the warnings that they give.

    `dt` is a step's seconds, `variables` are the robot's, and `atoms` and `predicates` what a name can mean.
    """

    def __init__(
        self,
        dt: float,
        variables: Collection[str],
        atoms: Mapping[str, Atom],
        predicates: Mapping[str, Formula],
    ) -> None:
        self._dt, self._variables, self._atoms, self._predicates = dt, variables, atoms, predicates
        self._done: dict[tuple[int, bool], tuple[Formula, Term, int, int]] = {}
        self._open_predicates: list[str] = []
        self._depth = 0
        self.warnings: dict[str, None] = {}

    def resolve(self, formula: Formula, negated: bool = False) -> Term:
        """Raises SpecError for an unknown name or an empty window, and LimitError."""
        key = (id(formula), negated)
        if key not in self._done:
            self._depth += 1
            if self._depth > limits.FORMULA_NESTING:
                raise self._too_deep()
            term = self._translate(formula, negated)
            self._depth -= 1
            # Reach is read off the formula: folding `true or ...` away must not lengthen an open window.
            below = [self._entry(operand) for operand in self._below(formula)]
            reach = self._own_reach(formula, negated) + max([entry[2] for entry in below], default=0)
            height = 1 + max([entry[3] for entry in below], default=0)
            if height > limits.FORMULA_NESTING:
                raise self._too_deep()
            self._done[key] = (formula, term, reach, height)
        return self._done[key][1]

    def reach(self, formula: Formula) -> int:
        """How many steps ahead a formula that has been resolved looks."""
        return self._entry(formula)[2]

    @staticmethod
    def _too_deep() -> LimitError:
        return LimitError(f"the spec with its predicates is nested more than {limits.FORMULA_NESTING} deep")

    def _entry(self, formula: Formula) -> tuple[Formula, Term, int, int]:
        keys = [(id(formula), False), (id(formula), True)]
        return max([self._done[key] for key in keys if key in self._done], key=lambda entry: entry[2])

    def _below(self, formula: Formula) -> tuple[Formula, ...]:
        if isinstance(formula, stl.Name) and formula.name in self._predicates:
            return (self._predicates[formula.name],)
        return formula.operands

    def _own_reach(self, formula: Formula, negated: bool) -> int:
        if isinstance(formula, stl.Always | stl.Eventually | stl.Until):
            first, last = self._window(formula, negated)
            return first if last is None else last
        return int(isinstance(formula, stl.Next))

    def _translate(self, formula: Formula, negated: bool) -> Term:
        both, either = (Kind.OR, Kind.AND) if negated else (Kind.AND, Kind.OR)
        match formula:
            case stl.Truth(value):
                return constant(value != negated)
            case stl.Name():
                return self._name(formula, negated)
            case Comparison():
                return self._comparison(formula, negated)
            case stl.Not(operand):
                return self.resolve(operand, not negated)
            case stl.Next(operand):
                return later(1, self.resolve(operand, negated))
            case stl.And(parts) | stl.Or(parts):
                kind = both if isinstance(formula, stl.And) else either
                return junction(kind, [self.resolve(part, negated) for part in parts])
            case stl.Implies(left, right):
                return junction(either, [self.resolve(left, not negated), self.resolve(right, negated)])
            case stl.Iff(left, right):
                directions = [
                    junction(either, [self.resolve(cause, not negated), self.resolve(effect, negated)])
                    for cause, effect in ((left, right), (right, left))
                ]
                return junction(both, directions)
            case stl.Always() | stl.Eventually() | stl.Until():
                operands = tuple([self.resolve(operand, negated) for operand in formula.operands])
                reserve = max(map(self.reach, formula.operands))
                return temporal(_kind(formula, negated), *self._window(formula, negated), operands, reserve)
        raise TypeError(f"not a formula: {formula!r}")

    def _comparison(self, formula: Comparison, negated: bool) -> Term:
        # Level by level, since arithmetic built in Python may be too deep for recursion.
        level = [formula.left, formula.right]
        for _ in range(limits.EXPRESSION_NESTING):
            level = list({id(below): below for part in level for below in part.operands}.values())
            if not level:
                break
        else:
            raise LimitError(f"arithmetic is nested more than {limits.EXPRESSION_NESTING} deep, the limit")
        atom = ComparisonAtom.of(formula)
        for name in sorted(atom.variables - set(self._variables)):
            raise formula.error(
                f"the robot has no state or input '{name[:60]}'{suggestion(name, self._variables)}"
            )
        return leaf_of(~atom if negated else atom)

    def _name(self, formula: stl.Name, negated: bool) -> Term:
        name = formula.name
        if name in self._atoms:
            return leaf_of(~self._atoms[name] if negated else self._atoms[name])
        if name in self._open_predicates:
            raise formula.error(f"the predicate '{name}' is defined by itself")
        if name not in self._predicates:
            if name in self._variables:
                raise formula.error(f"'{name}' is a number, not a condition; compare it with <= or >=")
            hint = suggestion(name, [*self._atoms, *self._predicates])
            raise formula.error(f"unknown region or predicate '{name[:60]}'{hint}")
        self._open_predicates.append(name)
        term = self.resolve(self._predicates[name], negated)
        self._open_predicates.pop()
        return term

    def _window(
        self, formula: stl.Always | stl.Eventually | stl.Until, negated: bool
    ) -> tuple[int, int | None]:
        """The interval in steps, rounded so that the spec gets stricter."""
        interval, dt = formula.interval, self._dt
        widen = _kind(formula, negated) in UNIVERSAL
        first = to_steps(interval.start, dt, round_up=not widen)
        last = None if math.isinf(interval.end) else to_steps(interval.end, dt, round_up=widen)
        if last is not None and last < first:
            raise formula.error(
                f"the interval {interval} holds no sample at dt {dt:g} s; widen it or lower dt"
            )
        if not is_on_grid(interval.start, dt) or (last is not None and not is_on_grid(interval.end, dt)):
            rounded = f"[{first * dt:g},{math.inf if last is None else last * dt:g}]"
            self.warnings[
                f"the interval {interval} is off the {dt:g} s grid: rounded to the stricter {rounded}"
            ] = None
        return first, last


def _kind(formula: Formula, negated: bool) -> Kind:
    if isinstance(formula, stl.Until):
        return Kind.RELEASE if negated else Kind.UNTIL
    return Kind.ALWAYS if isinstance(formula, stl.Always) != negated else Kind.EVENTUALLY
