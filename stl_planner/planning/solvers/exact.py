"""The exact smooth reformulation of Han, Verhagen and Tumova, on the shared robustness graph.

Each inner node has a variable that cannot exceed its robustness. A min node's lies below every child, and a
max node's below a convex combination of its children, whose weights λ are free.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.ipopt import Strategy
from stl_planner.planning.solvers.trajectory_nlp import Auxiliaries, Encoding, TrajectoryNlp

_LEAST_RANGE = 1e3
_RANGE_FACTOR = 10.0
_NEARLY_MET = 0.5
"""A guess that misses the spec by less than this has made its choices, and they are worth keeping."""


class ExactNlp(TrajectoryNlp):
    """Built once for a task. Its own unknowns are the inner nodes below the root, then each max edge's λ."""

    def __init__(self, stage: Stage, problem: PlanningProblem) -> None:
        graph = stage.graph(problem.term, problem.steps)
        # A root that is a leaf gets a min node above it, so that ρ always belongs to an inner node.
        is_bare = graph.node_count == 1
        is_max = np.zeros(1, dtype=bool) if is_bare else graph.is_max
        children = np.zeros(1, dtype=np.intp) if is_bare else graph.children
        parents = np.repeat(np.arange(len(is_max)), 1 if is_bare else np.diff(graph.starts))
        chooses = is_max[parents]
        self._inner_count = len(is_max)
        self._min_edges = parents[~chooses], children[~chooses]
        self._max_edges = parents[chooses], children[chooses]
        radii = [predicate.disc_radius for predicate in stage.predicates]
        self._radii = np.append(np.array(radii)[graph.leaf_atom], np.full(len(is_max), np.inf))
        """For each node that says to be inside a disc, the disc's radius. Infinite for the others."""
        super().__init__(stage, problem)

    def _encode(self, leaves: Symbolic, rho: Symbolic) -> Encoding:
        below_root = ca.SX.sym("node", self._inner_count - 1)
        inner = ca.vertcat(below_root, rho)
        nodes = ca.vertcat(leaves, inner)
        parents, children = self._max_edges
        weights = ca.SX.sym("lambda", len(children))
        choosers, owner = np.unique(parents, return_inverse=True)
        sums = ca.DM(ca.Sparsity.triplet(len(choosers), len(owner), owner.tolist(), range(len(owner))), 1.0)
        mixed = sums @ (weights * nodes[children.tolist(), 0]) - inner[choosers.tolist(), 0]
        return Encoding(
            ca.vertcat(below_root, weights),
            sums @ weights - 1,
            ca.vertcat(mixed, self._min_rows(nodes, inner)),
        )

    def _min_rows(self, nodes: Symbolic, inner: Symbolic) -> Symbolic:
        """A distance has no slope at the centre, so r - d >= ρ is written as (r - ρ)² >= d² with ρ <= r."""
        parents, children = self._min_edges
        is_disc = np.isfinite(self._radii[children])
        plain = nodes[children[~is_disc].tolist(), 0] - inner[parents[~is_disc].tolist(), 0]
        radii = ca.DM(self._radii[children[is_disc]])
        room, distances = (
            radii - values[indices[is_disc].tolist(), 0]
            for values, indices in ((inner, parents), (nodes, children))
        )
        return ca.vertcat(plain, room**2 - distances**2, room)

    def _auxiliaries(self, table: Floats) -> tuple[float, Auxiliaries]:
        """The paper's warm start: each node at its true robustness, and each λ one-hot on the best child."""
        values = self.graph.evaluate(table)
        nodes = values[self.graph.leaf_count : -1]
        parents, children = self._max_edges
        best = np.flatnonzero(values[children] == values[self.graph.leaf_count + parents])
        weights = np.zeros(len(children))
        weights[best[np.unique(parents[best], return_index=True)[1]]] = 1.0
        # Nothing else holds an unchosen node from below, and the barrier would drive it to minus infinity.
        span = np.full(len(nodes), max(_LEAST_RANGE, _RANGE_FACTOR * np.abs(values).max()))
        return float(values[-1]), Auxiliaries(
            np.append(nodes, weights),
            np.append(-span, np.zeros(len(weights))),
            np.append(span, np.full(len(weights), np.inf)),
        )

    def _strategy(self, robustness: float) -> Strategy:
        return Strategy.KEEP_CHOICES if robustness >= -_NEARLY_MET else Strategy.EXPLORE
