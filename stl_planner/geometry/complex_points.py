"""Points of the plane as complex numbers, x + iy, in arrays that broadcast together."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats


def as_rows(points: np.ndarray) -> Floats:
    """The same points as (..., 2) coordinates."""
    return np.stack([points.real, points.imag], axis=-1)


def nearest_share(offsets: np.ndarray, vectors: np.ndarray) -> Floats:
    """How far along each vector, from 0 to 1, it comes nearest to a point at this offset from its start."""
    squared_lengths = (vectors * vectors.conj()).real + 1e-300
    return np.minimum(np.maximum((offsets * vectors.conj()).real / squared_lengths, 0), 1)


def nearest_on_segments(points: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The nearest point to each of `points` on the segment from `first` to `last`."""
    vectors = last - first
    return first + vectors * nearest_share(points - first, vectors)
