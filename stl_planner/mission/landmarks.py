"""The things between which a robot may have to squeeze. A polygon gets a half-plane across each such gap."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import nearest_on_segments
from stl_planner.geometry.polygonal import NARROW, PolygonalRegion
from stl_planner.geometry.sets import EVERYWHERE, FAR
from stl_planner.logic.term import atoms_of

if TYPE_CHECKING:
    from stl_planner.mission.mission import Mission


class Landmarks:
    """Called, it gives `landmarks_of` a mission, found once. Unlike a cached function, it can be pickled."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._found: shapely.STRtree | None = None

    def __call__(self) -> shapely.STRtree:
        if self._found is None:
            self._found = landmarks_of(self._mission)
        return self._found


def landmarks_of(mission: Mission) -> shapely.STRtree:
    """The regions' parts, the start, the lines that bound the position, and the map's walls near corners."""
    robot = mission.robot
    low, high = (np.clip(bound[robot.position], -FAR, FAR) for bound in robot.bounds)
    shapes = [shapely.Polygon(part) for region in mission.regions.values() for part in region.parts]
    bounds = [shapely.box(*(low - robot.radius), *(high + robot.radius))]
    atoms = {part.atom: None for leaf in mission.leaves for part in atoms_of(leaf)}
    for atom in atoms:
        if not atom.is_about_a_region and atom.variables and atom.variables <= set("xy"):
            allowed = atom.position_set(0.0, True, mission.environment)
            # A comparison bounds the centre, so the disc may reach a radius further.
            bounds += [] if allowed is EVERYWHERE else [allowed.buffer(robot.radius, join_style="mitre")]
    rings = shapely.get_rings(shapely.get_parts(bounds))
    sides = [shapely.LineString(side) for ring in rings for side in pairwise(shapely.get_coordinates(ring))]
    start = shapely.Point(robot.start_state[robot.position])
    return shapely.STRtree([*shapes, *sides, *_walls_at_corners(mission), start])


def _walls_at_corners(mission: Mission) -> list[BaseGeometry]:
    """For each corner of a polygon that is close to the map's walls, the nearest point on them."""
    world, reach = mission.map, NARROW * mission.robot.radius
    outlines = [each.outline for each in mission.regions.values() if isinstance(each, PolygonalRegion)]
    if world is None or not outlines:
        return []
    corners, found = np.vstack(outlines), []
    reach += max(grid.field_resolution for grid in world.grids)
    distances: Floats = world.approximate_distance(corners)
    close = corners[(distances > mission.robot.radius) & (distances < reach)]
    if len(close) == 0:
        return []
    first, last = (world.walls @ [1, 1j]).T
    for corner in close @ [1, 1j]:
        points = nearest_on_segments(corner, first, last)
        nearest = points[np.abs(points - corner).argmin()]
        found.append(shapely.Point(nearest.real, nearest.imag))
    return list(found)
