"""Takes a solution to the verifier, and mends the hair's breadth by which it may fail."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.planning.task import Task
from stl_planner.planning.verifier import Verdict, verify
from stl_planner.planning.witness.problem import Solution
from stl_planner.planning.witness.solver import WitnessSolver

_ONLY_CLOSE_GAPS = 1e3
_HAIR = 1e-6


def certify(solver: WitnessSolver, solution: Solution) -> tuple[Solution, Verdict] | None:
    """The solution, perhaps nudged, with the verdict that it is satisfied; or None."""
    task, margins = solver.problem.task, solver.problem.margins
    first_input = len(task.start)
    try:
        for attempt in range(4):
            inputs = solution.variables[:, first_input:]
            verdict = verify(task, inputs)
            if -1e-5 < verdict.robustness < 0:
                verdict = verify(task, _snapped(inputs, task))
            if verdict.satisfied:
                return solution, verdict
            if (
                attempt == 0
                and verdict.robustness > -10 * margins.back_off
                and solution.violation > 0.1 * margins.back_off
            ):
                # Where limits are met exactly there is no room to back off: one side would fail.
                solver.problem.margins = replace(margins, back_off=0.0)
            elif attempt and verdict.robustness > -0.05:
                miss = max(-verdict.robustness, margins.back_off)
                solver.problem.margins = replace(margins, back_off=solver.problem.margins.back_off + 2 * miss)
            mended = solver.solve(
                solution.variables,
                duals=solution.duals,
                iterations=3,
                tolerance=1e-8,
                damping=_ONLY_CLOSE_GAPS,
            )
            if mended is None or not mended.looks_feasible:
                break
            solution = mended
        return None
    finally:
        solver.problem.margins = margins


def _snapped(inputs: Floats, task: Task) -> Floats:
    """Puts inputs that are a hair from a limit, or from zero, on it.

    Some plans have no margin at all, as with `v <= 0`, and an interior-point solver never quite gets there.
    """
    lower, upper = (bound[len(task.start) :] for bound in task.mission.robot.bounds)
    for exact in (lower, upper, 0.0):
        inputs = np.where(np.abs(inputs - exact) < _HAIR, exact, inputs)
    return inputs
