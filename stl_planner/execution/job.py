"""Units of solver work. A job holds a snapshot and changes nothing else, so it can run on any thread."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from stl_planner.errors import StlPlannerError
from stl_planner.execution.plan import Plan
from stl_planner.execution.recovery import plan_recovery
from stl_planner.execution.replanner import Failure, Replanner
from stl_planner.execution.standing_start import after_standing, with_wait
from stl_planner.logic.term import Term
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline

Explainer = Callable[[Mission, Callable[[], bool]], str]
"""Says why a mission has no plan. It polls its second argument, and gives up when that returns true."""


class Purpose(enum.Enum):
    """What a job, or the plan that it finds, is for."""

    MISSION = enum.auto()
    BEST_EFFORT = enum.auto()
    RECOVERY = enum.auto()
    EXPLANATION = enum.auto()
    PREVIEW = enum.auto()


@dataclass(eq=False)
class Job(ABC):
    """One solve. Set `is_cancelled` from any thread to end it soon; `run` fills in the fields after that."""

    purpose: Purpose
    is_urgent: bool = field(default=True, kw_only=True)
    """False if the robot has a good plan meanwhile."""
    is_cancelled: bool = field(default=False, init=False)
    outcome: Plan | Failure = field(default=Failure("the job has not run"), init=False)
    was_warm: bool = field(default=False, init=False)
    """Whether the plan came from a warm start, and not from a fresh search."""
    has_crashed: bool = field(default=False, init=False)
    solve_time: float = field(default=0.0, init=False)
    """Wall seconds. It is only reported: no decision depends on it."""

    def run(self, spend: Callable[[float], None] = lambda _: None) -> Job:
        """Solves, and returns the job itself. It never raises: a robot must outlive a fault in a solver.

        `spend` is as for `Deadline`.
        """
        deadline = Deadline(cancelled=lambda: self.is_cancelled, spend=spend)
        try:
            self.outcome = self._solve(deadline)
        except StlPlannerError as error:
            self.outcome = Failure(str(error))
        except Exception as error:
            self.outcome, self.has_crashed = Failure(f"the solver failed: {error!r}"), True
        self.solve_time = deadline.elapsed
        return self

    @abstractmethod
    def _solve(self, deadline: Deadline) -> Plan | Failure: ...


@dataclass(eq=False)
class ReplanJob(Job):
    """Solves `problem` warm from the plan `previous`, and failing that `fresh_problem` by a search.

    The two problems differ only in their length: a warm start ends where its plan does.
    """

    replanner: Replanner
    problem: PlanningProblem
    fresh_problem: PlanningProblem
    previous: Plan | None = None
    waits: tuple[int, int] = (0, 0)
    """The steps for which the robot is to stand first, since a warm solve and a search take so long."""
    improves: bool = False
    """Whether the search goes on after its first plan."""

    def _solve(self, deadline: Deadline) -> Plan | Failure:
        if self.previous is not None:
            plan = self.replanner.warm(after_standing(self.problem, self.waits[0]), self.previous, deadline)
            if plan is not None and (plan := with_wait(self.problem, plan)) is not None:
                self.was_warm = True
                return plan
        found = self.replanner.cold(
            after_standing(self.fresh_problem, self.waits[1]), deadline, self.improves
        )
        if isinstance(found, Failure):
            return found
        return with_wait(self.fresh_problem, found) or Failure("no plan was found from here")


@dataclass(eq=False)
class ImprovementJob(ReplanJob):
    """Searches for a better plan than `previous`, while the robot drives that."""

    def _solve(self, deadline: Deadline) -> Plan | Failure:
        if self.previous is not None and self.previous.scope.wait is not None:
            return self.replanner.more_patient(self.fresh_problem, self.previous, deadline)
        return self.replanner.cold(self.fresh_problem, deadline, improves=True, previous=self.previous)


@dataclass(eq=False)
class RecoveryJob(Job):
    """Plans from the start of `problem` to a place where `condition` holds and the map is clear."""

    purpose: Purpose = field(default=Purpose.RECOVERY, init=False)
    replanner: Replanner
    problem: PlanningProblem
    condition: Term

    def _solve(self, deadline: Deadline) -> Plan | Failure:
        plan = plan_recovery(self.replanner.driver, self.problem, self.condition, deadline)
        return plan or Failure("the robot is inside an obstacle or a forbidden place, with no safe way out")


@dataclass(eq=False)
class ExplanationJob(Job):
    """Diagnoses a mission that has no plan. Its outcome is a failure whose message is the diagnosis."""

    purpose: Purpose = field(default=Purpose.EXPLANATION, init=False)
    explainer: Explainer
    mission: Mission

    def _solve(self, deadline: Deadline) -> Failure:
        return Failure(self.explainer(self.mission, lambda: self.is_cancelled))
