"""The driver for a mission with signals. It assumes of them as little as it can."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from stl_planner.arrays import Floats
from stl_planner.logic.signal_terms import signals_in, specialised
from stl_planner.logic.term import Term
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import Assumption, PlanningProblem
from stl_planner.mission.result import Status
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.driver import Driver, Effort
from stl_planner.planning.methods import Method
from stl_planner.planning.signals.assumption import assuming
from stl_planner.planning.signals.dependence import Dependence
from stl_planner.planning.solvers.interface import Guess, Outcome, SolverOptions
from stl_planner.planning.solvers.sqp.solver import SqpSolver
from stl_planner.planning.team.driver import TeamDriver

_KEPT_DRIVERS = 8
_FOR_PRESENT_VALUES = 0.5
"""The share of a time limit that goes to a plan that counts on no change."""


def driver_for(mission: Mission, method: Method, options: SolverOptions) -> Driver:
    """Raises MissionError for a method that cannot plan the mission."""
    plain = (TeamDriver if mission.robots else Driver)(mission, method, options)
    return SignalDriver(mission, method, options) if mission.signals else plain


class SignalDriver(Driver):
    """Hands each problem, without its signals, to a driver for the leaves that it then has."""

    def __init__(self, mission: Mission, method: Method, options: SolverOptions) -> None:
        super().__init__(mission, method, options)
        self._drivers: dict[tuple[Term, ...], Driver] = {}

    def serves(self, mission: Mission) -> bool:
        return True

    def refitted(self, mission: Mission) -> Driver | None:
        has_gaps = any(driver.refitted(mission) for driver in self._drivers.values())
        return SignalDriver(mission, self._method, self._options) if has_gaps else None

    def sqp(self, problem: PlanningProblem, deadline: Deadline) -> SqpSolver:
        seen = assuming(problem, Assumption())
        return self._driver(seen).sqp(seen, deadline)

    def warm(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> Outcome:
        seen = assuming(problem, Assumption())
        return _judged(self._driver(seen).warm(seen, guess, deadline), problem, Assumption())

    def cold(
        self,
        problem: PlanningProblem,
        deadline: Deadline,
        *,
        seed: int,
        improvement: float,
        guess: Floats | None = None,
        effort: Effort = Effort.FULL,
        on_plan: Callable[[Verdict], None] = lambda _: None,
    ) -> Outcome:
        def solve(assumption: Assumption, effort: Effort, deadline: Deadline = deadline) -> Outcome:
            # A robot that is to wait somewhere should get there soon, whatever its pace.
            seen = assuming(problem, assumption, self._options.is_replanning and bool(assumption.free))
            outcome = self._driver(seen).cold(
                seen,
                deadline,
                seed=seed,
                improvement=improvement,
                guess=guess,
                effort=effort,
                on_plan=(lambda _: None) if assumption.free else on_plan,
            )
            return _judged(outcome, problem, assumption)

        free, values = signals_in(problem.term), problem.mission.signals
        if problem.assumption is not None or specialised(problem.term, values, free) is specialised(
            problem.term, values
        ):
            return solve(problem.assumption or Assumption(), effort)
        # A running robot should set off for where it will wait. A longer search follows while it drives.
        most = Effort.FULL
        if self._options.is_replanning:
            most = Effort.ALL_ROUTES if improvement else Effort.FIRST_ROUTES
        outcome = solve(Assumption(), min(effort, most), deadline.share(_FOR_PRESENT_VALUES))
        if not outcome.has_plan:
            outcome = solve(Assumption(free), effort)
        tried: set[str] = set()
        while len(used := outcome.assumption.free) > 1 and (name := max(used - tried, default=None)):
            tried.add(name)
            if (fewer := solve(Assumption(free - {name}), Effort.FIRST_ROUTES)).has_plan:
                outcome, free = fewer, free - {name}
        return outcome

    def _driver(self, seen: PlanningProblem) -> Driver:
        key = tuple(seen.mission.leaves)
        driver = self._drivers.pop(key, None)
        if driver is None or not driver.serves(seen.mission):
            driver = driver_for(seen.mission, self._method, self._options)
        self._drivers = {**dict(list(self._drivers.items())[1 - _KEPT_DRIVERS :]), key: driver}
        return driver


def _judged(outcome: Outcome, problem: PlanningProblem, assumption: Assumption) -> Outcome:
    """The outcome for `problem` itself. A proof stands only if it assumed nothing."""
    values, term = problem.mission.signals, problem.term
    if outcome.verdict is None or outcome.verdict.trace is None or not outcome.satisfied:
        hopeful = specialised(term, values, values.keys())
        if outcome.proven_infeasible and (
            assumption.step or specialised(term, values, assumption.free) is not hopeful
        ):
            message = f"while the signals keep their values, {outcome.message}"
            return replace(outcome, proven_infeasible=False, message=message)
        return outcome
    needed = Dependence(problem, outcome.verdict.trace).needed(assumption.free) if assumption.free else None
    if needed:
        verdict = replace(outcome.verdict, status=Status.UNDECIDED)
        return replace(outcome, verdict=verdict, assumption=assumption._replace(free=needed))
    variables = outcome.verdict.trace.table(problem.mission.robot)
    return replace(outcome, variables=variables, verdict=None).verified(problem)
