"""What it costs one robot to move or to stand, given the routes of the others and the conditions in force."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from stl_planner.arrays import Floats, Ints
from stl_planner.geometry.complex_points import as_rows, nearest_share
from stl_planner.logic.term import Term, variables_of
from stl_planner.planning.team.conditions import is_gathering, is_position, margin, placed, robots_of
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.options import MARGINS, ROUTE_COSTS
from stl_planner.planning.team.primitives import States

_EDGE, _DEEPEST = 0.5, 20.0
"""The share of the cost of a collision that the least breach causes, and the most that its depth adds."""
_LONG_WAIT = 3.0
"""Seconds."""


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


class Condition(NamedTuple):
    """One that must hold from the sample `first` to `last`."""

    term: Term
    first: int
    last: int
    ends_on_arrival: bool = False


class Others(NamedTuple):
    """The team's (robots, samples) complex `paths`. Each is only a forecast after its sample in `settled`."""

    paths: np.ndarray
    settled: Ints
    trust: float
    """The share of the full cost that a forecast causes."""


class Traffic:
    """Costs are in seconds of delay. `comfort` is the share of the usual margins that is sought."""

    def __init__(
        self, member: Member, discs: Discs, conditions: Sequence[Condition], others: Others, comfort: float
    ) -> None:
        self._member, self._discs, self._conditions, self._others = member, discs, conditions, others
        self._problem, self._margin = member.problem, comfort * MARGINS.conditions
        self._rows = {name: row for row, name in enumerate(self._problem.team.members)}
        self._weight = 1.0
        self._ways: dict[int | None, list[tuple[cKDTree, float]]] = {}

    @property
    def is_empty(self) -> bool:
        """Whether no other robot counts."""
        return not self._discs.weights.any()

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
        times = self._problem.times
        hard, soft = self._encounters(np.array([first]), np.array([last]), points[0], points[-1])
        clock = np.linspace(times[first], times[last], len(points))[1:, None]
        for term, begin, end, _ in self._conditions:
            if begin <= last and end > first:
                # It counts for a little longer, so that the motion between two looks keeps it too.
                shown = (
                    slice(None)
                    if begin <= first
                    else slice(-1 - int(len(clock) * (last - begin) / (last - first)), None)
                )
                rates = self._breach(term, clock[shown], ends._replace(position=points[1:][shown]), last)
                counts = clock[shown] < times[min(end, len(times) - 1)] + clock[0] - times[first]
                costs = [(rate * counts).sum(axis=0) * (clock[0] - times[first]) for rate in rates]
                hard, soft = hard + costs[0], soft + costs[1]
        return hard + soft

    def standing(self, first: int, last: int, states: States) -> Floats:
        """For (n,) states that are kept from one sample to another."""
        if last <= first:
            return np.zeros(len(states.speed))
        times, stride = self._problem.times, self._member.primitives.stride
        samples = np.append(np.arange(first, last, stride), last)
        hard, soft = self._encounters(samples[:-1], samples[1:], states.position, states.position)
        resting = states._replace(speed=np.zeros_like(states.speed))
        for term, begin, end, ends_on_arrival in self._conditions:
            if begin <= last and end > first and not ends_on_arrival:
                looks = np.unique(np.clip(samples[1:], begin, end))
                rates = self._breach(term, times[looks, None], resting, int(looks[-1]))
                costs = [rate.sum(axis=0) * stride * self._problem.mission.dt for rate in rates]
                hard, soft = hard + costs[0], soft + costs[1]
        in_the_way = np.clip(
            -2 * self.off_the_ways(None, states.position) / self._member.primitives.length, 0, 1
        )
        in_the_way *= ROUTE_COSTS.in_the_way * min((times[last] - times[first]) / _LONG_WAIT, 1.0)
        return hard + np.minimum(soft, ROUTE_COSTS.most_standing_clearance) + in_the_way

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

    def _breach(self, term: Term, clock: Floats, states: States, last: int) -> tuple[Floats, Floats]:
        """The costs for a second of breaking a condition and of lacking margin, at (looks, 1) times."""
        others, values, forecast = self._others, self._member.values(states), dict[str, Floats]()
        for name in robots_of(term):
            if name != self._member.name:
                row = self._rows[name]
                known = values if others.settled[row] >= last else forecast
                known.update(placed(name, np.interp(clock, self._problem.times, others.paths[row])))
        sought = self._margin if all(map(is_position, variables_of(term))) else 0.0
        hard = soft = np.zeros(())
        # Companions that are still to be routed will follow.
        trust = others.trust * (others.trust >= 1 or not is_gathering(self._problem.mission, term))
        full = self._weight if len(robots_of(term)) > 1 else 1.0
        for weight, known in ((full, values), (full * trust, forecast and {**values, **forecast})):
            if known and weight:
                least = margin(self._problem.mission, term, clock, known)
                # The cost grows with the breach, so that a robot which is far from meeting it is drawn there.
                depth = np.minimum(np.maximum(-least, 0) / (self._member.primitives.length), _DEEPEST)
                hard = hard + weight * ROUTE_COSTS.collision * ((least < 0) * _EDGE + depth)
                soft = soft + weight * ROUTE_COSTS.clearance * np.clip(
                    1 - least / (sought + 1e-9), 0, 1
                ) ** 2 * (sought > 0)
        return hard, soft
