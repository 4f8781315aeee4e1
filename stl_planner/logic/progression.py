"""What is left of a term once a sample is in the past. Its size does not grow with the time gone by."""

from __future__ import annotations

import math
from collections.abc import Callable, Container
from itertools import islice

from stl_planner.logic.term import (
    ON_STEP,
    TEMPORAL,
    UNIVERSAL,
    Kind,
    Term,
    constant,
    is_leaf,
    junction,
    later,
    temporal,
    walk,
)

_NEIGHBOURS = 8
"""Windows that are still to open pile up in order of age. Comparing all pairs would take quadratic time."""


def settle(root: Term, truth: Callable[[Term], bool | None], steps_left: float) -> Term:
    """`root`, still read at this sample, with each leaf whose `truth` is known now replaced by it."""
    return _expand(root, truth, steps_left, shift=0)


def advance(root: Term, truth: Callable[[Term], bool], steps_left: float) -> Term:
    """What must hold from the next sample on, given the `truth` of every leaf at this one.

    `steps_left` counts from this sample to the horizon, and may be infinite.
    """
    return _expand(root, truth, steps_left, shift=1)


def goal_atoms(root: Term) -> set[Term]:
    """The atoms that an `eventually` or an `until` asks the robot to bring about, with their vetoes."""

    def is_veto(term: Term) -> bool:
        return term.kind is Kind.NO_JUMP

    goals = [term.operands[-1] for term in walk(root, is_leaf) if term.kind in (Kind.EVENTUALLY, Kind.UNTIL)]
    return {part for goal in goals for part in walk(goal, is_veto) if part.kind is Kind.ATOM or is_veto(part)}


def _expand(root: Term, truth: Callable[[Term], bool | None], steps_left: float, shift: int) -> Term:
    def waits(term: Term) -> bool:
        return is_leaf(term) or (term.first > 0 and len(term.operands) == 1)

    now: dict[Term, Term] = {}
    for term in walk(root, waits):
        if is_leaf(term):
            known = True if term.kind in ON_STEP and steps_left < 1 else truth(term)
            now[term] = term if known is None else constant(known)
        elif term.kind is Kind.NEAR_HORIZON:
            now[term] = constant(steps_left < term.reserve)
        elif term.kind not in TEMPORAL:
            now[term] = _simplified(term.kind, [now[operand] for operand in term.operands])
        elif steps_left - term.reserve < term.first:
            now[term] = constant(term.kind in UNIVERSAL)
        else:
            outer, inner = (Kind.AND, Kind.OR) if term.kind in UNIVERSAL else (Kind.OR, Kind.AND)
            rest = _rest(term, steps_left, shift)
            if len(term.operands) == 2:
                rest = _simplified(inner, [now[term.operands[0]], rest])
            now[term] = rest if term.first else _simplified(outer, [now[term.operands[-1]], rest])
    return now[root]


def _rest(term: Term, steps_left: float, shift: int) -> Term:
    """A temporal term without its first sample."""
    if steps_left - term.reserve < 1:
        return constant(term.kind in UNIVERSAL)
    if shift == 0 and len(term.operands) == 1:
        return temporal(term.kind, max(term.first, 1), term.last, term.operands, term.reserve)
    last = None if term.last is None else term.last - 1
    return later(1 - shift, temporal(term.kind, max(term.first - 1, 0), last, term.operands, term.reserve))


def _simplified(kind: Kind, operands: list[Term]) -> Term:
    """A junction without the operands that others imply, such as the later of two equal deadlines."""
    term = junction(kind, operands)
    if term.kind is not kind or len(term.operands) < 2:
        return term
    implied: dict[tuple[Term, Term], bool] = {}

    def makes_needless(one: Term, other: Term) -> bool:
        return _implies(one, other, implied) if kind is Kind.AND else _implies(other, one, implied)

    kept: dict[Term, None] = {}
    families: dict[tuple[object, ...], dict[Term, None]] = {}
    for operand in term.operands:
        family = families.setdefault(_family(operand), {})
        rivals = [rival for members in families.values() for rival in islice(reversed(members), _NEIGHBOURS)]
        if not any(makes_needless(rival, operand) for rival in rivals):
            for rival in rivals:
                if makes_needless(operand, rival):
                    del kept[rival], families[_family(rival)][rival]
            kept[operand] = family[operand] = None
    return junction(kind, [_in_context(operand, kept, kind) for operand in kept])


def _family(term: Term) -> tuple[object, ...]:
    """The same for terms that differ only in the windows of their outermost temporal operators."""
    if term.kind in TEMPORAL:
        return term.kind, term.operands
    return (term,) if term.is_instant or is_leaf(term) else (term.kind, *map(_family, term.operands))


def _in_context(term: Term, siblings: Container[Term], kind: Kind) -> Term:
    """Drops from `term` what its siblings settle: `a or (b and (a or c))` is `a or (b and c)`.

    Without this, an until over temporal operands would nest one level deeper at every step.
    """
    if term.kind not in (Kind.AND, Kind.OR) or term.is_instant:
        return term
    neutral = constant(kind is Kind.AND)
    return term.with_operands(
        [
            neutral if operand in siblings else _in_context(operand, siblings, kind)
            for operand in term.operands
        ]
    )


def _implies(strong: Term, weak: Term, known: dict[tuple[Term, Term], bool]) -> bool:
    """A sufficient test, by form alone."""
    if strong is weak:
        return True
    if strong.kind in TEMPORAL and weak.kind in TEMPORAL:
        if strong.operands != weak.operands:
            return False
        if len(strong.operands) == 1 and strong.first == strong.last and weak.kind is Kind.EVENTUALLY:
            return weak.last is not None and _covers(weak, strong)
        if strong.kind is not weak.kind:
            return False
        return _covers(strong, weak) if strong.kind in UNIVERSAL else _covers(weak, strong)
    if (strong, weak) not in known:
        if weak.kind is Kind.AND:
            holds = all(_implies(strong, operand, known) for operand in weak.operands)
        elif strong.kind is Kind.OR:
            holds = all(_implies(operand, weak, known) for operand in strong.operands)
        else:
            holds = (strong.kind is Kind.AND and any(_implies(o, weak, known) for o in strong.operands)) or (
                weak.kind is Kind.OR and any(_implies(strong, o, known) for o in weak.operands)
            )
        known[strong, weak] = holds
    return known[strong, weak]


def _covers(wide: Term, narrow: Term) -> bool:
    if (wide.last is None) != (narrow.last is None) or wide.reserve != narrow.reserve:
        return False
    return wide.first <= narrow.first and (wide.last or math.inf) >= (narrow.last or math.inf)
