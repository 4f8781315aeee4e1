"""Points of the plane as complex numbers, x + iy, in arrays that broadcast together."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats, Ints

_PAIRS_AT_ONCE = 8000
"""Of points and segments: few enough to stay in the processor's cache."""


def as_rows(points: np.ndarray) -> Floats:
    """The same points as (..., 2) coordinates."""
    return np.array(points, dtype=complex, order="C")[..., None].view(float)


def nearest_share(offsets: np.ndarray, vectors: np.ndarray) -> Floats:
    """How far along each vector, from 0 to 1, it comes nearest to a point at this offset from its start."""
    back = vectors.conj()
    return np.minimum(np.maximum((offsets * back).real / ((vectors * back).real + 1e-300), 0.0), 1.0)


def nearest_on_segments(points: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The nearest point to each of `points` on the segment from `first` to `last`."""
    vectors = last - first
    return first + vectors * nearest_share(points - first, vectors)


def nearest_segments(points: np.ndarray, first: np.ndarray, last: np.ndarray) -> Ints:
    """For each of (n,) `points`, the index of the nearest of (m,) segments, none of which is a mere point."""
    middles, halves = (first + last) / 2, np.abs(last - first) / 2
    rotations = 2 * halves / (last - first)
    nearest, count = np.empty(len(points), dtype=np.intp), max(1, _PAIRS_AT_ONCE // len(first))
    for at in range(0, len(points), count):
        # In a segment's own frame, it lies along the real axis with its middle at zero.
        local = (points[at : at + count, None] - middles) * rotations
        squares = np.maximum(np.abs(local.real) - halves, 0) ** 2 + local.imag**2
        nearest[at : at + count] = squares.argmin(axis=1)
    return nearest
