"""Plans a mission by one of the methods, and has the verifier judge what comes back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError, suggestion
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Result, Status
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.guess.trajectory import at_rest
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.planning.search import Search
from stl_planner.planning.solvers.exact import ExactNlp
from stl_planner.planning.solvers.micp import solve_micp
from stl_planner.planning.solvers.outcome import Outcome
from stl_planner.planning.solvers.smooth import SmoothNlp
from stl_planner.robots.robot import Robot

METHODS = ("auto", "exact", "smooth", "micp")
_MICP_SECONDS = 60.0
_RESCUE_NODES = 3000
_RESCUE_ITERATIONS = 150


class Planner:
    """Plans one mission, as often as asked. What it builds for the spec is built once, on first use.

    `k` is the sharpness of the `smooth` method. Raises MissionError for bad arguments.
    """

    def __init__(self, mission: Mission, method: str = "auto", *, k: float = 25.0) -> None:
        if method not in METHODS:
            raise MissionError(f"unknown method '{method}'{suggestion(method, METHODS)}")
        if not 0 < k < math.inf:
            raise MissionError(f"k must be a positive number, not {k}")
        self.mission, self.method, self._k = mission, method, k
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
        called with each better plan as `auto` finds it, and `first_only` stops at the first.
        """
        if time_limit is not None and not time_limit > 0:
            raise MissionError(f"the time limit must be a positive number of seconds, not {time_limit}")
        if seed < 0:
            raise MissionError(f"the seed must be 0 or more, not {seed}")
        deadline = Deadline(
            _MICP_SECONDS if time_limit is None and self.method == "micp" else time_limit, cancelled
        )
        problem = self._problem
        if start is not None:
            problem = replace(problem, start=Robot(self.mission.robot.model, start=start).start_state)
        proof = prove_impossible(problem)
        if proof is not None:
            return self._failure(Status.INFEASIBLE, proof.message, deadline)
        plan_times: list[float] = []

        def announce(verdict: Verdict) -> None:
            plan_times.append(deadline.elapsed)
            if on_plan is not None:
                on_plan(replace(self._success(verdict, deadline), first_plan_time=plan_times[0]))

        table = None if guess is None else _on_samples(guess, problem)
        if self.method == "auto":
            result = self._auto(
                Search(self._stage, problem, deadline, seed, announce), table, deadline, first_only
            )
        elif self.method == "micp":
            result = self._judged(problem, solve_micp(self._stage, problem, deadline), deadline)
        else:
            if table is None:
                table = Search(self._stage, problem, deadline, seed).starting_point()
            nlp = self._exact if self.method == "exact" else self._smooth
            result = self._judged(problem, nlp.solve(problem.start, table, deadline), deadline)
        if result.satisfied:
            return replace(result, first_plan_time=plan_times[0] if plan_times else result.solve_time)
        return result

    @cached_property
    def _stage(self) -> Stage:
        return Stage(self.mission)

    @cached_property
    def _exact(self) -> ExactNlp:
        return ExactNlp(self._stage, self._problem)

    @cached_property
    def _smooth(self) -> SmoothNlp:
        return SmoothNlp(self._stage, self._problem, self._k)

    def _auto(self, search: Search, guess: Floats | None, deadline: Deadline, first_only: bool) -> Result:
        if search.find(guess, rounds=2) is None and not deadline.has_passed:
            proof = prove_impossible(search.problem, thorough=True, deadline=deadline.within(1.0))
            if proof is not None:
                return self._failure(Status.INFEASIBLE, proof.message, deadline)
            if search.find() is None:
                self._rescue(search, deadline)
        found = search.best if first_only else search.improve()
        if found is not None:
            return self._success(found.verdict, deadline)
        cause = "within the time limit" if deadline.has_passed else "by the search"
        return self._failure(
            Status.NOT_FOUND, f"no plan was found {cause}; that does not prove there is none", deadline
        )

    def _rescue(self, search: Search, deadline: Deadline) -> None:
        """Hands the nearest miss to the full NLP, which can trade between children where a witness cannot."""
        miss = search.closest
        if miss is not None and search.sqp.graph.node_count <= _RESCUE_NODES and not deadline.has_passed:
            outcome = self._exact.solve(search.problem.start, miss.variables, deadline, _RESCUE_ITERATIONS)
            if outcome.variables is not None:
                search.adopt(outcome.variables)

    def _judged(self, problem: PlanningProblem, outcome: Outcome, deadline: Deadline) -> Result:
        if outcome.variables is None:
            status = Status.INFEASIBLE if outcome.proven_infeasible else Status.NOT_FOUND
            return self._failure(status, outcome.message, deadline)
        verdict = verify(problem, outcome.variables[:, len(problem.start) :])
        if verdict.satisfied:
            return replace(self._success(verdict, deadline), gap=outcome.gap, message=outcome.message)
        refusal = f"{outcome.message}, but the verifier refused the plan: {verdict.fault}"
        return self._failure(Status.NOT_FOUND, f"{refusal} (robustness {verdict.robustness:.3g})", deadline)

    def _success(self, verdict: Verdict, deadline: Deadline) -> Result:
        assert verdict.trace is not None
        objective = self.mission.objective.value(verdict.trace.table(self.mission.robot), verdict.robustness)
        return Result(
            verdict.status, verdict.robustness, objective, deadline.elapsed, verdict.trace, self.method
        )

    def _failure(self, status: Status, message: str, deadline: Deadline) -> Result:
        return Result(status, solve_time=deadline.elapsed, method=self.method, message=message)


def plan(
    mission: Mission,
    *,
    method: str = "auto",
    guess: Trace | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    k: float = 25.0,
) -> Result:
    """Plans a mission once. See `Planner`."""
    return Planner(mission, method, k=k).plan(guess=guess, time_limit=time_limit, seed=seed)


def _on_samples(guess: Trace, problem: PlanningProblem) -> Floats:
    """The guess at the task's samples. A short one ends in a standstill; absent series are at rest."""
    times = np.minimum(guess.times[0] + problem.times, guess.times[-1])
    table = Motion(problem.mission.robot, guess).table_at(times)
    return np.where(np.isnan(table), at_rest(problem), table)
