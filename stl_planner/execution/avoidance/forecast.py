"""What it costs to come near the forecast of a moving obstacle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.execution.avoidance.tuning import MANOEUVRE
from stl_planner.perception.obstacle import Tracks

_STEEPNESS = 3
_CLOSING = 0.05
"""The m/s from which the robot counts as driving towards an obstacle."""


class Encounters(NamedTuple):
    """Of n motions with the tracks. All are (n,)."""

    costs: Floats
    """In seconds of lost time."""
    impact_times: Floats
    """The seconds until it first drives into a forecast itself, and not just its margin; or infinite."""


class _Intrusions(NamedTuple):
    """Each time that a motion is within a track's margin. All arrays have one entry for each."""

    samples: Ints
    motions: Ints
    risks: Floats
    """0 at the margin's edge, and 1 at contact. It grows little beyond: no contact is worth another."""
    gaps: Floats
    closing: Floats
    """The robot's own speed towards the track, in m/s."""
    approach: Floats
    """From 0 to 1: how surely it drives towards the track, whose bearing is uncertain."""


class Forecast(NamedTuple):
    """`tracks` that keep their velocities, as obstacles to a disc of `radius` metres.

    Margins grow with time, and are `spread` times as wide as usual. Each method takes the disc's complex
    (samples, n) `points` on n motions, at `times` in seconds from now.
    """

    tracks: Tracks
    radius: float
    spread: float = 1.0

    def encounters(self, times: Floats, points: np.ndarray) -> Encounters:
        walking = np.minimum(np.abs(self.tracks.velocities) / MANOEUVRE.walking_speed, 1.0)
        growth = MANOEUVRE.standing_growth + walking * (MANOEUVRE.walking_growth - MANOEUVRE.standing_growth)
        margins = self.spread * (MANOEUVRE.margin + np.minimum(times, MANOEUVRE.firm_time)[:, None] * growth)
        found, count = _intrusions(self.tracks, self.radius, times, points, margins), points.shape[1]
        weights = (np.gradient(times) * fading(times))[found.samples]
        prices = MANOEUVRE.intrusion_price * self.spread + MANOEUVRE.approach_price * found.approach
        rates = prices * found.risks + MANOEUVRE.overlap_price * np.maximum(-found.gaps, 0)
        impact_times, is_impact = np.full(count, np.inf), (found.gaps < 0) & (found.closing > _CLOSING)
        np.minimum.at(impact_times, found.motions[is_impact], times[found.samples[is_impact]])
        return Encounters(np.bincount(found.motions, weights * rates, count).astype(float), impact_times)

    def stopping_costs(self, times: Floats, points: np.ndarray) -> Floats:
        """The (n,) costs of stops that may come too late.

        This is passive safety: the robot should stand before anyone can get in its way who changes speed or
        direction as briskly as people do.
        """
        speeds = (
            MANOEUVRE.velocity_error * self.spread**2
            + MANOEUVRE.walking_acceleration * np.minimum(times, 1.0) / 2
        )
        margins = np.outer(MANOEUVRE.least_reach + times * speeds, np.ones(len(self.tracks.ids)))
        found = _intrusions(self.tracks, self.radius, times, points, margins)
        costs = MANOEUVRE.stopping_price * np.gradient(times)[found.samples] * found.approach * found.risks
        return np.bincount(found.motions, costs, points.shape[1]).astype(float)


def fading(times: Floats) -> Floats:
    """What a risk weighs at so many seconds from now."""
    return np.exp(np.minimum(MANOEUVRE.firm_time - times, 0) / MANOEUVRE.fading_time)


def _intrusions(
    tracks: Tracks, radius: float, times: Floats, points: np.ndarray, margins: Floats
) -> _Intrusions:
    """`margins` are (samples, tracks) metres."""
    forecasts, sizes = tracks.positions + times[:, None] * tracks.velocities, tracks.radii + radius
    centres = points.mean(axis=1, keepdims=True)
    spreads = np.abs(points - centres).max(axis=1, keepdims=True)
    sample, track = np.nonzero(np.abs(forecasts - centres) < spreads + sizes + margins)
    offsets = forecasts[sample, track, None] - points[sample]
    pair, motion = np.nonzero(np.abs(offsets) < (sizes[track] + margins[sample, track])[:, None])
    sample, track, offsets = sample[pair], track[pair], offsets[pair, motion]
    velocities, distances = np.gradient(points, times, axis=0)[sample, motion], np.abs(offsets)
    closing, gaps = (velocities * offsets.conj()).real / (distances + 1e-9), distances - sizes[track]
    approach = (closing + MANOEUVRE.bearing_error * np.abs(velocities)) / MANOEUVRE.full_approach
    risks = (1 - np.maximum(gaps, 0) / margins[sample, track]) ** _STEEPNESS + np.maximum(-gaps, 0)
    return _Intrusions(sample, motion, risks, gaps, closing, np.clip(approach, 0, 1))
