"""Smooths noisy poses: a Kalman filter on x, y and the heading, which learns how noisy the readings are.

A residual is a reading, less the reading before moved on by the robot's velocity. Noise of variance R enters
two residuals in a row with opposite signs, so their covariance is -R; true motion, such as a push, enters
one. So exact readings give R = 0 and pass unchanged, however the robot is disturbed.
"""

from __future__ import annotations

import math
from collections import deque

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
_JUMP = 5.0
"""Standard deviations from the estimate beyond which a reading is a jump, and replaces it."""
_READINGS_KEPT = 100
_SAME = 1e-4
"""Seconds and metres within which a plan starts from a reading."""


class PoseFilter:
    """The estimated `pose`, and the standard deviations of the readings' x, y and heading as `noise`."""

    def __init__(self) -> None:
        self.pose, self.noise = Pose(), np.zeros(3)
        self._variance, self._covariance, self._residual = np.zeros(3), np.zeros(3), np.zeros(3)
        self._count = 0
        self._readings: deque[tuple[float, Pose, Floats]] = deque(maxlen=_READINGS_KEPT)
        """Each stamp, its reading, and that reading's estimated error plus `_adopted` as it then was."""
        self._adopted = np.zeros(3)
        """How far `adopt` has moved the estimate in all."""

    def update(self, stamp: float, reading: Pose, velocity: Twist) -> None:
        """Takes a later reading, and the velocity with which the robot came from the last one."""
        error = np.zeros(3)
        if self._readings:
            then, before, _ = self._readings[-1]
            self._learn_noise(_difference(reading, before.advanced(velocity, stamp - then)))
            innovation = _difference(reading, self.pose.advanced(velocity, stamp - then))
            prior, variance = self._variance + _DRIFT**2 * (stamp - then), self.noise**2
            # The estimate may be an adopted reading, which has that reading's noise.
            is_jump = innovation**2 > _JUMP**2 * (prior + 2 * variance)
            gain = np.where(is_jump, 1.0, prior / (prior + variance))
            error, self._variance = (1 - gain) * innovation, gain * variance
        self.pose = Pose(*(reading - error).tolist())
        self._readings.append((stamp, reading, error + self._adopted))

    def adopt(self, stamp: float, position: tuple[float, ...]) -> None:
        """Takes the reading at `stamp` for the truth, if it had this position.

        A plan that starts from a reading is offset by that reading's noise, which is no tracking error.
        """
        for then, reading, offset in reversed(self._readings):
            if abs(then - stamp) < _SAME and math.dist(reading[:2], position) < _SAME:
                self.pose = Pose(*(self.pose + offset - self._adopted).tolist())
                self._adopted = offset
            if then < stamp + _SAME:
                return

    def _learn_noise(self, residual: Floats) -> None:
        residual = np.clip(residual, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        self._count = min(self._count + 1, _RESIDUALS_AVERAGED)
        self._covariance += (residual * self._residual - self._covariance) / self._count
        self._residual, position = residual, self._covariance[:2].mean()
        noise = np.sqrt(np.maximum(-np.array([position, position, self._covariance[2]]), 0.0))
        self.noise = noise * (noise > _LEAST_NOISE)


def _difference(pose: Pose, other: Pose) -> Floats:
    return np.array([pose.x - other.x, pose.y - other.y, wrapped(pose.yaw - other.yaw)])
