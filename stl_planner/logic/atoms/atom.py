"""What an atom must provide. The monitors, the optimisers and the proofs know no kind of atom by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np
from shapely import STRtree
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.geometry import sets
from stl_planner.geometry.region import Region
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.geometry.speed_zone import SpeedZone
from stl_planner.logic.formula import Formula
from stl_planner.logic.intervals import Range
from stl_planner.logic.polynomials import Polynomial
from stl_planner.logic.smooth_predicate import SmoothPredicate
from stl_planner.minmax import MinMax

SmoothPieces = MinMax[SmoothPredicate] | SmoothPredicate
TOLERANCE = 1e-9
"""Between samples, a lower bound that falls short of 0 by no more than this is taken for rounding."""


class Environment(NamedTuple):
    """What atoms refer to by name. It can change during a mission, while the formula stays the same."""

    regions: Mapping[str, Region]
    radius: float
    """The robot's, in metres."""
    landmarks: Callable[[], STRtree]
    """Gives an index of the things between which the robot may have to squeeze."""
    has_movable_regions: bool = False
    """Whether the smooth pieces of still regions get a frame too, so that they serve the regions shifted."""
    speed_zones: tuple[tuple[SpeedZone, ...], ...] = ()
    """Those of a speed mask, grouped by their limit, from the lowest."""
    signals: Mapping[str, float] = MappingProxyType({})
    """The signals' values, for samples that do not have their own. True is 1."""
    members: Mapping[str, Environment] = MappingProxyType({})
    """For a team: that of each robot, by name."""


@dataclass(frozen=True)
class Atom(ABC):
    """A condition on one instant, or its negation. Its value is its robustness: it holds from 0 up.

    Subclasses are frozen dataclasses. The methods that are not abstract serve the proofs and the route
    search, and by default claim nothing.
    """

    negated: bool = field(default=False, kw_only=True)
    is_distance: ClassVar[bool] = False
    """Whether the value is in metres, and changes no faster than the robot moves."""
    is_about_a_region: ClassVar[bool] = False
    is_imposed: ClassVar[bool] = False
    """Whether it comes from the world and not the spec. It can fail a trace, but no verdict waits for it."""

    def __invert__(self) -> Atom:
        return replace(self, negated=not self.negated)

    @property
    def positive(self) -> Atom:
        """This atom without its negation."""
        return ~self if self.negated else self

    @property
    @abstractmethod
    def variables(self) -> frozenset[str]:
        """The states and inputs that it reads."""

    @property
    def signals(self) -> frozenset[str]:
        """The signals that it reads."""
        return frozenset()

    @property
    def is_external(self) -> bool:
        """Whether signals alone decide it, so that the robot can do nothing about it."""
        return bool(self.signals) and not (self.variables or self.is_time_varying)

    def given(self, values: Mapping[str, float]) -> Atom | bool:
        """The atom without signals that it is while they have these values, or its truth if `is_external`."""
        return self

    def with_signals(self, samples: Samples, environment: Environment) -> Samples:
        """`samples`, with the environment's value for each signal that the atom reads and they lack."""
        lacking = self.signals - samples.values.keys() if self.signals else ()
        held = {name: np.full(samples.shape, float(environment.signals[name])) for name in lacking}
        return samples._replace(values={**samples.values, **held}) if held else samples

    @property
    def for_centre(self) -> Atom:
        """The same atom about the robot's centre alone."""
        return self

    def between_samples(self, siblings: Sequence[Atom]) -> Atom:
        """The atom that stands for it on a step, in a condition with these other atoms."""
        return self

    @property
    def tolerance(self) -> float:
        """What counts as rounding in its value."""
        return TOLERANCE

    @property
    def is_time_varying(self) -> bool:
        """Whether its value can change while the robot stands still."""
        return False

    @property
    def is_strict(self) -> bool:
        """Whether it fails at a value of exactly 0."""
        return False

    @property
    def is_estimated(self) -> bool:
        """Whether `least_on` is only an estimate from samples, so that it needs short segments."""
        return False

    @property
    @abstractmethod
    def formula(self) -> Formula:
        """A formula that means the positive atom, for messages."""

    @abstractmethod
    def value(self, samples: Samples, environment: Environment) -> Floats:
        """The robustness at each sample. It is never NaN: where it is undefined, the atom is violated."""

    @abstractmethod
    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        """Minima and maxima of smooth predicates that give the value, or a little less."""

    @abstractmethod
    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        """(n,) lower bounds on the value along each segment, which tighten as segments get shorter."""

    def upper_bound(self, times: Floats, ranges: Mapping[str, Range], environment: Environment) -> Floats:
        """The most that the value can be at each of `times`, with each variable within its range there."""
        return np.array(np.inf)

    def position_set(self, level: float, outer: bool, environment: Environment) -> BaseGeometry:
        """A set with all positions where the value can reach `level`, at any time.

        If not `outer`, a set with only positions where it surely does.
        """
        return sets.unknown(outer)

    @property
    def polynomials(self) -> list[Polynomial]:
        """Polynomials of degree 2 at most whose minimum is the value; or none."""
        return []

    def excludes_negation(self, environment: Environment) -> bool:
        """Whether this atom and its negation never hold together, even where both would have the value 0."""
        return False

    def region(self, environment: Environment) -> Region | None:
        """The region that it is about, if any."""
        return None


@dataclass(frozen=True)
class AtomFormula(Formula):
    """An atom within a formula, for a clause that no user wrote. It needs no name."""

    atom: Atom

    def __str__(self) -> str:
        return str(self.atom.formula)
