"""Tries variants of a mission within one time budget."""

from __future__ import annotations

from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Result
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.infeasibility.proof import Proof, prove_impossible
from stl_planner.planning.planner import Planner

_SEARCHES = 6
"""How many searches that fail only by running out of time the budget must cover."""
_PROOFS = 40


class BudgetedPlanner:
    """Proofs and searches, none of which takes more than its share of `time_limit` seconds."""

    def __init__(self, time_limit: float, deadline: Deadline) -> None:
        self._time_limit, self.deadline = time_limit, deadline

    @property
    def patience(self) -> float:
        """The most seconds that one search gets."""
        return self._time_limit / _SEARCHES

    def share(self, part: float) -> BudgetedPlanner:
        """Trials that stop once `part` of the time that is left has gone."""
        outer = self.deadline
        return BudgetedPlanner(self._time_limit, Deadline(part * outer.remaining, lambda: outer.has_passed))

    def prove(self, mission: Mission, thorough: bool = False, margin: float = 0.0) -> Proof | None:
        deadline = Deadline(self._time_limit / _PROOFS if thorough else None, self._is_over)
        return prove_impossible(
            PlanningProblem.of(mission), thorough=thorough, margin=margin, deadline=deadline
        )

    def plan(self, mission: Mission, patience: float | None = None) -> Result | None:
        """The first verified plan that is found in time. `patience` can only shorten that time."""
        if self.deadline.has_passed or self.prove(mission, thorough=True):
            return None
        limit = min(self.patience, patience or self.patience)
        result = Planner(mission).plan(time_limit=limit, first_only=True, cancelled=self._is_over)
        return result if result.satisfied else None

    def _is_over(self) -> bool:
        return self.deadline.has_passed
