"""Being in a region, or clear of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.geometry import sets
from stl_planner.geometry.region import Pieces, Region
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import Atom, Environment, SmoothPieces
from stl_planner.logic.formula import Formula, Name
from stl_planner.logic.smooth_predicate import Frame, SmoothPredicate
from stl_planner.minmax import mapped

_ROUNDING = 1e-12


@dataclass(frozen=True)
class RegionAtom(Atom):
    """The robot's centre is in the region `name`. Negated, its whole disc is outside. Values are metres."""

    name: str
    ignores_radius: bool = False
    is_distance = is_about_a_region = True

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("xy")

    @property
    def formula(self) -> Formula:
        return Name(self.name)

    def region(self, environment: Environment) -> Region:
        return environment.regions[self.name]

    @property
    def for_centre(self) -> Atom:
        return replace(self, ignores_radius=self.negated)

    def _radius(self, environment: Environment) -> float:
        return 0.0 if self.ignores_radius else environment.radius

    def _by_distance(self, environment: Environment) -> bool:
        """A disc is judged by its true distance. A point keeps the robustness that the literature uses."""
        return self.negated and self._radius(environment) > 0

    def value(self, samples: Samples, environment: Environment) -> Floats:
        region = self.region(environment)
        if self._by_distance(environment):
            gap = region.distance(samples.x, samples.y) - environment.radius
            # A disc that just touches is clear, whichever way the subtraction rounds.
            return np.where(np.abs(gap) < _ROUNDING, 0.0, gap)
        inside = region.robustness(samples.x, samples.y)
        return -inside if self.negated else inside

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        pieces, radius = self._pieces(environment), self._radius(environment)
        sign, offset = (-1.0, radius) if self.negated else (1.0, 0.0)
        frame = self._frame(environment)
        return mapped(pieces, lambda part: SmoothPredicate(part, sign, offset, frame=frame), self.negated)

    def _pieces(self, environment: Environment) -> Pieces:
        region = self.region(environment)
        if self._by_distance(environment):
            return region.distance_pieces(environment.radius, environment.landmarks())
        return region.smooth_pieces(outside=self.negated)

    def _frame(self, environment: Environment) -> Frame | None:
        return Frame(self.name) if environment.has_movable_regions else None

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        region = self.region(environment)
        if self._by_distance(environment):
            return region.least_distance(*segments.ends) - self._radius(environment) - segments.deviation
        return region.least_between(*segments.ends, outside=self.negated) - segments.deviation

    def position_set(self, level: float, outer: bool, environment: Environment) -> BaseGeometry:
        return _position_set(self.region(environment), level, self.negated, self._radius(environment), outer)

    def excludes_negation(self, environment: Environment) -> bool:
        return self._radius(environment) > 0


@lru_cache(maxsize=1024)
def _position_set(region: Region, level: float, outside: bool, radius: float, outer: bool) -> BaseGeometry:
    if not outside:
        return region.level_set(level, outer)
    if radius > 0 and level + radius > 0:
        return sets.complement(region.within(level + radius, not outer))
    return sets.complement(region.level_set(-level - radius, not outer))
