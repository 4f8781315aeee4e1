"""Why a mission has no plan, and what would give it one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from stl_planner import limits
from stl_planner.diagnosis.budgeted_planner import BudgetedPlanner
from stl_planner.diagnosis.conflict import find_conflict, parts_of
from stl_planner.diagnosis.edits import SpecEditor
from stl_planner.diagnosis.repair import Repair, find_repair
from stl_planner.errors import StlPlannerError
from stl_planner.logic.term import UNIVERSAL, walk
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.windows import horizon_of
from stl_planner.planning.deadline import Cancellation, Deadline
from stl_planner.planning.infeasibility.proof import start_fault
from stl_planner.text import one_line, printable

_CONFLICT_TIME_SHARE = 0.55
"""The share of the time that finding the conflict may take. The repair gets the rest."""
_MIN_PREFIX_STEPS = 60
"""Steps of an infinite-horizon mission that are examined, however short its windows are."""
_MAX_QUOTED = 6
"""Clauses that the text quotes. The rest are counted."""
_QUOTE_WIDTH = 100
"""Characters of each."""


@dataclass(frozen=True)
class Diagnosis:
    """Why a mission has no plan, with a repair if one was found. `str` gives a few lines of plain text."""

    conflict: tuple[str, ...]
    """The clauses at fault, in the user's words. Empty if the start is at fault, or a plan was found."""
    proven: bool
    """Whether it is proven that no plan exists. Otherwise none was found."""
    reason: str
    """The proof in words, or what was tried."""
    repair: Repair | None = None
    is_minimal: bool = True
    """False if the time ran out while the conflict was being narrowed down."""

    def as_dict(self) -> dict[str, Any]:
        """The fields as JSON values, as a result file holds them under `diagnosis`."""
        return {
            "conflict": list(self.conflict),
            "proven": self.proven,
            "is_minimal": self.is_minimal,
            "reason": self.reason,
            "repair": None if self.repair is None else self.repair.as_dict(),
        }

    def __str__(self) -> str:
        if not self.conflict and not self.proven:
            return f"{self.reason.capitalize()}."
        lines = []
        if self.conflict:
            quoted = [f"`{one_line(text, _QUOTE_WIDTH)}`" for text in self.conflict[:_MAX_QUOTED]]
            quoted += [f"{len(self.conflict) - _MAX_QUOTED} more"] * (len(self.conflict) > _MAX_QUOTED)
            label = "At fault" if len(quoted) == 1 else "In conflict"
            lines.append(f"{label if self.is_minimal else 'The fault lies among'}: {' and '.join(quoted)}")
        lines.append(f"{'Proven' if self.proven else 'Not proven'}: {self.reason}.")
        if self.repair is not None:
            lines.append(f"Repair, planned and verified: {self.repair.change}.")
        return printable("\n".join(lines))


def diagnose(
    mission: Mission, *, time_limit: float = 10.0, cancelled: Callable[[], bool] = lambda: False
) -> Diagnosis:
    """Explains a mission for which no plan was found, in about `time_limit` seconds at most.

    With an infinite horizon, only a finite prefix is examined. `cancelled` is polled, and ends the work
    the first time that it is true. Raises what that raises, and StlPlannerError for a bad `time_limit`.
    """
    if not 0 <= time_limit < math.inf:
        raise StlPlannerError(f"time_limit must be a finite number of seconds, 0 or more, not {time_limit}")
    with Cancellation(cancelled) as cancellation:
        return _diagnosis(mission, BudgetedPlanner(time_limit, Deadline(time_limit, cancellation)))


def _diagnosis(mission: Mission, budget: BudgetedPlanner) -> Diagnosis:
    # A subset of the clauses must keep the horizon, even where the whole spec's reach had set it.
    bounded = mission.replace(horizon=round(_examined_steps(mission) * mission.dt, 9), preferences=())
    if fault := start_fault(PlanningProblem.of(bounded)):
        return Diagnosis((), True, fault)
    parts = parts_of(bounded)
    conflict = find_conflict(bounded, parts, budget.with_time_share(_CONFLICT_TIME_SHARE))
    if conflict is None:
        return Diagnosis((), False, "no clauses conflict, since a further search found a plan")
    editor = SpecEditor(bounded, parts, conflict.parts, is_prefix=mission.steps is None)
    repair = find_repair(editor, conflict, budget)
    proven, reason = conflict.proven, conflict.reason
    if mission.steps is None:
        # No finite prefix refutes an `eventually` or `until` without a deadline.
        if any(term.last is None and term.kind not in UNIVERSAL for term in walk(mission.term)):
            proven, reason = False, f"within the first {bounded.horizon:g} s, {reason}"
        if repair is not None:
            repair = _for_infinite_horizon(repair)
    return Diagnosis(tuple(part.text for part in conflict.parts), proven, reason, repair, conflict.is_minimal)


def _examined_steps(mission: Mission) -> int:
    if mission.steps is not None:
        return mission.steps
    lookahead = math.ceil((mission.lookahead or 0.0) / mission.dt)
    return min(limits.STEPS, max(_MIN_PREFIX_STEPS, lookahead, 2 * horizon_of(mission.spec, mission)))


def _for_infinite_horizon(repair: Repair) -> Repair | None:
    if repair.kind == "horizon":
        return None
    change = f"{repair.change.partition(', with a horizon')[0]} (planned for the first {repair.horizon:g} s)"
    return replace(repair, change=change, mission=repair.mission.replace(horizon=math.inf))
