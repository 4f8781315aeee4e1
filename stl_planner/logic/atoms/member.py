"""An atom about one robot of a team."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from stl_planner.arrays import Floats
from stl_planner.geometry.region import Region
from stl_planner.geometry.samples import Samples, Segments, qualified
from stl_planner.logic.atoms.atom import Atom, Environment, SmoothPieces
from stl_planner.logic.formula import Formula, Name
from stl_planner.logic.team_formula import About


@dataclass(frozen=True)
class MemberAtom(Atom):
    """`atom`, which is not negated itself, with the variables and the radius of `robot`."""

    atom: Atom
    robot: str

    def __post_init__(self) -> None:
        kinds = ("is_distance", "is_about_a_region", "is_imposed")
        vars(self).update({kind: getattr(self.atom, kind) for kind in kinds})

    @cached_property
    def own(self) -> Atom:
        """The atom that it is for that robot alone, with any negation."""
        return ~self.atom if self.negated else self.atom

    @cached_property
    def _team_names(self) -> dict[str, str]:
        return {name: name if "." in name else qualified(self.robot, name) for name in self.atom.variables}

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(self._team_names.values())

    @property
    def signals(self) -> frozenset[str]:
        return self.atom.signals

    def _with(self, own: Atom) -> Atom:
        return replace(self, atom=own.positive)

    def given(self, values: Mapping[str, float]) -> Atom | bool:
        own = self.own.given(values)
        return own if isinstance(own, bool) else self._with(own)

    @property
    def for_centre(self) -> Atom:
        return self._with(self.own.for_centre)

    def between_samples(self, siblings: Sequence[Atom]) -> Atom:
        own = [each.own for each in siblings if isinstance(each, MemberAtom) and each.robot == self.robot]
        return self._with(self.own.between_samples(own))

    @property
    def tolerance(self) -> float:
        return self.atom.tolerance

    @property
    def is_time_varying(self) -> bool:
        return self.atom.is_time_varying

    @property
    def is_strict(self) -> bool:
        return self.own.is_strict

    @property
    def is_estimated(self) -> bool:
        return self.atom.is_estimated

    @property
    def formula(self) -> Formula:
        formula = self.atom.formula
        return About(formula.name, self.robot) if isinstance(formula, Name) else formula

    def region(self, environment: Environment) -> Region | None:
        return self.atom.region(environment)

    def _seen(self, samples: Samples, environment: Environment) -> Samples:
        values = {name: samples.values[full] for name, full in self._team_names.items()}
        if self.signals:
            held = self.with_signals(samples, environment).values
            values.update({name: held[name] for name in self.signals})
        return Samples(samples.time, values)

    def value(self, samples: Samples, environment: Environment) -> Floats:
        return self.own.value(self._seen(samples, environment), environment.members[self.robot])

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        seen = self._seen(segments.samples, environment)
        is_position = self.atom.variables == {"x", "y"}
        own = segments.of_robot(seen) if is_position else segments._replace(samples=seen)
        return self.own.least_on(own, environment.members[self.robot])

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        raise TypeError("the solvers for one robot cannot plan for a team")
