"""What the three methods share about a task's samples: their bounds, and how far each probe backs off."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.stage import Stage

BACK_OFF = 1e-6
"""Many optima have a robustness of zero. Asking for this much more keeps the verified value from below it."""


def variable_bounds(problem: PlanningProblem, start: Floats) -> tuple[Floats, Floats]:
    """The lower and upper bounds of the variables, a row for each sample, with the first state fixed."""
    lower, upper = (np.tile(bound, (problem.steps + 1, 1)) for bound in problem.mission.robot.bounds)
    lower[:, : len(start)], upper[:, : len(start)] = problem.state_bounds
    lower[0, : len(start)] = upper[0, : len(start)] = start
    return lower, upper


def back_off_signs(stage: Stage, problem: PlanningProblem) -> Floats:
    """For each entry of the table, 1 if the inputs can change it and -1 if the start alone decides it.

    The second kind cannot back off. It is eased instead, so that a start on an edge leaves an interior.
    """
    moves, reads = (
        np.array(stage.function.jac_sparsity(output, 0).get_triplet(), dtype=np.intp) for output in (0, 1)
    )
    free = np.zeros((problem.steps + 1, len(problem.mission.robot.variables)), dtype=bool)
    free[:, len(problem.start) :] = True
    for step in range(problem.steps):
        free[step + 1, moves[0, free[step, moves[1]]]] = True
    steps, entries = np.nonzero(free[:, reads[1]])
    signs = np.full((problem.steps + 1, len(stage.predicates)), -1.0)
    signs[steps, reads[0, entries]] = 1.0
    return signs
