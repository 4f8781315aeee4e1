"""A team's conditions without the robots' names: `dock(a)` as `dock`, and `a.x <= 2` as `x <= 2`.

An area is drawn once, whichever robots the spec sends there. One robot's conditions stay as they are.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from stl_planner.logic.atoms.atom import Atom
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.atoms.count import CountAtom
from stl_planner.logic.atoms.member import MemberAtom
from stl_planner.logic.expression import Expression, Variable
from stl_planner.logic.formula import Formula
from stl_planner.logic.resolve import Resolver
from stl_planner.logic.team_formula import AnyRobot
from stl_planner.logic.team_resolver import TeamResolver
from stl_planner.logic.term import Term, atoms_of, leaf_of, substitute


def position_term(condition: Formula, resolver: Resolver) -> Term:
    """A region, or a condition on one robot's position, as a term over plain x and y."""
    if not isinstance(resolver, TeamResolver):
        return resolver.resolve(condition)
    return substitute(resolver.resolve(AnyRobot(condition)), lambda leaf: leaf_of(_atom(leaf.atom)))


def anonymous_atoms(term: Term) -> Iterator[Atom]:
    """The atoms of a term and of its counts, without names and without negations."""
    for leaf in atoms_of(term):
        if isinstance(leaf.atom, CountAtom):
            yield from anonymous_atoms(leaf.atom.holds[0])
        else:
            yield _atom(leaf.atom).positive


def anonymous(expression: Expression) -> Expression:
    """The same arithmetic, with `x` for `a.x`."""
    if not any("." in name for name in expression.variables):
        return expression
    if isinstance(expression, Variable):
        return Variable(expression.name.rpartition(".")[2])
    return expression.with_operands([anonymous(operand) for operand in expression.operands])


def _atom(atom: Atom) -> Atom:
    atom = atom.own if isinstance(atom, MemberAtom) else atom
    return replace(atom, margin=anonymous(atom.margin)) if isinstance(atom, ComparisonAtom) else atom
