"""The robustness graph: one min or max node for each (subformula, time), shared by all that use it."""

from __future__ import annotations

from functools import reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.logic.term import Term

_SPARE_ENTRIES = 1000
"""Padding that a block may have beyond its own size. It takes less time than a further block would."""


class _Block(NamedTuple):
    """Inner nodes of one kind that do not depend on each other, and are evaluated at once."""

    nodes: Ints
    is_max: bool
    children: Ints
    """A column for each node, padded with its last child."""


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
        self._leaf_entries = self.leaf_step * len(atoms) + self.leaf_atom
        self.node_count = self.leaf_count + len(is_max)
        self.parents = np.repeat(np.arange(self.leaf_count, self.node_count), np.diff(starts))
        """The node that each entry of `children` belongs to."""
        self._blocks = [
            block
            for begin, end in pairwise(layers.tolist())
            for block in self._as_blocks(np.arange(begin, end))
        ]

    def _as_blocks(self, inner: Ints) -> list[_Block]:
        """Some inner nodes of one layer, split by their numbers of children if those differ much."""
        first = self.starts[inner]
        counts = self.starts[inner + 1] - first
        most = int(counts.max())
        if most * len(inner) > 2 * counts.sum() + _SPARE_ENTRIES:
            return self._as_blocks(inner[2 * counts > most]) + self._as_blocks(inner[2 * counts <= most])
        children = self.children[first + np.minimum(np.arange(most)[:, None], counts - 1)]
        return [_Block(self.leaf_count + inner, bool(self.is_max[inner[0]]), children)]

    def children_of(self, node: int) -> Ints:
        inner = node - self.leaf_count
        return self.children[self.starts[inner] : self.starts[inner + 1]]

    def with_inner_root(self) -> Graph:
        """This graph, with a min node on top if its root is a leaf."""
        if self.node_count != 1:
            return self
        span = np.array([0, 1])
        leaves = self.leaf_atom, self.leaf_step
        return Graph(self.atoms, leaves, np.array([False]), starts=span, children=np.array([0]), layers=span)

    def evaluate(self, atom_values: Floats) -> Floats:
        """Every node's robustness, from the atoms' values as (samples, atoms)."""
        return self.propagate(atom_values.take(self._leaf_entries))

    def propagate(self, leaves: Floats, caps: Floats | None = None) -> Floats:
        """Every node's value, from the leaves'. An inner node is kept at or below its cap, if not NaN."""
        values = np.empty(self.node_count)
        values[: self.leaf_count] = leaves
        if caps is not None:
            values[self.leaf_count :] = caps
        for nodes, is_max, children in self._blocks:
            folded = (np.maximum if is_max else np.minimum).reduce(values[children])
            values[nodes] = folded if caps is None else np.fmin(values[nodes], folded)
        return values

    def totals(self, leaves: Floats) -> Floats:
        """Every node's value, from the leaves', if a min node takes the sum of its children instead."""
        values = np.append(leaves, np.empty(len(self.is_max)))
        counts = np.diff(self.starts)
        for nodes, is_max, children in self._blocks:
            is_own = np.arange(len(children))[:, None] < counts[nodes - self.leaf_count]
            values[nodes] = (
                values[children].max(axis=0) if is_max else values[children].sum(axis=0, where=is_own)
            )
        return values

    def robustness(self, atom_values: Floats) -> float:
        if self.constant is not None:
            return np.inf if self.constant else -np.inf
        return float(self.evaluate(atom_values)[-1])

    def witness(self, values: Floats) -> Ints:
        """The leaves that remain when each max node keeps only its best child. Their minimum is the root."""
        chosen = np.zeros(self.node_count, dtype=bool)
        chosen[-1:] = True
        for nodes, is_max, children in reversed(self._blocks):
            places = chosen[nodes].nonzero()[0]
            if len(places):
                kept = children.take(places, axis=1)
                # Of equal children the first is kept.
                chosen[children[values[kept].argmax(axis=0), places] if is_max else kept] = True
        return chosen[: self.leaf_count].nonzero()[0]

    def matches(self, earlier: Graph, elapsed: int) -> Ints:
        """For each node, the same node in the graph of `elapsed` steps before, or -1.

        Progression drops the past from a formula. So an inner node is known by its kind and by the set of
        (atom, sample) leaves beneath it that still lie ahead. A root that matches nothing, as when a goal
        has been met, is the earlier root.
        """
        if earlier is self and elapsed == 0:
            return np.arange(self.node_count)
        if (
            len(earlier.atoms) != len(self.atoms)
            or elapsed < 0
            or not (self.node_count and earlier.node_count)
        ):
            return np.full(self.node_count, -1)
        # Of nodes that differ only in their past, the lowest is kept, as it has the least of it.
        known = dict(reversed([(key, node) for node, key in enumerate(earlier._identities(elapsed))]))
        matches = np.array([known.get(key, -1) for key in self._identities(0)])
        if matches[-1] < 0:
            matches[-1] = earlier.node_count - 1
        return matches

    def _identities(self, now: int) -> list[tuple[str, int]]:
        """Each node's kind, and a leaf's number or a bit for each leaf beneath, counted from sample `now`."""
        numbers = ((self.leaf_step - now) * len(self.atoms) + self.leaf_atom).tolist()
        beneath = [1 << number if number >= 0 else 0 for number in numbers]
        children = self.children.tolist()
        for begin, end in pairwise(self.starts.tolist()):
            beneath.append(reduce(or_, [beneath[child] for child in children[begin:end]]))
        # The present sample's atoms may have been decided and dropped, so only later ones tell nodes apart.
        ahead = [bits >> len(self.atoms) or -bits for bits in beneath[self.leaf_count :]]
        kinds = ["max" if is_max else "min" for is_max in self.is_max]
        return [*[("leaf", number) for number in numbers], *zip(kinds, ahead, strict=True)]
