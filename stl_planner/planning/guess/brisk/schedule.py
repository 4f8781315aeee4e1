"""Times a route's legs as early as is comfortable. Spare time is spent waiting at the goals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.planning.guess.brisk.options import BRISK
from stl_planner.planning.guess.leg import Visit
from stl_planner.planning.guess.schedule import Schedule


class Timing(NamedTuple):
    visits: list[Visit]
    has_reserve: bool
    """Whether the robot can be held up for `BriskOptions.reserve` and still meet the formula."""


def earliest(schedule: Schedule, hurried: Floats, comfortable: Floats, dt: float) -> Timing:
    """Each leg gets from its `hurried` to its `comfortable` number of steps, as the deadlines allow."""
    is_driven, reserve = hurried > 0, math.ceil(BRISK.reserve / dt)

    def lengths(shares: Floats | float) -> list[int]:
        steps = np.ceil(hurried + shares * (comfortable - hurried) - BRISK.rounded_down)
        return np.maximum(steps, is_driven).astype(int).tolist()

    def bears_a_hold_up(steps: list[int], leg: int) -> bool:
        return schedule.accepts([n + reserve * (k == leg) for k, n in enumerate(steps)], is_prompt=True)

    first = int(is_driven.argmax())
    if bears_a_hold_up(lengths(1.0), first) and schedule.accepts(lengths(1.0), is_prompt=True):
        return Timing(schedule.best, True)
    low, high = 0.0, 2.0
    for _ in range(BRISK.bisections + 1):
        share = (low + high) / 2
        is_allowed = bears_a_hold_up(lengths(share), first) or schedule.accepts(
            lengths(share / BRISK.spent_share), is_prompt=True
        )
        low, high = (share, high) if is_allowed else (low, share)
        if low == 1:
            break
    # One near deadline must not hurry the legs after it.
    shares = np.full(len(hurried), low)
    for leg in np.flatnonzero(is_driven)[::-1][: BRISK.most_eased_legs].tolist():
        eased = np.where(np.arange(len(shares)) == leg, 1.0, shares)
        shares = eased if bears_a_hold_up(lengths(eased), leg) else shares
    is_met = any(schedule.accepts(lengths(each), is_prompt=True) for each in (shares, low, 0.0))
    return Timing(schedule.best if is_met else schedule.visits, False)
