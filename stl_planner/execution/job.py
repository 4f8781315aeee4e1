"""One piece of solving. It holds a snapshot and changes nothing in the loop, so it can run on any thread."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field

from stl_planner.errors import StlPlannerError
from stl_planner.execution.recovery import plan_recovery
from stl_planner.execution.replanner import Failure, Plan, Replanner
from stl_planner.logic.term import Term
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline


class Purpose(enum.Enum):
    MISSION = enum.auto()
    BEST_EFFORT = enum.auto()
    ESCAPE = enum.auto()
    EXPLAIN = enum.auto()


@dataclass(eq=False)
class Job:
    """`task` is to warm-start from `previous`, and `fresh_task` for a search. Only their lengths differ."""

    purpose: Purpose
    replanner: Replanner
    problem: PlanningProblem
    fresh_problem: PlanningProblem
    previous: Plan | None = None
    condition: Term | None = None
    """For an escape: what the robot must get back into."""
    explain: Callable[[Callable[[], bool]], str] | None = None
    is_cancelled: bool = False
    outcome: Plan | Failure = field(default=Failure("the job has not run"))
    was_warm: bool = False
    has_crashed: bool = False
    solve_time: float = 0.0

    def run(self) -> Job:
        """Never raises: a robot's loop must outlive a fault in a solver."""
        deadline = Deadline(cancelled=lambda: self.is_cancelled)
        try:
            self.outcome = self._solve(deadline)
        except StlPlannerError as error:
            self.outcome = Failure(str(error))
        except Exception as error:
            self.outcome, self.has_crashed = Failure(f"the solver failed: {error!r}"), True
        self.solve_time = deadline.elapsed
        return self

    def _solve(self, deadline: Deadline) -> Plan | Failure:
        if self.explain is not None:
            return Failure(self.explain(lambda: self.is_cancelled))
        if self.condition is not None:
            plan = plan_recovery(self.replanner.stage, self.problem, self.condition, deadline)
            return plan or Failure(
                "the robot is inside an obstacle or a forbidden place, with no safe way out"
            )
        plan = None if self.previous is None else self.replanner.warm(self.problem, self.previous, deadline)
        self.was_warm = plan is not None
        return plan or self.replanner.cold(self.fresh_problem, deadline)
