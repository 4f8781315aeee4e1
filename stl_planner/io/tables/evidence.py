"""Measures how well a reading of a column agrees with the way in which the robot moved.

A vector in the plane is a complex number here, x + iy, so that `exp(1j * heading)` turns it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stl_planner.arrays import Bools, Floats

Vectors = NDArray[Any]
"""Of shape (samples,): complex for vectors, and real for scalars."""

AGREES, CONTRADICTS = 0.25, 0.5
"""The `misfit` up to which a rate is confirmed, and from which it is doubted."""
_WINDOW = 1.0
"""Seconds over which steps are summed, so that noise at a high rate cancels."""
_NOISE = 0.02
"""Metres or radians in a window that count as standing still."""
_LEAST_MOTION = 0.1
"""Metres or radians in all that a trace must cover to show anything."""


def misfit(times: Floats, rates: Vectors, values: Vectors, signed: bool = True) -> float:
    """The share of the change in `values` that `rates` do not account for: 0 at best, about 1 if unrelated.

    A rate may hold before its sample or after it. Unless `signed`, only the sizes of the changes count.
    """
    moved, shares = _by_window(times, np.diff(values)), []
    for held in (rates[:-1], rates[1:], (rates[:-1] + rates[1:]) / 2):
        told = _by_window(times, held * np.diff(times))
        errors = np.abs(told - moved if signed else np.abs(told) - np.abs(moved))
        motion = max(np.abs(told).sum(), np.abs(moved).sum(), _LEAST_MOTION)
        shares.append(errors[errors > _NOISE].sum() / motion)
    return float(min(shares))


def slip(times: Floats, positions: Vectors, headings: Floats) -> float | None:
    """The share of the way that leads sideways from `headings`, or None if the robot hardly moves."""
    steps = _by_window(times, _body_steps(positions, headings))
    steps = steps[np.abs(steps) > _NOISE]
    way = np.abs(steps).sum()
    return float(np.abs(steps.imag).sum() / way) if way > _LEAST_MOTION else None


def reversing(times: Floats, positions: Vectors, headings: Floats, speeds: Floats) -> Bools:
    """The samples from which the robot moves backwards, by more than noise and at a speed above zero."""
    back = -_body_steps(positions, headings).real
    stretch = np.cumsum(back <= 0)
    way = np.bincount(stretch, weights=np.clip(back, 0, np.maximum(speeds[:-1], speeds[1:]) * np.diff(times)))
    steps = (back > 0) & (way[stretch] > _NOISE)
    return np.append(steps, steps[-1:].any())


def _body_steps(positions: Vectors, headings: Floats) -> Vectors:
    """Each step along the robot's own axes, as they are halfway through it."""
    facing = np.exp(1j * headings)
    return np.diff(positions) * np.exp(-1j * np.angle(facing[:-1] + facing[1:]))


def _by_window(times: Floats, steps: Vectors) -> Vectors:
    starts = np.flatnonzero(np.diff(np.floor(times[:-1] / _WINDOW), prepend=-np.inf))
    return np.add.reduceat(steps, starts) if len(steps) else steps
