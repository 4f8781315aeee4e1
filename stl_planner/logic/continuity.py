"""`safety: continuous`: what must hold at two consecutive samples is asked of the motion between them."""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache

from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.term import (
    FALSE,
    TRUE,
    Kind,
    Term,
    all_of,
    along,
    any_of,
    clauses_of,
    junction,
    later,
    leaf_of,
    no_jump,
    substitute,
    temporal,
    variables_of,
    walk,
)


def with_motion(root: Term, inputs: Collection[str], has_radius: bool) -> Term:
    """`root`, strengthened with `along` terms. `inputs` names the variables that jump at a sample."""
    done: dict[Term, Term] = {}
    between: dict[Term, Term] = {}
    for term in walk(root):
        plain = term.with_operands(done[operand] for operand in term.operands)
        if term.kind is Kind.ALWAYS:
            done[term] = all_of(plain, _shortened(term, term.kind, between[term.operands[0]]))
        elif term.kind is Kind.RELEASE:
            left, held = done[term.operands[0]], between[term.operands[1]]
            done[term] = all_of(plain, _shortened(term, term.kind, left, any_of(held, left)))
        elif term.kind is Kind.UNTIL and between[term.operands[0]] is not TRUE:
            done[term] = _until(term, done, between[term.operands[0]], inputs, has_radius)
        else:
            done[term] = plain
        between[term] = _between(term, done, between)
    return done[root]


def _shortened(term: Term, kind: Kind, *operands: Term) -> Term:
    """An operator over the steps that join the samples of `term`'s window."""
    last = None if term.last is None else term.last - 1
    return temporal(kind, term.first, last, operands, term.reserve + 1)


def _between(term: Term, done: dict[Term, Term], between: dict[Term, Term]) -> Term:
    """What the motion of one step must do, beyond `term` holding at both its ends."""
    if term.kind is Kind.AND:
        return all_of(*[between[operand] for operand in term.operands])
    steps, condition = _delayed(term)
    if condition is not None:
        return later(steps, along(condition))
    if term.kind is Kind.ALWAYS and term.first == term.last:
        return later(term.first, between[term.operands[0]])
    if term.kind is Kind.OR:
        instant = any_of(*[operand for operand in term.operands if operand.is_instant])
        others = any_of(*[done[operand] for operand in term.operands if not operand.is_instant])
        responses = [later(1, _a_step_sooner(others))] if signals_in(instant) else [others, later(1, others)]
        excused = TRUE if instant is FALSE else any_of(along(instant), *responses)
        return all_of(along(_implied_condition(term)), excused)
    return TRUE


def _a_step_sooner(response: Term) -> Term:
    """`response` for a signal that came within the last step: its deadlines count from that step's start."""
    if response.kind in (Kind.AND, Kind.OR):
        return response.with_operands(map(_a_step_sooner, response.operands))
    if response.kind in (Kind.EVENTUALLY, Kind.UNTIL) and (response.last or 0) > response.first:
        return temporal(response.kind, response.first, (response.last or 0) - 1, response.operands)
    return response


@lru_cache(maxsize=256)
def _implied_condition(term: Term) -> Term:
    """What `term` asks of the present sample whatever happens later."""
    if term.is_instant:
        return term
    if term.kind is Kind.ALWAYS and term.first == term.reserve == 0:
        return _implied_condition(term.operands[0])
    if term.kind in (Kind.AND, Kind.OR):
        return junction(term.kind, map(_implied_condition, term.operands))
    return TRUE


def _delayed(term: Term) -> tuple[int, Term | None]:
    """The steps and the condition, if one sample that many steps ahead decides `term`."""
    if term.is_instant:
        return 0, term
    if term.kind is Kind.ALWAYS and term.first == term.last:
        steps, condition = _delayed(term.operands[0])
        return term.first + steps, condition
    if term.kind in (Kind.AND, Kind.OR) and term.operands[0].horizon == term.horizon:
        conditions = []
        for operand in term.operands:
            steps, condition = _delayed(operand)
            if condition is None or steps != term.horizon:
                return 0, None
            conditions.append(condition)
        return term.horizon, junction(term.kind, conditions)
    return 0, None


def _until(
    term: Term, done: dict[Term, Term], motion: Term, inputs: Collection[str], has_radius: bool
) -> Term:
    written = term.operands[0]
    left, right = done[written], done[term.operands[1]]
    moving = set(clauses_of(motion))
    implied = {
        clause
        for clause in clauses_of(left)
        if clause.is_instant and along(clause) in moving and variables_of(clause).isdisjoint(inputs)
    }
    step = all_of(motion, later(1, all_of(*[clause for clause in clauses_of(left) if clause not in implied])))
    guarded = [part.operands[0] for part in clauses_of(motion) if part.kind is Kind.ALONG]
    if has_radius:
        # Otherwise a step could cross a door, and end with the disc's rim still in it.
        guarded += [
            substitute(condition, lambda leaf: leaf_of(leaf.atom.for_centre)) for condition in guarded
        ]
    vetoes = map(no_jump, guarded)
    last = None if term.last is None else term.last - 1
    arrival = all_of(*vetoes, later(1, right))
    rest = all_of(left, temporal(Kind.UNTIL, max(term.first - 1, 0), last, (step, arrival), term.reserve + 1))
    return any_of(right, rest) if term.first == 0 else rest
