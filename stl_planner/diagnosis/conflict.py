"""Finds a smallest set of the user's clauses that cannot hold together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from stl_planner.diagnosis.budgeted_planner import BudgetedPlanner
from stl_planner.logic import formula as stl
from stl_planner.logic.formula import Formula, conjuncts
from stl_planner.mission.mission import Mission
from stl_planner.mission.windows import closed, reach_of, spelt_out
from stl_planner.monitoring.verifier import robustness_range, signals_of

_HAIR = 1e-4
"""A margin too small to drive by."""


@dataclass(frozen=True, eq=False)
class Part:
    """A top-level clause, or one of the conditions in `always (a and b)`."""

    text: str
    alone: Formula
    """What it asks, as a spec of its own."""
    clause: Formula
    """The top-level clause, and `core` is the part within it."""
    core: Formula


@dataclass(frozen=True)
class Conflict:
    parts: Sequence[Part]
    reason: str
    proven: bool
    is_minimal: bool
    margin: float = 0.0
    """The robustness that the parts are shown not to reach."""


def parts_of(mission: Mission) -> list[Part]:
    return [part for clause in mission.clauses for part in _split(clause.formula, mission)]


def _split(written: Formula, mission: Mission) -> Iterator[Part]:
    clause = spelt_out(written, mission)
    if not (isinstance(written, stl.Always) and isinstance(clause, stl.Always)):
        yield Part(written.text, clause, clause, clause)
        return
    words, cores = conjuncts(written.operand), conjuncts(clause.operand)
    if len(cores) == 1 or len(cores) != len(words):
        yield Part(written.text, clause, clause, clause)
        return
    reach = reach_of(clause.operand, mission)
    for word, core in zip(words, cores, strict=True):
        # An open window ends early by the longest reach within it, which must not change with the split.
        is_longest = reach_of(core, mission) == reach
        interval = clause.interval if is_longest else closed(clause, mission, mission.horizon or math.inf)
        text = word.text if isinstance(word, stl.Name) else f"({word.text})"
        yield Part(f"always{clause.interval} {text}", stl.Always(interval, core), clause, core)


def proven_conflict(
    mission: Mission, parts: Sequence[Part], planner: BudgetedPlanner, margin: float = 0.0
) -> Conflict | None:
    """A conflict from which no part can be taken without losing the proof."""
    for thorough in (False, True):
        if proof := planner.prove(_only(mission, parts), thorough, margin):
            break
    else:
        return None
    reasons = [proof.message]

    def fails(subset: Sequence[Part]) -> bool:
        # Once a quick proof has left few parts, the thorough one may do with fewer still.
        found = planner.prove(_only(mission, subset), thorough or len(subset) <= 2, margin)
        reasons.extend([found.message] if found else [])
        return found is not None

    kept = _shrunk(parts, fails, planner)
    return Conflict(kept, reasons[-1], proven=margin == 0, is_minimal=not planner.deadline.has_passed)


def find_conflict(mission: Mission, parts: Sequence[Part], planner: BudgetedPlanner) -> Conflict | None:
    """None if the mission turns out to have a plan. `mission` must have its horizon in seconds."""
    if conflict := proven_conflict(mission, parts, planner):
        return conflict
    conflict = proven_conflict(mission, parts, planner, _HAIR)
    if conflict and planner.plan(_only(mission, conflict.parts)) is None:
        reason = f"at best a plan could just touch an edge, with no margin at all: {conflict.reason}"
        return Conflict(conflict.parts, reason, False, conflict.is_minimal, _HAIR)
    return _searched_conflict(mission, parts, planner)


def _searched_conflict(mission: Mission, parts: Sequence[Part], planner: BudgetedPlanner) -> Conflict | None:
    """Adds the parts that the last plan breaks until there is no plan, since a search that fails is slow."""
    terms = [_only(mission, [part]).term for part in parts]
    margins: list[dict[Part, float]] = []

    def fails(subset: Sequence[Part]) -> bool:
        if any(all(known[part] >= 0 for part in subset) for known in margins):
            return False
        result = planner.plan(_only(mission, subset))
        if result is None or result.trace is None:
            return not planner.deadline.has_passed
        monitor = signals_of(mission, result.trace)
        margins.append({p: robustness_range(monitor, term)[0] for p, term in zip(parts, terms, strict=True)})
        return False

    chosen = [next((part for part in parts if not isinstance(part.alone, stl.Always)), parts[0])]
    while not fails(chosen):
        if planner.deadline.has_passed:
            return Conflict(parts, "the time ran out before the clauses at fault were found", False, False)
        latest = margins[-1]
        broken = sorted([p for p in parts if latest[p] < 0 and p not in chosen], key=latest.__getitem__)
        if not broken:
            return None
        chosen += broken[: math.ceil(len(chosen) / 2)]
    kept = _shrunk([part for part in parts if part in chosen], fails, planner, by_halves=False)
    is_minimal = len(kept) == 1 or not planner.deadline.has_passed
    search = f"a search of up to {planner.patience:.2g} s found no plan"
    reason = f"{search} for this, though one may exist"
    if len(kept) > 1:
        each = ", but found one with any of them left out" if is_minimal else ""
        reason = f"{search} for these together{each}"
    return proven_conflict(mission, kept, planner) or Conflict(kept, reason, False, is_minimal)


def _shrunk(
    parts: Sequence[Part],
    fails: Callable[[Sequence[Part]], bool],
    planner: BudgetedPlanner,
    by_halves: bool = True,
) -> list[Part]:
    """Takes out ever smaller runs of parts, for as long as what is left still fails."""
    kept = list(parts)
    size = len(kept) if by_halves else 1
    while True:
        size = math.ceil(size / 2)
        for begin in reversed(range(0, len(kept), size)):
            rest = kept[:begin] + kept[begin + size :]
            if rest and not planner.deadline.has_passed and fails(rest):
                kept = rest
        if size == 1:
            return kept


def _only(mission: Mission, parts: Sequence[Part]) -> Mission:
    return mission.replace(spec=stl.And(tuple(part.alone for part in parts)))
