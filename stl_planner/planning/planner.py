"""The public planner: a mission in, and a verified plan or the reason why there is none out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError, suggestion
from stl_planner.logic.term import all_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import Assumption, PlanningProblem
from stl_planner.mission.result import Result, Status
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.deadline import Cancellation, Deadline
from stl_planner.planning.driver import Driver, Effort
from stl_planner.planning.guess.trajectory import at_rest
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.planning.methods import METHODS, SearchRole
from stl_planner.planning.preferences import Choice, choose
from stl_planner.planning.results import assumed_from_the_start, result_of
from stl_planner.planning.signals.assumption import from_first_values
from stl_planner.planning.signals.driver import driver_for
from stl_planner.planning.solvers.interface import Outcome, SolverOptions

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
        self._driver = driver_for(mission, METHODS[method], SolverOptions(sharpness=k))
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
        problem, method = self._problem, METHODS[self.method]
        if start is not None:
            problem = replace(problem, start=self.mission.robot.replace(start=start).start_state)
        with Cancellation(cancelled) as cancellation:
            deadline = Deadline(time_limit or method.default_time_limit, cancellation)
            samples = None if guess is None else _on_samples(guess, problem)
            return _Run(self._driver, self.method, deadline, seed, samples, first_only, on_plan).result(
                problem
            )


@dataclass
class _Run:
    """One call of `Planner.plan`."""

    driver: Driver
    method: str
    deadline: Deadline
    seed: int
    guess: Floats | None
    first_only: bool
    on_plan: Callable[[Result], None] | None
    first_plan_time: float | None = None

    def result(self, problem: PlanningProblem) -> Result:
        preferences = [clause.term for clause in problem.mission.preference_clauses]
        choice = choose(problem, preferences, partial(self._solve, problem))
        result = result_of(problem, choice)
        if result.status is Status.INFEASIBLE and problem.mission.signals:
            # A live signal may differ from its first value from the very start.
            proof = prove_impossible(problem, thorough=True, deadline=self.deadline)
            unproven = Result(Status.NOT_FOUND, message=f"from the signals' first values, {result.message}")
            result = unproven if proof is None else replace(result, message=proof.message)
        if result.status is Status.NOT_FOUND and (free := choice.outcome.assumption.free):
            # No values suit all that the plan asks of its signals at once.
            signals = problem.mission.signals
            flipped = {name: not signals[name] for name in free if isinstance(signals[name], bool)}
            other = replace(problem, mission=problem.mission.with_signals(flipped), assumption=Assumption())
            self.on_plan = None
            if (found := self.result(other)).satisfied:
                result = assumed_from_the_start(found, flipped.keys())
        return self._timed(result)

    def _timed(self, result: Result) -> Result:
        seconds = self.deadline.elapsed
        first = None if result.trace is None else self.first_plan_time or seconds
        return replace(result, solve_time=seconds, method=self.method, first_plan_time=first)

    def _solve(self, problem: PlanningProblem, kept: Sequence[int], assumption: Assumption | None) -> Outcome:
        mission, assumption = problem.mission, assumption or problem.assumption
        clauses = [*mission.clauses, *[mission.preference_clauses[index] for index in kept]]
        term, closed = all_of(*[c.term for c in clauses]), all_of(*[c.closed_term for c in clauses])
        if mission.signals:
            term, closed = from_first_values(problem, term), from_first_values(problem, closed)
        deadline = self.deadline.share(1 / (len(mission.preferences) - kept[-1])) if kept else self.deadline
        role = METHODS[self.method].search_role
        is_anytime = role is SearchRole.PLANS
        search = partial(
            self.driver.cold,
            seed=self.seed,
            improvement=1.0 if is_anytime and not self.first_only else 0.0,
            guess=self.guess,
            on_plan=partial(self._announce, problem) if is_anytime else lambda _: None,
        )
        # A method that proves its optimum must not be given a narrower problem.
        if closed is not term and role is not SearchRole.NONE:
            narrower = replace(problem, term=closed, assumption=assumption or Assumption())
            if (outcome := search(narrower, deadline.share(_FOR_CLOSING), effort=Effort.ALL_ROUTES)).has_plan:
                return outcome
        return search(replace(problem, term=term, assumption=assumption), deadline)

    def _announce(self, problem: PlanningProblem, verdict: Verdict) -> None:
        self.first_plan_time = self.first_plan_time or self.deadline.elapsed
        if self.on_plan is not None:
            self.on_plan(self._timed(result_of(problem, Choice(Outcome(None, verdict=verdict), {}))))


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
