"""Cuts a scan's hits into segments, each of which is one convex patch of one object."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.perception.placed_scan import PlacedScan

_BREAK = 0.1
_BREAK_SPACINGS = 2.0
"""Two hits are on one object within so many metres, plus so many times the spacing of the rays."""
_MOST_SKIPPED = 2
"""Invalid rays in a row that do not end a segment."""
_CHORD = 0.09
"""The metres to each side of a hit over which the surface's bend is measured."""
_NOTCH = 0.035
"""The metres by which a hit must lie behind that chord to be where two objects meet."""


class Segments(NamedTuple):
    """m segments of n hits, which are in the order of the rays."""

    hits: Ints
    """(n,) indices into the scan's hits."""
    labels: Ints
    """(n,) segment of each, ascending."""
    counts: Ints
    """(m,) hits in each."""
    widths: Floats
    """(m,) metres from the first hit to the last."""
    is_open: Bools
    """(2, m) whether the ray before it, and the ray after it, passes behind it."""

    @property
    def is_whole(self) -> Bools:
        """(m,) whether nothing hides a part of it."""
        return np.asarray(self.is_open.all(axis=0))

    def spread(self, values: Floats, count: int) -> Floats:
        """For each of a scan's `count` hits, the entry of its segment among (m,) `values`, or 0."""
        spread = np.zeros(count)
        spread[self.hits] = values[self.labels]
        return spread

    def means(self, values: np.ndarray) -> np.ndarray:
        """The (m,) means of (n,) values."""
        return np.asarray(np.add.reduceat(values, np.cumsum(self.counts) - self.counts) / self.counts)


def segments_of(scan: PlacedScan, is_used: Bools) -> Segments:
    """Of the hits that are used, of which there must be some. It cuts at jumps, and at concave notches."""
    hits = np.flatnonzero(is_used)
    points, rays, count = scan.hits[hits], scan.rays[hits], len(scan.free)
    spacings = scan.ranges[hits] * scan.increment
    skipped = (rays - np.roll(rays, 1) - 1) % count
    invalid_before = np.cumsum(scan.free == 0)[rays]
    is_next = (skipped == 0) | (
        (skipped <= _MOST_SKIPPED) & (invalid_before - np.roll(invalid_before, 1) == skipped)
    )
    is_first = ~is_next | (np.abs(points - np.roll(points, 1)) > _BREAK + _BREAK_SPACINGS * spacings)
    is_first[0] |= not scan.is_full_turn
    # An object may straddle the first ray.
    order = np.roll(np.arange(len(hits)), -int(is_first.argmax()))
    hits, points, rays, is_first = hits[order], points[order], rays[order], is_first[order]
    is_first[0] = True
    is_first |= _notches(points, is_first, spacings[order])
    firsts = np.flatnonzero(is_first)
    lasts = np.append(firsts[1:], len(hits)) - 1
    beyond = np.append(scan.free, scan.free[[0, -1]] * scan.is_full_turn)
    ends = rays[np.array([firsts, lasts])]
    is_open = beyond[ends + np.array([[-1], [1]])] > scan.free[ends] + _BREAK
    widths = np.abs(points[lasts] - points[firsts])
    return Segments(hits, np.cumsum(is_first) - 1, lasts - firsts + 1, widths, is_open)


def _notches(points: np.ndarray, is_first: Bools, spacings: Floats) -> Bools:
    """Which hits begin a new object within a run of hits: one for each concave stretch, at its deepest."""
    index, runs, firsts = np.arange(len(points)), np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    steps = np.maximum(np.rint(_CHORD / spacings), 1).astype(np.intp)
    before = points[np.maximum(index - steps, firsts[runs])]
    after = points[np.minimum(index + steps, np.append(firsts[1:], len(points))[runs] - 1)]
    # Rays go anticlockwise, so what lies behind a chord is to its right.
    depths = -((points - before) * (after - before).conj()).imag / (np.abs(after - before) + 1e-12)
    is_notch, deep = np.zeros(len(points), dtype=bool), np.flatnonzero(depths > _NOTCH)
    if len(deep):
        starts = np.diff(deep, prepend=-2) > 1
        deepest = deep[np.lexsort((-depths[deep], np.cumsum(starts)))[starts]]
        # The deepest hit stays with its nearer neighbour.
        to_last, to_next = (np.abs(points[deepest + side] - points[deepest]) for side in (-1, 1))
        is_notch[deepest + (to_last < to_next)] = True
    return is_notch
