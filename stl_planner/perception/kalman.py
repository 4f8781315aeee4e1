"""Kalman filters at constant velocity, for m objects at once. A state is (x, y, vx, vy)."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats

_ACCELERATION_NOISE = 0.35
"""The spectral density of a walker's acceleration, in m²/s³."""
_FIRST_SPEED = 1.2
"""The standard deviation, in m/s, of each part of a velocity that has not been measured."""


def started(positions: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The (m, 4) means and (m, 4, 4) covariances after (m, 2) first positions with (m, 2, 2) `noise`."""
    covariances = np.tile(_FIRST_SPEED**2 * np.eye(4), (len(positions), 1, 1))
    covariances[:, :2, :2] = noise
    return np.hstack([positions, np.zeros_like(positions)]), covariances


def predicted(means: Floats, covariances: Floats, seconds: float) -> tuple[Floats, Floats]:
    """The same estimates so many seconds later."""
    transition, crossed = np.eye(4) + seconds * np.eye(4, k=2), np.eye(4, k=2) + np.eye(4, k=-2)
    noise = np.diag([seconds**3 / 3] * 2 + [seconds] * 2) + seconds**2 / 2 * crossed
    return means @ transition.T, transition @ covariances @ transition.T + _ACCELERATION_NOISE * noise


def corrected(means: Floats, covariances: Floats, positions: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The estimates after (m, 2) measured `positions` with (m, 2, 2) `noise`."""
    gains = covariances[:, :, :2] @ np.linalg.inv(covariances[:, :2, :2] + noise)
    after = covariances - gains @ covariances[:, :2]
    return means + (gains @ (positions - means[:, :2])[..., None])[..., 0], (after + after.swapaxes(1, 2)) / 2


def innovations(
    means: Floats, covariances: Floats, positions: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """For m estimates and n measurements: the (m, n) squared Mahalanobis distances, and the determinants."""
    xx, xy, yy = (covariances[:, None, i, j] + noise[:, i, j] for i, j in ((0, 0), (0, 1), (1, 1)))
    dx, dy = (positions[:, axis] - means[:, None, axis] for axis in (0, 1))
    determinants = xx * yy - xy**2
    return (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / determinants, determinants
