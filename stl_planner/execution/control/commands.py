"""A command to the robot, and what the next command needs to know of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from stl_planner.arrays import Floats
from stl_planner.geometry.pose import Pose
from stl_planner.robots.robot import Robot
from stl_planner.robots.tracking import Ramp
from stl_planner.robots.twist import BaseCommand

_FIRST_INTERVAL = 0.01
"""The seconds for which rate limits count where the time since the last command is unknown."""


class Control(NamedTuple):
    """One command in two forms: the model's inputs, and the velocity of a base."""

    inputs: list[float]
    base: BaseCommand


class Sent(NamedTuple):
    """A command as the next one needs it. For a model with inertia, the two forms have different inputs."""

    stamp: float
    """Infinite if no state's stamp tells when it was last sent."""
    inputs: list[float]
    base_inputs: list[float]
    base_state: Floats
    """The state in which `base_inputs` began to act."""

    def age(self, stamp: float) -> float:
        """The seconds for which rate limits count, from this command to one at `stamp`."""
        return stamp - self.stamp if stamp > self.stamp else _FIRST_INTERVAL


def ramp_of(robot: Robot, sent: Sent, before: Sequence[float], stamp: float) -> Ramp | None:
    """How far the inputs at `stamp` may be from those `before`, or None without rate limits."""
    if not robot.rate_limits:
        return None
    return Ramp(list(before), (sent.age(stamp) * robot.input_rates).tolist())


def in_own_axes(robot: Robot, command: BaseCommand, pose: Pose) -> BaseCommand:
    """A model without a heading gives its velocity in the frame's axes."""
    if robot.heading is not None:
        return command
    forward, left = Pose(yaw=-pose.yaw).rotate(command.v, command.lateral)
    return command._replace(v=forward, lateral=left)
