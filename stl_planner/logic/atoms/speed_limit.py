"""The speed limits of a mask, as a condition.

Its atoms name only a level: the rank of a limit among those of the environment's zones. So the condition is
the same for every mask, and a running mission can be given another.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.geometry.speed_zone import SPEED_LEVELS, SpeedZone
from stl_planner.limits import COORDINATE
from stl_planner.logic import formula as stl
from stl_planner.logic.atoms.atom import Atom, AtomFormula, Environment, SmoothPieces
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.atoms.member import MemberAtom
from stl_planner.logic.expression import Call, Expression, Variable
from stl_planner.logic.smooth_predicate import SmoothPredicate
from stl_planner.minmax import MinMax, mapped

_TEXT = "the speed mask"
_SIDES = 16
"""Of the polygon inside the circle of allowed velocities. It is linear, and gives up 2% at most."""


def speed_limit_clause(speeds: Mapping[str, tuple[str, ...]]) -> stl.Formula:
    """`always (zone -> speed <= limit)` for each level. `speeds` has the parts of each robot's velocity."""

    def about(robot: str, atom: Atom) -> stl.Formula:
        return AtomFormula(MemberAtom(atom, robot) if robot else atom)

    rules = [
        stl.Implies(about(robot, InSpeedZone(level)), about(robot, WithinSpeedLimit(level, parts)))
        for robot, parts in speeds.items()
        for level in range(SPEED_LEVELS)
    ]
    return stl.Always(stl.Interval(), stl.And(tuple(rules)), source=stl.Source(_TEXT, 0, len(_TEXT)))


def _zones(level: int, environment: Environment) -> tuple[SpeedZone, ...]:
    return environment.speed_zones[level] if level < len(environment.speed_zones) else ()


@dataclass(frozen=True)
class InSpeedZone(Atom):
    """The robot's centre is in a zone of this `level`. Values are metres."""

    level: int
    is_distance = is_about_a_region = is_imposed = True

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("xy")

    @property
    def formula(self) -> stl.Formula:
        return stl.Name("speed zone")

    def value(self, samples: Samples, environment: Environment) -> Floats:
        inside = np.full(samples.shape, -COORDINATE)
        for zone in _zones(self.level, environment):
            inside = np.maximum(inside, zone.robustness(samples.x, samples.y))
        return -inside if self.negated else inside

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        inside: MinMax[object] = MinMax(False, tuple(zone.faces for zone in _zones(self.level, environment)))
        return mapped(inside, lambda face: SmoothPredicate(face, -1.0 if self.negated else 1.0), self.negated)

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        ends, join = segments.ends, np.minimum if self.negated else np.maximum
        least = np.full(len(segments.deviation), COORDINATE if self.negated else -COORDINATE)
        for zone in _zones(self.level, environment):
            least = join(least, zone.least_between(*ends, outside=self.negated))
        return least - segments.deviation


@dataclass(frozen=True)
class WithinSpeedLimit(Atom):
    """The norm of `speeds` is at most the limit of this `level`, if there is one. Values are m/s."""

    level: int
    speeds: tuple[str, ...]
    is_imposed = True

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(self.speeds)

    @property
    def formula(self) -> stl.Formula:
        return stl.Name("within the speed limit")

    def _limit(self, environment: Environment) -> float:
        zones = _zones(self.level, environment)
        return zones[0].limit if zones else COORDINATE

    def _comparison(self, environment: Environment) -> ComparisonAtom:
        return _at_most(self.speeds, self._limit(environment), self.negated)

    def value(self, samples: Samples, environment: Environment) -> Floats:
        speed = reduce(np.hypot, [samples.values[name] for name in self.speeds], np.zeros(samples.shape))
        return (self._limit(environment) - speed) * (-1.0 if self.negated else 1.0)

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        if not _zones(self.level, environment):
            return self.value(segments.samples, environment).min(axis=0)
        return self._comparison(environment).least_on(segments, environment)

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        if not _zones(self.level, environment):
            return MinMax(not self.negated, ())
        if len(self.speeds) == 1 or self.negated:
            return self._comparison(environment).smooth_pieces(environment)
        reach, (x, y) = self._limit(environment) * math.cos(math.pi / _SIDES), map(Variable, self.speeds)
        angles = (np.arange(_SIDES) + 0.5) * math.tau / _SIDES
        sides = [ComparisonAtom(reach - (math.cos(a) * x + math.sin(a) * y), True) for a in angles]
        return MinMax(True, tuple(side.smooth_pieces(environment) for side in sides))


@lru_cache(maxsize=64)
def _at_most(speeds: tuple[str, ...], limit: float, negated: bool) -> ComparisonAtom:
    speed: Expression = (
        abs(Variable(speeds[0])) if len(speeds) == 1 else Call("norm", tuple(map(Variable, speeds)))
    )
    return ComparisonAtom(limit - speed, None, negated=negated)
