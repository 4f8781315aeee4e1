"""Turns a path on the roadmap into one that a robot with a turning circle can drive.

The new path joins some of the old one's corners by Dubins paths, or by Reeds-Shepp paths if the robot may
reverse. Dynamic programming chooses the corners, and the heading at each. A collision is dear but allowed,
since the optimiser may mend it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.dubins import (
    REVERSING_TURNS,
    TURNS,
    part_lengths,
    points_along,
    signed_part_lengths,
)
from stl_planner.geometry.sets import SLACK
from stl_planner.planning.guess.route_options import STEERING

Clearance = Callable[[Floats, Floats], Floats]
"""The (n,) least clearance in metres on the lines between (n, 2) starts and ends."""


class Curve(NamedTuple):
    """A path of complex `points`, and the unwrapped `heading` of the robot at its end.

    Its `cost` is its length in metres, plus the prices of reversing and of its `collisions`.
    """

    points: np.ndarray
    heading: float
    gear: float = 0.0
    """That of its last part: 1 forwards, -1 backwards, and 0 if it has no length."""
    cost: float = 0.0
    collisions: float = 0.0


class _Poses(NamedTuple):
    """Alternatives for one waypoint: (n,) complex points and headings."""

    points: np.ndarray
    headings: Floats
    counts_turns: bool = False
    """Whether a heading that is off by whole turns is wrong."""


class Steering:
    """Curves of this turning `radius` in metres. Collisions are priced by their depth over `graze`.

    A metre backwards costs as much as `reversing_cost` metres forwards. If that is infinite, none reverses.
    """

    def __init__(
        self, radius: float, clearance: Clearance, graze: float, reversing_cost: float = math.inf
    ) -> None:
        self._radius, self._clearance, self._graze = radius, clearance, graze
        self._reversing_cost, self._may_reverse = reversing_cost, reversing_cost < math.inf
        self._lengths = signed_part_lengths if self._may_reverse else part_lengths
        self._turns = REVERSING_TURNS if self._may_reverse else TURNS

    def along(
        self,
        path: Floats,
        in_gap: Bools,
        spacing: float,
        heading: float,
        finals: Floats,
        open_places: Callable[[], Floats],
        goes_on: bool,
    ) -> Curve:
        """The best curve along an (n, 2) path, from `heading` to one of the `finals`, or to any if none.

        If that collides, or loops to get its heading, the robot may also turn round at one of the (k, 2)
        `open_places`, line up with a gap from further off, and manoeuvre at either end. If it `goes_on`, it
        prefers to arrive with room to turn away.
        """
        points = path @ [1, 1j]
        start, corners = Curve(points[:1], heading), _corners(path, in_gap, spacing)
        bearings = np.angle(np.diff(points))
        ahead = [self._waypoint(points[k], *bearings[k - 1 : k + 1]) for k in corners]
        if len(finals):
            ahead[-1] = _Poses(np.full(len(finals), points[-1]), finals, counts_turns=True)
        curve = self._through(start, ahead, goes_on)
        detour = curve.cost - np.abs(np.diff(points)).sum() if len(finals) else 0.0
        if curve.collisions <= STEERING.harmless * self._radius and detour < math.pi * self._radius:
            return curve
        # Each is there twice, so that the robot can drive to it and then loop back through it.
        places = np.repeat(open_places() @ [1, 1j], 1 if self._may_reverse else 2)
        wider = [self._waypoint(place, *np.angle([points[0] - place, place - points[0]])) for place in places]
        if self._may_reverse:
            wider.insert(0, self._one_move_from(_Poses(points[:1], np.array([heading]))))
        optional = len(wider) + bool(len(finals))
        for k, waypoint in zip(corners, ahead, strict=True):
            if in_gap[k] and not in_gap[k - 1] and k < len(bearings):
                run_up = STEERING.run_up * self._radius * np.exp(1j * bearings[k])
                wider.append(self._waypoint(points[k] - run_up, bearings[k]))
            if waypoint.counts_turns:
                wider.append(self._one_move_from(waypoint))
            wider.append(waypoint)
        return self._through(start, wider, goes_on, optional, rival=curve)

    def loitering(self, positions: np.ndarray, strides: tuple[float, float]) -> np.ndarray:
        """Complex `positions` with circles in place of the waits, for a robot that cannot stop.

        `strides` are the least and the most metres of one step. A wait too short for a circle stays.
        """
        positions, moves = positions.copy(), np.diff(positions)
        edges = np.flatnonzero(np.diff(moves == 0, prepend=False, append=False))
        for first, last in edges.reshape(-1, 2).tolist():
            steps, circumference = last - first, math.tau * self._radius
            if steps == len(moves) or (last < len(moves) and steps * strides[1] < circumference):
                continue
            length, radius = steps * strides[0], self._radius
            if last < len(moves):
                length = max(length, circumference)
                radius = length / (length // circumference) / math.tau
            heading = np.angle(moves[first - 1 if first else last])
            prices = self._price(self._turning(positions[[first]], np.array([heading]), math.tau))
            side = 1j if prices[0] <= prices[1] else -1j
            turned = np.exp(side * np.linspace(0, length, steps + 1) / radius)
            positions[first : last + 1] += side * radius * np.exp(1j * heading) * (1 - turned)
        return positions

    def _waypoint(self, point: complex, *bearings: float) -> _Poses:
        spread = np.arange(STEERING.headings) * math.tau / STEERING.headings
        headings = np.concatenate([bearings, np.add(bearings, math.pi)[: 2 * self._may_reverse], spread])
        return _Poses(np.full(len(headings), point), headings)

    def _one_move_from(self, poses: _Poses) -> _Poses:
        """The ends of short arcs and lines from `poses`: backwards, and also forwards if it may reverse."""
        lengths = self._radius * np.outer([-1, 1][: 1 + self._may_reverse], STEERING.moves).ravel()
        turns, arcs = np.repeat([-1.0, 0.0, 1.0], len(lengths))[:, None], np.tile(lengths, 3)[:, None]
        ends = points_along(np.zeros(len(arcs)), np.zeros(len(arcs)), turns, arcs, self._radius, 1)[:, 1:]
        points = poses.points + ends * np.exp(1j * poses.headings)
        headings = poses.headings + turns * arcs / self._radius
        return _Poses(points.ravel(), headings.ravel(), poses.counts_turns)

    def _through(
        self,
        start: Curve,
        waypoints: list[_Poses],
        goes_on: bool,
        optional: int = 0,
        rival: Curve | None = None,
    ) -> Curve:
        """The best of `rival` and the curves through waypoints, which may skip a few and `optional` more."""
        reached, tested, end = [[start]], STEERING.tested[bool(optional)], waypoints[-1]
        for waypoint in waypoints:
            bounds = (math.inf if rival is None else rival.cost) - np.abs(end.points[0] - waypoint.points)
            sources = reached[-STEERING.most_skipped - optional - 1 :]
            reached.append(self._extended([each for each in sources if each], waypoint, tested, bounds))
        curves = [*reached[-1], *filter(None, [rival])] or [start]
        costs = np.array([curve.cost for curve in curves])
        if goes_on:
            headings = np.array([curve.heading for curve in curves])
            away = self._turning(np.full(len(curves), end.points[0]), headings, STEERING.turn_away)
            costs += STEERING.share_ahead * self._price(away).reshape(2, -1).min(axis=0)
        return curves[costs.argmin()]

    def _extended(self, groups: list[list[Curve]], to: _Poses, tested: int, bounds: Floats) -> list[Curve]:
        """The best way to each pose by three more parts, if it costs less than that pose's bound.

        Of the ways from each group of curves, only the `tested` cheapest are considered.
        """
        curves, poses = [curve for group in groups for curve in group], np.arange(len(to.points))[:, None]
        if not curves:
            return []
        starts = np.array([curve.points[-1] for curve in curves])
        headings, gears, costs = np.array([(curve.heading, curve.gear, curve.cost) for curve in curves]).T
        # Indexed by the pose, the curve, the kind of path and its part.
        parts = self._lengths(starts, headings, to.points[:, None], to.headings[:, None], self._radius)
        driving, last_gears = self._driving(parts, gears[:, None])
        reached = headings[:, None] + np.sum(parts * self._turns, axis=-1) / self._radius
        if to.counts_turns:
            driving += STEERING.collision_cost * self._radius * np.abs(reached - to.headings[:, None, None])
        totals = np.nan_to_num(driving + costs[:, None], nan=math.inf, posinf=math.inf).reshape(
            len(poses), -1
        )
        edges = len(self._turns) * np.cumsum([0, *map(len, groups)])
        ways = np.hstack([a + np.argsort(totals[:, a:b])[:, :tested] for a, b in pairwise(edges)])
        ways = ways[poses, np.argsort(totals[poses, ways])]
        source, kind = np.divmod(ways, len(self._turns))

        def points_of(pose: Ints, rank: Ints, chords: int) -> np.ndarray:
            before, path = source[pose, rank], kind[pose, rank]
            turns, lengths = self._turns[path], parts[pose, before, path]
            return points_along(starts[before], headings[before], turns, lengths, self._radius, chords)

        least = totals[poses, ways]
        prices = _lazy_prices(least, bounds, lambda i, k: self._price(points_of(i, k, STEERING.chords)))
        found = np.flatnonzero((least + prices).min(axis=1) < bounds)
        ranks, extended = (least + prices)[found].argmin(axis=1), []
        drawn = points_of(found, ranks, STEERING.drawn_chords)
        for pose, rank, added in zip(found, ranks, drawn, strict=True):
            way, price = (pose, source[pose, rank], kind[pose, rank]), prices[pose, rank]
            before, cost = curves[way[1]], least[pose, rank] + price
            points = np.concatenate([before.points, added[1:]])
            extended.append(Curve(points, reached[way], last_gears[way], cost, before.collisions + price))
        return extended

    def _driving(self, parts: Floats, gears: Floats) -> tuple[Floats, Floats]:
        """The costs and last gears of paths with (..., 3) signed `parts`, which set off in `gears`."""
        if not self._may_reverse:
            return parts.sum(axis=-1), np.ones(parts.shape[:-1])
        costs = np.maximum(parts, -self._reversing_cost * parts).sum(axis=-1)
        for part in np.moveaxis(parts, -1, 0):
            following = np.where(np.abs(part) > SLACK, np.sign(part), gears)
            costs += STEERING.cusp_cost * self._radius * (following * gears < 0)
            gears = following
        return costs, gears

    def _turning(self, points: np.ndarray, headings: Floats, angle: float) -> np.ndarray:
        """Arcs of this angle from some poses: all those to the left, then all those to the right."""
        turns = np.repeat([[1.0], [-1.0]], len(points), axis=0)
        lengths = np.full(turns.shape, angle * self._radius)
        return points_along(
            np.tile(points, 2), np.tile(headings, 2), turns, lengths, self._radius, STEERING.chords
        )

    def _price(self, curves: np.ndarray) -> Floats:
        """Of the collisions on each row of points, in metres of driving."""
        rows = as_rows(curves)
        clearance = self._clearance(rows[:, :-1].reshape(-1, 2), rows[:, 1:].reshape(-1, 2))
        depths = np.clip(-clearance / self._graze, 0, STEERING.most_grazes).reshape(len(curves), -1)
        lengths = np.maximum(np.abs(np.diff(curves)), self._radius / STEERING.chords)
        return STEERING.collision_cost * np.sum(depths * lengths, axis=1)


def reversing(points: np.ndarray, heading: float) -> Bools:
    """Which edges between complex `points` a car drives backwards, if it sets off facing `heading`.

    It changes gear wherever the path doubles back.
    """
    edges = np.append(np.exp(1j * heading), np.diff(points))
    moving = np.flatnonzero(np.abs(edges) > SLACK)
    is_cusp = np.zeros(len(edges), dtype=bool)
    is_cusp[moving[1:]] = (edges[moving[1:]] * edges[moving[:-1]].conj()).real < 0
    return np.logical_xor.accumulate(is_cusp)[1:]


def _lazy_prices(costs: Floats, bounds: Floats, price_of: Callable[[Ints, Ints], Floats]) -> Floats:
    """The price to add to each of `costs`, whose rows rise. Infinite for one that cannot be the best."""
    prices, first = np.full(costs.shape, math.inf), 0
    while first < costs.shape[1]:
        to_beat = np.minimum(bounds, (costs + prices).min(axis=1))
        # Batches double, since a small one takes about as long as a single curve.
        rows, columns = np.nonzero(costs[:, first : 2 * first + 2] < to_beat[:, None])
        if not len(rows):
            break
        prices[rows, first + columns] = price_of(rows, first + columns)
        first = 2 * first + 2
    return prices


def _corners(path: Floats, in_gap: Bools, spacing: float) -> list[int]:
    """The indices, after the first, of a path's corners and of where it enters and leaves each gap."""
    kept = shapely.get_coordinates(shapely.simplify(shapely.LineString(path), spacing / 2))
    is_corner = np.isin(path @ [1, 1j], kept @ [1, 1j])
    is_corner[1:-1] |= in_gap[1:-1] & ~(in_gap[:-2] & in_gap[2:])
    return (np.flatnonzero(is_corner[1:]) + 1).tolist()
