"""The default conversions between a model's variables and the velocity of a base, in both directions."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.measurement import conventional_values
from stl_planner.geometry.pose import Pose, Twist
from stl_planner.robots.names import STEERING_ANGLE

if TYPE_CHECKING:
    from stl_planner.robots.robot import Robot

_DECIMALS = 7
"""Speeds are rounded, so that rounding errors do not put one that is at a limit past it."""


class BaseCommand(NamedTuple):
    """A velocity in the robot's own axes, or in the frame's for a model without a heading."""

    v: float = 0.0
    """Forward, in m/s."""
    lateral: float = 0.0
    """To the left, in m/s."""
    omega: float = 0.0
    """Anticlockwise, in rad/s."""
    steer: float | None = None
    """The steering angle in radians, where the model has one."""


def command_from_dynamics(robot: Robot, state: Floats, inputs: Floats, period: float) -> BaseCommand:
    """The model's velocity after `inputs` are held for `period` seconds.

    The next replan starts from what odometry then tells. With the period's mean velocity, each replan would
    lose part of the acceleration.
    """
    after = robot.dynamics.step(state[None], inputs[None], np.array([period]))[0]
    rates = robot.dynamics.rates(after[None], inputs[None])[0]
    forward, left = Pose(yaw=-robot.pose_at(after).yaw).rotate(*rates[robot.position])
    speeds = forward, left if robot.structure.is_holonomic else 0.0, robot.pose_at(rates).yaw
    steer = dict(zip(robot.variables, np.append(after, inputs).tolist(), strict=True)).get(STEERING_ANGLE)
    v, lateral, omega = (round(float(speed), _DECIMALS) for speed in speeds)
    return BaseCommand(v, lateral, omega, steer)


def variables_from_dynamics(robot: Robot, pose: Pose, velocity: Twist | None) -> dict[str, float]:
    """The pose, and the speeds at which the model has `velocity`, such as those of two wheels.

    Where the dynamics do not determine a speed linearly, a conventional name does.
    """
    values = {
        name: value for name, value in conventional_values(pose, velocity).items() if name in robot.variables
    }
    if robot.heading is not None:
        values[robot.heading] = pose.yaw
    rows, speeds = robot.structure.observable_speeds
    if velocity is None or not speeds:
        return values
    point = np.array([[values.get(name, robot.start.get(name, 0.0)) for name in robot.variables]])
    state, inputs = np.hsplit(point, [len(robot.model.states)])
    rates = dict(zip(robot.structure.pose, (*pose.rotate(*velocity[:2]), velocity[2]), strict=False))
    residual = [rates[row] for row in rows] - robot.dynamics.rates(state, inputs)[0, rows]
    jacobian = robot.dynamics.rate_jacobians(state, inputs)[0][np.ix_(rows, speeds)]
    if np.isfinite(jacobian).all() and np.isfinite(residual).all():
        solved = np.round(point[0, speeds] + np.linalg.lstsq(jacobian, residual, rcond=None)[0], _DECIMALS)
        values.update(zip([robot.variables[index] for index in speeds], solved.tolist(), strict=True))
    return values
