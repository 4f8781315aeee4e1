"""Straightens a path from the roadmap, and moves it away from obstacles, as an elastic band would settle."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.planning.guess.brisk.options import SMOOTHING

Clearance = Callable[[Floats], Floats]
"""The (n,) clearance in metres at (n, 2) points."""


def smoothed(path: np.ndarray, clearance: Clearance) -> np.ndarray:
    """A smooth path between the same ends and past the same sides of obstacles. Paths are complex points.

    It is `path` itself where smoothing would bring it closer to an obstacle, as in a very narrow gap.
    """
    unit = unit_of(path)
    return unit * _smoothed(path / unit, lambda points: clearance(unit * points) / unit)


def unit_of(path: np.ndarray) -> float:
    """The factor on the lengths in `SmoothingOptions`: 1, unless the path is short."""
    return min(float(np.abs(np.diff(path)).sum()) / SMOOTHING.shortest, 1.0) + 1e-12


def _smoothed(path: np.ndarray, clearance: Clearance) -> np.ndarray:
    points = evenly_spaced(path, SMOOTHING.spacing, SMOOTHING.most_points)
    if len(points) < 3:
        return path
    least = clearance(as_rows(points)).min()
    for scale in SMOOTHING.scales:
        points = evenly_spaced(_shifted(points, scale, clearance), SMOOTHING.spacing, SMOOTHING.most_points)
    points = filtered(points, SMOOTHING.last_scale)
    needed = min(least, 2 * SMOOTHING.tolerance) - SMOOTHING.tolerance
    return points if clearance(as_rows(points)).min() >= max(needed, min(least, 0.0)) else path


def evenly_spaced(path: np.ndarray, spacing: float, most_points: int) -> np.ndarray:
    """Complex points along a path, with both ends, at most `spacing` metres apart if that is few enough."""
    along = np.append(0.0, np.cumsum(np.abs(np.diff(path))))
    count = min(int(along[-1] / spacing) + 2, most_points)
    return np.interp(np.linspace(0, along[-1], count), along, path)


def filtered(points: np.ndarray, scale: float) -> np.ndarray:
    """Evenly spaced complex points under a Gaussian filter `scale` metres wide. The ends stay."""
    width = scale / (np.abs(np.diff(points)).mean() + 1e-9)
    reach = min(int(3 * width), len(points) - 1)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    before, after = 2 * points[0] - points[reach:0:-1], 2 * points[-1] - points[-2 : -reach - 2 : -1]
    return np.convolve(np.concatenate([before, points, after]), kernel / kernel.sum(), mode="valid")


def _shifted(points: np.ndarray, scale: float, clearance: Clearance) -> np.ndarray:
    """Each point, moved sideways to where it is nearest to the filtered path and clearest of obstacles."""
    left = 1j * np.exp(1j * np.angle(np.gradient(filtered(points, SMOOTHING.last_scale))))
    from_end = np.abs(points[1] - points[0]) * np.minimum(*[np.arange(len(points))[::way] for way in (1, -1)])
    most = np.minimum(SMOOTHING.end_slope * from_end, SMOOTHING.shifts[-1])
    wanted = np.clip(((filtered(points, scale) - points) / left).real, -most, most)
    steps = np.array([0.0, *SMOOTHING.shifts])[:, None]
    # Indexed by side, distance and point. The shift nearest to the wanted one is made exactly that.
    shifts = np.minimum(steps, most) * np.array([[[1.0]], [[-1.0]]])
    nearest = np.abs(steps[1:] - np.abs(wanted)).argmin(axis=0) + 1
    shifts[(wanted < 0).astype(int), nearest, np.arange(len(points))] = wanted
    gaps = np.minimum(clearance(as_rows((points + shifts * left).ravel())), SMOOTHING.clearance)
    gaps = gaps.reshape(shifts.shape)
    costs = (shifts - wanted) ** 2 + SMOOTHING.clearance_weight * (SMOOTHING.clearance - gaps) ** 2
    # No point may pass through an obstacle to a clearer place behind it.
    costs[np.minimum.accumulate(gaps, axis=1) < np.minimum(gaps[:, :1], SMOOTHING.shifts[2])] = np.inf
    best = costs.reshape(-1, len(points)).argmin(axis=0)
    return points + shifts.reshape(-1, len(points))[best, np.arange(len(points))] * left
