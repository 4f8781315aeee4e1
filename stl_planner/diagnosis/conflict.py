"""Finds a smallest set of the user's clauses that cannot hold together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from stl_planner.diagnosis.budgeted_planner import BudgetedPlanner
from stl_planner.logic import formula as stl
from stl_planner.logic.formula import Formula, conjuncts
from stl_planner.mission.mission import Mission
from stl_planner.mission.windows import inline_predicates
from stl_planner.monitoring.verifier import robustness_range, signals_of

_MIN_USEFUL_MARGIN = 1e-4
"""Robustness below which a plan only touches an edge, so that no search is expected to find it."""
_FEW_PARTS = 2
"""Subsets up to this size always get the thorough proof, which is cheap for them and may drop one more."""


@dataclass(frozen=True, eq=False)
class Part:
    """A top-level clause, or one of the conditions in `always (a and b)`."""

    text: str
    """The part in the user's words."""
    spec: Formula
    """What it requires, as a spec of its own."""
    clause: Formula
    """The top-level clause that it belongs to."""
    subformula: Formula
    """Its node within `clause`."""


@dataclass(frozen=True)
class Conflict:
    """Parts for which together there is no plan, or none was found. The fields are as in `Diagnosis`."""

    parts: Sequence[Part]
    reason: str
    proven: bool
    is_minimal: bool
    margin: float = 0.0
    """The robustness that the parts are shown not to reach."""


def parts_of(mission: Mission) -> list[Part]:
    """The spec's clauses, with each `always (a and b)` split into one part for each operand."""
    return [part for clause in mission.spec_clauses for part in _split(clause.formula, mission)]


def _split(written: Formula, mission: Mission) -> Iterator[Part]:
    clause = inline_predicates(written, mission)
    if not (isinstance(written, stl.Always) and isinstance(clause, stl.Always)):
        yield Part(written.text, clause, clause, clause)
        return
    originals, subformulas = conjuncts(written.operand), conjuncts(clause.operand)
    if len(subformulas) == 1 or len(subformulas) != len(originals):
        yield Part(written.text, clause, clause, clause)
        return
    for original, subformula in zip(originals, subformulas, strict=True):
        text = original.text if isinstance(original, stl.Name) else f"({original.text})"
        alone = stl.Always(clause.interval, subformula)
        yield Part(f"always{clause.interval} {text}", alone, clause, subformula)


def proven_conflict(
    mission: Mission, parts: Sequence[Part], budget: BudgetedPlanner, margin: float = 0.0
) -> Conflict | None:
    """A minimal subset of `parts` that provably cannot reach `margin`, or None if there is no proof."""
    for thorough in (False, True):
        if proof := budget.prove(_restricted(mission, parts), thorough, margin):
            break
    else:
        return None
    reasons = [proof.message]

    def fails(subset: Sequence[Part]) -> bool:
        found = budget.prove(_restricted(mission, subset), thorough or len(subset) <= _FEW_PARTS, margin)
        reasons.extend([found.message] if found else [])
        return found is not None

    kept = _minimised(parts, fails, budget)
    return Conflict(kept, reasons[-1], proven=margin == 0, is_minimal=not budget.deadline.has_passed)


def find_conflict(mission: Mission, parts: Sequence[Part], budget: BudgetedPlanner) -> Conflict | None:
    """A conflict among `parts`, by proof or else by search. None if the mission has a plan after all.

    `mission` must have a finite horizon.
    """
    if conflict := proven_conflict(mission, parts, budget):
        return conflict
    conflict = proven_conflict(mission, parts, budget, _MIN_USEFUL_MARGIN)
    if conflict and budget.plan(_restricted(mission, conflict.parts)) is None:
        reason = (
            "at best a plan could just touch an edge, with no margin at all; "
            f"if any margin is asked, {conflict.reason}"
        )
        return Conflict(conflict.parts, reason, False, conflict.is_minimal, _MIN_USEFUL_MARGIN)
    return _searched_conflict(mission, parts, budget)


def _searched_conflict(mission: Mission, parts: Sequence[Part], budget: BudgetedPlanner) -> Conflict | None:
    """Adds the parts that the last plan violates until no plan is found, so that few searches fail."""
    terms = [_restricted(mission, [part]).term for part in parts]
    margins: list[dict[Part, float]] = []

    def fails(subset: Sequence[Part]) -> bool:
        if any(all(known[part] >= 0 for part in subset) for known in margins):
            return False
        result = budget.plan(_restricted(mission, subset))
        if result is None or result.trace is None:
            return not budget.deadline.has_passed
        signals = signals_of(mission, result.trace)
        margins.append({p: robustness_range(signals, term)[0] for p, term in zip(parts, terms, strict=True)})
        return False

    chosen = [next((part for part in parts if not isinstance(part.spec, stl.Always)), parts[0])]
    while not fails(chosen):
        if budget.deadline.has_passed:
            return Conflict(parts, "the time ran out before the clauses at fault were found", False, False)
        latest = margins[-1]
        broken = sorted([p for p in parts if latest[p] < 0 and p not in chosen], key=latest.__getitem__)
        if not broken:
            return None
        chosen += broken[: math.ceil(len(chosen) / 2)]
    kept = _minimised([part for part in parts if part in chosen], fails, budget, by_halves=False)
    is_minimal = len(kept) == 1 or not budget.deadline.has_passed
    search = f"a search of up to {budget.search_time_limit:.2g} s found no plan"
    reason = f"{search} for this, though one may exist"
    if len(kept) > 1:
        each = ", but found one with any of them left out" if is_minimal else ""
        reason = f"{search} for these together{each}"
    return proven_conflict(mission, kept, budget) or Conflict(kept, reason, False, is_minimal)


def _minimised(
    parts: Sequence[Part],
    fails: Callable[[Sequence[Part]], bool],
    budget: BudgetedPlanner,
    by_halves: bool = True,
) -> list[Part]:
    """Removes ever smaller blocks of parts, as in delta debugging, while the rest still fails."""
    kept = list(parts)
    size = len(kept) if by_halves else 1
    while True:
        size = math.ceil(size / 2)
        for begin in reversed(range(0, len(kept), size)):
            rest = kept[:begin] + kept[begin + size :]
            if rest and not budget.deadline.has_passed and fails(rest):
                kept = rest
        if size == 1:
            return kept


def _restricted(mission: Mission, parts: Sequence[Part]) -> Mission:
    return mission.replace(spec=stl.And(tuple(part.spec for part in parts)))
