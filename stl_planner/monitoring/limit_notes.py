"""Sentences on where a trace breaks the robot's limits or rate limits. They do not change its verdict."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import TIME_TOLERANCE
from stl_planner.mission.trace import Trace
from stl_planner.text import seconds

_LIMIT_TOLERANCE = 1e-6
_RATE_TOLERANCE = 0.15
"""The share by which a rate may pass its limit, for uneven stamps and a base that overshoots a little."""
_NOISE_SIGMAS = 6.0
"""How many standard deviations of the noise a change may pass its limit by."""
_NOISE_ENTRIES = 15
"""Entries on either side of a change from which the noise there is estimated."""
_MOST_NOISE = 0.1
"""A standard deviation of more than this share of an input's limit is taken for real change."""
_SIGMAS_PER_MEDIAN = 0.605
"""White noise's standard deviation over the median size of its second differences: 1 / (0.6745 √6)."""


def limit_notes(mission: Mission, trace: Trace, end: float) -> Iterator[str]:
    """A sentence for each limit and each rate limit that `trace` breaks up to the time `end`."""
    is_judged = trace.times <= end + TIME_TOLERANCE
    times = trace.times[is_judged] - trace.times[0]
    for name, whole in trace.series.items():
        series, (low, high) = whole[is_judged], mission.robot.limit(name)
        excess = np.maximum(low - series, series - high)
        if excess.max() > _LIMIT_TOLERANCE:
            first = times[(excess > _LIMIT_TOLERANCE).argmax()]
            yield (
                f"{name} leaves the robot's limits [{low:g}, {high:g}] at {seconds(first)}, "
                f"and reaches {series[excess.argmax()]:.4g}"
            )
        if name in mission.robot.rate_limits and (note := _rate_note(mission, name, times, series)):
            yield note


def _rate_note(mission: Mission, name: str, times: Floats, series: Floats) -> str:
    """On the first change that neither the rate limit nor noise explains. Empty if there is none.

    It compares the means over consecutive steps, so a staircase counts as the ramp that it stands for.
    """
    robot, rate = mission.robot, mission.robot.rate_limits[name]
    steps = np.floor((times + TIME_TOLERANCE) / mission.dt)
    _, firsts, counts = np.unique(steps, return_index=True, return_counts=True)
    middles, means = (np.add.reduceat(values, firsts) / counts for values in (times, series))
    changes = np.abs(np.diff(means, prepend=np.clip(0.0, *robot.limit(name))))
    spans = np.maximum(np.diff(middles, prepend=0.0), mission.dt)
    excess = changes - (1 + _RATE_TOLERANCE) * rate * spans
    roughness = _SIGMAS_PER_MEDIAN * np.abs(np.diff(series, 2)) if len(series) > 2 else np.zeros(1)
    usual = np.median(roughness)
    for step in np.flatnonzero(excess > 0).tolist():
        # Odometry is often exact at rest, so the noise while the robot moves may be more than the usual.
        nearby = roughness[max(firsts[step] - _NOISE_ENTRIES, 0) : firsts[step] + _NOISE_ENTRIES]
        sigma = min(max(usual, np.median(nearby)), _MOST_NOISE * robot.extent(name))
        if excess[step] > _NOISE_SIGMAS * sigma * np.sqrt(1 / counts[step] + 1 / counts[max(step - 1, 0)]):
            limit = f"its rate limit of {rate:g} a second"
            if step == 0:
                return f"{name} starts at {means[0]:.3g}, which {limit} does not allow from rest"
            change = f"changes by {changes[step]:.3g} in {seconds(round(spans[step], 2))}"
            return f"{name} breaks {limit} at {seconds(times[firsts[step]])}, where it {change}"
    return ""
