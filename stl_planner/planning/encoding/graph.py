"""The robustness graph: one min or max node for each (subformula, time), shared by all that use it."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.logic.term import Term


class Graph:
    """Leaves come first, then the inner nodes, each after its children. The root is the last node.

    Leaf `i` is `atoms[leaf_atom[i]]` at sample `leaf_step[i]`. Inner node `leaf_count + j` is the maximum
    (if `is_max[j]`) or minimum of the nodes `children[starts[j]:starts[j + 1]]`.
    A formula that no trace can change has no nodes, and `constant` is its truth.
    """

    def __init__(
        self,
        atoms: list[Term],
        leaves: tuple[Ints, Ints],
        is_max: Bools,
        starts: Ints,
        children: Ints,
        layers: Ints,
        constant: bool | None = None,
    ) -> None:
        self.atoms = atoms
        self.leaf_atom, self.leaf_step = leaves
        self.is_max, self.starts, self.children = is_max, starts, children
        self.constant = constant
        self.leaf_count = len(self.leaf_atom)
        self.node_count = self.leaf_count + len(is_max)
        parents = np.repeat(np.arange(self.leaf_count, self.node_count), np.diff(starts))
        self._layers = [
            (
                slice(self.leaf_count + begin, self.leaf_count + end),
                bool(is_max[begin]),
                children[starts[begin] : starts[end]],
                parents[starts[begin] : starts[end]],
                starts[begin:end] - starts[begin],
            )
            for begin, end in pairwise(layers.tolist())
        ]

    def children_of(self, node: int) -> Ints:
        inner = node - self.leaf_count
        return self.children[self.starts[inner] : self.starts[inner + 1]]

    def evaluate(self, atom_values: Floats) -> Floats:
        """Every node's robustness, from a table with a row for each sample and a column for each atom."""
        values = np.empty(self.node_count)
        values[: self.leaf_count] = atom_values[self.leaf_step, self.leaf_atom]
        for nodes, is_max, children, _, starts in self._layers:
            values[nodes] = (np.maximum if is_max else np.minimum).reduceat(values[children], starts)
        return values

    def robustness(self, atom_values: Floats) -> float:
        if self.constant is not None:
            return np.inf if self.constant else -np.inf
        return float(self.evaluate(atom_values)[-1])

    def witness(self, values: Floats) -> Ints:
        """The leaves that remain when each max node keeps only its best child. Their minimum is the root."""
        chosen = np.zeros(self.node_count, dtype=bool)
        chosen[-1:] = True
        for _, is_max, children, parents, _ in reversed(self._layers):
            edges = chosen[parents].nonzero()[0]
            if is_max and len(edges):
                edges = edges[values[children[edges]] == values[parents[edges]]]
                owners = parents[edges]
                # Of equal children the first is kept: the others give way to it.
                edges[1:][owners[1:] == owners[:-1]] = edges[0]
            chosen[children[edges]] = True
        return np.flatnonzero(chosen[: self.leaf_count])
