"""The heuristic of the search in space and time: where a goal can first be met, and the way there."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from stl_planner.arrays import Floats, Ints
from stl_planner.geometry.complex_points import as_rows
from stl_planner.planning.guess.sampler import deepest_near
from stl_planner.planning.guess.shortest_paths import PathTree, ShortestPaths
from stl_planner.planning.guess.timed.conditions import TimedConditions, is_time_varying
from stl_planner.planning.guess.timed.options import TIMED
from stl_planner.planning.guess.timed.primitives import Primitives, States

_PIXELS_PER_SPACING = 2
_DEEP_ENOUGH = 1.0
"""Robustness past which a way gains nothing by ending deeper in a large goal."""
_LOOKS = 200
"""The most times at which a goal is looked for, from one place."""
_NO_WAY = 1e6
"""Seconds that stand for no way on the roadmap. Finite, so that sums still compare."""


class Meeting(NamedTuple):
    """The first `sample` at which a goal can be met, at the roadmap's `point`."""

    sample: int
    point: int
    targets: Ints
    """The points that are then deep in the goal."""


class Guide:
    """Distances on the roadmap of the still world, to goals as they lie at the samples' `times`."""

    def __init__(
        self, paths: ShortestPaths, conditions: TimedConditions, primitives: Primitives, times: Floats
    ) -> None:
        self._paths, self._conditions, self._primitives, self._times = paths, conditions, primitives, times
        labelled = paths.labelled_roadmap
        self._roadmap = roadmap = labelled.roadmap
        self._terms = [condition.term for condition in labelled.monitor.conditions]
        self.is_timed = [is_time_varying(term) for term in self._terms]
        """For each condition, whether it changes with time."""
        self.points = roadmap.points @ np.array([1, 1j])
        self._free = np.union1d(np.flatnonzero(labelled.invariant.depth >= 0), [0])
        self._low, self._pixel = roadmap.points.min(axis=0), roadmap.spacing / _PIXELS_PER_SPACING
        shape = (np.ptp(roadmap.points, axis=0) / self._pixel + 2).astype(int)
        pixels = self._low + self._pixel * np.moveaxis(np.indices(shape), 0, -1)
        self._nearest = self._free[cKDTree(roadmap.points[self._free]).query(pixels)[1]]
        self._targets = cache(self._find_targets)
        self._from = lru_cache(maxsize=32)(lambda point, kept: paths.tree_of(np.array([point]), kept).cost)

    def nearest(self, positions: np.ndarray) -> Ints:
        """For each complex position, a free point of the roadmap that is about the nearest."""
        pixels = np.round((as_rows(positions) - self._low) / self._pixel).astype(int)
        return self._nearest[tuple(np.clip(pixels, 0, np.array(self._nearest.shape) - 1).T)]

    def meeting(
        self, goal: int, point: int, now: int, samples: Iterable[int], kept: int = 0, hope: float = 1.0
    ) -> Meeting | None:
        """The first among rising `samples`, for a robot at `point` at the sample `now`, or None.

        `kept` has a bit for each condition that must hold on the way. `hope` multiplies the robot's speed.
        """
        arrivals = self._times[now] + self._from(point, kept) / (hope * self._primitives.top_speed)
        samples = list(samples)
        for sample in samples[:: 1 + len(samples) // _LOOKS]:
            targets, inside = self._targets(goal, sample * self.is_timed[goal])
            if len(inside) and arrivals[inside].min() <= self._times[sample]:
                for points in (targets, inside):
                    # The deepest part may lie behind what must be kept.
                    if len(targets := points[arrivals[points] < math.inf]):
                        break
                return Meeting(sample, int(targets[arrivals[targets].argmin()]), targets)
        return None

    def point_in(self, goal: int, sample: int, near: int) -> int:
        """The point deep in a goal at a sample that is nearest to another. If there is none, that other."""
        targets = self._targets(goal, sample * self.is_timed[goal])[0]
        return (
            int(targets[np.abs(self.points[targets] - self.points[near]).argmin()]) if len(targets) else near
        )

    def _find_targets(self, goal: int, sample: int) -> tuple[Ints, Ints]:
        """The points that are deep in a goal, and those that are in it at all."""
        points = self._roadmap.points[self._free]
        depths = self._conditions.depth(self._terms[goal], points, self._times[sample])
        deepest = float(depths.max())
        # A small goal may lie between the points.
        if deepest < -self._roadmap.spacing:
            return self._free[:0], self._free[:0]
        deep = depths >= min(TIMED.goal_share * min(deepest, _DEEP_ENOUGH), deepest)
        return self._free[deep], self._free[depths >= min(deepest, 0.0)]

    def greatest_depth(self, goal: int, meeting: Meeting) -> float:
        """A goal's greatest margin near a meeting's point, which may lie between the roadmap's."""
        depth = partial(self._conditions.depth, self._terms[goal], time=self._times[meeting.sample])
        return float(
            depth(deepest_near(depth, self._roadmap.points[meeting.point], self._roadmap.spacing)[None])[0]
        )

    def ways_to(self, meeting: Meeting, kept: int) -> PathTree:
        return self._paths.tree_of(meeting.targets, kept)

    def seconds(self, ways: PathTree, states: States) -> Floats:
        """About how long each state needs to the end of `ways`."""
        nearest = self.nearest(states.position)
        ahead = np.where(ways.towards[nearest] >= 0, ways.towards[nearest], nearest)
        further = np.where(ways.towards[ahead] >= 0, ways.towards[ahead], ahead)
        metres = ways.cost[ahead] + np.abs(self.points[ahead] - states.position)
        lost = self._primitives.seconds_lost(states, self.points[further] - states.position)
        return np.where(metres < math.inf, metres / self._primitives.top_speed + lost, _NO_WAY)
