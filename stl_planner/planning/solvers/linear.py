"""A linear problem as matrices, with the bounds that its limits imply."""

from __future__ import annotations

import casadi as ca
import numpy as np
import piqp
from scipy import sparse

from stl_planner.arrays import Floats, Ints
from stl_planner.errors import MissionError
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.transcription import BACK_OFF, back_off_signs, variable_bounds

_ROUNDING = 1e-9
"""By how much bounds are widened, so that floating-point error cannot make them false."""
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 1e-10, 1e-12
"""Of the QP that polishes a plan. They must lie well below the back-off."""


class LinearProblem:
    """Over the variables z, flattened sample by sample. Raises MissionError if the problem is not linear.

    The dynamics are `steps @ z = drift`, and the graph's leaves are `leaves @ z + offsets`.
    """

    def __init__(self, stage: Stage, problem: PlanningProblem) -> None:
        _require_linear(stage)
        self.stage, self.problem, self.graph = stage, problem, stage.graph(problem.term, problem.steps)
        self.lower, self.upper = variable_bounds(problem)
        origin = np.zeros_like(self.lower)
        values, slopes = stage.evaluate(origin, problem.timing), stage.slopes(origin, problem.timing)
        count, width = len(problem.start), origin.shape[1]
        following = sparse.kron(sparse.eye(problem.steps, problem.steps + 1, 1), sparse.eye(count, width))
        self.steps = (following - sparse.block_diag(list(slopes.after), "csr")[:-count]).tocsr()
        self.drift = values.after[:-1].ravel()
        at = self.graph.leaf_step, self.graph.leaf_atom
        self._slopes, self.offsets = slopes.table[at], values.table[at]
        self.back_off_signs = back_off_signs(stage, problem)[at]
        leaf, column = np.nonzero(self._slopes)
        self.leaves = sparse.csr_matrix(
            (self._slopes[leaf, column], (leaf, at[0][leaf] * width + column)), (len(at[0]), origin.size)
        )
        low, high = self.lower.copy(), self.upper.copy()
        for step in range(problem.steps):
            least, most = _image(slopes.after[step], values.after[step], low[step], high[step])
            low[step + 1, :count] = np.maximum(low[step + 1, :count], least)
            high[step + 1, :count] = np.minimum(high[step + 1, :count], most)
        self.leaf_least, self.leaf_most = _image(self._slopes, self.offsets, low[at[0]], high[at[0]])
        """What each leaf can reach from the start within the limits."""

    def ceilings(self) -> Floats:
        """For each node, a robustness that it cannot exceed."""
        graph = self.graph
        most = np.append(self.leaf_most, np.empty(len(graph.is_max)))
        for node, is_max in enumerate(graph.is_max, graph.leaf_count):
            children = graph.children_of(node)
            if is_max:
                most[node] = most[children].max()
            else:
                most[node] = min(
                    most[children].min(), self._half_width(children[children < graph.leaf_count])
                )
        return most

    def _half_width(self, leaves: Ints) -> float:
        """Two leaves with opposite slopes, such as a box's sides, cannot both exceed their mean."""
        seen: dict[tuple[float, ...], float] = {}
        least = np.inf
        for leaf in leaves:
            step, slope, offset = self.graph.leaf_step[leaf], self._slopes[leaf], self.offsets[leaf]
            least = min(least, (offset + seen.get((step, *-slope), np.inf)) / 2 + _ROUNDING)
            seen[(step, *slope)] = offset
        return least

    def objective(self, variables: Floats) -> float:
        table = self.stage.evaluate(variables, self.problem.timing).table
        return self.problem.mission.objective.value(variables, self.graph.robustness(table))

    def polished(self, variables: Floats) -> Floats | None:
        """The best plan that makes the same choices as `variables`, with the back-off, if there is one."""
        table = self.stage.evaluate(variables, self.problem.timing).table
        witness = self.graph.witness(self.graph.evaluate(table))
        objective, samples = self.problem.mission.objective, len(self.lower)
        solver = piqp.SparseSolver()
        solver.settings.eps_abs, solver.settings.eps_rel = _ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE
        solver.setup(
            P=sparse.block_diag([sparse.kron(sparse.eye(samples), 2 * objective.matrix), [[0.0]]], "csc"),
            c=np.append(np.zeros(self.lower.size), -objective.alpha),
            A=sparse.hstack([self.steps, sparse.csr_matrix((len(self.drift), 1))], "csc"),
            b=self.drift,
            G=sparse.hstack([self.leaves[witness], -np.ones((len(witness), 1))], "csc"),
            h_l=(BACK_OFF * self.back_off_signs - self.offsets)[witness],
            h_u=np.full(len(witness), np.inf),
            x_l=np.append(self.lower, 0.0),
            x_u=np.append(self.upper, objective.enough if len(witness) else 0.0),
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        return np.array(solver.result.x[:-1]).reshape(self.lower.shape)


def _image(slopes: Floats, offsets: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The range of each affine row on a box, rounded outwards."""
    ends = [slopes * np.where(slopes == 0, 0.0, end) for end in (low, high)]
    least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
    return least + offsets - _ROUNDING, most + offsets + _ROUNDING


def _require_linear(stage: Stage) -> None:
    mission = stage.mission
    if mission.map is not None:
        cause = "this one has a map"
    elif not mission.robot.dynamics.is_linear:
        cause = f"the dynamics of a {mission.robot.model.name} are not linear"
    elif not stage.is_linear:
        variables = ca.SX.sym("z", len(mission.robot.variables))
        is_curved = ca.which_depends(stage.function(variables, [0.0, mission.dt])[1], variables, 2, True)
        cause = f"{stage.origin_of(int(np.argmax(is_curved)))} is not linear"
    else:
        return
    raise MissionError(f"the method micp needs a linear mission with no map, but {cause}; use auto or exact")
