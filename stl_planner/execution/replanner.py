"""One replan: warm from the plan before where that works, and else a fresh search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stl_planner.errors import MissionError, suggestion
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.driver import Driver
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.methods import METHODS
from stl_planner.planning.solvers.interface import Guess, Outcome, SolverOptions, WarmStart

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
    """How much work a replan may take. The robot is waiting, and later replans go on improving the plan."""

    improvement: float = 0.3
    """The share of the planner's budget for bettering a first plan."""
    nlp_iterations: int = 100
    """The most iterations of IPOPT. An iterate that has not converged still counts if it verifies."""


REPLANNING = ReplanOptions()


@dataclass(frozen=True, eq=False)
class Plan:
    """A verified plan, with what its solver needs for a warm start. Its times are mission times."""

    problem: PlanningProblem
    verdict: Verdict
    warm_start: WarmStart | None = None

    @cached_property
    def motion(self) -> Motion:
        """The planned states and inputs at any time."""
        if self.verdict.monitor is not None:
            return self.verdict.monitor.motion
        assert self.verdict.trace is not None
        return Motion(self.problem.mission.robot, self.verdict.trace)

    def shifted(self, problem: PlanningProblem) -> Guess:
        """This plan at a later problem's samples. Past its end, its last sample is held."""
        return Guess(self.motion.table_at(np.minimum(problem.times, self.problem.times[-1])), self.warm_start)

    def rejoined(self, problem: PlanningProblem) -> Plan | None:
        """This plan as the controller would drive it from a later problem's start, if that still verifies."""
        reference = self.shifted(problem).variables
        verdict = verify(problem, problem.tracking_inputs(reference))
        return replace(self, problem=problem, verdict=verdict) if verdict.satisfied else None


@dataclass(frozen=True)
class Failure:
    """Why there is no plan, in words for the user."""

    message: str


class Replanner:
    """Replans one spec among one set of regions, by one of LOOP_METHODS. Raises MissionError for another."""

    def __init__(self, mission: Mission, seed: int = 0, method: str = "auto") -> None:
        check_loop_method(method)
        self.mission, self.method, self._seed = mission, method, seed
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
        return _plan(problem, self.driver.warm(problem, previous.shifted(problem), deadline))

    def cold(self, problem: PlanningProblem, deadline: Deadline) -> Plan | Failure:
        """A plan from a fresh search. With `exact` or `smooth`, the NLP then polishes it."""
        outcome = self.driver.cold(problem, deadline, seed=self._seed, improvement=REPLANNING.improvement)
        cause = outcome.message if outcome.proven_infeasible else "no plan was found from here"
        return _plan(problem, outcome) or Failure(cause)


def _plan(problem: PlanningProblem, outcome: Outcome) -> Plan | None:
    if outcome.verdict is None or not outcome.verdict.satisfied:
        return None
    return Plan(problem, outcome.verdict, outcome.warm_start)
