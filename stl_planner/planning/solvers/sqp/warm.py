"""The SQP as a `Solver`: a few steps from a guess, retiming if the plan has got worse, and restoration."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.motion import TIME_TOLERANCE
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.solvers.interface import Guess, Outcome, Solver, WarmStart
from stl_planner.planning.solvers.reference import Reference
from stl_planner.planning.solvers.sqp.options import WARM
from stl_planner.planning.solvers.sqp.problem import Duals, SqpSolution
from stl_planner.planning.solvers.sqp.restoration import restore_feasibility
from stl_planner.planning.solvers.sqp.retiming import Retimer
from stl_planner.planning.solvers.sqp.solver import SqpSolver


@dataclass(frozen=True, eq=False)
class SqpWarmStart(WarmStart):
    """The multipliers and the verified robustness of a solution of `problem`."""

    problem: PlanningProblem
    duals: Duals
    robustness: float
    setback: float = 0.0
    """How much worse the objective has become, over all replans since the plan was last retimed."""

    def duals_at(self, problem: PlanningProblem, columns: int) -> Duals | None:
        """The multipliers at a later problem's samples. None if they belong to other predicates."""
        if self.problem.mission.regions != problem.mission.regions or self.duals.weights.shape[1] != columns:
            return None
        samples = np.searchsorted(self.problem.times, problem.times + TIME_TOLERANCE, side="right") - 1
        return self.duals.take(np.maximum(samples, 0))


class WarmSqpSolver(Solver):
    """It stays on the guess's route, so a robot never dithers between two routes of equal cost."""

    def solve(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> Outcome:
        variables, duals = guess.variables, None
        earlier = guess.warm_start if isinstance(guess.warm_start, SqpWarmStart) else None
        if earlier is not None:
            duals = earlier.duals_at(problem, variables.shape[1] + len(self.stage.predicates))
        solver = SqpSolver(self.stage, problem, deadline)
        solve = partial(
            solver.solve, variables, duals=duals, iterations=WARM.iterations, tolerance=WARM.tolerance
        )
        if guess.reference is None:
            solution = solve()
        else:
            solution = solve(reference=Reference.of(problem, guess.reference, is_strict=True))
            if solution is None or not solution.looks_feasible:
                solution = solve(reference=Reference.of(problem, guess.reference))
        if solution is None:
            return Outcome(None, "SQP: the first QP has no solution")
        solution, setback = self._retimed(solver, solution, variables, earlier)
        restored = restore_feasibility(solver, solution) if solution.looks_feasible else None
        if restored is None:
            return Outcome(None, "SQP: no plan near the guess verifies")
        solution, verdict = restored
        warm_start = SqpWarmStart(problem, solution.duals, verdict.robustness, setback)
        return Outcome(solution.variables, warm_start=warm_start, verdict=verdict)

    def _retimed(
        self, solver: SqpSolver, solution: SqpSolution, guess: Floats, earlier: SqpWarmStart | None
    ) -> tuple[SqpSolution, float]:
        """The solution, retimed if it is infeasible or has fallen behind, and its setback."""
        penalties, effort, setback = solver.sqp.penalties, solver.sqp.effort(guess), 0.0
        if earlier is not None:
            reward = penalties.alpha * min(max(earlier.robustness, penalties.floor), penalties.ceiling)
            setback = max(earlier.setback + solution.merit - solution.slack_cost - (effort - reward), 0.0)
        if not solution.looks_feasible:
            qps, patience = WARM.repair_qps, WARM.repair_patience
        elif solution.reference is None and setback >= WARM.setback * (
            effort + penalties.alpha * penalties.comfort
        ):
            qps, patience = WARM.retiming_qps, WARM.retiming_patience
        else:
            return solution, setback
        budget = solver.work + qps * solver.sqp.samples
        retimer = Retimer(solver, np.random.default_rng(self.options.seed))
        return retimer.improve(solution, patience, 0, lambda _: solver.work < budget), 0.0
