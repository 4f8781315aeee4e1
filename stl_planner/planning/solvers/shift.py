"""Carries an NLP's solution over to the NLP of a later replan.

Between two replans the samples move on and the formula is progressed, so the NLP has other unknowns and
rows. Each is therefore labelled with what it belongs to: a sample, or a node or an edge of the robustness
graph. Samples correspond by their mission time, and nodes by the leaves beneath them (`Graph.matches`).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.planning.encoding.graph import Graph
from stl_planner.planning.solvers.interface import WarmStart
from stl_planner.planning.solvers.ipopt import Multipliers


class Labels(NamedTuple):
    """What each entry of a block belongs to: a (sample, place in it), or on the graph a (parent, child)."""

    first: Ints
    second: Ints
    is_on_graph: bool

    @classmethod
    def of_samples(cls, samples: int, width: int) -> Labels:
        """`width` entries for each sample in turn."""
        return cls(np.repeat(np.arange(samples), width), np.tile(np.arange(width), samples), False)

    @classmethod
    def of_edges(cls, parents: Ints, children: Ints) -> Labels:
        return cls(parents, children, True)

    @classmethod
    def of_nodes(cls, nodes: Ints) -> Labels:
        return cls(nodes, nodes, True)


class Layout(NamedTuple):
    """The named blocks of an NLP's unknowns and rows, in order."""

    graph: Graph
    unknowns: dict[str, Labels]
    rows: dict[str, Labels]

    def split(self, point: Floats) -> dict[str, Floats]:
        """Views of a vector of unknowns, by block."""
        return _split(point, self.unknowns)


@dataclass(frozen=True, eq=False)
class NlpWarmStart(WarmStart):
    """An NLP's primal and dual solution. Its first sample lies in the mission's step `first_step`."""

    layout: Layout
    first_step: int
    point: Floats
    multipliers: Multipliers

    def shifted(self, layout: Layout, first_step: int) -> tuple[Floats, Multipliers]:
        """The solution in a later NLP's layout. What is new there is NaN, with a multiplier of 0."""
        elapsed = first_step - self.first_step
        nodes = layout.graph.matches(self.layout.graph, elapsed)
        unknowns = _sources(layout.unknowns, self.layout.unknowns, nodes, elapsed)
        rows = _sources(layout.rows, self.layout.rows, nodes, elapsed)
        of_bounds, of_rows = self.multipliers
        # The source -1 picks what is appended.
        return np.append(self.point, np.nan)[unknowns], Multipliers(
            np.append(of_bounds, 0.0)[unknowns], np.append(of_rows, 0.0)[rows]
        )


def _split(vector: np.ndarray, blocks: dict[str, Labels]) -> dict[str, np.ndarray]:
    ends = np.cumsum([len(labels.first) for labels in blocks.values()])
    return dict(zip(blocks, np.split(vector, ends[:-1]), strict=True))


def _sources(new: dict[str, Labels], old: dict[str, Labels], nodes: Ints, elapsed: int) -> Ints:
    """For each entry of the `new` blocks, its index among the `old` ones, or -1."""
    indices = _split(np.arange(sum(len(labels.first) for labels in old.values())), old)
    sources = []
    for name, (first, second, is_on_graph) in new.items():
        known = {}
        if name in old:
            known = dict(zip(_pairs(old[name].first, old[name].second), indices[name].tolist(), strict=True))
        wanted = _pairs(nodes[first], nodes[second]) if is_on_graph else _pairs(first + elapsed, second)
        sources += [known.get(label, -1) for label in wanted]
    return np.array(sources, dtype=np.intp)


def _pairs(first: Ints, second: Ints) -> list[tuple[int, int]]:
    return list(zip(first.tolist(), second.tolist(), strict=True))
