"""The signals of a running mission: their values now, and the pulses that the next sample must not miss."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples
from stl_planner.logic.term import Term, atoms_of
from stl_planner.mission.mission import Mission
from stl_planner.world.signals import SignalValue


class LiveSignals:
    """A condition on signals alone that becomes true within a step also counts at the step's end."""

    def __init__(self, mission: Mission) -> None:
        self.values = dict(mission.signals)
        self.switches = 0
        """Counts the times that such a condition has changed its truth."""
        self._mission = mission
        atoms = dict.fromkeys(atom for leaf in mission.leaves for atom in atoms_of(leaf))
        self._atoms = [atom.atom for atom in atoms if atom.atom.signals]
        self._levels = self._measured([atom for atom in atoms if atom.atom.is_external])
        self._caught: dict[Term, float] = {}
        self._rising: dict[Term, float] = {}
        """The robustness with which conditions have become true: for the last sample, and for the next."""

    def columns(self, count: int) -> dict[str, Floats]:
        """The values, as series of that length."""
        return {name: np.full(count, float(value)) for name, value in self.values.items()}

    def set(self, values: Mapping[str, SignalValue], is_at_sample: bool) -> None:
        """Takes values that change at one instant."""
        self.values.update(values)
        before, self._levels = self._levels, self._measured(list(self._levels))
        switched = [atom for atom, level in self._levels.items() if (level >= 0) != (before[atom] >= 0)]
        self.switches += bool(switched)
        risen = self._caught if is_at_sample else self._rising
        risen.update({atom: self._levels[atom] for atom in switched if self._levels[atom] >= 0})

    def differ_from(self, values: Mapping[str, SignalValue]) -> bool:
        """Whether any atom asks something else of the robot than it does with those values."""
        return values != self.values and any(
            atom.given(values) != atom.given(self.values) for atom in self._atoms
        )

    def advance(self) -> None:
        """Moves on to the next sample."""
        self._caught, self._rising = self._rising, {}
        self.switches += any(self._levels[atom] < 0 for atom in self._caught)

    def at_sample(self, atom: Term, value: float) -> float:
        """What counts at the last sample, for an atom that has this `value` there."""
        return value if value >= 0 else max(value, self._caught.get(atom, -math.inf))

    def _measured(self, atoms: list[Term]) -> dict[Term, float]:
        samples = Samples(0.0, {"x": np.zeros(1), **self.columns(1)})
        return {atom: float(self._mission.robustness_at(atom, samples)[0]) for atom in atoms}
