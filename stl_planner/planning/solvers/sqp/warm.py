"""The SQP as a `Solver`: a few steps from a guess, retiming if the plan has got worse, and restoration."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.motion import TIME_TOLERANCE
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.solvers.interface import Guess, Outcome, Solver, WarmStart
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
            if duals is not None and (
                outcome := self._in_window(problem, variables, duals, earlier, deadline)
            ):
                return outcome
        solver = SqpSolver(self.stage, problem, deadline)
        solution = solver.solve(variables, duals=duals, iterations=WARM.iterations, tolerance=WARM.tolerance)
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
        elif setback >= WARM.setback * (effort + penalties.alpha * penalties.comfort):
            qps, patience = WARM.retiming_qps, WARM.retiming_patience
        else:
            return solution, setback
        budget = solver.work + qps * solver.sqp.samples
        retimer = Retimer(solver, np.random.default_rng(self.options.seed))
        return retimer.improve(solution, patience, 0, lambda _: solver.work < budget), 0.0

    def _in_window(
        self, problem: PlanningProblem, guess: Floats, duals: Duals, earlier: SqpWarmStart, deadline: Deadline
    ) -> Outcome | None:
        """Optimises the lookahead alone. The rest of the plan stays, and keeps the deadlines beyond it."""
        window = self.options.window
        if window is None or problem.steps <= WARM.least_windows * window:
            return None
        free = window + 1
        future = self.stage.evaluate(guess[free:], problem.timing[free:]).table
        solution = SqpSolver(self.stage, problem, deadline, future).solve(
            guess[:free],
            duals=duals.take(slice(free)),
            iterations=WARM.window_iterations,
            tolerance=WARM.tolerance,
        )
        if solution is None or not solution.looks_feasible:
            return None
        # The window's last input starts the rest of the plan, which the window knows nothing of.
        reference = np.vstack([solution.variables[:-1], guess[window:]])
        robot = problem.mission.robot
        verdict = verify(problem, problem.tracking_inputs(reference))
        least = WARM.window_margin * min(earlier.robustness, problem.comfort)
        if verdict.trace is None or not verdict.satisfied or verdict.robustness < least:
            return None
        joined = [np.vstack([new[:-1], old[window:]]) for new, old in zip(solution.duals, duals, strict=True)]
        warm_start = SqpWarmStart(problem, Duals(*joined), verdict.robustness, earlier.setback)
        return Outcome(verdict.trace.table(robot), warm_start=warm_start, verdict=verdict)
