"""What RViz shows of a mission: its areas, the status of each, and the path travelled so far."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np
import shapely

from stl_planner.arrays import Floats
from stl_planner.geometry.region import MovingRegion
from stl_planner.geometry.timetable import Timetable
from stl_planner.limits import COORDINATE
from stl_planner.logic.atoms.atom import Atom
from stl_planner.logic.formula import Name
from stl_planner.logic.term import FALSE, Term, all_of
from stl_planner.mission.mission import Mission
from stl_planner.planning.infeasibility.predicate_sets import PredicateSets
from stl_planner.visualization.anonymous import anonymous_atoms, position_term
from stl_planner.visualization.roles import AreaRole, areas_of

_MAX_PATH_POINTS = 1000
"""Older points are dropped, so that an endless mission needs bounded memory."""
_PATH_SPACING = 0.05
"""Metres that the robot must move before a point is added."""


class AreaStatus(enum.Enum):
    """Where an area stands in a running mission. Each value is its colour: red, green and blue, 0 to 1."""

    DONE = (0.0, 0.62, 0.45)
    PENDING = (0.9, 0.62, 0.0)
    FORBIDDEN = (0.84, 0.15, 0.1)
    ZONE = (0.34, 0.71, 0.91)
    UNUSED = (0.55, 0.55, 0.55)


class SceneArea(NamedTuple):
    """An area with its polygon, in metres in the mission's frame."""

    name: str
    role: AreaRole
    shape: shapely.Polygon
    atoms: frozenset[Atom]
    """The positive atoms that describe it, without a robot's name."""
    timetable: Timetable | None = None

    def offset(self, time: float) -> Floats:
        """The (2,) metres by which it is shifted from `shape`, at a mission time in seconds."""
        return np.zeros(2) if self.timetable is None else self.timetable.offsets(time)


class MarkerScene:
    """A mission's drawable areas: its regions, and its conditions on position that are bounded polygons."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.areas: list[SceneArea] = []
        self.visited: set[str] = set()
        resolver, shapes = mission.resolver(), PredicateSets(mission, 0.0)
        for area in areas_of(mission):
            term = position_term(area.condition, resolver)
            region = mission.regions.get(area.label) if isinstance(area.condition, Name) else None
            shape = shapes.shape(term) if region is None else shapely.Polygon(region.outline)
            if isinstance(shape, shapely.Polygon) and max(map(abs, shape.bounds)) <= 2 * COORDINATE:
                atoms = frozenset(anonymous_atoms(term))
                timetable = region.timetable if isinstance(region, MovingRegion) else None
                self.areas.append(SceneArea(area.label, area.role, shape, atoms, timetable))
        self.moving = [area for area in self.areas if area.timetable is not None]
        self._index = shapely.STRtree([area.shape for area in self.areas])

    def visit(self, x: float, y: float, time: float = 0.0) -> None:
        """Marks as visited the areas that contain the point (x, y), in metres, at a mission time."""
        inside = self._index.query(shapely.Point(x, y), predicate="intersects")
        self.visited.update(self.areas[index].name for index in inside if self.areas[index].timetable is None)
        self.visited.update(
            area.name
            for area in self.moving
            if shapely.intersects_xy(area.shape, *((x, y) - area.offset(time)))
        )

    def statuses(self, remaining: list[Term]) -> list[AreaStatus]:
        """Each area's status, given each clause's `remaining` term. A violated clause counts as whole."""
        whole = [clause.term for clause in self.mission.clauses]
        terms = [old if new is FALSE else new for old, new in zip(whole, remaining, strict=True)]
        pending = set(anonymous_atoms(all_of(*terms)))
        return [self._status(area, not pending.isdisjoint(area.atoms)) for area in self.areas]

    def _status(self, area: SceneArea, is_pending: bool) -> AreaStatus:
        if area.role is AreaRole.GOAL:
            if is_pending:
                return AreaStatus.PENDING
            return AreaStatus.DONE if area.name in self.visited else AreaStatus.UNUSED
        if area.role is AreaRole.FORBIDDEN or (area.role is AreaRole.DOOR and is_pending):
            return AreaStatus.FORBIDDEN
        return AreaStatus.ZONE if area.role is AreaRole.ZONE else AreaStatus.UNUSED


def extended(path: Floats, point: Floats) -> Floats:
    """The newest part of the (n, 2) `path`, with `point` appended if the robot has moved."""
    if len(path) and np.linalg.norm(point - path[-1]) < _PATH_SPACING:
        return path
    return np.vstack([path[1 - _MAX_PATH_POINTS :], point])
