"""What the solvers share about a problem's samples: their bounds, and what the inputs cannot change."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.graph import Graph
from stl_planner.planning.encoding.stage import Stage

BACK_OFF = 1e-6
"""Many optima have a robustness of zero. Asking for this much more keeps the verified value from below it."""
LIMIT_EASING = 1e-8
"""By how much a step's apex may pass a limit. The verifier allows ten times that."""


def variable_bounds(problem: PlanningProblem) -> tuple[Floats, Floats]:
    """The lower and upper bounds of the variables, a row for each sample, with the first state fixed."""
    start = problem.start
    lower, upper = (np.tile(bound, (problem.steps + 1, 1)) for bound in problem.mission.robot.bounds)
    lower[:, : len(start)], upper[:, : len(start)] = problem.state_bounds
    lower[0, : len(start)] = upper[0, : len(start)] = start
    return lower, upper


def rate_limited_inputs(problem: PlanningProblem) -> list[int]:
    """Where those with a rate limit stand among the inputs."""
    return np.flatnonzero(np.isfinite(problem.mission.robot.input_rates)).tolist()


def given_leaves(stage: Stage, graph: Graph, problem: PlanningProblem) -> Bools:
    """Whether each leaf reads nothing but a measured start. Such a leaf is data, and not a constraint."""
    return (graph.leaf_step == 0) & stage.reads_state_alone[graph.leaf_atom] & problem.start_is_measured


def back_off_signs(stage: Stage, problem: PlanningProblem) -> Floats:
    """For each sample and predicate, 1 if the inputs can change its value, and -1 if the start decides it.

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
