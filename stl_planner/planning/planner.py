"""The public planner: a mission in, and a verified plan or the reason why there is none out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError, suggestion
from stl_planner.logic.term import Term
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Result, Status
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.breakdown import open_responses
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.deadline import Cancellation, Deadline
from stl_planner.planning.driver import Driver
from stl_planner.planning.guess.trajectory import at_rest
from stl_planner.planning.methods import METHODS, SearchRole
from stl_planner.planning.solvers.interface import Outcome, SolverOptions
from stl_planner.robots.robot import Robot

_FOR_CLOSING = 0.5
"""The share of a time limit that goes to a plan that leaves no triggered response open."""


class Planner:
    """Plans one mission, as often as asked. What it builds for the spec is built once, on first use.

    `method` is `auto`, `exact`, `smooth` or `micp`, and `k` the sharpness of `smooth`.
    Raises MissionError for bad arguments.
    """

    def __init__(self, mission: Mission, method: str = "auto", *, k: float = 25.0) -> None:
        if method not in METHODS:
            raise MissionError(f"unknown method '{method}'{suggestion(method, METHODS)}")
        if not 0 < k < math.inf:
            raise MissionError(f"k must be a positive number, not {k}")
        self.mission, self.method = mission, method
        self._driver = Driver(mission, METHODS[method], SolverOptions(sharpness=k))
        self._problem = PlanningProblem.of(mission)

    def plan(
        self,
        *,
        start: Mapping[str, float] | None = None,
        guess: Trace | None = None,
        time_limit: float | None = None,
        seed: int = 0,
        on_plan: Callable[[Result], None] | None = None,
        first_only: bool = False,
        cancelled: Callable[[], bool] = lambda: False,
    ) -> Result:
        """The best verified plan found within `time_limit` seconds, or a result that says why there is none.

        `start` replaces the robot's starting state. `guess` is resampled to the mission's steps. `on_plan` is
        called with each better plan as `auto` finds it, and `first_only` stops at the first. `cancelled` is
        polled, and ends the search the first time that it is true. What it raises is raised from here.
        """
        if time_limit is not None and not time_limit > 0:
            raise MissionError(f"the time limit must be a positive number of seconds, not {time_limit}")
        if seed < 0:
            raise MissionError(f"the seed must be 0 or more, not {seed}")
        with Cancellation(cancelled) as cancellation:
            return self._plan(start, guess, time_limit, seed, on_plan, first_only, cancellation)

    def _plan(
        self,
        start: Mapping[str, float] | None,
        guess: Trace | None,
        time_limit: float | None,
        seed: int,
        on_plan: Callable[[Result], None] | None,
        first_only: bool,
        cancelled: Cancellation,
    ) -> Result:
        method = METHODS[self.method]
        deadline = Deadline(time_limit or method.default_time_limit, cancelled)
        problem = self._problem
        if start is not None:
            problem = replace(problem, start=Robot(self.mission.robot.model, start=start).start_state)
        is_anytime = method.search_role is SearchRole.PLANS
        plan_times: list[float] = []

        def announce(verdict: Verdict) -> None:
            plan_times.append(deadline.elapsed)
            if on_plan is not None:
                on_plan(replace(self._success(problem, verdict, deadline), first_plan_time=plan_times[0]))

        def solve(term: Term, deadline: Deadline) -> Outcome:
            return self._driver.cold(
                replace(problem, term=term),
                deadline,
                seed=seed,
                improvement=1.0 if is_anytime and not first_only else 0.0,
                guess=None if guess is None else _on_samples(guess, problem),
                is_optional=term is not problem.term,
                on_plan=announce if is_anytime else lambda _: None,
            )

        outcome, closed = None, self.mission.closed_term
        # A method that proves its optimum must not be given a narrower problem.
        if closed is not problem.term and method.search_role is not SearchRole.NONE:
            outcome = solve(closed, Deadline(_FOR_CLOSING * deadline.remaining, cancelled))
        if outcome is None or not outcome.satisfied:
            outcome = solve(problem.term, deadline)
        if outcome.verdict is None or not outcome.verdict.satisfied:
            status = Status.INFEASIBLE if outcome.proven_infeasible else Status.NOT_FOUND
            return Result(status, solve_time=deadline.elapsed, method=self.method, message=outcome.message)
        result = self._success(problem, outcome.verdict, deadline)
        first_plan_time = plan_times[0] if plan_times else result.solve_time
        message = "; ".join(filter(None, [outcome.message, result.message]))
        return replace(result, gap=outcome.gap, message=message, first_plan_time=first_plan_time)

    def _success(self, problem: PlanningProblem, verdict: Verdict, deadline: Deadline) -> Result:
        assert verdict.trace is not None
        mission, table, notes = self.mission, verdict.trace.table(self.mission.robot), []
        if mission.closed_term is not mission.term:
            # The verdict may be on the narrower problem, whose robustness is not the mission's.
            verdict = verify(problem, table[:, len(problem.start) :])
            notes = [] if verdict.monitor is None else open_responses(verdict.monitor)
        objective = mission.objective.value(table, verdict.robustness)
        return Result(
            verdict.status,
            verdict.robustness,
            objective,
            deadline.elapsed,
            verdict.trace,
            self.method,
            "; ".join(notes),
        )


def plan(
    mission: Mission,
    *,
    method: str = "auto",
    guess: Trace | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    k: float = 25.0,
) -> Result:
    """The best verified plan for a mission, or why there is none. The arguments are those of `Planner`."""
    return Planner(mission, method, k=k).plan(guess=guess, time_limit=time_limit, seed=seed)


def _on_samples(guess: Trace, problem: PlanningProblem) -> Floats:
    """The guess at the problem's samples. A short one ends in a standstill; absent series are at rest."""
    times = np.minimum(guess.times[0] + problem.times, guess.times[-1])
    table = Motion(problem.mission.robot, guess).table_at(times)
    return np.where(np.isnan(table), at_rest(problem), table)
