"""A scan in the mission's frame: what it hit, and what it saw to be free. Points are complex."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.pose import Pose
from stl_planner.perception.scan import Scan

RANGE_NOISE = 0.012
"""The standard deviation of a range that is allowed for, in metres."""
_NARROW = math.radians(12)
"""The widest run of invalid rays that counts as seen: a dropout, or a pillar of the robot."""
_SMOOTHED_RAYS = 2
"""To each side of a hit."""
_SMOOTHED_WITHIN = 0.06
"""Metres from a hit within which others are on the same patch of surface."""


class PoseError(NamedTuple):
    """The standard deviations of an estimated pose, in metres and radians."""

    position: float = 0.0
    heading: float = 0.0

    def at(self, ranges: Floats) -> Floats:
        """That of points so many metres from the robot."""
        return np.hypot(self.position, self.heading * ranges)


EXACT = PoseError()


def moved(points: np.ndarray, shift: Pose) -> np.ndarray:
    """`points`, turned about the origin and then translated by `shift`."""
    return np.asarray(points * np.exp(1j * shift.yaw) + complex(shift.x, shift.y))


class PlacedScan:
    """A checked scan, taken at `time` seconds by a robot of `radius` metres at `pose`.

    An invalid ray neither hits nor clears anything. A hit on the robot's own disc is invalid.
    """

    def __init__(self, scan: Scan, time: float, pose: Pose, radius: float, error: PoseError = EXACT) -> None:
        sensor, ranges = pose.compose(Pose(*scan.pose)), np.asarray(scan.ranges, dtype=float)
        self.time, self.radius, self.error, self.range_max = time, radius, error, scan.range_max
        self.origin, self.centre = complex(*sensor[:2]), complex(*pose[:2])
        self.heading, self.increment = pose.yaw, scan.angle_increment
        self._first = sensor.yaw + scan.angle_min
        directions = np.exp(1j * (self._first + self.increment * np.arange(len(ranges))))
        free = np.where(ranges == -np.inf, scan.range_min, np.minimum(ranges, scan.range_max))
        is_own = (free < scan.range_max) & (np.abs(self.origin - self.centre + free * directions) < radius)
        self.free = _one_turn(np.where((free >= scan.range_min) & ~is_own, free, 0.0), self.increment)
        """For each ray, the metres up to its hit or to `range_max`; 0 if it is invalid."""
        self.rays = np.flatnonzero((self.free > 0) & (self.free < scan.range_max))
        """Those that hit something, in order."""
        self.ranges = self.free[self.rays]
        self.hits = self.origin + self.ranges * directions[self.rays]
        self._gap = math.tau - self.increment * (len(self.free) - 1)
        """The radians from the last ray on to the first."""
        self.is_full_turn = self._gap < 1.6 * self.increment
        # What is too close to measure lies anywhere up to `range_min`.
        self._is_too_close = (ranges[: len(self.free)] == -np.inf) & (self.free > 0)

    @property
    def is_blind(self) -> bool:
        """Whether no ray is valid."""
        return not self.free.any()

    def moved(self, shift: Pose) -> PlacedScan:
        """The same scan after the robot's pose has been corrected by `shift`."""
        scan = copy.copy(self)
        vars(scan).pop("smoothed_hits", None)
        scan.origin, scan.centre = moved(np.array([self.origin, self.centre]), shift).tolist()
        scan.hits = moved(self.hits, shift)
        scan.heading, scan._first = self.heading + shift.yaw, self._first + shift.yaw
        return scan

    @cached_property
    def smoothed_hits(self) -> np.ndarray:
        """`hits` with less noise: each is averaged with pairs of close neighbours, one on either side."""
        hits, sums, counts = self.hits, self.hits.copy(), np.ones(len(self.hits))
        for step in range(1, _SMOOTHED_RAYS + 1):
            before, after = np.roll(hits, step), np.roll(hits, -step)
            is_close = np.maximum(np.abs(before - hits), np.abs(after - hits)) < _SMOOTHED_WITHIN
            sums += is_close * (before + after)
            counts += 2 * is_close
        return np.asarray(sums / counts)

    def depth_behind(self, points: np.ndarray) -> Floats:
        """The metres by which valid rays on both sides of each point reach beyond it; else negative."""
        sectors, _, distances = self._polar(points)
        return self._cleared[sectors] - distances

    def least_reach(self, points: np.ndarray, angles: Floats) -> Floats:
        """The metres that all rays reach that enclose so many radians to either side of each point."""
        count, (sectors, places, _) = len(self.free), self._polar(points)
        sides = np.minimum(angles / self.increment, count / 4)
        firsts, lasts = (np.floor(places + side).astype(np.intp) for side in (-sides, sides))
        padded = np.concatenate(
            [self._cleared * self.is_full_turn, self._cleared, self._cleared * self.is_full_turn]
        )
        bounds = count + np.minimum(np.column_stack([firsts, lasts + 1]), 2 * count - 1).ravel()
        return np.asarray(np.minimum(np.minimum.reduceat(padded, bounds)[::2], self._cleared[sectors]))

    def nearest_rays(self, points: np.ndarray) -> tuple[Floats, Floats]:
        """The metres by which the nearest ray misses each point, and by which it reaches beyond it."""
        _, places, distances = self._polar(points)
        to_first = math.tau / self.increment - places
        rays = np.minimum(np.rint(places), len(self.free) - 1).astype(np.intp)
        apart = np.abs(places - rays)
        reach = self.free[np.where(to_first < apart, 0, rays)]
        return np.minimum(apart, to_first) * self.increment * distances, reach - distances

    def has_valid_ray(self, points: np.ndarray) -> Bools:
        """Whether the rays on both sides of each point are valid."""
        return self._cleared[self._polar(points)[0]] > 0

    def covers(self, points: np.ndarray) -> Bools:
        """Whether the laser looks towards each point, be it hidden or not."""
        return self._seen[self._polar(points)[0]] > 0

    def has_seen(self, points: np.ndarray) -> Bools:
        """Whether each point was seen to be free, or lay under the robot."""
        sectors, _, distances = self._polar(points)
        return (distances < self._seen[sectors]) | (np.abs(points - self.centre) <= self.radius)

    def _polar(self, points: np.ndarray) -> tuple[Ints, Floats, Floats]:
        """Each point's sector, its bearing in rays, and its distance. Sector i lies after ray i."""
        offsets = points - self.origin
        places = (np.angle(offsets) - self._first) % math.tau / self.increment
        return np.minimum(places.astype(np.intp), len(self.free) - 1), places, np.abs(offsets)

    @cached_property
    def _cleared(self) -> Floats:
        """For each sector, the metres that both of its rays reach."""
        return np.minimum(self.free, np.append(self.free[1:], self.free[0] * self.is_full_turn))

    @cached_property
    def _seen(self) -> Floats:
        """The same, but a narrow run of invalid rays reaches as far as its nearer valid neighbour."""
        valid, count = np.flatnonzero(self.free), len(self.free)
        if not len(valid):
            return self.free
        reach = np.where(self._is_too_close, 0.0, self.free)[valid]
        widths = np.diff(self.increment * valid, append=self.increment * valid[0] + math.tau)
        runs = np.minimum(reach, np.roll(reach, -1)) * (widths <= _NARROW + 1.01 * self.increment)
        return np.asarray(runs[valid.searchsorted(np.arange(count), "right") - 1])


def _one_turn(free: Floats, increment: float) -> Floats:
    """Folds the rays past a full turn onto those that they overlap. The nearer valid range counts."""
    count = math.ceil(math.tau / increment - 0.5)
    if len(free) <= count:
        return free
    ranges = np.where(free > 0, free, np.nan)
    rays = np.rint(np.arange(count, len(free)) - math.tau / increment).astype(np.intp) % count
    np.fmin.at(ranges, rays, ranges[count:].copy())
    return np.nan_to_num(ranges[:count])
