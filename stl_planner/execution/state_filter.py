"""The state to plan from: the measured one, with the noise of each robot's pose filtered."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.execution.pose_filter import PoseFilter
from stl_planner.geometry.pose import STILL, Pose, Twist
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import Team


class StateFilter:
    """A `PoseFilter` for a robot, or for each robot of a team, from its (variables,) at the time 0."""

    def __init__(self, robot: Robot, variables: Floats) -> None:
        self._size, self._parts = len(robot.model.states), parts_of(robot)
        self._filters = [PoseFilter() for _ in self._parts]
        for each, (member, columns) in zip(self._filters, self._parts, strict=True):
            each.update(0.0, member.pose_at(variables[columns]), STILL)

    def update(self, time: float, variables: Floats, jumped: bool) -> Floats:
        """Takes later (variables,), and gives the (states,)."""
        if jumped:
            self._filters = [PoseFilter() for _ in self._parts]
        filtered = variables.copy()
        for each, (member, columns) in zip(self._filters, self._parts, strict=True):
            own = variables[columns]
            each.update(time, member.pose_at(own), velocity_of(member, own))
            filtered[columns] = member.placed(own, each.pose)
        return filtered[: self._size]


def parts_of(robot: Robot) -> list[tuple[Robot, Ints]]:
    """Each of `robot.members`, with the places of its variables among those of `robot`."""
    if isinstance(robot, Team):
        return [(robot.members[name], own.variables) for name, own in robot.columns.items()]
    return [(robot, np.arange(len(robot.variables)))]


def velocity_of(robot: Robot, variables: Floats) -> Twist:
    """The velocity that one robot's (variables,) imply, in its own axes."""
    size = len(robot.model.states)
    rates = robot.pose_at(
        np.nan_to_num(robot.dynamics.rates(variables[None, :size], variables[None, size:])[0])
    )
    forward, left = Pose(yaw=-robot.pose_at(variables).yaw).rotate(rates.x, rates.y)
    return forward, left, rates.yaw
