"""Smooths noisy poses: a Kalman filter on x, y and the heading, which learns how noisy the readings are.

A residual is a reading, less the reading before moved on by the robot's velocity. Noise of variance R enters
two residuals in a row with opposite signs, so their covariance is -R; true motion, such as a push, enters
one. So exact readings give R = 0 and pass unchanged, however the robot is disturbed.
"""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.pose import Pose, Twist, wrapped

_DRIFT = 0.015
"""How far the velocity's integral strays in a second, in metres and radians, as a standard deviation."""
_RESIDUALS_AVERAGED = 100
_LARGEST_RESIDUAL = 0.15
"""Metres and radians at which residuals are clipped, so that a jump of the pose is not taken for noise."""
_LEAST_NOISE = 1e-3
"""Metres and radians of noise below which a reading is exact."""
_SPEED_NOISE = 0.025
"""The m/s and rad/s of noise at which a difference of readings is trusted as much as the model."""
_MODEL_ERROR_SECONDS = 0.7
"""The time constant with which the model's error in velocity is learnt."""
_JUMP = 5.0
"""Standard deviations from the estimate beyond which a reading is a jump, and replaces it."""


class PoseFilter:
    """The estimated `pose`, and the standard deviations of the readings' x, y and heading as `noise`."""

    def __init__(self) -> None:
        self.pose, self.noise = Pose(), np.zeros(3)
        self._variance, self._covariance, self._residual = np.zeros(3), np.zeros(3), np.zeros(3)
        self._count, self._model_error = 0, np.zeros(3)
        self._last: tuple[float, Pose] | None = None

    def update(self, stamp: float, reading: Pose, velocity: Twist) -> None:
        """Takes a later reading, and the velocity with which the robot came from the last one."""
        (then, before), self._last = self._last or (stamp, reading), (stamp, reading)
        self._learn_noise(_difference(reading, before.advanced(velocity, stamp - then)))
        if not self.noise.any():
            self.pose = reading
            return
        innovation = _difference(reading, self.pose.advanced(velocity, stamp - then))
        prior, variance = self._variance + _DRIFT**2 * (stamp - then), self.noise**2
        gain = np.where(innovation**2 > _JUMP**2 * (prior + variance), 1.0, prior / (prior + variance))
        self.pose, self._variance = Pose(*(reading - (1 - gain) * innovation).tolist()), gain * variance

    def restart(self, stamp: float, reading: Pose) -> None:
        """Takes a reading that the last one says nothing of. What is known of the noise is kept."""
        self.pose, self._last = reading, (stamp, reading)
        self._variance, self._residual = self.noise**2, np.zeros(3)

    def velocity(self, expected: Twist, derived: Twist, elapsed: float) -> Twist:
        """The velocity in the last `elapsed` seconds, from a model and from the difference of two readings.

        It is the difference where that is precise, and else the model plus the low-passed difference of both.
        """
        error = np.subtract(derived, expected)
        self._model_error += (error - self._model_error) * elapsed / (elapsed + _MODEL_ERROR_SECONDS)
        doubt = self.noise**2 / (self.noise**2 + (_SPEED_NOISE * elapsed) ** 2)
        forward, left, turn = (derived - doubt * (error - self._model_error)).tolist()
        return forward, left, turn

    def _learn_noise(self, residual: Floats) -> None:
        residual = residual.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        self._count = min(self._count + 1, _RESIDUALS_AVERAGED)
        self._covariance += (residual * self._residual - self._covariance) / self._count
        self._residual, position = residual, self._covariance[:2].mean()
        noise = np.sqrt(np.maximum(-np.array([position, position, self._covariance[2]]), 0.0))
        self.noise = noise * (noise > _LEAST_NOISE)


def _difference(pose: Pose, other: Pose) -> Floats:
    return np.array([pose.x - other.x, pose.y - other.y, wrapped(pose.yaw - other.yaw)])
