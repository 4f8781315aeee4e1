"""Plans and refutes variants of a mission within one time budget."""

from __future__ import annotations

import math

from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Result
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.infeasibility.proof import Proof, prove_impossible
from stl_planner.planning.planner import Planner

_SEARCHES_PER_BUDGET = 6
"""Searches that the budget must cover, since one that fails may use all of its time."""
_PROOFS_PER_BUDGET = 40
"""Thorough proofs that the budget must cover. Shrinking a conflict takes dozens."""


class BudgetedPlanner:
    """Runs proofs and searches until `deadline`, each within its share of `time_limit` seconds."""

    def __init__(self, time_limit: float, deadline: Deadline) -> None:
        self._time_limit, self.deadline = time_limit, deadline

    @property
    def search_time_limit(self) -> float:
        """The most seconds that one search gets."""
        return self._time_limit / _SEARCHES_PER_BUDGET

    def with_time_share(self, fraction: float) -> BudgetedPlanner:
        """A planner that stops once `fraction` of the remaining time has passed."""
        outer = self.deadline
        return BudgetedPlanner(
            self._time_limit, Deadline(fraction * outer.remaining, lambda: outer.has_passed)
        )

    def prove(self, mission: Mission, thorough: bool = False, margin: float = 0.0) -> Proof | None:
        """A proof that no plan has a robustness of `margin` or more, or None if none is found."""
        deadline = Deadline(self._time_limit / _PROOFS_PER_BUDGET if thorough else None, self._is_over)
        problem = PlanningProblem.of(mission)
        return prove_impossible(problem, thorough=thorough, margin=margin, deadline=deadline)

    def plan(self, mission: Mission, time_limit: float = math.inf) -> Result | None:
        """The first verified plan, or None. `time_limit`, in seconds, can only shorten the search."""
        if self.deadline.has_passed or self.prove(mission, thorough=True):
            return None
        limit = min(self.search_time_limit, time_limit)
        result = Planner(mission).plan(time_limit=limit, first_only=True, cancelled=self._is_over)
        return None if result.trace is None else result

    def _is_over(self) -> bool:
        return self.deadline.has_passed
