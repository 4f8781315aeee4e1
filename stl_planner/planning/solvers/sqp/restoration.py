"""Takes a solution to the verifier, and closes the small gaps by which it may fail."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.solvers.sqp.options import RESTORATION
from stl_planner.planning.solvers.sqp.problem import SqpSolution
from stl_planner.planning.solvers.sqp.solver import SqpSolver


def restore_feasibility(solver: SqpSolver, solution: SqpSolution) -> tuple[SqpSolution, Verdict] | None:
    """The solution, perhaps nudged, with the verdict that it is satisfied; or None."""
    problem, penalties = solver.sqp.problem, solver.sqp.penalties
    first_input = len(problem.start)
    if solution.reference is not None:
        # A brisk plan has margins, so feedback can close its gaps. On a long one that saves several QPs.
        resting = np.where(solution.reference.held, solution.reference.variables, solution.variables)
        verdict = verify(problem, problem.tracking_inputs(resting))
        if verdict.satisfied:
            return solution, verdict
    try:
        for attempt in range(RESTORATION.attempts):
            inputs = solution.variables[:, first_input:]
            verdict = verify(problem, inputs)
            if -RESTORATION.snappable_miss < verdict.robustness < 0:
                verdict = verify(problem, _snapped(inputs, problem))
            if verdict.satisfied:
                return solution, verdict
            if (
                attempt == 0
                and verdict.robustness > -RESTORATION.tight_miss * penalties.back_off
                and solution.violation > RESTORATION.tight_violation * penalties.back_off
            ):
                # Where limits are met exactly there is no room to back off: one side would fail.
                solver.sqp.penalties = replace(penalties, back_off=0.0)
            elif attempt and verdict.robustness > -RESTORATION.mendable_miss:
                rise = RESTORATION.miss_markup * max(-verdict.robustness, penalties.back_off)
                solver.sqp.penalties = replace(penalties, back_off=solver.sqp.penalties.back_off + rise)
            mended = solver.solve(
                solution.variables,
                duals=solution.duals,
                reference=solution.reference,
                iterations=RESTORATION.iterations,
                tolerance=RESTORATION.tolerance,
                damping=RESTORATION.damping,
            )
            if mended is None or not mended.looks_feasible:
                break
            solution = mended
        return None
    finally:
        solver.sqp.penalties = penalties


def _snapped(inputs: Floats, problem: PlanningProblem) -> Floats:
    """Puts inputs that are very near a limit, or zero, on it.

    Some plans have no margin at all, as with `v <= 0`, and an interior-point solver never quite gets there.
    """
    lower, upper = (bound[len(problem.start) :] for bound in problem.mission.robot.bounds)
    for exact in (lower, upper, 0.0):
        inputs = np.where(np.abs(inputs - exact) < RESTORATION.snap_distance, exact, inputs)
    return inputs
