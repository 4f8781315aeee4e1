"""Takes a solution to the verifier, and mends the hair's breadth by which it may fail."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stl_planner.planning.verifier import Verdict, verify
from stl_planner.planning.witness.solver import Solution, WitnessSolver

_ONLY_CLOSE_GAPS = 1e3


def certify(solver: WitnessSolver, solution: Solution) -> tuple[Solution, Verdict] | None:
    """The solution, perhaps nudged, with the verdict that it is satisfied; or None."""
    task, margins = solver.task, solver.margins
    first_input = len(task.start)
    try:
        for attempt in range(4):
            inputs = solution.variables[:, first_input:]
            verdict = verify(task, inputs)
            if -1e-6 < verdict.robustness < 0:
                # A spec such as `v <= 0` leaves no margin at all, and an interior point never quite gets there.
                verdict = verify(task, np.round(inputs, 5))
            if verdict.satisfied:
                return solution, verdict
            if attempt and verdict.robustness > -0.05:
                miss = max(-verdict.robustness, solver.margins.back_off)
                solver.margins = replace(margins, back_off=solver.margins.back_off + 2 * miss)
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
        solver.margins = margins
