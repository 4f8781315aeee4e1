"""Why a mission has no plan, and what would give it one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from stl_planner import limits
from stl_planner.diagnosis.budgeted_planner import BudgetedPlanner
from stl_planner.diagnosis.conflict import find_conflict, parts_of
from stl_planner.diagnosis.edits import Editor
from stl_planner.diagnosis.repair import Repair, find_repair
from stl_planner.errors import StlPlannerError
from stl_planner.logic.term import UNIVERSAL, walk
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.windows import reach_of
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.infeasibility.proof import start_fault
from stl_planner.text import one_line, printable

_FOR_THE_CONFLICT = 0.55
"""The share of the time that finding the conflict may take. The repair gets the rest."""
_LEAST_STRETCH = 60
"""Steps of a mission without end that are looked at, however short its windows are."""
_MOST_QUOTED = 6
_QUOTE_WIDTH = 100


@dataclass(frozen=True)
class Diagnosis:
    """`str` gives a few lines of plain text."""

    conflict: tuple[str, ...]
    """The clauses at fault, in the user's words. None are where the start is, or where a plan was found."""
    proven: bool
    """Whether it is proven that no plan exists. Otherwise none was found."""
    reason: str
    repair: Repair | None = None
    is_minimal: bool = True
    """False if the time ran out while the conflict was being narrowed down."""

    def as_dict(self) -> dict[str, Any]:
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
            quoted = [f"`{one_line(text, _QUOTE_WIDTH)}`" for text in self.conflict[:_MOST_QUOTED]]
            quoted += [f"{len(self.conflict) - _MOST_QUOTED} more"] * (len(self.conflict) > _MOST_QUOTED)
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

    Of a mission without end it looks at a first stretch. Raises StlPlannerError for a bad `time_limit`.
    """
    if not 0 <= time_limit < math.inf:
        raise StlPlannerError(f"time_limit must be a finite number of seconds, 0 or more, not {time_limit}")
    planner = BudgetedPlanner(time_limit, Deadline(time_limit, cancelled))
    # A subset of the clauses must keep the horizon, even where the whole spec's reach had set it.
    bounded = mission.replace(horizon=round(_steps(mission) * mission.dt, 9))
    if fault := start_fault(PlanningProblem.of(bounded)):
        return Diagnosis((), True, fault)
    parts = parts_of(bounded)
    conflict = find_conflict(bounded, parts, planner.share(_FOR_THE_CONFLICT))
    if conflict is None:
        return Diagnosis((), False, "no clauses conflict, since a further search found a plan")
    repair = find_repair(Editor(bounded, parts, conflict.parts, mission.steps is None), conflict, planner)
    proven, reason = conflict.proven, conflict.reason
    if mission.steps is None:
        # What may happen at any time at all is not ruled out by any stretch.
        if any(term.last is None and term.kind not in UNIVERSAL for term in walk(mission.term)):
            proven, reason = False, f"within the first {bounded.horizon:g} s, {reason}"
        if repair is not None:
            repair = _without_end(repair)
    return Diagnosis(tuple(part.text for part in conflict.parts), proven, reason, repair, conflict.is_minimal)


def _steps(mission: Mission) -> int:
    if mission.steps is not None:
        return mission.steps
    lookahead = math.ceil((mission.lookahead or 0.0) / mission.dt)
    return min(limits.STEPS, max(_LEAST_STRETCH, lookahead, 2 * reach_of(mission.spec, mission)))


def _without_end(repair: Repair) -> Repair | None:
    if repair.kind == "horizon":
        return None
    change = f"{repair.change.partition(', with a horizon')[0]} (planned for the first {repair.horizon:g} s)"
    return replace(repair, change=change, mission=repair.mission.replace(horizon=math.inf))
