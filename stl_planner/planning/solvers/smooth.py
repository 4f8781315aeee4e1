"""The smooth approximation of Gilpin, Kurtz and Lin, as a baseline.

Each node of the robustness graph is replaced by a smooth function of its children's values a:

    min a  ≥  -log(Σ exp(-k aᵢ)) / k          max a  ≥  Σ aᵢ exp(k aᵢ) / Σ exp(k aᵢ)

Both understate, so a trajectory that meets the approximation meets the spec. Lemma 1 of Han, Verhagen and
Tumova bounds the error from below. A larger sharpness k is truer, and harder to solve.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.planning.encoding.graph import Graph
from stl_planner.planning.solvers.ipopt import Strategy
from stl_planner.planning.solvers.shift import Labels
from stl_planner.planning.solvers.trajectory_nlp import Block, Blocks, Encoding, NlpSolver, Start


def soft_max(values: Symbolic, k: float) -> Symbolic:
    """The smooth maximum of a column. The shift changes no result, and nothing overflows."""
    weights = ca.exp(k * (values - ca.mmax(values)))
    return ca.dot(values, weights) / ca.sum1(weights)


def soft_min(values: Symbolic, k: float) -> Symbolic:
    """The smooth minimum of a column."""
    least = ca.mmin(values)
    return least - ca.log(ca.sum1(ca.exp(-k * (values - least)))) / k


class SmoothSolver(NlpSolver):
    """The trajectory NLP with ρ at or below the approximate robustness."""

    def encoding(self, graph: Graph) -> Encoding:
        return SmoothEncoding(graph, self.options.sharpness)


class SmoothEncoding(Encoding):
    def __init__(self, graph: Graph, sharpness: float) -> None:
        self.graph = graph
        leaves = ca.SX.sym("leaf", graph.leaf_count)
        nodes = ca.vertsplit(leaves)
        for node, is_max in enumerate(graph.is_max, graph.leaf_count):
            children = ca.vertcat(*[nodes[child] for child in graph.children_of(node)])
            nodes.append((soft_max if is_max else soft_min)(children, sharpness))
        self.robustness = ca.Function("approximation", [leaves], nodes[-1:])
        """The approximate robustness, from the leaves' values."""

    def blocks(self, leaves: Symbolic, allowances: Symbolic, rho: Symbolic) -> Blocks:
        root = Labels.of_nodes(np.array([self.graph.node_count - 1]))
        return Blocks({}, {}, {"robustness": Block(self.robustness(leaves + allowances) - rho, root)})

    def start(self, leaves: Floats, carried: dict[str, Floats]) -> tuple[float, dict[str, Start]]:
        return float(self.robustness(leaves)), {}

    def strategy(self, rho: float, has_multipliers: bool) -> Strategy:
        # The true Hessian is dense and holds only within 1/k of the point: Newton's steps leap through walls.
        return Strategy.QUASI_NEWTON
