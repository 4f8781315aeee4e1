"""Finds a small change to a mission that gives it a plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from stl_planner.diagnosis.budgeted_planner import BudgetedPlanner
from stl_planner.diagnosis.conflict import Conflict, Part, proven_conflict
from stl_planner.diagnosis.edits import Edit, Editor, Variant
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Result
from stl_planner.mission.windows import windows_of

_FOR_EDITS = 0.75
"""The share of the time after which only leaving a clause out is tried."""
_PATIENCE = 4.0
_LEAST_PATIENCE = 0.4
"""In looking for a smaller change, a search gets `_PATIENCE` times what the last took, or these seconds."""


@dataclass(frozen=True)
class Repair:
    """A changed mission, with the verified plan that shows that it works."""

    kind: str
    """`deadline`, `horizon`, `window`, `wait` or `drop`."""
    change: str
    mission: Mission = field(repr=False)
    result: Result = field(repr=False)

    @property
    def spec(self) -> str:
        return str(self.mission.spec)

    @property
    def horizon(self) -> float | None:
        return self.mission.horizon

    def as_dict(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "change": self.change,
            "spec": self.spec,
            "horizon": self.horizon,
            "robustness": self.result.robustness,
        }


def find_repair(editor: Editor, conflict: Conflict, planner: BudgetedPlanner) -> Repair | None:
    """The first of the editor's edits that plans, as small as it can be made; or else leaving clauses out."""
    editing = planner.share(_FOR_EDITS)
    for edit in editor.edits():
        if editing.deadline.has_passed:
            break
        if found := _first_that_plans(editor, edit, editing, conflict.margin):
            return _least(editor, edit, *found, planner)
    for dropped in _omissions(editor.mission, editor.parts, conflict.parts, planner):
        if repair := _tried("drop", editor.without(dropped), planner):
            return repair
    return None


def _tried(
    kind: str, variant: Variant | None, planner: BudgetedPlanner, patience: float | None = None
) -> Repair | None:
    if variant is None or (result := planner.plan(variant.mission, patience)) is None:
        return None
    return Repair(kind, variant.change, variant.mission, result)


def _first_that_plans(
    editor: Editor, edit: Edit, planner: BudgetedPlanner, margin: float
) -> tuple[Repair, int, int] | None:
    """A repair, its number of steps, and a smaller number that fails."""

    def is_hopeless(steps: int) -> bool:
        variant = editor.eased(edit, steps)
        if variant is None or planner.deadline.has_passed:
            return True
        return planner.prove(variant.mission, thorough=True, margin=margin) is not None

    failed = 0
    for steps in _amounts(edit):
        if not is_hopeless(steps):
            break
        failed = steps
    else:
        return None
    while steps - failed > 1:
        middle = (failed + steps) // 2
        failed, steps = (middle, steps) if is_hopeless(middle) else (failed, middle)
    # Proofs know no turns or detours, so a plan tends to need somewhat more than they allow.
    ample = max(6, (steps + editor.steps_to(edit)) // 2)
    amounts = [steps + ample, steps + 4 * ample] if edit.only_eases else [steps + 6, steps + 2, steps + ample]
    for amount in dict.fromkeys(min(amount, edit.most) for amount in amounts):
        if repair := _tried(edit.kind, editor.eased(edit, amount), planner):
            return repair, amount, failed
    return None


def _amounts(edit: Edit) -> Iterator[int]:
    """Rising numbers of steps: doubling where more never hurts, and closer together where it may."""
    steps = 1
    while steps < edit.most:
        yield steps
        steps += steps if edit.only_eases else max(1, steps // 4)
    if edit.most > 0:
        yield edit.most


def _least(
    editor: Editor, edit: Edit, repair: Repair, steps: int, failed: int, planner: BudgetedPlanner
) -> Repair:
    while steps - failed > 1 and not planner.deadline.has_passed:
        middle = (failed + steps) // 2
        patience = max(_LEAST_PATIENCE, _PATIENCE * repair.result.solve_time)
        if smaller := _tried(edit.kind, editor.eased(edit, middle), planner, patience):
            repair, steps = smaller, middle
        else:
            failed = middle
    return repair


def _omissions(
    mission: Mission, parts: Sequence[Part], conflict: Sequence[Part], planner: BudgetedPlanner
) -> Iterator[list[Part]]:
    """Each part in conflict, tasks before safety, with one from each further conflict that can be proven."""

    def is_safety(part: Part) -> bool:
        return not any(window.is_deadline for window in windows_of(part.alone))

    last_first = conflict[::-1]
    for first in sorted(last_first, key=is_safety):
        dropped = [first]
        while rest := [part for part in parts if part not in dropped]:
            if planner.deadline.has_passed:
                return
            further = proven_conflict(mission, rest, planner)
            if further is None:
                yield dropped
                break
            dropped.append(min(reversed(further.parts), key=is_safety))
