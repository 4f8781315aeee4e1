"""Spreads a route's spare time over its legs, so that none is driven faster than the formula demands."""

from __future__ import annotations

import math
from collections.abc import Sequence

from stl_planner.planning.guess.labelled_roadmap import LabelledRoadmap
from stl_planner.planning.guess.leg import Visit
from stl_planner.planning.guess.moves import Route
from stl_planner.planning.guess.route_options import LEGS


def relaxed(
    route: Route, labelled_roadmap: LabelledRoadmap, dt: float, most: Sequence[int] = ()
) -> list[Visit]:
    """The route's visits, slowed down for as long as the formula still holds on the roadmap.

    With `most`, no leg is slowed to more than its number of steps there.
    """
    visits = list(route.visits)
    if not route.is_complete or not visits:
        return visits
    schedule = Schedule(visits, labelled_roadmap)
    lengths = [visit.arrive - visit.depart for visit in visits]
    # A robot that cannot stop takes no longer than its least speed allows.
    stride = LEGS.above_least_speed * labelled_roadmap.kinematics.least_speed * dt + 1e-9
    longest = [max(n, int(visit.leg.length / stride)) for n, visit in zip(lengths, visits, strict=True)]
    longest = [max(n, min(both)) for n, *both in zip(lengths, longest, most or longest, strict=True)]
    hardest = max(visit.effort for visit in visits)
    low, high = 0.0, float(labelled_roadmap.monitor.steps)
    while hardest and high - low > max(1.0, LEGS.slowdown_precision * low):
        middle = math.sqrt(max(low, 1.0) * high)
        trial = [
            min(max(n, int(middle * visit.effort / hardest)), limit)
            for n, limit, visit in zip(lengths, longest, visits, strict=True)
        ]
        if schedule.accepts(trial):
            low, lengths = middle, trial
        else:
            high = middle
    chunks = {index: max(1, length // LEGS.first_chunks) for index, length in enumerate(lengths) if length}
    for _ in range(LEGS.most_trials // len(visits)):
        if not chunks:
            break
        index = max(chunks, key=lambda k: visits[k].effort ** 2 / (lengths[k] * (lengths[k] + 1)))
        trial = [length + chunks[index] * (k == index) for k, length in enumerate(lengths)]
        if (
            index < len(schedule.best)
            and trial[index] <= longest[index]
            and schedule.best[index].arrive < labelled_roadmap.monitor.steps
            and schedule.accepts(trial)
        ):
            lengths = trial
        elif chunks[index] > 1:
            chunks[index] //= 2
        else:
            del chunks[index]
    return schedule.best


class Schedule:
    """Tries lengths for a route's legs, in steps. `best` is the last timing that met the formula."""

    def __init__(self, visits: list[Visit], labelled_roadmap: LabelledRoadmap) -> None:
        self.visits, self._labelled_roadmap = visits, labelled_roadmap
        self.best = visits
        # What follows an arrival is a wait for a window, which slower travel may use up, and then a dwell.
        self._dwells = [self._dwell(index) for index in range(len(visits))]

    def _dwell(self, index: int) -> int:
        visit = self.visits[index]
        dwells = [
            dwell
            for number, condition in enumerate(self._labelled_roadmap.monitor.conditions)
            if visit.leg.at_end >> number & 1
            for dwell in condition.dwells
            if dwell <= visit.leave - visit.arrive
        ]
        return max(dwells, default=0)

    def accepts(self, lengths: list[int]) -> bool:
        for uses_waits in (True, False):
            visits = self._timed(lengths, uses_waits)
            if self._holds(visits):
                self.best = visits
                return True
            if visits == self._timed(lengths, not uses_waits):
                break
        return False

    def _timed(self, lengths: list[int], uses_waits: bool) -> list[Visit]:
        timed, now, was = [], 0, 0
        for visit, length, dwell in zip(self.visits, lengths, self._dwells, strict=True):
            if now >= self._labelled_roadmap.monitor.steps:
                break
            depart = max(now, visit.depart) if uses_waits else now + visit.depart - was
            arrive = depart + length
            now = (
                max(arrive + dwell, visit.leave, now + 1)
                if uses_waits
                else arrive + visit.leave - visit.arrive
            )
            was = visit.leave
            timed.append(Visit(visit.leg, depart, arrive, now, visit.effort))
        return timed

    def _holds(self, visits: list[Visit]) -> bool:
        monitor = self._labelled_roadmap.monitor
        bits = self._labelled_roadmap.known_at_start()
        previous = 0
        for visit in [*visits[:-1], visits[-1]._replace(leave=max(visits[-1].leave, monitor.steps))]:
            visit.leg.record(bits, visit, previous)
            previous = visit.leave
        return monitor.holds([value & monitor.all for value in bits])
