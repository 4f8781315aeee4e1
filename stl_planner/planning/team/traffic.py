"""What it costs one robot to move or to stand, given the routes of the others and the conditions in force."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from stl_planner.arrays import Floats, Ints
from stl_planner.geometry.complex_points import as_rows, nearest_share
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.options import MARGINS, ROUTE_COSTS
from stl_planner.planning.team.primitives import States
from stl_planner.planning.team.restriction import Others, Restriction

_LONG_WAIT = 3.0
"""Seconds. A longer wait makes a lack of margins, or being in the way, no worse."""


class Discs(NamedTuple):
    """m discs to keep clear of. All fields but `paths` and `weights` are (m,), and lengths are metres."""

    paths: np.ndarray
    """The (m, samples) complex centres."""
    weights: Floats
    """The (m, samples) shares of the full cost."""
    reach: Floats
    """The distance of the centres at which the two touch."""
    least: Floats
    """The gap below which they collide. With 0, the disc only marks a headway."""
    comfort: Floats


class Traffic:
    """Costs are in seconds of delay."""

    def __init__(
        self, member: Member, discs: Discs, restrictions: Sequence[Restriction], others: Others
    ) -> None:
        self._member, self._discs, self._restrictions, self._others = member, discs, restrictions, others
        self._problem, self._weight = member.problem, 1.0
        self._ways: dict[int | None, list[tuple[cKDTree, float]]] = {}

    @property
    def is_empty(self) -> bool:
        """Whether no other robot counts."""
        return not self._discs.weights.any()

    @cached_property
    def last_change(self) -> int:
        """The last sample at which another robot moves, or a restriction is in force."""
        discs = self._discs
        changes = (np.diff(discs.paths, axis=1) != 0) | (np.diff(discs.weights, axis=1) != 0)
        samples = [
            np.flatnonzero(each) for each in (changes.any(axis=0), *[r.matters for r in self._restrictions])
        ]
        return int(max(each.max(initial=0) for each in samples)) + 1

    def parked(self, sample: int) -> list[tuple[complex, float]]:
        """The places that other robots keep from a sample up to the horizon, as discs."""
        discs, sample = self._discs, min(sample, self._problem.steps)
        is_parked = ((discs.paths[:, sample:] == discs.paths[:, -1:]) & (discs.weights[:, sample:] >= 1)).all(
            axis=1
        )
        return [
            (discs.paths[row, -1], discs.reach[row] + discs.least[row])
            for row in np.flatnonzero(is_parked & (discs.least > 0))
        ]

    def weighted(self, weight: float) -> Traffic:
        """The same, with this share of the costs that the other robots cause."""
        other = copy.copy(self)
        other._weight = weight
        return other

    def off_the_ways(self, sample: int | None, points: np.ndarray) -> Floats:
        """The gap at complex points to all places where another robot may be from a sample on.

        Without a sample, only the forecasts count.
        """
        if sample not in self._ways:
            others, radii = self._others, self._problem.team.radii
            firsts = others.settled + 1 if sample is None else np.minimum(others.settled + 1, sample)
            counts = (np.arange(self._problem.steps + 1) >= firsts[:, None]) & (others.settled >= 0)[:, None]
            counts[self._member.index] = False
            ways = [(others.paths[radii == radius][counts[radii == radius]], radius) for radius in set(radii)]
            self._ways[sample] = [
                (cKDTree(as_rows(np.unique(way))), radius) for way, radius in ways if len(way)
            ]
        reach = self._member.robot.radius + MARGINS.least_between_robots
        most = reach + 2 * MARGINS.robots
        gaps = [
            tree.query(as_rows(points), distance_upper_bound=radius + most)[0] - radius
            for tree, radius in self._ways[sample]
        ]
        return np.asarray(np.min([np.full(points.shape, most), *gaps], axis=0) - reach)

    def moving(self, first: int, last: int, points: np.ndarray, ends: States) -> Floats:
        """For n motions from one sample to another. `points` has (looks + 1, n) positions along each."""
        hard, soft = self._encounters(np.array([first]), np.array([last]), points[0], points[-1])
        looks, times = len(points) - 1, self._problem.times
        shares = np.arange(1, looks + 1) / looks
        samples = first + np.ceil(shares * (last - first) - 1e-9).astype(int)
        clock, costs = times[first] + shares * (times[last] - times[first]), hard + soft
        for restriction in self._restrictions:
            if (due := restriction.matters[samples]).any():
                rates = restriction.costs(
                    clock[due, None], samples[due, None], ends._replace(position=points[1:][due])
                )
                weight = (self._weight if restriction.is_joint else 1.0) * (clock[0] - times[first])
                costs = costs + weight * (rates[0] + rates[1]).sum(axis=0)
        return costs

    def standing(self, first: int, last: int, states: States) -> Floats:
        """For (n,) states that are kept from one sample to another."""
        if last <= first:
            return np.zeros(len(states.speed))
        times, stride = self._problem.times, self._member.primitives.stride
        samples = np.append(np.arange(first, last, stride), last)
        hard, soft = self._encounters(samples[:-1], samples[1:], states.position, states.position)
        resting = states._replace(speed=np.zeros_like(states.speed))
        for restriction in self._restrictions:
            due = first + 1 + np.flatnonzero(restriction.matters[first + 1 : last + 1])
            if len(due) and not restriction.ends_on_arrival:
                looks = np.append(due[:-1:stride], due[-1])[:, None]
                rates = restriction.costs(times[looks], looks, resting)
                weight = (
                    (self._weight if restriction.is_joint else 1.0)
                    * len(due)
                    / len(looks)
                    * self._problem.mission.dt
                )
                hard, soft = hard + weight * rates[0].sum(axis=0), soft + weight * rates[1].sum(axis=0)
        in_the_way = np.clip(
            -2 * self.off_the_ways(None, states.position) / self._member.primitives.length, 0, 1
        )
        in_the_way *= ROUTE_COSTS.in_the_way * min((times[last] - times[first]) / _LONG_WAIT, 1.0)
        return (
            hard
            + np.minimum(soft * min(_LONG_WAIT / (times[last] - times[first]), 1.0), ROUTE_COSTS.conflict / 2)
            + in_the_way
        )

    def obstructions(self, first: int, route: np.ndarray) -> list[tuple[complex, float]]:
        """Where settled robots stand or pass that a complex route from a sample on runs into, as discs."""
        discs, samples = self._discs, np.minimum(first + np.arange(len(route)), self._problem.steps)
        centres = discs.paths[:, samples]
        gaps = np.abs(centres - route) - discs.reach[:, None]
        gaps[(discs.weights[:, samples] < 1) | (discs.least == 0)[:, None]] = np.inf
        rows = np.flatnonzero(gaps.min(axis=1) < discs.least / 2)
        return [(centres[row, gaps[row].argmin()], discs.reach[row] + discs.least[row]) for row in rows]

    def _encounters(
        self, first: Ints, last: Ints, starts: np.ndarray, ends: np.ndarray
    ) -> tuple[Floats, Floats]:
        """The costs of collisions and of margins on n lines, each driven in each of some spans of samples."""
        discs, times = self._discs, self._problem.times
        before, after = discs.paths[:, first], discs.paths[:, last]
        centre = ends.mean()
        spread = np.abs(ends - centre).max() + np.abs(ends - starts).max()
        near = (
            np.abs(after - centre) - np.abs(after - before)
            < spread + (discs.reach + discs.comfort + discs.least)[:, None]
        )
        rows, spans = np.nonzero(near & (discs.weights[:, last] > 0))
        if len(rows) == 0:
            return np.zeros(len(ends)), np.zeros(len(ends))
        offsets = starts - before[rows, spans, None]
        changes = ends - after[rows, spans, None] - offsets
        reach, least, comfort = (each[rows, None] for each in (discs.reach, discs.least, discs.comfort))
        gaps = np.abs(offsets + nearest_share(-offsets, changes) * changes) - reach
        shares = discs.weights[rows, last[spans]]
        weights = self._weight * shares * (times[last] - times[first])[spans]
        depth = np.clip(1 - gaps / (least + 1e-9), 0, 1) + np.maximum(-gaps, 0) / (reach + 1e-9)
        lack = np.clip(1 - gaps / (comfort + 1e-9), 0, 1) ** 2
        is_body = discs.least[rows] > 0
        prices = np.where(is_body, ROUTE_COSTS.clearance, ROUTE_COSTS.headway)
        # A forecast that stands in the way for long will change, so it counts only for a moment.
        sure, unsure = ((weights * is_body * chosen) @ depth for chosen in (shares >= 1, shares < 1))
        return ROUTE_COSTS.collision * (sure + np.minimum(unsure, 2 * self._others.trust)), (
            weights * prices
        ) @ lack
