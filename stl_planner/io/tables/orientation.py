"""Arrays of quaternions, of shape (n, 4) in the order x, y, z, w."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Bools, Floats

_LENGTH_TOLERANCE = 0.02
"""Allows for a unit quaternion that was written with two decimals."""


def lengths(quaternions: Floats) -> Floats:
    return np.hypot.reduce(quaternions, axis=1)


def is_unit_length(quaternions: Floats) -> Bools:
    return np.abs(lengths(quaternions) - 1) <= _LENGTH_TOLERANCE


def yaws(quaternions: Floats) -> Floats:
    """The headings of the x axes, in radians from -π to π. No quaternion may be zero."""
    x, y, z, w = quaternions.T / lengths(quaternions)
    return np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def uprightness(quaternions: Floats) -> Floats:
    """The cosines of the angles between the z axes and the vertical. No quaternion may be zero."""
    x, y, _, _ = quaternions.T / lengths(quaternions)
    return 1 - 2 * (x * x + y * y)
