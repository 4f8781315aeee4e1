"""On which signals a trajectory depends to meet a term, and from when."""

from __future__ import annotations

import bisect
from collections.abc import Set
from functools import cache

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples
from stl_planner.logic.semantics import signals
from stl_planner.logic.signal_terms import signals_in, specialised
from stl_planner.logic.term import Kind, Term, atoms_of, leaves_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.trace import Trace
from stl_planner.mission.wording import described
from stl_planner.monitoring.summary import robustness_of
from stl_planner.monitoring.trace_signals import TraceSignals

_ACCURACY = 0.5
"""The robustness up to which leaves are measured closely."""


class Dependence:
    """Of a `trace` on the problem's samples. Tables are (samples, leaves) of the mission's leaves."""

    def __init__(self, problem: PlanningProblem, trace: Trace) -> None:
        self.problem, self.trace, self.leaves = problem, trace, problem.mission.leaves
        self._monitor = TraceSignals(problem.mission, trace, problem.times)
        self._table = cache(self._measured)

    def table(self, free: Set[str] = frozenset()) -> Floats:
        """The leaves' robustness if the `free` signals do what suits, and the others keep their values."""
        return self._table(frozenset(free))

    def holds(self, table: Floats, term: Term | None = None) -> bool:
        """Whether a table of any length meets `term`, which is the problem's by default."""
        return robustness_of(term or self.problem.term, self.leaves, table) >= 0

    def needed(self, free: Set[str]) -> frozenset[str]:
        """A minimal subset of the `free` signals with which the trace still meets the term."""
        kept = frozenset(free)
        for name in sorted(free, reverse=True):
            if self.holds(self.table(kept - {name})):
                kept -= {name}
        return kept

    def first_need(self, free: Set[str], late: Set[str]) -> int:
        """The last sample from which the `late` ones among the `free` signals may begin to do what suits."""
        before, after = self.table(free - late), self.table(free)

        def fails(sample: int) -> bool:
            return not self.holds(np.vstack([before[:sample], after[sample:]]))

        return max(bisect.bisect_left(range(len(after)), True, key=fails) - 1, 0)

    def conditions(self, name: str) -> list[str]:
        """In words, the conditions on a signal that are false now, and that the trace cannot do without."""
        mission, held = self.problem.mission, self.table()
        lacking = [
            leaf for leaf in atoms_of(self.problem.term)
            if name in leaf.atom.signals and (self._monitor.at_samples(leaf) < 0).any()
        ]  # fmt: skip
        hopeful, needed = self.table(mission.signals.keys()), []
        for atom in lacking:
            is_held = [atom in atoms_of(leaf) for leaf in self.leaves]
            needed += [atom] * (not self.holds(np.where(is_held, held, hopeful)))
        return [described(atom, mission) for atom in needed or lacking]

    def at_samples(self, table: Floats) -> Floats:
        """The columns of a table that the term's atoms have, but for those that signals alone decide."""
        used = set(leaves_of(self.problem.term))
        return table[:, [x in used and x.kind is Kind.ATOM and not x.atom.is_external for x in self.leaves]]

    def standing(self, variables: Floats) -> Floats:
        """The (leaves,) of a robot that keeps these (variables,), with the signals as they are."""
        mission, row = (
            self.problem.mission,
            dict(zip(self.problem.mission.robot.variables, variables[:, None], strict=True)),
        )
        samples = Samples(self.problem.times[0], row)
        conditions = [leaf if leaf.kind is Kind.ATOM else leaf.operands[0] for leaf in self.leaves]
        values = [mission.robustness_at(condition, samples)[0] for condition in conditions]
        return np.where([leaf.kind is Kind.NO_JUMP for leaf in self.leaves], np.inf, values)

    def _measured(self, free: frozenset[str]) -> Floats:
        def signal(leaf: Term) -> Floats:
            return np.nan_to_num(self._monitor.signal(leaf, _ACCURACY), nan=np.inf, posinf=np.inf)

        values, steps = self.problem.mission.signals, self.problem.steps
        terms = [specialised(leaf, values, free) if signals_in(leaf) else leaf for leaf in self.leaves]
        return np.column_stack([signals(term, signal, steps)[term] for term in terms])
