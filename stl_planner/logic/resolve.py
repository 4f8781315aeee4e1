"""Turns a user's formula into a term: names looked up, negations pushed down, seconds counted in steps."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from stl_planner import limits
from stl_planner.errors import LimitError, suggestion
from stl_planner.logic import formula as stl
from stl_planner.logic.atoms.atom import Atom, AtomFormula
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.expression import Comparison, Expression
from stl_planner.logic.finite_trace import Node, Reading
from stl_planner.logic.formula import Formula
from stl_planner.logic.team_formula import About, Count, Distance, Quantified, not_a_function
from stl_planner.logic.term import UNIVERSAL, Kind, Term, constant, leaf_of

_OFF_GRID = 1e-9
_NEEDS_A_TEAM = "this is about the robots of a team, and the mission has `robot` and not `robots`"


def to_steps(seconds: float, dt: float, round_up: bool) -> int:
    """`seconds` in whole steps. Raises LimitError when they are too many."""
    steps = seconds / dt
    if steps > limits.STEPS + 0.5:
        raise LimitError(f"{seconds:g} s at dt {dt:g} s is {steps:,.0f} steps; the limit is {limits.STEPS:,}")
    return math.ceil(steps - _OFF_GRID) if round_up else math.floor(steps + _OFF_GRID)


def is_on_grid(seconds: float, dt: float) -> bool:
    """Whether `seconds` is a whole number of steps."""
    return to_steps(seconds, dt, True) == to_steps(seconds, dt, False)


class _Resolved(NamedTuple):
    formula: Formula
    """Kept, so that its `id` stays its own."""
    node: Node
    height: int


class Resolver:
    """Resolves formulas against one mission's names, and collects the warnings that they give.

    `dt` is a step's seconds, `variables` are the robot's, and `atoms` and `predicates` what a name can mean.
    Expressions may also read the `signals`. A mission that `is_endless` has no horizon.
    """

    def __init__(
        self,
        dt: float,
        variables: Collection[str],
        atoms: Mapping[str, Atom],
        predicates: Mapping[str, Formula],
        is_endless: bool = False,
        signals: Collection[str] = (),
    ) -> None:
        self._signals = signals
        self._dt, self._variables, self._atoms, self._predicates = dt, variables, atoms, predicates
        self._readings = {closed: Reading(is_endless, closed) for closed in (False, True)}
        self._done: dict[tuple[int, bool, str], _Resolved] = {}
        self._horizons: dict[int, int] = {}
        self._robot = ""
        """In a team, the robot that the part in hand is about."""
        self._open_predicates: list[str] = []
        self._heights = [0]
        self.warnings: dict[str, None] = {}

    def resolve(self, formula: Formula, closes_responses: bool = False) -> Term:
        """Raises SpecError for an unknown name or an empty window, and LimitError.

        A term that `closes_responses` also asks that no triggered response is left open at the horizon.
        """
        return self._readings[closes_responses].term(self._node(formula, False))

    def check_part(self, formula: Formula) -> None:
        """Resolves a predicate, or a part of the spec out of its place. Raises as `resolve` does."""
        self.resolve(formula)

    def horizon(self, formula: Formula) -> int:
        """How many steps ahead a formula that has been resolved looks."""
        return self._horizons[id(formula)]

    def _node(self, formula: Formula, negated: bool) -> Node:
        key = (id(formula), negated, self._robot)
        if key not in self._done:
            self._heights.append(0)
            self._check_nesting(0)
            node = self._translate(formula, negated)
            self._done[key] = _Resolved(formula, node, 1 + self._heights.pop())
            self._horizons[id(formula)] = max(self._horizons.get(id(formula), 0), node.horizon)
        _, node, height = self._done[key]
        self._heights[-1] = max(self._heights[-1], height)
        self._check_nesting(height)
        return node

    def _check_nesting(self, below: int) -> None:
        if len(self._heights) - 1 + below > limits.FORMULA_NESTING:
            raise LimitError(
                f"the spec with its predicates is nested more than {limits.FORMULA_NESTING} deep"
            )

    def _translate(self, formula: Formula, negated: bool) -> Node:
        both, either = (Kind.OR, Kind.AND) if negated else (Kind.AND, Kind.OR)
        match formula:
            case stl.Truth(value):
                return Node(Kind.ATOM, leaf=constant(value != negated))
            case stl.Name():
                return self._name(formula, negated)
            case AtomFormula(atom):
                return self._leaf(atom, negated)
            case Comparison():
                return self._comparison(formula, negated)
            case stl.Not(operand):
                return self._node(operand, not negated)
            case stl.Next(operand):
                return Node(Kind.ALWAYS, self._node(operand, negated), first=1, last=1)
            case stl.And(parts) | stl.Or(parts):
                kind = both if isinstance(formula, stl.And) else either
                return Node(kind, *[self._node(part, negated) for part in parts])
            case stl.Implies(left, right):
                return Node(either, self._node(left, not negated), self._node(right, negated))
            case stl.Iff(left, right):
                directions = [
                    Node(either, self._node(cause, not negated), self._node(effect, negated))
                    for cause, effect in ((left, right), (right, left))
                ]
                return Node(both, *directions)
            case stl.Always() | stl.Eventually() | stl.Until():
                operands = [self._node(operand, negated) for operand in formula.operands]
                first, last = self._window(formula, negated)
                return Node(_kind(formula, negated), *operands, first=first, last=last)
            case About(name):
                is_known = name in self._atoms or name in self._predicates
                raise formula.error(_NEEDS_A_TEAM if is_known else not_a_function(name))
            case Quantified():
                raise formula.error(_NEEDS_A_TEAM)
        raise TypeError(f"not a formula: {formula!r}")

    def _comparison(self, formula: Comparison, negated: bool) -> Node:
        if any(isinstance(part, Count | Distance) for part in parts_of(formula)):
            raise formula.error(_NEEDS_A_TEAM)
        atom = ComparisonAtom.of(formula, self._variables, self._signals)
        for name in sorted(atom.variables - set(self._variables)):
            nor = ", and the mission no such signal" * bool(self._signals)
            hint = suggestion(name, [*self._variables, *self._signals])
            raise formula.error(f"the robot has no state or input '{name[:60]}'{nor}{hint}")
        return self._leaf(atom, negated)

    def _leaf(self, atom: Atom, negated: bool) -> Node:
        return Node(Kind.ATOM, leaf=leaf_of(~atom if negated else atom))

    def _name(self, formula: stl.Name, negated: bool) -> Node:
        name = formula.name
        if name in self._atoms:
            return self._leaf(self._atoms[name], negated)
        if name in self._open_predicates:
            raise formula.error(f"the predicate '{name}' is defined by itself")
        if name not in self._predicates:
            if name in self._variables or name in self._signals:
                raise formula.error(f"'{name}' is a number, not a condition; compare it with <= or >=")
            hint = suggestion(name, [*self._atoms, *self._predicates])
            kinds = "region, predicate or signal" if self._signals else "region or predicate"
            raise formula.error(f"unknown {kinds} '{name[:60]}'{hint}")
        self._open_predicates.append(name)
        node = self._node(self._predicates[name], negated)
        self._open_predicates.pop()
        return node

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


def parts_of(comparison: Comparison) -> list[Expression]:
    """Both sides and all that they are made of. Raises LimitError."""
    # Level by level, since arithmetic built in Python may be too deep for recursion.
    level, parts = [comparison.left, comparison.right], []
    for _ in range(limits.EXPRESSION_NESTING):
        parts += level
        level = list({id(below): below for part in level for below in part.operands}.values())
        if not level:
            return parts
    raise LimitError(f"arithmetic is nested more than {limits.EXPRESSION_NESTING} deep, the limit")


def _kind(formula: Formula, negated: bool) -> Kind:
    if isinstance(formula, stl.Until):
        return Kind.RELEASE if negated else Kind.UNTIL
    return Kind.ALWAYS if isinstance(formula, stl.Always) != negated else Kind.EVENTUALLY
