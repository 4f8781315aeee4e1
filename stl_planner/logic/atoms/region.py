"""Being in a region, or clear of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.geometry import sets
from stl_planner.geometry.region import Region
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import Atom, Environment, SmoothPieces
from stl_planner.logic.formula import Formula, Name
from stl_planner.logic.smooth_predicate import SmoothPredicate
from stl_planner.minmax import mapped


@dataclass(frozen=True)
class RegionAtom(Atom):
    """The robot's centre is in the region `name`. Negated, its whole disc is outside. Values are metres."""

    name: str
    is_distance = True

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("xy")

    @property
    def formula(self) -> Formula:
        return Name(self.name)

    def region(self, environment: Environment) -> Region:
        return environment.regions[self.name]

    def value(self, samples: Samples, environment: Environment) -> Floats:
        inside = self.region(environment).robustness(samples.x, samples.y)
        return -inside - environment.radius if self.negated else inside

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        sign, offset = (-1.0, environment.radius) if self.negated else (1.0, 0.0)
        pieces = self.region(environment).smooth_pieces(outside=self.negated)
        return mapped(pieces, lambda function: SmoothPredicate(function, sign, offset), self.negated)

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        on_chord = self.region(environment).least_between(*segments.ends, outside=self.negated)
        return on_chord - segments.deviation - environment.radius * self.negated

    def position_set(self, level: float, outer: bool, environment: Environment) -> BaseGeometry:
        level = -level - environment.radius if self.negated else level
        return _position_set(self.region(environment), level, self.negated, outer)

    def negation_gap(self, environment: Environment) -> float:
        return environment.radius


@lru_cache(maxsize=1024)
def _position_set(region: Region, level: float, outside: bool, outer: bool) -> BaseGeometry:
    shape = region.level_set(level, outer != outside)
    return sets.complement(shape) if outside else shape
