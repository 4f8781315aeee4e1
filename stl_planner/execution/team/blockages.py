"""What the robots' guards have seen standing in their way, for searches to plan round."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.team.tuning import TEAM
from stl_planner.geometry.complex_points import as_rows
from stl_planner.mission.mission import Mission
from stl_planner.perception.obstacle_layer import RESOLUTION
from stl_planner.robots.team import Team

_EXPLAINED = 0.12
"""Metres from the map or from a robot within which a hit is on that."""


class Blockages:
    """Complex points in the mission's frame. They are kept for a while, as no robot may look there again."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._seen: list[tuple[float, np.ndarray]] = []

    def add(self, time: float, name: str, points: np.ndarray, mission: Mission, state: Floats) -> None:
        """Takes what the robot `name` senses at the mission's `time`, at which the team has this `state`."""
        places, index = self._team.positions(state), list(self._team.members).index(name)
        points = points[np.abs(points - places[index]) < TEAM.blockage_reach]
        gaps = np.abs(points[:, None] - places) - self._team.radii
        points = points[(np.delete(gaps, index, axis=1) > _EXPLAINED).all(axis=1)]
        if mission.map is not None and len(points):
            points = points[mission.map.distance(as_rows(points), as_rows(points)) > _EXPLAINED]
        self._seen.append((time, points))

    def points(self, time: float, state: Floats) -> np.ndarray:
        """Those still remembered. Any that would put a map's cell under a robot is moved out from there."""
        self._seen = [each for each in self._seen if time - each[0] < TEAM.memory]
        points = np.concatenate([np.zeros(0, complex), *[points for _, points in self._seen]])
        for place, radius in zip(self._team.positions(state), self._team.radii + 2 * RESOLUTION, strict=True):
            offsets = points - place
            points = place + np.maximum(np.abs(offsets), radius) * np.exp(1j * np.angle(offsets))
        return points
