"""A point mass in the plane, driven by its acceleration in m/s²."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.geometry.measurement import conventional_values
from stl_planner.geometry.pose import Pose, Twist
from stl_planner.robots.model import Model, register_model
from stl_planner.robots.reach import Interval, MotionBounds, during_steps, integrated, magnitude
from stl_planner.robots.robot import Robot
from stl_planner.robots.tracking import FeedbackLaw, decay_rate

_STIFFNESS = 0.3
"""The position gain over the square of the velocity gain. Critical damping is at 0.25."""


@register_model
class DoubleIntegrator(Model):
    """ẍ = ax, ÿ = ay."""

    name = "double_integrator"
    states = ("x", "y", "vx", "vy")
    inputs = ("ax", "ay")

    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        return ca.vertcat(state[2:], control)

    def exact_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        return state + duration * ca.vertcat(state[2:] + duration / 2 * control, control)

    def tracking_law(self, robot: Robot, plan: Floats, dt: float) -> FeedbackLaw:
        return _track

    def braking_inputs(self, robot: Robot, state: Floats, period: float) -> Floats:
        return -state[2:] / period

    def measured_variables(self, robot: Robot, pose: Pose, velocity: Twist | None) -> Mapping[str, float]:
        return conventional_values(pose, velocity)

    def motion_bounds(self, robot: Robot, ranges: Mapping[str, Interval], durations: Floats) -> MotionBounds:
        narrowed, axis_speeds = {}, []
        for axis in "xy":
            velocity = integrated(ranges[f"v{axis}"], during_steps(ranges[f"a{axis}"]), durations)
            low, high = (
                end[:-1] if robot.integrator == "euler" else (end[:-1] + end[1:]) / 2 for end in velocity
            )
            narrowed.update({f"v{axis}": velocity, axis: integrated(ranges[axis], (low, high), durations)})
            fastest = magnitude(velocity)
            axis_speeds.append(np.maximum(fastest[:-1], fastest[1:]))
        speeds = np.hypot(*axis_speeds)
        accelerations = np.maximum(magnitude(ranges["ax"]), magnitude(ranges["ay"]))[:-1]
        # A parabola leaves its chord by at most a t² / 8, and by at most half its length.
        return MotionBounds(
            speeds, np.minimum(accelerations * durations / 8, speeds / 2) * durations, narrowed
        )


def _track(step: int, reference: Sequence[float], state: Sequence[float], period: float) -> list[float]:
    """The planned acceleration, with proportional-derivative feedback on each axis."""
    rate = decay_rate(period)
    return [
        reference[4 + axis]
        + rate * (reference[2 + axis] - state[2 + axis])
        + _STIFFNESS * rate**2 * (reference[axis] - state[axis])
        for axis in (0, 1)
    ]
