"""Resolves a team's formulas. `any` and `all` become an `or` and an `and` over the robots."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from stl_planner.errors import SpecError, suggestion
from stl_planner.geometry.samples import qualified
from stl_planner.logic import formula as stl
from stl_planner.logic.atoms.atom import Atom
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.atoms.count import at_least
from stl_planner.logic.atoms.member import MemberAtom
from stl_planner.logic.expression import Comparison, Expression, Number
from stl_planner.logic.finite_trace import Node
from stl_planner.logic.formula import Formula
from stl_planner.logic.resolve import Resolver, parts_of
from stl_planner.logic.team_formula import (
    About,
    AnyRobot,
    Count,
    Distance,
    Quantified,
    distance_of,
    not_a_function,
)
from stl_planner.logic.term import Kind, Term, all_of, any_of

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class TeamResolver(Resolver):
    """`robots` has each robot's own variables by its name. The other arguments are a `Resolver`'s."""

    def __init__(self, robots: Mapping[str, Collection[str]], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._robots = robots

    def check_part(self, formula: Formula) -> None:
        """It may be about one robot, so it is enough that it suits some robot."""
        errors = []
        for robot in self._robots:
            try:
                with self._about(robot):
                    self.resolve(formula)
                return
            except SpecError as error:
                errors.append(error)
                self._open_predicates, self._heights = [], [0]
        raise errors[0]

    @contextmanager
    def _about(self, robot: str) -> Iterator[None]:
        outer, self._robot = self._robot, robot
        try:
            yield
        finally:
            self._robot = outer

    def _for_each_robot(self, formula: Formula, negated: bool) -> list[Node]:
        nodes = []
        for robot in self._robots:
            with self._about(robot):
                nodes.append(self._node(formula, negated))
        return nodes

    def _translate(self, formula: Formula, negated: bool) -> Node:
        if isinstance(formula, Quantified):
            kind = Kind.OR if isinstance(formula, AnyRobot) != negated else Kind.AND
            return Node(kind, *self._for_each_robot(formula.operand, negated))
        if not isinstance(formula, About):
            return super()._translate(formula, negated)
        if formula.robot not in self._robots and formula.name not in (*self._atoms, *self._predicates):
            raise formula.error(not_a_function(formula.name))
        if formula.name in self._robots and formula.robot not in self._robots:
            raise formula.error(f"the robot goes in the parentheses: {About(formula.robot, formula.name)}")
        if formula.name in self._robots.get(formula.robot, ()):
            raise formula.error(
                f"write {qualified(formula.robot, formula.name)}, and compare it with <= or >="
            )
        with self._about(self._known(formula.robot, formula)):
            return self._name(stl.Name(formula.name, source=formula.source), negated)

    def _known(self, robot: str, formula: Formula) -> str:
        if robot not in self._robots:
            raise formula.error(f"unknown robot '{robot[:60]}'{suggestion(robot, self._robots)}")
        return robot

    def _name(self, formula: stl.Name, negated: bool) -> Node:
        name, first = formula.name, next(iter(self._robots))
        if not self._robot and name in self._atoms and self._atoms[name].variables:
            raise formula.error(f"say which robot: {About(name, first)}, any({formula}) or all({formula})")
        robot, _, place = name.rpartition(".")
        if (
            robot in self._robots
            and (place in self._atoms or place in self._predicates)
            and name not in self._atoms
        ):
            raise formula.error(f"write {About(place, robot)}; only states and inputs follow a dot")
        if name in self._robots and name not in self._atoms and name not in self._predicates:
            raise formula.error(f"'{name}' is a robot, not a condition; write a region as in dock({name})")
        return super()._name(formula, negated)

    def _leaf(self, atom: Atom, negated: bool) -> Node:
        is_own = not atom.variables <= set(self._variables)
        return super()._leaf(MemberAtom(atom, self._robot) if is_own else atom, negated)

    def _comparison(self, formula: Comparison, negated: bool) -> Node:
        if any(isinstance(part, Count) for part in parts_of(formula)):
            return Node(Kind.ATOM, leaf=self._count(formula, negated))
        sides = {side: self._with_distances(getattr(formula, side), formula) for side in ("left", "right")}
        known = [*self._variables, *self._robots.get(self._robot, ())]
        atom = ComparisonAtom.of(replace(formula, **sides), known, self._signals)  # type: ignore[arg-type]
        for name in sorted(atom.variables - set(known)):
            raise formula.error(self._why_unknown(name, formula))
        return self._leaf(atom, negated)

    def _why_unknown(self, name: str, formula: Formula) -> str:
        robot, _, variable = name.rpartition(".")
        if robot := robot or self._robot:
            hint = suggestion(variable, self._robots[self._known(robot, formula)])
            return f"the robot '{robot}' has no state or input '{variable[:60]}'{hint}"
        for robot, variables in self._robots.items():
            if name in variables:
                return f"say whose {name}: {qualified(robot, name)}, or use any(...) or all(...)"
        hint = suggestion(name, [*self._variables, *self._signals])
        return f"no robot has a state or input '{name[:60]}', and the mission no such signal{hint}"

    def _with_distances(self, expression: Expression, formula: Formula) -> Expression:
        if not isinstance(expression, Distance):
            return expression.with_operands([self._with_distances(e, formula) for e in expression.operands])
        first, second = (self._known(robot, formula) for robot in (expression.first, expression.second))
        if first == second:
            raise formula.error(f"distance takes two different robots, and has '{first}' twice")
        return distance_of(first, second)

    def _count(self, formula: Comparison, negated: bool) -> Term:
        count, relation, number = formula.left, formula.relation, formula.right
        if isinstance(number, Count):
            count, relation, number = number, _MIRRORED.get(relation, relation), count
        if not (isinstance(count, Count) and isinstance(number, Number)):
            raise formula.error("compare count(...) with a plain number, as in count(bridge) <= 1")
        holds, fails = (
            tuple(map(self._readings[False].term, self._for_each_robot(count.condition, is_negated)))
            for is_negated in (False, True)
        )
        if not all(term.is_instant for term in holds):
            raise count.condition.error("count takes a condition on one instant, with no temporal operator")
        reaching, passing = math.ceil(number.value), math.floor(number.value) + 1
        if relation in ("==", "!="):
            differs = negated != (relation == "!=")
            bounds = at_least(reaching, holds, fails, differs), at_least(passing, holds, fails, not differs)
            return any_of(*bounds) if differs else all_of(*bounds)
        least = reaching if relation in (">=", "<") else passing
        return at_least(least, holds, fails, negated != (relation in ("<", "<=")))
