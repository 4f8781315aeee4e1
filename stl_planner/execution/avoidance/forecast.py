"""What it costs to come near the forecast of a moving obstacle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.avoidance.tuning import MANOEUVRE
from stl_planner.perception.obstacle import Tracks

_CLOSING = 0.05
"""The m/s from which the robot counts as driving towards an obstacle."""


class Encounters(NamedTuple):
    """Of n motions with the tracks. All are (n,)."""

    costs: Floats
    """In seconds of lost time."""
    impact_times: Floats
    """The seconds until it first drives into a forecast itself, and not just its margin; or infinite."""


def encounters(tracks: Tracks, radius: float, times: Floats, points: np.ndarray) -> Encounters:
    """For a disc of `radius` metres at complex (samples, n) `points`, at `times` in seconds from now.

    A forecast keeps its velocity, and has a margin that grows with time and with that velocity.
    """
    count = points.shape[1]
    walking = np.minimum(np.abs(tracks.velocities) / MANOEUVRE.walking_speed, 1.0)
    growth = MANOEUVRE.standing_growth + walking * (MANOEUVRE.walking_growth - MANOEUVRE.standing_growth)
    margins = MANOEUVRE.margin + np.minimum(times, MANOEUVRE.firm_time)[:, None] * growth
    forecasts, sizes = tracks.positions + times[:, None] * tracks.velocities, tracks.radii + radius
    centres = points.mean(axis=1, keepdims=True)
    spreads = np.abs(points - centres).max(axis=1, keepdims=True)
    sample, track = np.nonzero(np.abs(forecasts - centres) < spreads + sizes + margins)
    offsets = forecasts[sample, track, None] - points[sample]
    distances = np.abs(offsets)
    pair, motion = np.nonzero(distances < (sizes[track] + margins[sample, track])[:, None])
    sample, track, offsets, distances = (
        sample[pair],
        track[pair],
        offsets[pair, motion],
        distances[pair, motion],
    )

    velocities = np.gradient(points, times, axis=0)[sample, motion]
    closing = np.maximum((velocities * offsets.conj()).real / (distances + 1e-9), 0.0)
    gaps = distances - sizes[track]
    weights = np.gradient(times) * np.exp(np.minimum(MANOEUVRE.firm_time - times, 0) / MANOEUVRE.fading_time)
    prices = MANOEUVRE.intrusion_price + MANOEUVRE.approach_price * closing
    costs = np.bincount(motion, weights[sample] * prices * (margins[sample, track] - gaps) ** 2, count)
    impact_times, is_impact = np.full(count, np.inf), (gaps < 0) & (closing > _CLOSING)
    np.minimum.at(impact_times, motion[is_impact], times[sample[is_impact]])
    return Encounters(costs.astype(float), impact_times)
