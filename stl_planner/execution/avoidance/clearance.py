"""Gaps between the robot's disc and what stands still near it: sensed obstacles, walls and its limits."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from stl_planner.arrays import Floats
from stl_planner.execution.avoidance.tuning import LINE
from stl_planner.geometry.complex_points import as_rows, nearest_on_segments
from stl_planner.mission.mission import Mission
from stl_planner.perception.obstacle_layer import RESOLUTION
from stl_planner.perception.surroundings import Surroundings
from stl_planner.world.occupancy import OccupancyMap

_WIDEST = 0.6
"""Metres. Wider gaps are not measured."""
_SLACK = 3.0
"""Metres that the robot may drive before the walls near it are gathered anew."""
_MOST_OUTLINE_POINTS = 400


class StandingObstacles:
    """What stands still in the surroundings: the obstacle layer, and the tracks that have stopped."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.surroundings = surroundings
        self._moved_at: dict[str, float] = {}

    def points(self, centre: complex, metres: float) -> np.ndarray:
        """Their complex points within so many metres. Of a track, that is its outline with some space."""
        tracks, time = self.surroundings.tracks, self.surroundings.time
        parts, before, self._moved_at = [self.surroundings.layer.near(centre, metres)], self._moved_at, {}
        for name, position, speed, radius in zip(
            tracks.ids,
            tracks.positions,
            np.abs(tracks.velocities),
            tracks.radii + LINE.personal_space,
            strict=True,
        ):
            moved_at = before.get(name, time)
            has_stood = time >= moved_at + LINE.standing_time
            # The higher threshold keeps a sway from counting as a walk.
            self._moved_at[name] = time if speed > LINE.standing_speed * (1 + has_stood) else moved_at
            if has_stood and self._moved_at[name] < time and abs(position - centre) - radius < metres:
                count = min(math.ceil(math.tau * radius / RESOLUTION), _MOST_OUTLINE_POINTS)
                parts.append(position + radius * np.exp(1j * math.tau * np.arange(count) / count))
        return np.concatenate(parts)


class PointSet:
    """Complex points with an index, as obstacles to a disc of `radius` metres."""

    def __init__(self, points: np.ndarray, radius: float) -> None:
        # A smaller disc would slip between two points of one surface.
        self.points, self._radius = points, max(radius, RESOLUTION)
        self._tree = cKDTree(as_rows(points), balanced_tree=False) if len(points) else None

    def gaps(self, centres: np.ndarray) -> Floats:
        """Metres from a disc at each of the complex `centres` to the nearest point, up to `_WIDEST`."""
        if self._tree is None:
            return np.full(np.shape(centres), _WIDEST)
        distances = self._tree.query(as_rows(centres), distance_upper_bound=self._radius + _WIDEST)[0]
        return np.asarray(np.minimum(distances - self._radius, _WIDEST))

    def nearest(self, centre: complex) -> complex:
        """The nearest point, or `centre` itself if there is none."""
        return complex(self.points[np.abs(self.points - centre).argmin()]) if len(self.points) else centre


class NearbyWalls:
    """The map's walls round the robot as points. They are gathered anew only when it has moved on."""

    def __init__(self) -> None:
        self._kept: tuple[OccupancyMap | None, complex, PointSet] | None = None

    def around(self, mission: Mission, centre: complex, metres: float) -> PointSet:
        if self._kept is None or self._kept[0] is not mission.map or abs(self._kept[1] - centre) > _SLACK:
            points = np.zeros(0, complex) if mission.map is None else _on_walls(mission.map, centre, metres)
            self._kept = mission.map, centre, PointSet(points, mission.robot.radius)
        return self._kept[2]


def _on_walls(world: OccupancyMap, centre: complex, metres: float) -> np.ndarray:
    first, last = (world.walls @ [1, 1j]).T
    is_near = np.abs(nearest_on_segments(np.array(centre), first, last) - centre) < metres + _SLACK
    first, last = first[is_near], last[is_near]
    counts = np.ceil(np.abs(last - first) / RESOLUTION).astype(int)
    wall = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(wall)) - (np.cumsum(counts) - counts)[wall]) / counts[wall]
    return np.asarray(first[wall] + shares * (last - first)[wall])


class Clearance:
    """Called with complex centres, it gives the gaps to all that stands still."""

    def __init__(self, mission: Mission, sensed: PointSet, walls: PointSet) -> None:
        self.sensed, self._walls, self._map = sensed, walls, mission.map
        self._limits = [mission.robot.limit(axis) for axis in "xy"]

    def __call__(self, centres: np.ndarray) -> Floats:
        gaps = self._walls.gaps(centres)
        if self._map is not None:
            gaps = np.where(self._map.blocks(as_rows(centres)), -_WIDEST, gaps)
        for (low, high), values in zip(self._limits, (centres.real, centres.imag), strict=True):
            if low > -math.inf or high < math.inf:
                gaps = np.minimum(gaps, np.minimum(values - low, high - values))
        return np.minimum(gaps, self.sensed.gaps(centres))
