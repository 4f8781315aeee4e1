"""Bounds on how far a model can move, as proofs of infeasibility need them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.sets import FAR

Interval = tuple[Floats, Floats]
"""The least and the greatest value at each sample, or during each step."""


class MotionBounds(NamedTuple):
    """Upper bounds with an entry for each step, infinite where nothing is known."""

    speeds: Floats
    """In m/s."""
    deviations: Floats
    """Metres by which the motion during the step may leave a box that holds both its ends."""
    ranges: Mapping[str, Interval]
    """Narrower intervals for some of the states, with an entry for each sample."""

    @classmethod
    def unbounded(cls, steps: int) -> MotionBounds:
        return cls(np.full(steps, math.inf), np.full(steps, math.inf), {})


def magnitude(interval: Interval) -> Floats:
    """The greatest absolute value."""
    return np.maximum(np.abs(interval[0]), np.abs(interval[1]))


def during_steps(interval: Interval) -> Interval:
    """An input's interval without the last sample, which starts no step."""
    return interval[0][:-1], interval[1][:-1]


def integrated(interval: Interval, rate: Interval, durations: Floats) -> Interval:
    """`interval`, narrowed for a state whose mean rate of change during each step is within `rate`."""
    return -_upper_bound(-interval[0], -rate[0] * durations), _upper_bound(interval[1], rate[1] * durations)


def _upper_bound(ceiling: Floats, gains: Floats) -> Floats:
    """The most that a value can be that stays under `ceiling` and gains at most `gains` a step."""
    if not np.all(np.abs(gains) < FAR):
        return ceiling
    total = np.concatenate([[0.0], np.cumsum(gains)])
    return total + np.minimum.accumulate(ceiling - total)
