"""What a simulated robot senses of its mission's scenario: laser scans, or else tracked people."""

from __future__ import annotations

import numpy as np

from stl_planner.geometry.pose import Pose
from stl_planner.mission.mission import Mission
from stl_planner.perception.obstacle import Obstacle
from stl_planner.perception.scan import Scan
from stl_planner.simulation.ray_casting import cast_rays
from stl_planner.world.scenario import Scenario

SENSOR_PERIOD = 0.1
"""The most seconds between two readings."""
_UNIT_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)
"""A person's outline, which is within 0.5% of the radius."""
_LASER_STREAM = 1
"""Gives the laser random numbers of its own, so that it leaves the robot's disturbances as they are."""


class Sensors:
    """Reads a mission's scenario at a time, in seconds from the mission's start."""

    def __init__(self, mission: Mission, seed: int = 0) -> None:
        self._scenario = mission.simulation or Scenario()
        self._random = np.random.default_rng([seed, _LASER_STREAM])
        grid = mission.map.static if mission.map is not None and self._scenario.laser else None
        self._walls = np.zeros((0, 2), dtype=complex) if grid is None else grid.walls @ np.array([1, 1j])
        self._sides = [_sides(each.shape.outline @ np.array([1, 1j])) for each in self._scenario.obstacles]

    def scan(self, time: float, pose: Pose) -> Scan | None:
        """The laser's sweep from the robot's true pose, or None without a laser. No return is infinite."""
        scenario, laser = self._scenario, self._scenario.laser
        if laser is None:
            return None
        segments = [self._walls]
        segments += [
            s for s, each in zip(self._sides, scenario.obstacles, strict=True) if each.is_present(time)
        ]
        segments += [_sides(each.position(time) + each.radius * _UNIT_CIRCLE) for each in scenario.people]
        angles = laser.angles
        ranges = cast_rays(complex(pose.x, pose.y), pose.yaw + angles, np.concatenate(segments), laser.range)
        ranges = np.abs(ranges + self._random.normal(0, laser.noise, laser.rays))
        ranges[ranges >= laser.range] = np.inf
        return Scan(ranges, float(angles[0]), float(angles[1] - angles[0]), laser.range)

    def obstacles(self, time: float) -> list[Obstacle] | None:
        """The people as a perfect tracker reports them, or None if there are none or the laser sees them."""
        if self._scenario.laser is not None or not self._scenario.people:
            return None
        return people_at(self._scenario, time)


def people_at(scenario: Scenario, time: float) -> list[Obstacle]:
    """Where the people truly are, and how they move."""
    motions = [(each, complex(each.position(time)), each.velocity(time)) for each in scenario.people]
    return [Obstacle(each.name, at.real, at.imag, v.real, v.imag, each.radius) for each, at, v in motions]


def _sides(outline: np.ndarray) -> np.ndarray:
    """The (n, 2 ends) segments of a closed outline of n complex points."""
    return np.column_stack([outline, np.roll(outline, -1)])
