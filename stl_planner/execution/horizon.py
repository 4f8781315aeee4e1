"""Rewrites what is left of a mission so that it fits a plan of finite length."""

from __future__ import annotations

import math
from collections.abc import Callable

from stl_planner import limits
from stl_planner.execution.tuning import Tuning
from stl_planner.logic.term import (
    TEMPORAL,
    TRUE,
    UNIVERSAL,
    Kind,
    Term,
    all_of,
    any_of,
    asks_for_a_region,
    clauses_of,
    is_leaf,
    near_horizon,
    temporal,
    walk,
)
from stl_planner.mission.mission import Mission

_DEADLINES = (Kind.EVENTUALLY, Kind.UNTIL)


def _rewritten(root: Term, end_of: Callable[[Term], int | None]) -> Term:
    """`root` with each `eventually` and `until` ending at the step that `end_of` gives, or never."""
    done: dict[Term, Term] = {}
    for term in walk(root, is_leaf):
        operands = () if is_leaf(term) else tuple(done[operand] for operand in term.operands)
        if term.kind in TEMPORAL:
            growth = max(o.horizon for o in operands) - max(o.horizon for o in term.operands)
            last = end_of(term) if term.kind in _DEADLINES else term.last
            done[term] = temporal(term.kind, term.first, last, operands, max(term.reserve + growth, 0))
        else:
            done[term] = term if is_leaf(term) else term.with_operands(operands)
    return done[root]


def with_soft_deadlines(term: Term, steps: int) -> Term:
    """Allows `steps` for each goal that has no deadline, which a rolling plan would put off for ever."""
    return _rewritten(term, lambda goal: goal.first + steps if goal.last is None else goal.last)


def without_deadlines(term: Term, steps: int | None) -> Term:
    """For a best effort: goals may come at any later time, and safety that lasted the mission goes on."""
    return all_of(*[_relaxed(clause, steps) for clause in clauses_of(term)])


def _relaxed(clause: Term, steps: int | None) -> Term:
    """One clause of a mission of `steps` steps, without its deadlines."""
    if clause.kind is not Kind.ALWAYS:
        return _rewritten(clause, lambda _: None)
    last, body = clause.last if steps is None else clause.last_at(0, steps), clause.operands[0]
    if not (body.is_instant or is_leaf(body)):
        # A patrol's visits may be late, but it asks for no new ones after the mission's end.
        body = _rewritten(body, lambda _: None)
        return temporal(Kind.ALWAYS, clause.first, last, (body,), body.horizon)
    if asks_for_a_region(clause) and clause.first > 0 and last is not None:
        # An appointment becomes a stay of the same length, at any later time.
        stay = temporal(Kind.ALWAYS, 0, last - clause.first, clause.operands)
        return temporal(Kind.EVENTUALLY, clause.first, None, (stay,), stay.horizon)
    if steps is not None and last is not None and last >= steps - 1:
        return temporal(Kind.ALWAYS, clause.first, None, clause.operands, body.horizon)
    return clause


def _repeats(clause: Term) -> bool:
    """Whether it is an `always` whose window is open."""
    return clause.kind is Kind.ALWAYS and clause.first <= 1


def steps_to_deadlines(term: Term, steps_left: float) -> int:
    """How many steps a plan must cover to see every deadline that is running."""
    parts = [clause.operands[0] if _repeats(clause) else clause for clause in clauses_of(term)]
    if steps_left < math.inf and any(t.last is None for part in parts for t in walk(part, is_leaf)):
        return int(steps_left)
    return max([part.horizon + 1 for part in parts], default=1)


def window_of(mission: Mission) -> int | None:
    """The mission's lookahead in steps, if it has one."""
    return None if mission.lookahead is None else math.ceil(mission.lookahead / mission.dt)


def plan_length(term: Term, steps_left: float, window: int | None, tuning: Tuning) -> int:
    """The steps that a fresh plan covers: all that are left, unless a `window` lets the plan roll."""
    if window is None and steps_left < math.inf:
        return int(steps_left)
    needed = steps_to_deadlines(term, steps_left)
    recurs = any(_repeats(c) and c.operands[0].horizon > 1 for c in clauses_of(term))
    slack = tuning.rolling_slack if window is None else 2 * window
    length = max(needed + slack, tuning.patrol_rounds * needed if recurs else 0)
    return int(min(length, steps_left, max(limits.STEPS, needed)))


def truncated(term: Term, steps: int) -> Term:
    """`term` for a plan that ends before the mission does: what repeats ends with the plan."""
    return all_of(
        *[
            temporal(Kind.ALWAYS, clause.first, None, clause.operands, clause.operands[0].horizon)
            if _repeats(clause) and (clause.last is None or clause.horizon > steps)
            else clause
            for clause in clauses_of(term)
        ]
    )


def open_ended(root: Term, beyond: float) -> Term:
    """`root` for a plan that ends so many steps before the horizon: whatever is due later counts as met."""
    if beyond == 0:
        return root
    done: dict[Term, Term] = {}
    for term in walk(root, is_leaf):
        operands = () if is_leaf(term) else tuple(done[operand] for operand in term.operands)
        reserve = int(max(term.reserve - beyond, 0))
        if term.kind is Kind.NEAR_HORIZON:
            done[term] = near_horizon(reserve)
        elif term.kind not in TEMPORAL:
            done[term] = term if is_leaf(term) else term.with_operands(operands)
        else:
            done[term] = temporal(term.kind, term.first, term.last, operands, reserve)
            if term.kind not in UNIVERSAL and (term.last is not None or beyond > term.reserve):
                is_open = TRUE if term.last is None else near_horizon(term.last)
                held = temporal(Kind.ALWAYS, 0, None, (all_of(*operands[:-1]),))
                done[term] = any_of(done[term], all_of(is_open, held))
    return done[root]
