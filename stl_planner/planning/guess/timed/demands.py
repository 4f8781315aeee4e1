"""What a formula asks of one leg of a timed route: its deadline, and what must hold on the way."""

from __future__ import annotations

import bisect
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from stl_planner.logic.term import Term
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor, span


class Kept(NamedTuple):
    """A bit for each condition that must hold at a sample, and for each other one that may have to."""

    needed: int
    optional: int


class Demands:
    """For a leg to the condition `goal`, or with None to the horizon, after the sample `now`.

    `known` has each condition's signal so far, and `wanted` the later samples at which its truth could help.
    Those with a bit in `awaited` are taken to fail during the leg, and the others to hold where they must.
    `avoided` has a bit for each condition that the robot keeps by keeping away.
    """

    def __init__(
        self,
        monitor: BooleanMonitor,
        known: list[int],
        wanted: list[int],
        awaited: int,
        avoided: int,
        now: int,
        goal: int | None,
    ) -> None:
        self._monitor, self._known, self._awaited, self._now, self._goal = monitor, known, awaited, now, goal
        self.avoided, self.first = avoided, now + 1
        self._held = {
            index: wanted[index]
            for index, condition in enumerate(monitor.conditions)
            if condition.is_held and wanted[index] and not awaited >> index & 1
        }
        self.kept = cache(self._kept)
        """What must hold at a sample, given whether the goal has been reached."""

    @property
    def deadline(self) -> int:
        """The last sample at which the leg may reach its goal."""
        samples = range(self._now + 1, self._monitor.steps + 1)
        return self._now + bisect.bisect_left(
            samples, True, key=lambda sample: not self._monitor.holds(self._possible(sample))
        )

    @property
    def is_met_without_goals(self) -> bool:
        """Whether the formula can hold though nothing that is awaited ever does."""
        return self._monitor.holds(self._possible(self._monitor.steps + 1))

    def ahead(self, now: int) -> Iterator[tuple[Term, list[int]]]:
        """Each condition that may have to hold after the sample `now`, with those samples."""
        samples = range(now + 1, self._monitor.steps + 1)
        yield self._monitor.invariant, list(samples)
        for index, wanted in self._held.items():
            yield self._monitor.conditions[index].term, [k for k in samples if wanted >> k & 1]

    @property
    def changes(self) -> int:
        """The first and last samples of each run in which a condition may have to hold."""
        edges = 0
        for wanted in self._held.values():
            edges |= wanted & ~(wanted << 1 & wanted >> 1)
        return edges

    def _possible(self, first: int) -> list[int]:
        """The signals, at best, if nothing that is awaited holds before the sample `first`."""
        future, later = (span(start, self._monitor.steps) for start in (self._now + 1, first))
        return [bits | (later if self._awaited >> k & 1 else future) for k, bits in enumerate(self._known)]

    def _kept(self, sample: int, has_arrived: bool) -> Kept:
        held = [index for index, wanted in self._held.items() if wanted >> sample & 1]
        if not held:
            return Kept(0, 0)
        possible = self._possible(self._monitor.steps + 1 if self._goal is None else sample + 1)
        if has_arrived and self._goal is not None:
            possible[self._goal] |= span(self._now + 1, self._monitor.steps)
        needed = 0
        for index in held if self._monitor.holds(possible) else ():
            without = [*possible[:index], possible[index] & ~(1 << sample), *possible[index + 1 :]]
            needed |= (not self._monitor.holds(without)) << index
        return Kept(needed, sum(1 << index for index in held) & ~needed)
