"""Unrolls a term over time into its robustness graph, a whole row of nodes at once."""

from __future__ import annotations

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Bools, Ints
from stl_planner.errors import LimitError
from stl_planner.logic.term import TEMPORAL, UNIVERSAL, Kind, Term, walk
from stl_planner.planning.encoding.graph import Graph

_FALSE, _TRUE = 0, 1
_WIDE = 4000
"""Edges past which overlapping windows are built from shared halves."""
_NARROW = 4
"""With no more windows than this, or none wider, sharing saves nothing."""


def unroll(root: Term, steps: int, flatten: bool = True, atoms: list[Term] | None = None) -> Graph:
    """The graph of `root` at sample 0, on a horizon of `steps`. `root` must hold no `along` term.

    `flatten` merges a node into its only parent when both are of one kind. `atoms` sets the order of the
    table's columns, and may hold more than `root` uses. Raises LimitError.
    """
    order = walk(root)
    if atoms is None:
        atoms = [term for term in order if term.kind is Kind.ATOM]
    nodes = _Nodes(2 + len(atoms) * (steps + 1))
    spans = _spans(order, steps)
    rows = {term: 2 + index * (steps + 1) + np.arange(steps + 1) for index, term in enumerate(atoms)}
    for term in order:
        if term.kind is Kind.ATOM:
            continue
        begin, end = spans[term]
        is_max = term.kind not in UNIVERSAL
        row = rows[term] = np.full(steps + 1, _FALSE if is_max else _TRUE)
        if term.kind is Kind.NEAR_HORIZON:
            row[max(steps + 1 - term.reserve, 0) :] = _TRUE
        if begin >= end or not term.operands:
            continue
        operands = [rows[operand] for operand in term.operands]
        if term.kind in TEMPORAL:
            row[begin:end] = nodes.temporal(term, operands, begin, end)
        else:
            row[begin:end] = nodes.combine(is_max, np.array([operand[begin:end] for operand in operands]).T)
    return nodes.finish(int(rows[root][0]), atoms, steps, flatten)


def _spans(order: list[Term], steps: int) -> dict[Term, tuple[int, int]]:
    """The half-open range of samples at which each term is needed."""
    spans = dict.fromkeys(order, (steps + 1, 0))
    spans[order[-1]] = (0, 1)
    for term in reversed(order):
        begin, end = spans[term]
        if begin >= end:
            continue
        end = steps + 1 if term.last is None else min(steps + 1, end + term.last)
        for index, operand in enumerate(term.operands):
            start = begin + term.first * (index == len(term.operands) - 1)
            spans[operand] = (min(spans[operand][0], start), max(spans[operand][1], end))
    return spans


def _window(row: Ints, begin: int, count: int, filler: int) -> Ints:
    part = row[begin : begin + count]
    return part if len(part) == count else np.concatenate([part, np.full(count - len(part), filler)])


class _Nodes:
    """The nodes made so far. Numbers 0 and 1 are false and true; then come all leaves, then inner nodes."""

    def __init__(self, first_inner: int) -> None:
        self.count = self.first_inner = first_inner
        self.edge_count = 0
        self._spend(first_inner)
        self.parents: list[Ints] = []
        self.children: list[Ints] = []
        self.is_max: list[Bools] = [np.zeros(first_inner, dtype=bool)]

    def _spend(self, edges: int) -> None:
        self.edge_count += edges
        if self.edge_count > limits.GRAPH_EDGES:
            raise LimitError(
                f"the spec unrolls to more than {limits.GRAPH_EDGES:,} edges, which is the limit; "
                "raise dt, or shorten the horizon or the spec"
            )

    def combine(self, is_max: bool, table: Ints) -> Ints:
        """One node for each row of children. Constants fold away, and an only child stands for its parent."""
        if table.shape[1] == 1:
            return table[:, 0]
        self._spend(table.size)
        neutral, decisive = (_FALSE, _TRUE) if is_max else (_TRUE, _FALSE)
        real = table > _TRUE
        counts = real.sum(axis=1)
        result = np.where(counts == 1, table.max(axis=1), neutral)
        decided = (table == decisive).any(axis=1)
        result[decided] = decisive
        fresh = (counts > 1) & ~decided
        numbers = np.arange(self.count, self.count + np.count_nonzero(fresh))
        result[fresh] = numbers
        self.count += len(numbers)
        self.parents.append(np.repeat(numbers, counts[fresh]))
        self.children.append(table[real & fresh[:, None]])
        self.is_max.append(np.full(len(numbers), is_max))
        return result

    def pair(self, is_max: bool, first: Ints, second: Ints) -> Ints:
        count = min(len(first), len(second))
        return self.combine(is_max, np.array([first[:count], second[:count]]).T)

    def sliding(self, is_max: bool, row: Ints, width: int) -> Ints:
        """The nodes over each run of `width` entries of `row`."""
        count = len(row) - width + 1
        if count * width <= _WIDE or min(count, width) <= _NARROW:
            return self.combine(is_max, row[np.arange(count)[:, None] + np.arange(width)])
        half = self.sliding(is_max, row, (width + 1) // 2)
        return self.pair(is_max, half, half[width // 2 :])

    def temporal(self, term: Term, operands: list[Ints], begin: int, end: int) -> Ints:
        is_max = term.kind not in UNIVERSAL
        neutral = _FALSE if is_max else _TRUE
        steps = len(operands[0]) - 1
        width = min(term.last_at(begin, steps), steps - begin) - term.first + 1
        if width <= 0:
            return np.full(end - begin, neutral)
        length = end - begin + width - 1
        right = _window(operands[-1][: max(0, steps + 1 - term.reserve)], begin + term.first, length, neutral)
        if len(operands) == 1:
            return self.sliding(is_max, right, width)
        met = self._until(is_max, _window(operands[0], begin + term.first, length, neutral), right, width)
        if term.first == 0:
            return met
        before = _window(operands[0], begin, end - begin + term.first - 1, neutral)
        return self.pair(not is_max, self.sliding(not is_max, before, term.first), met)

    def _until(self, is_max: bool, left: Ints, right: Ints, width: int) -> Ints:
        """Until over `width` samples, joined from runs of 2^k: linear in size and logarithmic in depth.

        The longest run comes last. So as a deadline draws nearer the runs stay, and keep their warm starts.
        """
        met, held, span = right, left, 1
        front: tuple[Ints, Ints] | None = None
        while True:
            if width & span:
                run = met, held
                front = run if front is None else self._joined(is_max, front, run, width % span)
            if 2 * span > width:
                assert front is not None
                return front[0]
            met, held = self._joined(is_max, (met, held), (met, held), span)
            span *= 2

    def _joined(
        self, is_max: bool, first: tuple[Ints, Ints], second: tuple[Ints, Ints], length: int
    ) -> tuple[Ints, Ints]:
        """A run of `length` samples, then another. Each is (the until is met in it, its left side holds)."""
        (met, held), (met_later, held_later) = first, second
        met = self.pair(is_max, met, self.pair(not is_max, held, met_later[length:]))
        return met, self.pair(not is_max, held, held_later[length:])

    def finish(self, root: int, atoms: list[Term], steps: int, flatten: bool) -> Graph:
        """Drops what the root does not reach, and sorts the rest into layers."""
        none = np.zeros(0, dtype=np.intp)
        if root <= _TRUE:
            return Graph(atoms, (none, none), none > 0, np.zeros(1, np.intp), none, none, root == _TRUE)
        used = np.zeros(self.count, dtype=bool)
        used[root] = True
        for block_parents, block_children in zip(
            reversed(self.parents), reversed(self.children), strict=True
        ):
            used[block_children[used[block_parents]]] = True
        parents, children = np.concatenate([none, *self.parents]), np.concatenate([none, *self.children])
        parents, children = parents[used[parents]], children[used[parents]]
        is_max = np.concatenate(self.is_max)
        if flatten:
            parents, children = self._flattened(parents, children, is_max)
        inner, starts = np.unique(parents, return_index=True)
        height = np.zeros(self.count, dtype=np.intp)
        while len(inner):
            raised = np.maximum.reduceat(height[children], starts) + 1
            if np.array_equal(raised, height[inner]):
                break
            height[inner] = raised
        layer = 2 * height[inner] + is_max[inner]
        inner = inner[np.argsort(layer, kind="stable")]
        leaves = np.flatnonzero(used[: self.first_inner])
        number = np.zeros(self.count, dtype=np.intp)
        number[np.concatenate([leaves, inner])] = np.arange(len(leaves) + len(inner))
        edges = np.argsort(number[parents], kind="stable")
        starts = np.searchsorted(number[parents][edges], len(leaves) + np.arange(len(inner) + 1))
        layers = np.append(np.unique(np.sort(layer), return_index=True)[1], len(inner))
        return Graph(
            atoms, np.divmod(leaves - 2, steps + 1), is_max[inner], starts, number[children][edges], layers
        )

    def _flattened(self, parents: Ints, children: Ints, is_max: Bools) -> tuple[Ints, Ints]:
        only_child = np.bincount(children, minlength=self.count)[children] == 1
        merged = only_child & (children >= self.first_inner) & (is_max[parents] == is_max[children])
        owner = np.arange(self.count)
        owner[children[merged]] = parents[merged]
        while not np.array_equal(owner, owner[owner]):
            owner = owner[owner]
        keys = np.sort(owner[parents[~merged]] * self.count + children[~merged])
        return np.divmod(keys[np.diff(keys, prepend=-1) > 0], self.count)
