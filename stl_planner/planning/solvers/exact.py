"""The exact smooth reformulation of robustness.

S. Han, J. Verhagen and J. Tumova, "Exact Smooth Reformulations for Trajectory Optimization Under Signal
Temporal Logic Specifications", Algorithm 1. Each node v of the robustness graph gets a variable ρᵥ:

    min node v:   ρᵤ ≥ ρᵥ  for each child u                       (Lemma 2)
    max node v:   Σⱼ λⱼ ρⱼ ≥ ρᵥ,   Σⱼ λⱼ = 1,   λ ≥ 0              (Lemma 3)
    root:         ρ ≥ 0, and ρ stands for the robustness in the objective

No ρᵥ can exceed its node's robustness, and each can reach it. So the NLP has the feasible trajectories
(Lemma 4) and the optimal value of the nonsmooth problem. `trajectory_nlp` states the rest of it.

Two things differ from the paper. Equal subformulas share a node. And a leaf has no variable with h(zₜ) ≥ ρᵥ:
h(zₜ) itself takes its place.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.planning.encoding.graph import Graph
from stl_planner.planning.solvers.ipopt import Strategy
from stl_planner.planning.solvers.shift import Labels
from stl_planner.planning.solvers.trajectory_nlp import Block, Blocks, Encoding, NlpSolver, Start

_LEAST_RANGE, _RANGE_FACTOR = 1e3, 10.0
"""Each |ρᵥ| is bounded by the greater of the first, and the second times the largest value on the guess.
Nothing else holds an unchosen node from below, and the barrier would drive it to minus infinity."""
_NEARLY_MET = 0.5
"""A guess that misses the spec by less than this has made its choices, and they are worth keeping."""
_TOLERATED_LOSS = 0.05
"""The share of a guess's robustness that may be lost by starting from the earlier solution's ρᵥ."""
_LEAST_CARRIED_WEIGHT = 0.5
"""A max node keeps its earlier λ if the children that are left had this much of it."""


class ExactSolver(NlpSolver):
    """The paper's NLP, with every λ free."""

    def encoding(self, graph: Graph) -> Encoding:
        radii = np.array([predicate.disc_radius for predicate in self.stage.predicates])
        return ExactEncoding(graph, radii[graph.leaf_atom])


class ExactEncoding(Encoding):
    """`disc_radii` has the radius of each leaf that says to be inside a disc, and else infinity."""

    def __init__(self, graph: Graph, disc_radii: Floats) -> None:
        self.graph = graph = graph.with_inner_root()
        self._radii = np.append(disc_radii, np.full(len(graph.is_max), np.inf))
        from_max = graph.is_max[graph.parents - graph.leaf_count]
        self._min_edges = graph.parents[~from_max], graph.children[~from_max]
        self._max_edges = graph.parents[from_max], graph.children[from_max]
        self._max_nodes, self._owner = np.unique(self._max_edges[0], return_inverse=True)
        self._below_root = np.arange(graph.leaf_count, graph.node_count - 1)

    def blocks(self, leaves: Symbolic, allowances: Symbolic, rho: Symbolic) -> Blocks:
        inner, weights = ca.SX.sym("rho_v", len(self._below_root)), ca.SX.sym("lambda", len(self._owner))
        nodes = ca.vertcat(leaves + allowances, inner, rho)

        parents, children = self._min_edges
        min_rows = nodes[children.tolist(), 0] - nodes[parents.tolist(), 0]

        edges = range(len(self._owner))
        sums = ca.DM(ca.Sparsity.triplet(len(self._max_nodes), len(edges), self._owner.tolist(), edges), 1.0)
        options = nodes[self._max_edges[1].tolist(), 0]
        max_rows = sums @ (weights * options) - nodes[self._max_nodes.tolist(), 0]

        each_max = Labels.of_nodes(self._max_nodes)
        return Blocks(
            unknowns={
                "nodes": Block(inner, Labels.of_nodes(self._below_root)),
                "weights": Block(weights, Labels.of_edges(*self._max_edges)),
            },
            equalities={"simplex": Block(sums @ weights - 1, each_max)},
            inequalities={
                "max": Block(max_rows, each_max),
                **self._with_discs_squared(min_rows, leaves, allowances, nodes),
            },
        )

    def can_resume(self, leaves: Floats, carried: dict[str, Floats]) -> bool:
        """False if progression has removed a chosen child, and the earlier ρᵥ understate the others.

        An unchosen node's ρᵥ lies far below its robustness, so it cannot tell which child to choose next.
        """
        supported = self.graph.propagate(leaves, np.append(carried["nodes"], np.nan))[-1]
        expected = np.fmin(self.graph.propagate(leaves)[-1], carried["rho"][0])
        return bool(supported >= expected - _TOLERATED_LOSS * abs(expected))

    def start(self, leaves: Floats, carried: dict[str, Floats]) -> tuple[float, dict[str, Start]]:
        """The paper's warm start is each ρᵥ at its node's robustness, and each λ one-hot on the best child.

        Where an earlier solution has a value, that is used instead, as far as the children allow.
        """
        values = self.graph.propagate(leaves, np.append(carried["nodes"], carried["rho"]))
        parents, children = self._max_edges
        # Sorted by node and then by falling value, each node's first edge is its best.
        order = np.lexsort((-values[children], parents))
        one_hot = np.zeros(len(children))
        one_hot[order[np.unique(parents[order], return_index=True)[1]]] = 1.0
        earlier = np.nan_to_num(carried["weights"])
        kept = np.bincount(self._owner, earlier)[self._owner]
        weights = np.divide(earlier, kept, out=one_hot, where=kept >= _LEAST_CARRIED_WEIGHT)
        bound = max(_LEAST_RANGE, _RANGE_FACTOR * np.abs(leaves).max())
        return float(values[-1]), {
            "nodes": Start(values[self._below_root], -bound, bound),
            "weights": Start(weights, 0.0, np.inf),
        }

    def strategy(self, rho: float, has_multipliers: bool) -> Strategy:
        if has_multipliers:
            return Strategy.RESUME
        return Strategy.KEEP_CHOICES if rho >= -_NEARLY_MET else Strategy.EXPLORE

    def _with_discs_squared(
        self, min_rows: Symbolic, leaves: Symbolic, allowances: Symbolic, nodes: Symbolic
    ) -> dict[str, Block]:
        """The min rows, with those on discs in an equivalent form that is smooth at the disc's centre.

        A disc's leaf is r - d, and the distance d has no slope at 0. With m = r + allowance - ρᵥ, the most
        that d may be, the row d ≤ m becomes d² ≤ m² and m ≥ 0.
        """
        parents, children = self._min_edges
        is_disc = np.isfinite(self._radii[children])
        discs, radii = children[is_disc].tolist(), ca.DM(self._radii[children[is_disc]])
        distance = radii - leaves[discs, 0]
        most = radii + allowances[discs, 0] - nodes[parents[is_disc].tolist(), 0]
        on_discs = Labels.of_edges(parents[is_disc], children[is_disc])
        on_others = Labels.of_edges(parents[~is_disc], children[~is_disc])
        return {
            "min": Block(min_rows[np.flatnonzero(~is_disc).tolist(), 0], on_others),
            "discs": Block(most**2 - distance**2, on_discs),
            "radii": Block(most, on_discs),
        }
