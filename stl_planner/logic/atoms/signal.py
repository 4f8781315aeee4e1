"""A Boolean signal: a condition that is set from outside."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import Atom, Environment, SmoothPieces
from stl_planner.logic.formula import Formula, Name


@dataclass(frozen=True)
class SignalAtom(Atom):
    """The signal `name` is true. Its robustness is infinite, so it caps no margin."""

    name: str

    @property
    def variables(self) -> frozenset[str]:
        return frozenset()

    @property
    def signals(self) -> frozenset[str]:
        return frozenset([self.name])

    @property
    def formula(self) -> Formula:
        return Name(self.name)

    def given(self, values: Mapping[str, float]) -> bool:
        return bool(values[self.name]) != self.negated

    def value(self, samples: Samples, environment: Environment) -> Floats:
        is_set = self.with_signals(samples, environment).values[self.name] != 0
        return np.where(is_set != self.negated, np.inf, -np.inf)

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        return np.asarray(self.value(segments.samples, environment)[0])

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        raise TypeError(f"the signal '{self.name}' must be given a value before a solver sees it")
