"""Conditions, times and lengths as a proof's message words them."""

from __future__ import annotations

import math
from collections.abc import Iterable

from stl_planner.logic.formula import Comparison, Formula, Name
from stl_planner.logic.term import Kind, Term
from stl_planner.mission.mission import Mission

_MOST_LISTED = 4
_DEEPEST = 2


def listed(words: Iterable[str], joint: str = "and") -> str:
    items = list(dict.fromkeys(words))
    if len(items) > _MOST_LISTED:
        items[_MOST_LISTED - 1 :] = [f"{len(items) - _MOST_LISTED + 1} more"]
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def metres(length: float) -> str:
    return f"{length:.3g} m" if length < 100 else f"{math.floor(length)} m"


def described(condition: Term, mission: Mission) -> str:
    """A condition in backquotes, by the names that the mission gives its parts."""
    return f"`{_text(condition, mission)}`"


def _text(condition: Term, mission: Mission, depth: int = 0) -> str:
    if condition.kind is not Kind.ATOM:
        if depth == _DEEPEST:
            return "(...)"
        parts = [_text(part, mission, depth + 1) for part in condition.operands[:_MOST_LISTED]]
        parts += ["..."] * (len(condition.operands) > _MOST_LISTED)
        text = f" {condition.kind.name.lower()} ".join(parts)
        return f"({text})" if depth else text
    source = condition.source
    written = Name(source) if isinstance(source, str) else _written(condition, mission)
    if isinstance(written, Name):
        return f"not {written}" if condition.negated else str(written)
    return f"not ({written.text})" if condition.negated else written.text


def _written(atom: Term, mission: Mission) -> Formula:
    for name, formula in mission.predicates.items():
        if isinstance(formula, Comparison) and formula.margin == atom.source:
            return Name(name)
    pending = [*mission.predicates.values(), mission.spec]
    while pending:
        formula = pending.pop()
        if isinstance(formula, Comparison) and formula.margin == atom.source:
            return formula
        pending.extend(formula.operands)
    return atom.source >= 0
