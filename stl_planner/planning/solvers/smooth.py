"""The smooth approximation of Gilpin, Kurtz and Lin, which never exceeds the true robustness."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.errors import StlPlannerError
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.ipopt import Strategy
from stl_planner.planning.solvers.trajectory_nlp import Auxiliaries, Encoding, TrajectoryNlp


def soft_max(values: Symbolic, k: float) -> Symbolic:
    """Σ a e^(k a) / Σ e^(k a) over a column. The shift changes no result, and nothing overflows."""
    weights = ca.exp(k * (values - ca.mmax(values)))
    return ca.dot(values, weights) / ca.sum1(weights)


def soft_min(values: Symbolic, k: float) -> Symbolic:
    """-log(Σ e^(-k a)) / k over a column."""
    least = ca.mmin(values)
    return least - ca.log(ca.sum1(ca.exp(-k * (values - least)))) / k


class SmoothNlp(TrajectoryNlp):
    """Built once for a task. A larger `k` is truer, and harder to solve. Raises StlPlannerError."""

    def __init__(self, stage: Stage, problem: PlanningProblem, k: float) -> None:
        if not 0 < k < math.inf:
            raise StlPlannerError(f"k must be a positive number, not {k}")
        self._k = k
        super().__init__(stage, problem)

    def robustness(self, table: Floats) -> float:
        """The approximate robustness of a table of probes."""
        return float(self._approximation(table[self.graph.leaf_step, self.graph.leaf_atom]))

    def _encode(self, leaves: Symbolic, rho: Symbolic) -> Encoding:
        graph = self.graph
        symbols = ca.SX.sym("leaf", graph.leaf_count)
        nodes = ca.vertsplit(symbols)
        for node, is_max in enumerate(graph.is_max, graph.leaf_count):
            children = ca.vertcat(*[nodes[child] for child in graph.children_of(node)])
            nodes.append((soft_max if is_max else soft_min)(children, self._k))
        self._approximation = ca.Function("approximation", [symbols], [nodes[-1]])
        return Encoding(ca.SX(0, 1), ca.SX(0, 1), self._approximation(leaves) - rho)

    def _auxiliaries(self, table: Floats) -> tuple[float, Auxiliaries]:
        return self.robustness(table), Auxiliaries(*np.zeros((3, 0)))

    def _strategy(self, robustness: float) -> Strategy:
        # The true Hessian is dense and holds only within 1/k of the point: Newton's steps leap through walls.
        return Strategy.QUASI_NEWTON
