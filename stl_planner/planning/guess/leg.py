"""One way from a point to a site, and the conditions that hold along it."""

from __future__ import annotations

import cmath
import math
from copy import copy
from functools import reduce
from itertools import accumulate, pairwise
from operator import and_, or_
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.planning.guess.boolean_monitor import lowest, span
from stl_planner.planning.guess.route_options import LEGS

SHARP_BEND = LEGS.sharp_bend


class Leg:
    """A path on the roadmap that ends at the point `end`. Places along it are shares of its time, 0 to 1.

    `points` is (n, 2) in metres, and `seconds` the time of each of its n - 1 edges. `labels` has a bit for
    each condition that holds at a point, and `breaks` for each that fails within an edge. `zones` counts its
    changes of speed limit. `room` is the clearance in metres of each point that is in a gap or at a corner,
    and infinite at the others.
    """

    def __init__(
        self,
        end: int,
        points: Floats,
        seconds: Floats,
        labels: list[int],
        breaks: list[int],
        zones: int,
        spacing: float,
        room: Floats,
    ) -> None:
        self.end, self.points, self.zones, self.room = end, points, zones, room
        clock = list(accumulate((seconds + 1e-12).tolist(), initial=0.0))
        self.seconds = clock[-1]
        self.shares = np.array(clock) / (self.seconds or 1.0)
        self.at_start, self.at_end = labels[0], labels[-1]
        self.throughout = reduce(and_, labels) & ~reduce(or_, breaks, 0)
        """A bit for each condition that holds all the way."""
        self._stride = max(round(LEGS.chord / spacing), 2)
        places = points.tolist()
        corners = [complex(*place) for place in [*(places[:: self._stride][:-1] or places[:1]), places[-1]]]
        chords = [b - a for a, b in pairwise(corners)]
        self.length = sum(map(abs, chords))
        self.first_bearing, self.last_bearing = (math.atan2(c.imag, c.real) for c in (chords[0], chords[-1]))
        self.bends = [abs(cmath.phase(b * a.conjugate())) for a, b in pairwise(chords)]
        self.is_curve = False
        self.goal = -1
        """The index of the condition that it leads to."""
        self._stretches = self._find_stretches(labels, breaks)

    def follow_curve(self, first_bearing: float, last_bearing: float) -> None:
        """Takes the points for those of a smooth curve, without bends, and the robot's headings at its ends.

        The curve has its own gears: the robot reverses wherever it runs against the heading.
        """
        self.first_bearing, self.last_bearing = first_bearing, last_bearing
        self.bends, self.is_curve = [], True
        self.length = float(np.hypot(*np.diff(self.points, axis=0).T).sum())

    def retimed(self, along: Floats, shares: Floats, exact: dict[int, Bools]) -> Leg:
        """A copy for a finer path, whose points lie at `along` of its length and `shares` of its time.

        `exact` tells for some conditions, by their index, at which of those points they hold.
        """
        leg, lengths = (
            copy(self),
            np.append(0.0, np.cumsum(np.hypot(*np.diff(self.points, axis=0).T) + 1e-12)),
        )
        kept = [stretch for stretch in self._stretches if stretch[0] not in exact]
        ends = np.interp([stretch[1:3] for stretch in kept], self.shares, lengths / lengths[-1])
        ends = np.where((ends > 0) & (ends < 1), np.interp(ends, along, shares), ends).tolist()
        leg._stretches = [(s[0], first, last, s[3]) for s, (first, last) in zip(kept, ends, strict=True)]
        for index, holds in exact.items():
            runs = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2).tolist()
            leg._stretches += [(index, shares[a], shares[b - 1], k > 0) for k, (a, b) in enumerate(runs)]
        return leg

    def held_shares(self, condition: int) -> tuple[float, float]:
        """The shares of its time for which a condition holds from its start on, and up to its end."""
        own = [(first, last) for index, first, last, _ in self._stretches if index == condition]
        return sum(b for a, b in own if a == 0), sum(1 - a for a, b in own if b >= 1)

    def lingering(self, steps: int) -> Floats:
        """`shares`, slowed round sharp bends. A step cannot turn a corner, so samples are needed there."""
        extra = np.zeros(len(self.shares))
        for index, bend in enumerate(self.bends, 1):
            if bend > SHARP_BEND:
                extra[index * self._stride : index * self._stride + 2] = bend / math.pi
        extra *= min(1 / steps, LEGS.most_lingering / (extra.sum() + 1e-9))
        return self.shares * (1 - extra.sum()) + np.cumsum(extra)

    def _find_stretches(self, labels: list[int], breaks: list[int]) -> list[tuple[int, float, float, bool]]:
        """(condition, from, to, whether it has held before) for each stretch on which a condition holds."""
        shares = self.shares.tolist()
        since: dict[int, float] = {}
        stretches, seen, before = [], 0, 0
        for place, (now, broken) in enumerate(zip([*labels, 0], [0, *breaks, 0], strict=True)):
            changed = (before ^ now) | (before & now & broken)
            while changed:
                index = lowest(changed)
                changed &= changed - 1
                if before >> index & 1:
                    stretches.append((index, since[index], shares[place - 1], bool(seen >> index & 1)))
                    seen |= 1 << index
                if now >> index & 1:
                    since[index] = shares[place]
            before = now
        return stretches

    def record(self, bits: list[int], visit: Visit, previous: int) -> None:
        """Adds to `bits` the samples after `previous` up to the end of `visit`."""
        _, depart, arrive, leave, _ = visit
        steps = arrive - depart
        for index, first, last, is_again in self._stretches:
            # After a gap one sample is lost, however thin the gap: nothing is stepped over.
            begin = (
                previous + 1 if first == 0 and not is_again else depart + math.ceil(first * steps) + is_again
            )
            bits[index] |= span(begin, leave if last >= 1 or steps == 0 else depart + int(last * steps))


class Visit(NamedTuple):
    """A leg with its samples. `effort` is the time that it takes flat out, in seconds."""

    leg: Leg
    depart: int
    arrive: int
    leave: int
    effort: float
