"""A car, as the kinematic bicycle: the rear axle's speed in m/s and the steering angle in radians."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.errors import MissionError
from stl_planner.geometry.pose import Pose, Twist, wrapped
from stl_planner.robots import arcs
from stl_planner.robots.model import Model, register_model
from stl_planner.robots.reach import Interval, MotionBounds, during_steps, magnitude
from stl_planner.robots.robot import Robot
from stl_planner.robots.tracking import FeedbackLaw, decay_rate
from stl_planner.robots.twist import BaseCommand

_USUAL_LOCK = 0.6
"""Radians either way: the steering limit of a robot that gives none. It is that of a road car."""
_WHEELBASES = (1e-3, 1e3)
"""The least and the greatest, in metres."""
_STANDSTILL = 0.05
"""In m/s. Below this speed the turn rate is mostly noise, and does not tell the steering angle."""
_ALONG_GAIN, _ACROSS_GAIN = 0.6, 0.6
"""How fast errors along and across the path decay, as shares of `decay_rate`."""
_CATCH_UP_SHARE, _CATCH_UP_SPEED = 0.3, 0.05
"""Catching up adds at most this share of the planned speed, plus these m/s, as a zone may limit it."""
_LEAST_DISTANCE = 0.5
"""In wheelbases: over less, an error across the path would swing the wheels from lock to lock."""
_SWING_SHARE = 0.5
"""The share of the time from straight to full lock for which the feedback allows."""


@register_model
class Car(Model):
    """ẋ = v cos θ, ẏ = v sin θ, θ̇ = v tan(steer) / wheelbase, at the middle of the rear axle."""

    name = "car"
    states = ("x", "y", "theta")
    inputs = ("v", "steer")
    angles = ("theta",)

    def __init__(self, wheelbase: float = 1.0) -> None:
        if not _WHEELBASES[0] <= wheelbase <= _WHEELBASES[1]:
            low, high = _WHEELBASES
            raise MissionError(f"wheelbase must be from {low:g} to {high:g} metres, not {wheelbase:g}")
        self.parameters = {"wheelbase": float(wheelbase)}

    @property
    def wheelbase(self) -> float:
        """Metres between the axles."""
        return self.parameters["wheelbase"]

    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        return ca.vertcat(
            control[0] * ca.cos(state[2]), control[0] * ca.sin(state[2]), self._turn_rate(control)
        )

    def exact_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        return arcs.step(state, control[0], self._turn_rate(control), duration)

    def hull_factor(self, control: Symbolic, duration: Symbolic) -> Symbolic:
        return arcs.hull_factor(self._turn_rate(control) * duration)

    def checked_limits(self, limits: Mapping[str, tuple[float, float]]) -> Mapping[str, tuple[float, float]]:
        low, high = limits.get("steer", (-_USUAL_LOCK, _USUAL_LOCK))
        if max(-low, high) >= math.pi / 2:
            raise MissionError(
                f"limits: steer is in radians, and must be less than π/2 either way, not [{low:g}, {high:g}]"
            )
        return {**limits, "steer": (low, high)}

    def tracking_law(self, robot: Robot, plan: Floats, dt: float) -> FeedbackLaw:
        swing = robot.extent("steer") / robot.rate_limits.get("steer", math.inf)
        return partial(self._track, _SWING_SHARE * swing)

    def braking_inputs(self, robot: Robot, state: Floats, period: float) -> Floats:
        # The tracker holds the steering while the speed ramps down.
        return np.zeros(2)

    def base_command(self, robot: Robot, state: Floats, inputs: Floats, period: float) -> BaseCommand:
        speed, steer = inputs.tolist()
        return BaseCommand(v=speed, omega=speed * math.tan(steer) / self.wheelbase, steer=steer)

    def measured_variables(self, robot: Robot, pose: Pose, velocity: Twist | None) -> Mapping[str, float]:
        values = {"x": pose.x, "y": pose.y, "theta": pose.yaw}
        if velocity is not None:
            values["v"], _, turn_rate = velocity
            if abs(values["v"]) >= _STANDSTILL:
                values["steer"] = math.atan(self.wheelbase * turn_rate / values["v"])
        return values

    def motion_bounds(self, robot: Robot, ranges: Mapping[str, Interval], durations: Floats) -> MotionBounds:
        lock = np.minimum(magnitude(during_steps(ranges["steer"])), robot.extent("steer"))
        # An unlimited speed on straight wheels is no turn, where the product would be NaN.
        most = np.where(lock > 0, magnitude(during_steps(ranges["v"])), 0.0) * np.tan(lock) / self.wheelbase
        return arcs.motion_bounds(ranges, (-most, most), durations)

    def _turn_rate(self, control: Symbolic) -> Symbolic:
        return control[0] * ca.tan(control[1]) / self.wheelbase

    def _track(
        self, lag: float, step: int, reference: Sequence[float], state: Sequence[float], period: float
    ) -> list[float]:
        """Speed corrects along the path, and steering across it, critically damped over a distance.

        That distance is longer by what the car covers in `lag` seconds, for wheels that are slow to turn.
        """
        (x, y, heading, planned, steer), rate = reference, decay_rate(period)
        cos, sin, dx, dy = math.cos(heading), math.sin(heading), x - state[0], y - state[1]
        along, across = cos * dx + sin * dy, cos * dy - sin * dx
        most = _CATCH_UP_SHARE * abs(planned) + _CATCH_UP_SPEED
        speed = planned + min(max(_ALONG_GAIN * rate * along, -most), most)
        distance = max(abs(speed) * (1 / (_ACROSS_GAIN * rate) + lag), _LEAST_DISTANCE * self.wheelbase)
        gear = math.copysign(1.0, planned or speed)
        turn = gear * wrapped(heading - state[2]) + math.atan(across / (2 * distance))
        return [speed, math.atan(math.tan(steer) + self.wheelbase * 2 * turn / distance)]
