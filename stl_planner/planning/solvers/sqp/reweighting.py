"""Finds other witnesses than the one with the greatest robustness, by guided local search.

The SQP keeps the child of each `or` that is nearest to holding. That child may be out of reach, or at odds
with another clause, while one that is further off, or in larger units, can be met. So each failed solve makes
the leaves that it failed on dearer, and the next solve takes the witness whose leaves cost least in sum.
"""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.planning.solvers.sqp.options import REWEIGHTING
from stl_planner.planning.solvers.sqp.problem import SqpProblem, SqpSolution
from stl_planner.planning.solvers.transcription import back_off_signs


class LeafCosts:
    """What it costs to rely on each leaf of a problem's graph, as learnt from the solves that failed."""

    def __init__(self, sqp: SqpProblem, random: np.random.Generator) -> None:
        self._sqp, self._graph, self._random = sqp, sqp.graph, random
        self._is_fixed = self._of_leaves(back_off_signs(sqp.stage, sqp.problem) < 0)
        self._penalties = np.zeros(sqp.graph.leaf_count)
        self._weights = np.ones(len(sqp.graph.atoms))
        """Of a shortfall in each predicate. What cannot be met at one sample often cannot at the others."""

    def cheapest_witness(self, guess: Floats) -> Ints:
        shortfalls = np.maximum(-self._of_leaves(self._sqp.table(guess)), 0)
        costs = self._penalties + self._weights[self._graph.leaf_atom] * shortfalls / (1 + shortfalls)
        costs[self._is_fixed] = REWEIGHTING.impossible * (shortfalls[self._is_fixed] > 0)
        return self._sqp.free(self._graph.witness(self._graph.totals(-costs)))

    def penalise(self, leaves: Ints, miss: SqpSolution) -> None:
        """Learns from a solve on the witness `leaves` that gave no plan."""
        failed = leaves[self._of_leaves(self._sqp.table(miss.variables))[leaves] < self._sqp.penalties.floor]
        self._weights[self._graph.leaf_atom[failed]] *= REWEIGHTING.weight_growth
        blamed = np.union1d(failed, miss.binding)
        self._penalties[blamed] += self._random.random(len(blamed)) * (1 + self._penalties[blamed])

    def _of_leaves(self, table: np.ndarray) -> np.ndarray:
        return table[self._graph.leaf_step, self._graph.leaf_atom]
