"""Casts a fan of rays against line segments. Points are complex, in metres."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats

_ANGLE_TOLERANCE = 1e-9
"""Radians by which a segment is widened, so that no ray slips through the corner between two."""


def cast_rays(origin: complex, angles: Floats, segments: np.ndarray, reach: float) -> Floats:
    """The metres along each ray to the nearest of (n, 2 ends) `segments`, or infinity beyond `reach`.

    `angles` are in radians, rise, and span less than a turn. A segment meets only the rays within the
    angle that it subtends, so the work grows with the hits and not with rays times segments.
    """
    ends = segments - origin
    is_near = np.abs(ends[:, 0]) - np.abs(ends[:, 1] - ends[:, 0]) <= reach
    first, last = ends[is_near].T
    turn = np.angle(last * first.conj())
    low = (np.angle(first) + np.minimum(turn, 0) - _ANGLE_TOLERANCE - angles[0]) % math.tau + angles[0]
    # Two turns of rays, since a segment may lie across the first ray.
    fan = np.append(angles, angles + math.tau)
    begin = fan.searchsorted(low)
    counts = fan.searchsorted(low + np.abs(turn) + 2 * _ANGLE_TOLERANCE) - begin
    segment = np.repeat(np.arange(len(counts)), counts)
    ray = (np.arange(len(segment)) + (begin + counts - counts.cumsum())[segment]) % len(angles)
    start, along = first[segment], (last - first)[segment]
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = (start.conj() * along).imag / (np.exp(-1j * angles)[ray] * along).imag
    # A ray that runs along a segment meets its nearer end.
    nearer = np.minimum(np.abs(first), np.abs(last))[segment]
    distances = np.where(np.abs(turn[segment]) < _ANGLE_TOLERANCE, nearer, np.abs(distances))
    ranges = np.full(len(angles), np.inf)
    np.fmin.at(ranges, ray, distances)
    return np.where(ranges < reach, ranges, np.inf)
