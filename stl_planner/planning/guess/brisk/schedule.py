"""Times a route's legs as early as is comfortable. Spare time is spent waiting at the goals."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.planning.guess.brisk.drive import DrivenLeg
from stl_planner.planning.guess.brisk.options import BRISK
from stl_planner.planning.guess.labelled_roadmap import LabelledRoadmap
from stl_planner.planning.guess.leg import Visit
from stl_planner.planning.guess.schedule import Schedule


class BriskSchedule(Schedule):
    """The timings of a route whose `legs`, by the index of their visit, are each hurried or comfortable.

    A timing is given by each leg's share of the way from the first pace to the second.
    """

    def __init__(
        self, visits: list[Visit], legs: dict[int, DrivenLeg], roadmap: LabelledRoadmap, dt: float
    ) -> None:
        super().__init__(
            [visit._replace(leg=legs[k].labelled) if k in legs else visit for k, visit in enumerate(visits)],
            roadmap,
        )
        self.legs, self._dt, self._reserve = legs, dt, math.ceil(BRISK.reserve / dt)
        self._steps = np.zeros((2, len(visits)))
        for index, leg in legs.items():
            self._steps[:, index] = leg.hurried.sum() / dt, leg.comfortable.sum() / dt
        waited = [k for k in legs if k and visits[k].depart - visits[k - 1].arrive > self._dwells[k - 1]]
        driven = list(legs)
        self._tested = list(
            dict.fromkeys([*driven[:1], *driven[len(driven) // 2 :][:2], *waited[: BRISK.most_eased_legs]])
        )
        """Where a hold-up is tried: on the first leg, after each wait, and within a patrol's rounds."""
        self._overlaps = [0] * len(visits)

    @cached_property
    def is_at_ease(self) -> bool:
        """Whether the robot can drive in comfort, and still bear a hold-up of `BriskOptions.reserve`."""
        return self._bears(1.0, self._reserve) and self._accepts(1.0)

    @cached_property
    def spare(self) -> float:
        """The longest hold-up in seconds, up to the reserve, that a hurried drive bears; below 0 if none."""
        if self.is_at_ease:
            return BRISK.reserve
        self._overlaps = self._dwell_overlaps()
        low, high = (0, self._reserve + 1) if self._accepts(0.0) else (-1, 0)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._bears(0.0, middle) else (low, middle)
        return min(low * self._dt, BRISK.reserve)

    @property
    def comfortable_steps(self) -> list[int]:
        """Those of each visit's leg."""
        return np.ceil(self._steps[1]).astype(int).tolist()

    def earliest(self) -> list[Visit] | None:
        """The visits, as comfortable as the deadlines allow. None if even a hurried drive misses one."""
        if self.is_at_ease:
            self._accepts(1.0)
            return self.best
        kept = min(math.ceil((1 - BRISK.spent_share) * self.spare / self._dt), self._reserve)
        low, high = 0.0, 2.0
        for _ in range(BRISK.bisections):
            share = (low + high) / 2
            low, high = (share, high) if low < 1 and self._bears(share, max(kept, 0)) else (low, share)
        # One near deadline must not hurry the legs after it.
        shares = np.full(len(self.visits), low)
        for leg in list(self.legs)[::-1][: BRISK.most_eased_legs]:
            eased = np.where(np.arange(len(shares)) == leg, 1.0, shares)
            shares = eased if self._accepts(eased, leg, self._reserve) else shares
        return self.best if any(self._accepts(each) for each in (shares, low, 0.0)) else None

    def _bears(self, share: float, hold_up: int) -> bool:
        return all(self._accepts(share, leg, hold_up) for leg in self._tested)

    def _accepts(self, shares: Floats | float, held_leg: int = 0, hold_up: int = 0) -> bool:
        hurried, comfortable = self._steps
        steps = np.maximum(
            np.ceil(hurried + shares * (comfortable - hurried) - BRISK.rounded_down), hurried > 0
        )
        steps[held_leg] += hold_up
        lengths = steps.astype(int).tolist()
        for overlaps in (self._overlaps, [0] * len(lengths))[: 1 + any(self._overlaps)]:
            if self._holds(visits := self._moved_up(lengths, overlaps)):
                self.best = visits
                return True
        return self.accepts(lengths)

    def _dwell_overlaps(self) -> list[int]:
        """The steps of each dwell that pass while the robot drives into the goal and out of it."""
        overlaps = [0] * len(self.visits)
        for index, leg in self.legs.items():
            following, goal = self.legs.get(index + 1), leg.labelled.goal
            if following is not None:
                inside = leg.seconds_inside(goal)[1] + following.seconds_inside(goal)[0]
                free = self._dwells[index] * self._dt - following.turned_waiting
                overlaps[index] = max(int(min(inside, free) / self._dt - 0.5), 0)
        return overlaps

    def _moved_up(self, lengths: list[int], overlaps: list[int]) -> list[Visit]:
        """Each leg follows the dwell before it at once. Only a wait for a window still ends when it did."""
        timed, now, was = [], 0, 0
        for visit, length, dwell, overlap in zip(self.visits, lengths, self._dwells, overlaps, strict=True):
            if now >= self._labelled_roadmap.monitor.steps:
                break
            depart = max(now, visit.depart * (visit.depart > was))
            arrive = depart + length
            now = max(arrive + dwell - overlap, visit.leave * (visit.leave > visit.arrive + dwell), now + 1)
            was = visit.leave
            timed.append(Visit(visit.leg, depart, arrive, now, visit.effort))
        return timed
