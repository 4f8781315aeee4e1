"""Conditions, times and lengths in words, for messages."""

from __future__ import annotations

import math
from collections.abc import Iterable

from stl_planner.logic.atoms.atom import Atom
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.expression import Comparison
from stl_planner.logic.formula import Formula, Name
from stl_planner.logic.term import Kind, Term
from stl_planner.mission.mission import Mission

_MAX_LISTED = 4
_MAX_DEPTH = 2
"""Items past `_MAX_LISTED`, and parentheses nested this deep, are elided to keep a message to one line."""


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    """The distinct words as in `a, b and c`. A long list ends in a count of the rest."""
    items = list(dict.fromkeys(words))
    if len(items) > _MAX_LISTED:
        items[_MAX_LISTED - 1 :] = [f"{len(items) - _MAX_LISTED + 1} more"]
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def metres(length: float) -> str:
    """A length with its unit: three significant digits, or whole metres from 100 m."""
    return f"{length:.3g} m" if length < 100 else f"{math.floor(length)} m"


def described(condition: Term, mission: Mission) -> str:
    """A condition in backquotes, by the names that the mission gives its parts."""
    return f"`{_text(condition, mission)}`"


def _text(condition: Term, mission: Mission, depth: int = 0) -> str:
    if condition.kind is not Kind.ATOM:
        if depth == _MAX_DEPTH:
            return "(...)"
        parts = [_text(part, mission, depth + 1) for part in condition.operands[:_MAX_LISTED]]
        parts += ["..."] * (len(condition.operands) > _MAX_LISTED)
        text = f" {condition.kind.name.lower()} ".join(parts)
        return f"({text})" if depth else text
    written = _written(condition.atom.positive, mission)
    if isinstance(written, Name):
        return f"not {written}" if condition.atom.negated else str(written)
    return f"not ({written.text})" if condition.atom.negated else written.text


def _written(atom: Atom, mission: Mission) -> Formula:
    """A positive atom as the user wrote it: by a predicate's name, or else in the spec's own words."""

    def means_it(formula: Formula) -> bool:
        names = mission.robot.variables, mission.signals
        return isinstance(formula, Comparison) and ComparisonAtom.of(formula, *names) == atom

    for name, formula in mission.predicates.items():
        if means_it(formula):
            return Name(name)
    pending = [*mission.preferences, *mission.predicates.values(), mission.spec]
    while pending:
        if means_it(formula := pending.pop()):
            return formula
        pending.extend(formula.operands)
    return atom.formula
