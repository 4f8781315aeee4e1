"""Turns a path on the roadmap into one that a robot with a turning circle can drive.

The new path joins some of the old one's corners by Dubins paths. Dynamic programming chooses the corners, and
the heading at each. A collision is dear but allowed, since the optimiser may mend it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.dubins import TURNS, part_lengths, points_along
from stl_planner.planning.guess.route_options import STEERING

Clearance = Callable[[Floats, Floats], Floats]
"""The (n,) least clearance in metres on the lines between (n, 2) starts and ends."""


class Curve(NamedTuple):
    """A path of complex `points`. Its `cost` is its length in metres, plus the price of its `collisions`."""

    points: np.ndarray
    first_heading: float
    last_heading: float
    cost: float
    collisions: float


class _Waypoint(NamedTuple):
    point: complex
    headings: Floats


class Steering:
    """Curves of this turning `radius` in metres. Collisions are priced by their depth over `graze`."""

    def __init__(self, radius: float, clearance: Clearance, graze: float) -> None:
        self._radius, self._clearance, self._graze = radius, clearance, graze

    def along(
        self,
        path: Floats,
        in_gap: Bools,
        spacing: float,
        headings: Floats,
        open_places: Callable[[], Floats],
        goes_on: bool,
    ) -> Curve:
        """The best curve from the start of an (n, 2) path, at one of the `headings`, to its end.

        If that collides, the robot may also turn round at one of the (k, 2) `open_places`, and line up with a
        gap from further off. If it `goes_on`, it prefers to arrive with room to turn away.
        """
        points = path @ [1, 1j]
        start, corners = _Waypoint(points[0], headings), _corners(path, in_gap, spacing)
        bearings = np.angle(np.diff(points))
        ahead = [_waypoint(points[k], *bearings[k - 1 : k + 1]) for k in corners]
        curve = self._through([start, *ahead], goes_on)
        if curve.collisions > STEERING.harmless * self._radius:
            # Each is there twice, so that the robot can drive to it and then loop back through it.
            places = np.repeat(open_places() @ [1, 1j], 2)
            wider = [
                start,
                *[
                    _waypoint(place, *np.angle([start.point - place, place - start.point]))
                    for place in places
                ],
            ]
            for k, waypoint in zip(corners, ahead, strict=True):
                if in_gap[k] and not in_gap[k - 1] and k < len(bearings):
                    run_up = STEERING.run_up * self._radius * np.exp(1j * bearings[k])
                    wider.append(_waypoint(points[k] - run_up, bearings[k]))
                wider.append(waypoint)
            other = self._through(wider, goes_on, len(places))
            curve = min(curve, other, key=lambda each: each.cost)
        return curve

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

    def _through(self, waypoints: list[_Waypoint], goes_on: bool, optional: int = 0) -> Curve:
        """The best curve from the first waypoint to the last. A few, and `optional` more, may be skipped."""
        start, tested = waypoints[0], STEERING.tested[bool(optional)]
        reached = [[Curve(np.array([start.point]), each, each, 0.0, 0.0) for each in start.headings.tolist()]]
        for waypoint in waypoints[1:]:
            sources = reached[-STEERING.most_skipped - optional - 1 :]
            options = zip(*[self._extended(curves, waypoint, tested) for curves in sources], strict=True)
            reached.append([min(curves, key=lambda curve: curve.cost) for curves in options])
        costs, end = np.array([curve.cost for curve in reached[-1]]), waypoints[-1]
        if goes_on:
            away = self._turning(np.full(len(costs), end.point), end.headings, STEERING.turn_away)
            costs += STEERING.share_ahead * self._price(away).reshape(2, -1).min(axis=0)
        return reached[-1][costs.argmin()]

    def _extended(self, curves: list[Curve], to: _Waypoint, tested: int) -> list[Curve]:
        """For each heading at a waypoint, the best way there by one more Dubins path from one of `curves`."""
        start, count = curves[0].points[-1:], len(to.headings)
        headings, costs = np.array([(curve.last_heading, curve.cost) for curve in curves]).T
        parts = part_lengths(start, headings, np.array(to.point), to.headings[:, None], self._radius)
        totals = np.nan_to_num(parts.sum(axis=-1) + costs[:, None], nan=math.inf).reshape(count, -1)
        # Only the shortest few are tested for collisions.
        shortest = np.argsort(totals, axis=1)[:, :tested]
        final, (source, kind) = np.arange(count)[:, None], np.divmod(shortest, len(TURNS))
        lengths = np.nan_to_num(parts[final, source, kind]).reshape(-1, 3)
        paths = np.repeat(start, len(lengths)), headings[source.ravel()], TURNS[kind.ravel()], lengths
        prices = self._price(points_along(*paths, self._radius, STEERING.chords)).reshape(count, -1)
        totals = totals[final, shortest] + prices
        points = points_along(*paths, self._radius, STEERING.drawn_chords).reshape(*prices.shape, -1)
        found = []
        for k, best in enumerate(totals.argmin(axis=1)):
            before = curves[source[k, best]]
            found.append(
                Curve(
                    np.concatenate([before.points, points[k, best, 1:]]),
                    before.first_heading,
                    float(to.headings[k]),
                    float(totals[k, best]),
                    before.collisions + float(prices[k, best]),
                )
            )
        return found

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


def _corners(path: Floats, in_gap: Bools, spacing: float) -> list[int]:
    """The indices, after the first, of a path's corners and of where it enters and leaves each gap."""
    kept = shapely.get_coordinates(shapely.simplify(shapely.LineString(path), spacing / 2))
    is_corner = np.isin(path @ [1, 1j], kept @ [1, 1j])
    is_corner[1:-1] |= in_gap[1:-1] & ~(in_gap[:-2] & in_gap[2:])
    return (np.flatnonzero(is_corner[1:]) + 1).tolist()


def _waypoint(point: complex, *bearings: float) -> _Waypoint:
    return _Waypoint(point, np.append(bearings, np.arange(STEERING.headings) * math.tau / STEERING.headings))
