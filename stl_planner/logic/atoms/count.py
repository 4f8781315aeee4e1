"""How many of a team's robots meet a condition."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import Atom, Environment, SmoothPieces
from stl_planner.logic.formula import Formula, Name
from stl_planner.logic.signal_terms import specialised
from stl_planner.logic.team_formula import Count
from stl_planner.logic.term import Term, all_of, any_of, atoms_of, constant, leaf_of, substitute
from stl_planner.minmax import fold


def at_least(least: int, holds: tuple[Term, ...], fails: tuple[Term, ...], negated: bool = False) -> Term:
    """The term for a `CountAtom` with these fields. It is a plain `and` or `or` where that says the same."""
    atom = CountAtom(least, holds, fails, negated=negated)
    if not 0 < atom.needed <= len(holds):
        return constant(atom.needed <= 0)
    if atom.needed in (1, len(holds)):
        return (any_of if atom.needed == 1 else all_of)(*atom.conditions)
    return leaf_of(atom)


@dataclass(frozen=True)
class CountAtom(Atom):
    """At `least` so many of the conditions in `holds` are true. `fails` has their negations.

    Its value is that of the `needed`-th most robust of its `conditions`.
    """

    least: int
    holds: tuple[Term, ...]
    fails: tuple[Term, ...]

    @property
    def conditions(self) -> tuple[Term, ...]:
        return self.fails if self.negated else self.holds

    @property
    def needed(self) -> int:
        """How many of `conditions` must hold."""
        return len(self.holds) - self.least + 1 if self.negated else self.least

    @cached_property
    def _atoms(self) -> list[Atom]:
        return [leaf.atom for condition in self.conditions for leaf in atoms_of(condition)]

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*[atom.variables for atom in self._atoms])

    @cached_property
    def signals(self) -> frozenset[str]:
        return frozenset().union(*[atom.signals for atom in self._atoms])

    def _mapped(self, change: Callable[[Term], Term]) -> CountAtom:
        return replace(self, holds=tuple(map(change, self.holds)), fails=tuple(map(change, self.fails)))

    def given(self, values: Mapping[str, float]) -> Atom | bool:
        return self._mapped(lambda term: specialised(term, values))

    @property
    def for_centre(self) -> Atom:
        return self._mapped(lambda term: substitute(term, lambda leaf: leaf_of(leaf.atom.for_centre)))

    @property
    def is_time_varying(self) -> bool:
        return any(atom.is_time_varying for atom in self._atoms)

    @property
    def is_estimated(self) -> bool:
        return any(atom.is_estimated for atom in self._atoms)

    @property
    def formula(self) -> Formula:
        return Count(Name("...")) >= self.least

    def ranked(self, of_atom: Callable[[Term], Floats], shape: tuple[int, ...]) -> Floats:
        """Its value, given that of each atom within it. It has at least this `shape`."""
        *values, _ = np.broadcast_arrays(*[fold(each, of_atom) for each in self.conditions], np.zeros(shape))
        return np.asarray(np.sort(values, axis=0)[-self.needed])

    def value(self, samples: Samples, environment: Environment) -> Floats:
        return self.ranked(lambda leaf: leaf.atom.value(samples, environment), samples.shape)

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        return self.ranked(lambda leaf: leaf.atom.least_on(segments, environment), segments.deviation.shape)

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        raise TypeError("the solvers for one robot cannot plan for a team")
