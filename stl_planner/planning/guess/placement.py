"""Slides a leg's samples along its path, so that some fall at the corners and in the doors.

The optimiser keeps a whole step behind one face of an obstacle. If a guess goes from the near face of a thin
wall to the far one with no step along its end, the optimiser pulls it straight through the wall.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.planning.guess.route_options import PLACEMENT

Shortfall = Callable[[Floats, Ints, Ints], Floats]
"""As `PositionPieces.shortfall`, for one condition."""


def placed(path: Floats, passed: Floats, steps: int, shortfall: Shortfall) -> Floats:
    """When the robot is where each of the samples 0 to `steps` is best put, in steps.

    `path` is (n, 2) in metres, and `passed` the (n,) rising times at which its points are passed, in steps.
    """
    times, indices = np.arange(steps + 1.0), np.arange(steps)
    bad = np.flatnonzero(shortfall(points_at(times, passed, path), indices, indices + 1) > PLACEMENT.harmless)
    mended = -1
    for step in bad.tolist():
        if step > mended:
            first, last = max(step - PLACEMENT.reach, 0), min(step + 1 + PLACEMENT.reach, steps)
            candidates = _candidates(times[first], times[last], passed, bad)
            points = points_at(candidates, passed, path)
            times[first : last + 1] = candidates[_cheapest(candidates, points, last - first, shortfall)]
            mended = step + PLACEMENT.reach // 3
    return times


def points_at(times: Floats, passed: Floats, path: Floats) -> Floats:
    """The (k, 2) points of a path at `times`, given when its own points are `passed`."""
    return np.column_stack([np.interp(times, passed, axis) for axis in path.T])


def _candidates(first: float, last: float, passed: Floats, bad: Ints) -> Floats:
    """The times at which a sample may be put: a grid, finer in the bad steps, and the path's own points."""
    grid = np.arange(np.floor(first), last, 1 / PLACEMENT.per_step)
    fine = bad[:, None] + np.arange(PLACEMENT.per_bad_step) / PLACEMENT.per_bad_step
    times = np.concatenate([grid, fine.ravel(), passed])
    return np.unique(np.concatenate([[first, last], times[(times > first) & (times < last)]]))


def _cheapest(times: Floats, points: Floats, steps: int, shortfall: Shortfall) -> Ints:
    """The indices of `steps` + 1 candidates from the first to the last, by dynamic programming."""
    lengths = times - times[:, None]
    longest = max(PLACEMENT.longest_step, 1 + (times[-1] - times[0]) / steps)
    tails, heads = np.nonzero((lengths >= 0) & (lengths <= longest))
    costs = np.full(lengths.shape, np.inf)
    short = np.minimum(shortfall(points, tails, heads), PLACEMENT.worst_shortfall)
    costs[tails, heads] = lengths[tails, heads] ** 2 + PLACEMENT.shortfall_cost * short
    totals, choices = costs[0], []
    for _ in range(steps - 1):
        options = totals[:, None] + costs
        choices.append(options.argmin(axis=0))
        totals = options.min(axis=0)
    chosen = [len(times) - 1]
    for choice in reversed(choices):
        chosen.append(choice[chosen[-1]])
    return np.array([0, *reversed(chosen)])
