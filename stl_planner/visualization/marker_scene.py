"""What RViz shows of a mission: its places, how each one stands, and the way that the robot has come."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np
import shapely

from stl_planner.arrays import Floats
from stl_planner.limits import COORDINATE
from stl_planner.logic.atoms.atom import Atom
from stl_planner.logic.formula import Name
from stl_planner.logic.term import FALSE, Term, all_of, atoms_of
from stl_planner.mission.mission import Mission
from stl_planner.planning.infeasibility.predicate_sets import PredicateSets
from stl_planner.visualization.roles import AreaRole, areas_of

_TRAIL_POINTS = 1000
_TRAIL_SPACING = 0.05


class AreaStatus(enum.Enum):
    """The values are colours."""

    DONE = (0.0, 0.62, 0.45)
    PENDING = (0.9, 0.62, 0.0)
    FORBIDDEN = (0.84, 0.15, 0.1)
    ZONE = (0.34, 0.71, 0.91)
    UNUSED = (0.55, 0.55, 0.55)


class SceneArea(NamedTuple):
    name: str
    role: AreaRole
    shape: shapely.Polygon
    atoms: frozenset[Atom]
    """The positive atoms that describe it."""


class MarkerScene:
    """The regions, and the conditions on position that are bounded shapes."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.places: list[SceneArea] = []
        self.visited: set[str] = set()
        resolver, shapes = mission.resolver(), PredicateSets(mission, 0.0)
        for area in areas_of(mission):
            term = resolver.resolve(area.condition)
            region = mission.regions.get(area.label) if isinstance(area.condition, Name) else None
            shape = shapes.shape(term) if region is None else shapely.Polygon(region.outline)
            if isinstance(shape, shapely.Polygon) and max(map(abs, shape.bounds)) <= 2 * COORDINATE:
                atoms = frozenset(leaf.atom.positive for leaf in atoms_of(term))
                self.places.append(SceneArea(area.label, area.role, shape, atoms))
        self._index = shapely.STRtree([place.shape for place in self.places])

    def visit(self, x: float, y: float) -> None:
        inside = self._index.query(shapely.Point(x, y), predicate="intersects")
        self.visited.update(self.places[index].name for index in inside)

    def statuses(self, left: list[Term]) -> list[AreaStatus]:
        """How each place stands, given what is `left` of each clause. A broken clause stays as it began."""
        whole = [clause.term for clause in self.mission.clauses]
        terms = [old if new is FALSE else new for old, new in zip(whole, left, strict=True)]
        asked = {leaf.atom.positive for leaf in atoms_of(all_of(*terms))}
        return [self._status(place, not asked.isdisjoint(place.atoms)) for place in self.places]

    def _status(self, place: SceneArea, is_asked: bool) -> AreaStatus:
        if place.role is AreaRole.GOAL:
            if is_asked:
                return AreaStatus.PENDING
            return AreaStatus.DONE if place.name in self.visited else AreaStatus.UNUSED
        if place.role is AreaRole.FORBIDDEN or (place.role is AreaRole.DOOR and is_asked):
            return AreaStatus.FORBIDDEN
        return AreaStatus.ZONE if place.role is AreaRole.ZONE else AreaStatus.UNUSED


def extended(trail: Floats, point: Floats) -> Floats:
    """The newest part of `trail`, with `point` at its end if the robot has moved."""
    if len(trail) and np.linalg.norm(point - trail[-1]) < _TRAIL_SPACING:
        return trail
    return np.vstack([trail[1 - _TRAIL_POINTS :], point])
