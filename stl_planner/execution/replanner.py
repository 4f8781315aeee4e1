"""The slow replans, of a whole plan: warm from the plan before, or by a fresh search."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stl_planner.errors import MissionError, suggestion
from stl_planner.execution.local.global_plan import GlobalPlan, VerifiedPath
from stl_planner.execution.plan import Plan
from stl_planner.execution.scope import Scope, within_scope
from stl_planner.execution.waiting import waiting_plan
from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.term import FALSE, all_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import Assumption, PlanningProblem
from stl_planner.mission.wording import listed
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.driver import Effort
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.methods import METHODS, SearchRole
from stl_planner.planning.preferences import choose
from stl_planner.planning.signals.driver import driver_for
from stl_planner.planning.solvers.interface import Outcome, SolverOptions
from stl_planner.text import seconds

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
    reserve: float = 2.0
    """A preference endangers the spec if it costs the spec the seconds to bear a hold-up of this length."""
    longer_wait: float = 4.0
    longer_waits: int = 4
    """A robot that is to wait seeks, up to so many times, a plan that can afford so many seconds more."""
    longer_way: float = 1.0
    """It takes one that drives so many metres more before the wait. Any other would only hurry after it."""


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
        self.driver = driver_for(mission, METHODS[method], options)

    @property
    def stage(self) -> Stage:
        return self.driver.stage

    def warm(self, problem: PlanningProblem, previous: Plan, deadline: Deadline) -> Plan | None:
        """A plan near `previous`, from its shifted solution. None if the solver's answer does not verify."""
        plan = _plan(problem, self.driver.warm(problem, previous.shifted(problem), deadline))
        timing = (previous.timing or previous) if problem.mission.is_brisk else None
        return plan and replace(plan, timing=timing, scope=previous.scope)

    def cold(
        self,
        problem: PlanningProblem,
        deadline: Deadline,
        improves: bool = False,
        previous: Plan | None = None,
        is_optional: bool = False,
        most: Effort = Effort.FULL,
    ) -> Plan | Failure:
        """A search's first plan, or its best if it `improves`. `exact` and `smooth` then polish that.

        A search from `previous` finds nothing worse than that. One that `is_optional` gives up sooner, and
        none takes more effort than `most`.
        """
        improves |= not self.is_anytime
        failures: list[Outcome] = []

        def solve(kept: Sequence[int], assumption: Assumption | None) -> Outcome:
            term = all_of(problem.term, *[problem.preferences[index] for index in kept])
            outcome = self.driver.cold(
                replace(problem, term=term, assumption=assumption or problem.assumption),
                deadline,
                seed=self.seed,
                improvement=REPLANNING.improvement * improves,
                guess=None if previous is None else previous.shifted(problem).variables,
                effort=min(_effort(problem, is_optional or bool(kept), improves or not kept), most),
            )
            failures.extend([outcome] * (not outcome.has_plan))
            return outcome

        outcome, dropped = choose(
            problem, problem.preferences, solve, lambda *plans: _objection(problem, *plans)
        )
        if not (outcome.has_plan or outcome.proven_infeasible) and (
            driver := self.driver.refitted(problem.mission)
        ):
            self.driver = driver
            return self.cold(problem, deadline, improves, previous, is_optional, most)
        hopeless = sum(each.proven_infeasible for each in failures) + problem.preferences.count(FALSE)
        scope = Scope(dropped, may_regain=len(dropped) > hopeless)
        if outcome.assumption.free and outcome.verdict is not None and outcome.verdict.trace is not None:
            plan = self._waiting(problem, outcome, scope, deadline)
            names = listed(sorted(outcome.assumption.free))
            cause = f"there is no plan without a change of {names}, and no time or place to wait for one"
            return Failure(cause) if plan is None else replace(plan, is_hurried=outcome.is_hurried)
        cause = outcome.message if outcome.proven_infeasible else "no plan was found from here"
        plan = _plan(within_scope(problem, scope, problem.steps) if problem.preferences else problem, outcome)
        return Failure(cause, outcome.proven_infeasible) if plan is None else replace(plan, scope=scope)

    def _waiting(self, problem: PlanningProblem, outcome: Outcome, scope: Scope, _: Deadline) -> Plan | None:
        """A plan that counts on no signal, from an `outcome` that does."""
        assert outcome.verdict is not None
        assert outcome.verdict.trace is not None
        return waiting_plan(problem, outcome.verdict.trace, outcome.assumption, scope)

    def more_patient(self, problem: PlanningProblem, plan: Plan, deadline: Deadline) -> Plan | Failure:
        """For a robot whose `plan` waits: one that need not, or else one that can afford a longer wait.

        That one does first what needs no signal.
        """
        found = self.cold(replace(problem, assumption=Assumption()), deadline, is_optional=True)
        for _ in range(REPLANNING.longer_waits if isinstance(found, Failure) else 0):
            assert plan.scope.wait is not None
            due = (plan.scope.wait.until + REPLANNING.longer_wait) / problem.mission.dt - problem.first_step
            if due >= problem.steps:
                break
            late = replace(problem, assumption=Assumption(signals_in(problem.term), math.ceil(due)))
            other = self.cold(late, deadline, is_optional=True)
            if (
                isinstance(other, Failure)
                or (other.scope.wait and _length(other) < _length(plan) + REPLANNING.longer_way)
                or other.scope.is_less_than(plan.scope)
            ):
                break
            found = plan = other
            if plan.scope.wait is None:
                break
        return found if isinstance(found, Failure) else replace(found, may_improve=False)

    @property
    def is_anytime(self) -> bool:
        """Whether the search's plans are the method's own, so that the robot can start on the first."""
        return METHODS[self.method].search_role is SearchRole.PLANS


def _plan(problem: PlanningProblem, outcome: Outcome) -> Plan | None:
    if outcome.verdict is None or not outcome.verdict.satisfied:
        return None
    return Plan(problem, outcome.verdict, outcome.warm_start, outcome.may_improve, outcome.is_hurried)


def _length(plan: Plan) -> float:
    """In metres."""
    return float(
        np.hypot(*np.diff(plan.table(plan.steps)[:, plan.problem.mission.robot.position], axis=0).T).sum()
    )


def _effort(problem: PlanningProblem, is_optional: bool, has_time: bool) -> Effort:
    if not has_time or (problem.assumption is not None and problem.assumption.step):
        return Effort.FIRST_ROUTES
    return Effort.ALL_ROUTES if is_optional else Effort.FULL


def _objection(problem: PlanningProblem, outcome: Outcome, without: Outcome) -> str:
    """Why a plan with a preference endangers the spec, compared with a plan `without` any."""

    def bears_hold_up(each: Outcome) -> bool:
        plan, held = _plan(problem, each), math.ceil(REPLANNING.reserve / problem.mission.dt)
        path = None if plan is None else VerifiedPath.of(plan)
        return bool(path and GlobalPlan.of(path, problem.term, problem.first_step, problem.steps, 1, held))

    is_worse = not bears_hold_up(outcome) and bears_hold_up(without)
    return f"it would leave the spec less than {seconds(REPLANNING.reserve)} to spare" * is_worse
