"""Where a robot that is no longer heard may have got to, and where it is then taken to stand."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.state_filter import velocity_of
from stl_planner.execution.team.tuning import TEAM
from stl_planner.geometry.pose import Pose
from stl_planner.geometry.samples import Samples
from stl_planner.logic.progression import goal_atoms
from stl_planner.logic.term import atoms_of
from stl_planner.mission.mission import Mission
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import Team

_POINTS = 9
"""Of a way."""
_INSTANTS = 6
"""At which the other robots are looked at, between two of their states."""
_USUAL_DECELERATION = 2.0
"""In m/s², for a robot whose limits do not tell."""


def deceleration_of(robot: Robot) -> float:
    """In m/s²."""
    limit = robot.kinematic_limits.acceleration
    return limit if limit < math.inf else _USUAL_DECELERATION


def stopping_offset(robot: Robot, variables: Floats) -> complex:
    """From a robot with these (variables,) to where it would stand if it braked in a straight line."""
    velocity = complex(*robot.pose_at(variables).rotate(*velocity_of(robot, variables)[:2]))
    return velocity * abs(velocity) / (2 * deceleration_of(robot))


def possible_way(
    robot: Robot, variables: Floats, timeout: float, planned: Callable[[Floats], np.ndarray] | None
) -> np.ndarray:
    """The complex points from a robot's last known (variables,) to the farthest at which it can stop.

    It is told to stop after `timeout` seconds. `planned` gives the positions of any plan that it was on, at
    seconds from then.
    """
    here = complex(*variables[robot.position])
    if planned is None:
        return here + stopping_offset(robot, variables) * np.linspace(0, 1, _POINTS)
    seconds = timeout + TEAM.stop_latency
    speed = np.abs(np.diff(planned(np.linspace(0, seconds, _POINTS)))).max() * (_POINTS - 1) / seconds
    points = planned(np.linspace(0, seconds + speed / (2 * deceleration_of(robot)), _POINTS))
    return np.asarray(here + points - points[0])


def resting_pose(mission: Mission, time: float, name: str, way: np.ndarray, span: Floats) -> Pose:
    """The pose near the middle of its `way` at which the robot `name` is taken to stand.

    `span` has the team's variables at the mission's `time`, when the robot was last heard, and now. The
    pose earns no goal that the first did not, and as few as possible. It breaks nothing that the first kept.
    """
    team = mission.robot
    assert isinstance(team, Team)
    rows = np.tile(np.linspace(span[0], span[1], _INSTANTS), (len(way), 1, 1))
    rows[..., team.columns[name].position] = np.column_stack([way.real, way.imag])[:, None]
    samples = Samples(time, dict(zip(team.variables, rows.reshape(-1, rows.shape[-1]).T, strict=True)))
    goals, earned, is_unfit = goal_atoms(mission.term), np.zeros(len(way)), np.zeros(len(way), dtype=bool)
    for atom in atoms_of(mission.term):
        holds = mission.robustness_at(atom, samples).reshape(rows.shape[:2]) >= 0
        is_unfit |= (holds > holds[0] if atom in goals else holds < holds[0]).any(axis=1)
        earned += holds.any(axis=1) * (atom in goals)
    index = list(team.members).index(name)
    gaps = np.abs(team.positions(rows) - way[:, None, None]) - team.radii - team.radii[index]
    is_unfit |= np.delete(gaps, index, axis=2).min(axis=(1, 2), initial=math.inf) < TEAM.guard_margin
    if mission.map is not None:
        points = np.column_stack([way.real, way.imag])
        is_unfit |= mission.map.distance(points, points) < team.radii[index]
    is_unfit[0] = False
    errors = np.abs(way - way[:, None]).max(axis=1)
    place = way[np.lexsort((errors, earned, is_unfit))[0]]
    return Pose(place.real, place.imag, team.members[name].pose_at(span[0, team.columns[name].variables]).yaw)
