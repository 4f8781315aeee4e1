"""A differential-drive robot: forward speed in m/s and turn rate in rad/s."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.geometry.measurement import conventional_values
from stl_planner.geometry.pose import Pose, Twist, wrapped
from stl_planner.robots import arcs
from stl_planner.robots.model import Model, register_model
from stl_planner.robots.reach import Interval, MotionBounds, during_steps
from stl_planner.robots.robot import Robot
from stl_planner.robots.tracking import FeedbackLaw, decay_rate
from stl_planner.robots.twist import BaseCommand

_ALONG_GAIN, _ACROSS_GAIN = 0.6, 0.4
"""How fast errors along and across the path decay, as shares of the heading error's rate."""
_CATCH_UP_SHARE, _CATCH_UP_SPEED = 0.3, 0.05
"""Catching up adds at most this share of the planned speed, plus these m/s, as a zone may limit it."""
_CRAWL_SQUARED = 0.02
"""In (m/s)². Below this speed the robot stops steering towards the path, which it could not reach."""


@register_model
class Unicycle(Model):
    """ẋ = v cos θ, ẏ = v sin θ, θ̇ = ω."""

    name = "unicycle"
    states = ("x", "y", "theta")
    inputs = ("v", "omega")
    angles = ("theta",)

    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        return ca.vertcat(control[0] * ca.cos(state[2]), control[0] * ca.sin(state[2]), control[1])

    def exact_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        return arcs.step(state, control[0], control[1], duration)

    def hull_factor(self, control: Symbolic, duration: Symbolic) -> Symbolic:
        return arcs.hull_factor(control[1] * duration)

    def tracking_law(self, robot: Robot, plan: Floats, dt: float) -> FeedbackLaw:
        return _track

    def braking_inputs(self, robot: Robot, state: Floats, period: float) -> Floats:
        return np.zeros(2)

    def base_command(self, robot: Robot, state: Floats, inputs: Floats, period: float) -> BaseCommand:
        return BaseCommand(v=float(inputs[0]), omega=float(inputs[1]))

    def measured_variables(self, robot: Robot, pose: Pose, velocity: Twist | None) -> Mapping[str, float]:
        return conventional_values(pose, velocity)

    def motion_bounds(self, robot: Robot, ranges: Mapping[str, Interval], durations: Floats) -> MotionBounds:
        return arcs.motion_bounds(ranges, during_steps(ranges["omega"]), durations)


def _track(step: int, reference: Sequence[float], state: Sequence[float], period: float) -> list[float]:
    """Feedback on the pose error in the robot's axes: speed corrects along the path, and turning across."""
    (x, y, heading, speed, turn_rate), rate = reference, decay_rate(period)
    cos, sin, dx, dy = math.cos(state[2]), math.sin(state[2]), x - state[0], y - state[1]
    along, across = cos * dx + sin * dy, cos * dy - sin * dx
    heading_error = wrapped(heading - state[2])
    most = _CATCH_UP_SHARE * abs(speed) + _CATCH_UP_SPEED
    approach = math.atan(_ACROSS_GAIN * rate * across * speed / (speed * speed + _CRAWL_SQUARED))
    return [
        speed * math.cos(heading_error) + min(max(_ALONG_GAIN * rate * along, -most), most),
        turn_rate + rate * (heading_error + approach),
    ]
