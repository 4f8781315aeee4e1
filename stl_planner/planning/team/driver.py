"""The driver for a team. The verifier has the last word here too."""

from __future__ import annotations

from collections.abc import Callable

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.driver import Driver, Effort, impossible, not_found
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.planning.methods import METHODS, Method
from stl_planner.planning.solvers.interface import Guess, Outcome, SolverOptions
from stl_planner.planning.team.optimiser import Optimiser, optimised
from stl_planner.planning.team.options import ATTEMPTS
from stl_planner.planning.team.search import TeamSearch

_ATTEMPTS = {Effort.FIRST_ROUTES: 2, Effort.ALL_ROUTES: 4, Effort.FULL: len(ATTEMPTS)}


class TeamDriver(Driver):
    """It keeps nothing of a mission, so one serves any. Raises MissionError for any method but `auto`."""

    def __init__(self, mission: Mission, method: Method, options: SolverOptions) -> None:
        if method != METHODS["auto"]:
            raise MissionError("a team is planned by the method 'auto' alone")
        super().__init__(mission, method, options)

    def serves(self, mission: Mission) -> bool:
        return True

    def refitted(self, mission: Mission) -> Driver | None:
        return None

    def warm(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> Outcome:
        return _outcome(problem, Optimiser(problem, guess.variables, deadline).feasible(), deadline)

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
        """Only a thrifty plan is improved: a brisk one keeps the timing of its routes."""
        proof, search = prove_impossible(problem), TeamSearch(problem, deadline, seed)
        verdict = None if guess is None or proof else optimised(problem, guess, deadline)
        for number, attempt in enumerate(ATTEMPTS[: _ATTEMPTS[effort]]):
            if number == _ATTEMPTS[Effort.FIRST_ROUTES] and not (verdict or proof):
                proof = prove_impossible(problem, thorough=True, deadline=deadline)
            if verdict or proof or deadline.has_passed:
                break
            verdict = search.attempt(attempt)
        if proof is not None:
            return impossible(proof)
        if verdict is not None:
            on_plan(verdict)
            if improvement and not problem.mission.is_brisk:
                verdict = _improved(problem, verdict, search, deadline, on_plan)
        return _outcome(problem, verdict, deadline)


def _improved(
    problem: PlanningProblem,
    best: Verdict,
    search: TeamSearch,
    deadline: Deadline,
    on_plan: Callable[[Verdict], None],
) -> Verdict:
    def objective(verdict: Verdict) -> float:
        return problem.mission.objective.value(_table(problem, verdict), verdict.robustness)

    if (slower := search.slower()) is not None and objective(slower) < objective(best):
        on_plan(best := slower)
    for verdict in Optimiser(problem, _table(problem, best), deadline, keeps_rests=False).cheaper():
        if objective(verdict) < objective(best):
            on_plan(best := verdict)
    return best


def _table(problem: PlanningProblem, verdict: Verdict) -> Floats:
    assert verdict.trace is not None
    return verdict.trace.table(problem.team)


def _outcome(problem: PlanningProblem, verdict: Verdict | None, deadline: Deadline) -> Outcome:
    if verdict is not None:
        return Outcome(_table(problem, verdict), verdict=verdict)
    return not_found(deadline)
