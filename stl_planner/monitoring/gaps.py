"""How near a robot's disc comes to the map's obstacles, and to the disc of another robot."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import as_rows, nearest_share
from stl_planner.geometry.samples import Segments
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import OccupancyMap


class Gap(NamedTuple):
    """The least gap of one kind in a trace, and when. If it is negative, `time` is that of the first contact.

    `robots` names one robot for a gap to the map, and two for a gap between robots.
    """

    metres: float = math.inf
    time: float = 0.0
    robots: tuple[str, ...] = ("",)

    @property
    def contact(self) -> str:
        """Who touches what, in words."""
        if len(self.robots) == 2:
            return f"{self.robots[0]} and {self.robots[1]} touch"
        return f"{self.robots[0] or 'the robot'} touches the map's obstacles"


class Gaps(NamedTuple):
    """Of k robots, or pairs of them, on n segments: (k, n) gaps along the chords, and their error bounds."""

    metres: Floats
    errors: Floats
    robots: list[tuple[str, ...]]


def to_map(segments: Segments, robots: Mapping[str, Robot], world: OccupancyMap) -> Gaps:
    """Each robot's gap to the map's obstacles."""
    starts, ends, errors = _chords(segments, robots)
    distances = world.distance(as_rows(starts.ravel()), as_rows(ends.ravel())).reshape(starts.shape)
    radii = np.array([[robot.radius] for robot in robots.values()])
    return Gaps(distances - radii, errors, [(name,) for name in robots])


def between_robots(segments: Segments, robots: Mapping[str, Robot]) -> Gaps:
    """The gap of each pair. Both move along their chords at once, so their offset changes steadily."""
    starts, ends, errors = _chords(segments, robots)
    names, radii = list(robots), np.array([[robot.radius] for robot in robots.values()])
    first, second = np.triu_indices(len(names), 1)
    offset = starts[first] - starts[second]
    change = ends[first] - ends[second] - offset
    share = nearest_share(-offset, change)
    reach = radii[first] + radii[second]
    pairs: list[tuple[str, ...]] = [(names[i], names[j]) for i, j in zip(first, second, strict=True)]
    # Two points have no bodies that could overlap.
    return Gaps(
        np.abs(offset + share * change) - reach, (errors[first] + errors[second]) * (reach > 0), pairs
    )


def _chords(segments: Segments, robots: Mapping[str, Robot]) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Each robot's complex position at the start and at the end, and its deviation, all as (robots, n)."""
    own = [segments.of_robot(segments.samples.position_of(name)) if name else segments for name in robots]
    points = np.array([each.samples.x + 1j * each.samples.y for each in own])
    return points[:, 0], points[:, 2], np.array([each.deviation for each in own])
