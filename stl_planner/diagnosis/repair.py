"""Finds a small change to a mission that gives it a plan."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import and_
from typing import Any

from stl_planner.diagnosis.budgeted_planner import BudgetedPlanner
from stl_planner.diagnosis.conflict import Conflict, Part, parts_of, proven_conflict
from stl_planner.diagnosis.edits import Edit, SpecEditor, Variant
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Result
from stl_planner.mission.windows import windows_of
from stl_planner.mission.wrapping import with_wrapped_angles

_EDIT_TIME_SHARE = 0.75
"""The share of the time after which only leaving a clause out is tried."""
_BISECTION_TIME_FACTOR = 4.0
"""While bisecting, a search gets this many times what the last success took, since failures are slow."""
_MIN_BISECTION_SECONDS = 0.4
"""The least time that such a search gets, so that timing noise does not fail it."""
_TURN_STEPS = 6
"""Steps added to the least that the proofs allow, since proofs ignore turns and detours."""
_SHORT_TURN_STEPS = 2
"""The second try for a shifted window, which `_TURN_STEPS` may have moved too far."""
_LONG_DETOUR_FACTOR = 4
"""How many times the first addition a monotone edit gets on its second try."""


@dataclass(frozen=True)
class Repair:
    """A changed mission, with the verified plan that shows that it works."""

    kind: str
    """`wrap`, `deadline`, `horizon`, `window`, `wait` or `drop`."""
    change: str
    """What was changed, in words."""
    mission: Mission = field(repr=False)
    result: Result = field(repr=False)

    @property
    def spec(self) -> str:
        """The whole repaired spec, as text."""
        return str(self.mission.spec)

    @property
    def horizon(self) -> float | None:
        """The repaired mission's horizon, in seconds."""
        return self.mission.horizon

    def as_dict(self) -> dict[str, Any]:
        """The repair as JSON values, with its plan's robustness in place of the plan."""
        return {
            "kind": self.kind,
            "change": self.change,
            "spec": self.spec,
            "horizon": self.horizon,
            "robustness": self.result.robustness,
        }


def find_repair(editor: SpecEditor, conflict: Conflict, budget: BudgetedPlanner) -> Repair | None:
    """The first of the editor's edits that plans, as small as it can be made; or else leaving clauses out."""
    editing = budget.with_time_share(_EDIT_TIME_SHARE)
    if repair := _tried("wrap", _wrapped(editor.mission, conflict), editing):
        return repair
    for edit in editor.edits():
        if editing.deadline.has_passed:
            break
        if found := _first_that_plans(editor, edit, editing, conflict.margin):
            return _smallest(editor, edit, *found, budget)
    for dropped in _omissions(editor.mission, editor.parts, conflict.parts, budget):
        if repair := _tried("drop", editor.without(dropped), budget):
            return repair
    return None


def _wrapped(mission: Mission, conflict: Conflict) -> Variant | None:
    """The mission with whole turns left out of the clauses in conflict, if they compare an angle."""
    at_fault, changed = {part.text for part in conflict.parts}, []
    clauses = [clause.formula for clause in mission.spec_clauses]
    for index, clause in enumerate(mission.spec_clauses):
        wrapped = with_wrapped_angles(clause.formula, mission)
        if wrapped is not None and any(
            p.text in at_fault for p in parts_of(mission.replace(spec=clause.formula))
        ):
            clauses[index] = wrapped
            changed.append(f"`{wrapped}`")
    if not changed:
        return None
    cause = "an angle keeps count of whole turns, so the same direction can differ by 2π; `wrap` ignores them"
    return Variant(mission.replace(spec=reduce(and_, clauses)), f"{cause}: {', '.join(changed)}")


def _tried(
    kind: str, variant: Variant | None, budget: BudgetedPlanner, time_limit: float = math.inf
) -> Repair | None:
    if variant is None or (result := budget.plan(variant.mission, time_limit)) is None:
        return None
    return Repair(kind, variant.change, variant.mission, result)


def _first_that_plans(
    editor: SpecEditor, edit: Edit, budget: BudgetedPlanner, margin: float
) -> tuple[Repair, int, int] | None:
    """A repair, its number of steps, and a smaller number that fails."""

    def is_refuted(steps: int) -> bool:
        variant = editor.relaxed(edit, steps)
        if variant is None or budget.deadline.has_passed:
            return True
        return budget.prove(variant.mission, thorough=True, margin=margin) is not None

    failed = 0
    for steps in _step_counts(edit):
        if not is_refuted(steps):
            break
        failed = steps
    else:
        return None
    while steps - failed > 1:
        middle = (failed + steps) // 2
        failed, steps = (middle, steps) if is_refuted(middle) else (failed, middle)
    # A detour is assumed to add half to the time that the window allows.
    extra = max(_TURN_STEPS, (steps + editor.steps_to(edit)) // 2)
    additions = [_TURN_STEPS, _SHORT_TURN_STEPS, extra]
    if edit.is_monotone:
        additions = [extra, _LONG_DETOUR_FACTOR * extra]
    for amount in dict.fromkeys(min(steps + addition, edit.max_steps) for addition in additions):
        if repair := _tried(edit.kind, editor.relaxed(edit, amount), budget):
            return repair, amount, failed
    return None


def _step_counts(edit: Edit) -> Iterator[int]:
    """Rising numbers of steps: doubling for a monotone edit, and growing by a quarter for any other."""
    steps = 1
    while steps < edit.max_steps:
        yield steps
        steps += steps if edit.is_monotone else max(1, steps // 4)
    if edit.max_steps > 0:
        yield edit.max_steps


def _smallest(
    editor: SpecEditor, edit: Edit, repair: Repair, steps: int, failed: int, budget: BudgetedPlanner
) -> Repair:
    """Bisects between `failed` steps, which give no plan, and `steps`, which give `repair`."""
    while steps - failed > 1 and not budget.deadline.has_passed:
        middle = (failed + steps) // 2
        time_limit = max(_MIN_BISECTION_SECONDS, _BISECTION_TIME_FACTOR * repair.result.solve_time)
        if smaller := _tried(edit.kind, editor.relaxed(edit, middle), budget, time_limit):
            repair, steps = smaller, middle
        else:
            failed = middle
    return repair


def _omissions(
    mission: Mission, parts: Sequence[Part], conflict: Sequence[Part], budget: BudgetedPlanner
) -> Iterator[list[Part]]:
    """Sets of parts to drop: one of `conflict`, goals first, and one of each further proven conflict."""

    def is_safety(part: Part) -> bool:
        return not any(window.is_deadline for window in windows_of(part.spec))

    last_first = conflict[::-1]
    for first in sorted(last_first, key=is_safety):
        dropped = [first]
        while rest := [part for part in parts if part not in dropped]:
            if budget.deadline.has_passed:
                return
            further = proven_conflict(mission, rest, budget)
            if further is None:
                yield dropped
                break
            dropped.append(min(reversed(further.parts), key=is_safety))
