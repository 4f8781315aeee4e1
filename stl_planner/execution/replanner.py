"""The slow replans, of a whole plan: warm from the plan before, or by a fresh search."""

from __future__ import annotations

from dataclasses import dataclass, replace

from stl_planner.errors import MissionError, suggestion
from stl_planner.execution.plan import Plan
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.driver import Driver, Effort
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.methods import METHODS, SearchRole
from stl_planner.planning.solvers.interface import Outcome, SolverOptions

LOOP_METHODS = tuple(name for name, method in METHODS.items() if method.default_time_limit is None)
"""The methods by which a running mission can be replanned: those that end without a time limit."""


def check_loop_method(method: str) -> None:
    """Raises MissionError, with the cause, unless `method` is one of LOOP_METHODS."""
    if method not in METHODS:
        raise MissionError(f"unknown method '{method}'{suggestion(method, LOOP_METHODS)}")
    if method not in LOOP_METHODS:
        raise MissionError(
            f"the method {method} cannot replan, since one solve may take minutes; "
            f"use one of {', '.join(LOOP_METHODS)}"
        )


@dataclass(frozen=True)
class ReplanOptions:
    """How much work a replan may take. The robot moves on meanwhile, so the answer must come soon."""

    improvement: float = 0.3
    """The share of the planner's budget for bettering a first plan."""
    nlp_iterations: int = 100
    """The most iterations of IPOPT. An iterate that has not converged still counts if it verifies."""


REPLANNING = ReplanOptions()


@dataclass(frozen=True)
class Failure:
    """Why there is no plan, in words for the user."""

    message: str
    is_proven: bool = False
    """Whether it is proven that the problem has none."""


class Replanner:
    """Replans one spec among regions of given shapes, by one of LOOP_METHODS, or raises MissionError."""

    def __init__(self, mission: Mission, seed: int = 0, method: str = "auto") -> None:
        check_loop_method(method)
        self.mission, self.method, self.seed = mission, method, seed
        options = SolverOptions(
            max_iterations=REPLANNING.nlp_iterations,
            corridor_rounds=1,
            is_replanning=True,
            seed=seed,
        )
        self.driver = Driver(mission, METHODS[method], options)

    @property
    def stage(self) -> Stage:
        return self.driver.stage

    def warm(self, problem: PlanningProblem, previous: Plan, deadline: Deadline) -> Plan | None:
        """A plan near `previous`, from its shifted solution. None if the solver's answer does not verify."""
        plan = _plan(problem, self.driver.warm(problem, previous.shifted(problem), deadline))
        return (
            replace(plan, timing=previous.timing or previous) if plan and problem.mission.is_brisk else plan
        )

    def cold(
        self,
        problem: PlanningProblem,
        deadline: Deadline,
        improves: bool = False,
        previous: Plan | None = None,
        is_optional: bool = False,
    ) -> Plan | Failure:
        """A search's first plan, or its best if it `improves`. `exact` and `smooth` then polish that.

        A search from `previous` finds nothing worse than that. One that `is_optional` gives up sooner.
        """
        improves |= not self.is_anytime
        outcome = self.driver.cold(
            problem,
            deadline,
            seed=self.seed,
            improvement=REPLANNING.improvement * improves,
            guess=None if previous is None else previous.shifted(problem).variables,
            effort=Effort.ALL_ROUTES if is_optional else Effort.FULL,
        )
        if not (outcome.satisfied or outcome.proven_infeasible) and (
            driver := self.driver.refitted(problem.mission)
        ):
            self.driver = driver
            return self.cold(problem, deadline, improves, previous, is_optional)
        cause = outcome.message if outcome.proven_infeasible else "no plan was found from here"
        return _plan(problem, outcome) or Failure(cause, outcome.proven_infeasible)

    @property
    def is_anytime(self) -> bool:
        """Whether the search's plans are the method's own, so that the robot can start on the first."""
        return METHODS[self.method].search_role is SearchRole.PLANS


def _plan(problem: PlanningProblem, outcome: Outcome) -> Plan | None:
    if outcome.verdict is None or not outcome.verdict.satisfied:
        return None
    return Plan(problem, outcome.verdict, outcome.warm_start, outcome.may_improve, outcome.is_hurried)
