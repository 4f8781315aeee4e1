"""The other robots as one robot's guard sees them: discs that stand, since any robot may stop dead.

There is one where a robot is, and more along the way on which it would brake. So two robots that drive
towards each other both stop in time, and of two whose ways cross the later one gives way.
"""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.plan import Plan
from stl_planner.execution.team.silence import deceleration_of
from stl_planner.execution.team.tuning import TEAM
from stl_planner.perception.obstacle import Obstacle
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import Team

_LOOK_BACK, _LOOK_AHEAD, _SAMPLE_PERIOD = 1.0, 3.0, 0.05
"""The seconds of a plan round the present in which its gaps count, and between two looks at them."""
_REACTION = 1.0
"""Seconds of driving, beyond its braking, within which a robot's guard must know of a disc."""
_LEAST_SPACING = 0.1
"""Metres between two discs of one robot."""
_TINY_SPEED = 1e-9


def guard_margins(team: Team, plan: Plan | None, time: float) -> Floats:
    """The (robots, robots) metres to keep, which let the robots pass as closely as `plan` does at `time`."""
    if plan is None:
        return np.full((len(team.radii),) * 2, TEAM.guard_margin)
    times = np.arange(time - _LOOK_BACK, time + _LOOK_AHEAD, _SAMPLE_PERIOD)
    places = team.positions(plan.motion.table_at(times.clip(*plan.motion.times[[0, -1]])))
    gaps = np.abs(places[:, None] - places[:, :, None]).min(axis=0) - team.radii - team.radii[:, None]
    return np.asarray(np.clip(TEAM.planned_gap_share * gaps, 0.0, TEAM.guard_margin))


def reach_of(robot: Robot) -> float:
    """The metres from a robot's centre beyond which no disc can make it brake."""
    speed = robot.kinematic_limits.top_speed
    return robot.radius + TEAM.guard_margin + speed * _REACTION + speed**2 / (2 * deceleration_of(robot))


def contested(robot: Robot, own: np.ndarray, other: Robot, discs: list[Obstacle]) -> list[Obstacle]:
    """The `discs` on the braking way of `other`, less those that `robot`, on its `own`, passes first."""
    places = np.array([complex(disc.x, disc.y) for disc in discs])
    speed, other_speed = (
        math.sqrt(2 * deceleration_of(each) * abs(way[-1] - way[0])) + _TINY_SPEED
        for each, way in ((robot, own), (other, places))
    )
    is_first = np.abs(places - own[0]) / speed + TEAM.right_of_way < np.abs(places - places[0]) / other_speed
    return list(compress(discs, ~is_first))


def discs_along(name: str, way: np.ndarray, radius: float) -> list[Obstacle]:
    """Discs of `radius` metres that cover the complex points of `way`, and the lines between them."""
    metres = np.append(0.0, np.abs(np.diff(way)).cumsum())
    spacing = max(radius, _LEAST_SPACING)
    places = np.interp(np.linspace(0, metres[-1], math.ceil(metres[-1] / spacing) + 1), metres, way)
    return [Obstacle(name, place.real, place.imag, radius=radius) for place in places.tolist()]
