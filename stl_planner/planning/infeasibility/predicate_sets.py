"""Where the robot's centre may be when a condition holds, as a set in the plane."""

from __future__ import annotations

from shapely.geometry.base import BaseGeometry

from stl_planner.geometry import sets
from stl_planner.logic.term import Kind, Term
from stl_planner.minmax import fold
from stl_planner.mission.mission import Mission


class PredicateSets:
    """The sets of conditions without temporal operators, whose robustness must be at least `margin`."""

    def __init__(self, mission: Mission, margin: float) -> None:
        self._environment, self._margin = mission.environment, margin
        self._shapes: dict[tuple[Term, bool], BaseGeometry] = {}
        self._gaps: dict[frozenset[Term], float] = {}

    def shape(self, condition: Term, outer: bool = True) -> BaseGeometry:
        """All points where `condition` can be true, or if not `outer`, only points where it surely is."""
        if (condition, outer) not in self._shapes:
            if condition.kind is Kind.ATOM:
                level = self._margin + (-sets.SLACK if outer else sets.SLACK)
                shape = condition.atom.position_set(level, outer, self._environment)
            else:
                shape = fold(condition, lambda part: self.shape(part, outer), sets.intersection, sets.union)
            self._shapes[condition, outer] = shape
        return self._shapes[condition, outer]

    def gap(self, first: Term, second: Term) -> float:
        """The least distance, in metres, between a point where one holds and a point where the other does."""
        key = frozenset([first, second])
        if key not in self._gaps:
            self._gaps[key] = sets.distance(self.shape(first), self.shape(second))
        return self._gaps[key]
