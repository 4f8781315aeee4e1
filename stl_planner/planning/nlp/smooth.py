"""The smooth approximation of Gilpin, Kurtz and Lin, which never exceeds the true robustness."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.errors import StlPlannerError
from stl_planner.planning.nlp.trajectory import Auxiliaries, Encoding, TrajectoryNlp
from stl_planner.planning.stage import Stage
from stl_planner.planning.task import Task


def soft_max(values: Symbolic, k: float) -> Symbolic:
    """Σ a e^(k a) / Σ e^(k a) over a column."""
    weights = ca.exp(k * (values - _shift(values)))
    return ca.dot(values, weights) / ca.sum1(weights)


def soft_min(values: Symbolic, k: float) -> Symbolic:
    """-log(Σ e^(-k a)) / k over a column."""
    least = -_shift(-values)
    return least - ca.log(ca.sum1(ca.exp(-k * (values - least)))) / k


def _shift(values: Symbolic) -> Symbolic:
    """Taking the largest value out keeps every exponential from overflowing, and changes no result."""
    return ca.mmax(values)


class SmoothNlp(TrajectoryNlp):
    """Built once for a task. A larger `k` is closer to the truth and harder to solve. Raises StlPlannerError."""

    def __init__(self, stage: Stage, task: Task, k: float) -> None:
        if not 0 < k < math.inf:
            raise StlPlannerError(f"k must be a positive number, not {k}")
        self._k = k
        super().__init__(stage, task)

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
        # Inlined, its dense Hessian would be written out entry by entry, which takes far longer than a solve.
        self._approximation = ca.Function("approximation", [symbols], [nodes[-1]], {"never_inline": True})
        return Encoding(ca.SX(0, 1), ca.SX(0, 1), self._approximation(leaves) - rho)

    def _auxiliaries(self, table: Floats) -> tuple[float, Auxiliaries]:
        return self.robustness(table), Auxiliaries(*np.zeros((3, 0)))
