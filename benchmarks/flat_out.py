"""How fast a base can go: along a given path, and through a world. It imports nothing from stl_planner."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linprog
from scipy.signal import find_peaks
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from benchmarks.judge import Region
from benchmarks.mobile_base import ACCELERATIONS, DELAY

_PATH_STEP = 0.2
"""The length of a piece of a path that is timed, in seconds at top speed."""
_CELL = 0.1
"""Metres between the points on which routes are sought."""
_LEAST_GAP, _AMPLE_GAP = 0.08, 0.35
"""Metres. A route keeps the first from every obstacle, and a metre of it costs more below the second."""
_ROUTE_STEP, _SMOOTHING = 0.05, 0.25
"""Metres between the points of a route, and the standard deviation of the Gaussian that smooths it."""
_INSIDE = 0.08
"""Metres within a stop from which `PurePursuit` counts itself there. That is four times the pose noise."""


class Stop(NamedTuple):
    """A region to stay in for `dwell` seconds."""

    region: Region
    dwell: float

    def stay(self, times: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[int, int] | None:
        """The first and last index of the first visit that is long enough, if there is one."""
        changes = np.diff(self.region.depth(x, y) >= 0, prepend=False, append=False)
        visits = np.flatnonzero(changes).reshape(-1, 2) - [0, 1]
        return next(((a, b) for a, b in visits if times[b] - times[a] >= self.dwell - 1e-9), None)


def fastest_times(distance: np.ndarray, heading: np.ndarray, top: Sequence[float]) -> np.ndarray:
    """When a base that starts at rest passes each point of a path at the earliest.

    The path is q = (signed distance, heading), each (points,), so it may turn on the spot and reverse. `top`
    has the largest (v, omega). The base stops only at a cusp, where the path doubles back.
    """
    # In units of the top speeds, the path's length is about its time, and no speed can exceed 1.
    path = np.array([distance, heading]) / np.c_[list(top)]
    along = np.append(0.0, np.linalg.norm(np.diff(path), axis=0).cumsum())
    before, after = (_at(along + shift, along, path) for shift in (-_PATH_STEP, _PATH_STEP))
    # Minus the cosine of the turn at each point. Above a half, the path turns by more than 120°.
    cusps = find_peaks(np.sum((before - path) * (after - path), axis=0) / _PATH_STEP**2, height=0.5)[0]
    times = np.zeros(len(along))
    for first, last in pairwise([0, *cusps, len(along) - 1]):
        piece, stops = slice(first, last + 1), last < len(along) - 1
        limits = np.divide(list(ACCELERATIONS.values()), top)
        times[piece] = times[first] + _time_optimal(along[piece], path[:, piece], limits, stops)
    return times


def _at(places: np.ndarray, along: np.ndarray, path: np.ndarray) -> np.ndarray:
    return np.array([np.interp(places, along, values) for values in path])


def _time_optimal(along: np.ndarray, path: np.ndarray, accelerations: np.ndarray, stops: bool) -> np.ndarray:
    """The times on a path q(s) from rest, by time-optimal path parametrisation as a linear program.

    It maximises the sum of b = ṡ², subject to q'² b ≤ 1 and |q' b' / 2 + q'' b| ≤ `accelerations`.
    """
    count = max(math.ceil((along[-1] - along[0]) / _PATH_STEP), 2)
    knots, step = np.linspace(along[0], along[-1], count + 1, retstep=True)
    q = _at(knots, along, path)
    slopes = np.gradient(q, step, axis=1)
    # A slope counts as at least a half, or b would have no bound where the path only wavers.
    most = 1 / np.maximum(abs(slopes).max(axis=0), 0.5) ** 2
    most[[0, -1] if stops else 0] = 0.0
    changes = sparse.vstack(
        [
            sparse.diags([bend - chord, bend + chord], [0, 1], (count, count + 1)) / (2 * step)
            for chord, bend in zip(np.diff(q) / step, np.diff(slopes), strict=True)
        ]
    )
    rows, limits = sparse.vstack([changes, -changes]), np.tile(np.repeat(accelerations, count), 2)
    rates = np.sqrt(linprog(-np.ones(count + 1), rows, limits, bounds=np.c_[0 * most, most]).x.clip(0))
    return np.interp(along, knots, np.append(0.0, np.cumsum(2 * step / (rates[1:] + rates[:-1]))))


def short_route(
    obstacles: shapely.Geometry, size: float, radius: float, start: complex, goal: complex
) -> np.ndarray | None:
    """A smooth route for a disc in the square from 0 to `size`, as points x + iy, if there is one."""
    points = np.mgrid[0:size:_CELL, 0:size:_CELL].reshape(2, -1).T
    gaps = shapely.distance(obstacles, shapely.points(points)) - radius
    points, gaps = points[gaps >= _LEAST_GAP], gaps[gaps >= _LEAST_GAP]
    tree, prices = cKDTree(points), 1 + 2 * np.maximum(1 - gaps / _AMPLE_GAP, 0) ** 2
    pairs, places = tree.query_pairs(2.3 * _CELL, output_type="ndarray").T, points @ [1, 1j]
    costs = abs(np.subtract(*places[pairs])) * prices[pairs].mean(axis=0)
    first, last = tree.query([(start.real, start.imag), (goal.real, goal.imag)])[1]
    graph = sparse.coo_matrix((costs, pairs), shape=(len(points),) * 2)
    onward, way = dijkstra(graph, False, last, return_predecessors=True)[1], [first]
    while way[-1] != last:
        way.append(onward[way[-1]])
        if way[-1] < 0:
            return None
    corners = np.array([start, *places[way[1:-1]], goal])
    along = np.append(0.0, abs(np.diff(corners)).cumsum())
    route = np.interp(np.arange(0, along[-1], _ROUTE_STEP), along, corners)
    # Mirrored through its ends, the route keeps them when it is smoothed.
    pad = round(4 * _SMOOTHING / _ROUTE_STEP)
    padded = np.pad(route, pad, "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, _SMOOTHING / _ROUTE_STEP)[pad:-pad]


class PurePursuit:
    """Drives a route to each stop in turn, as fast as the bends allow, and leaves as soon as it may.

    `top` has the largest (v, omega). `arrivals` has the time at which it reached each stop so far.
    """

    status = None
    """It makes no reports."""

    def __init__(self, routes: Sequence[np.ndarray], stops: Sequence[Stop], top: Sequence[float]) -> None:
        self._legs, self._top = list(zip(routes, stops, strict=True)), top
        self._leg = 0
        self.arrivals: list[float] = []

    @property
    def has_finished(self) -> bool:
        return self._leg == len(self._legs)

    def command(self, time: float, pose: Sequence[float], velocity: Sequence[float]) -> tuple[float, float]:
        if self.has_finished:
            return 0.0, 0.0
        route, stop = self._legs[self._leg]
        if len(self.arrivals) == self._leg and stop.region.depth(*np.array(pose[:2])) >= _INSIDE:
            self.arrivals.append(time)
        if len(self.arrivals) == self._leg:
            return self._pursue(route, pose, velocity)
        if time >= self.arrivals[-1] + stop.dwell:
            self._leg += 1
            return self.command(time, pose, velocity)
        # While it waits, it turns to face the next route.
        is_last = self._leg + 1 == len(self._legs)
        return 0.0, 0.0 if is_last else self._pursue(self._legs[self._leg + 1][0], pose, velocity)[1]

    def _pursue(
        self, route: np.ndarray, pose: Sequence[float], velocity: Sequence[float]
    ) -> tuple[float, float]:
        (speed, turn), (top_speed, top_turn) = velocity, self._top
        braking, turn_braking = ACCELERATIONS.values()
        heading = cmath.rect(1, pose[2] + turn * DELAY)
        place = complex(*pose[:2]) + speed * DELAY * heading
        ahead = route[min(int(abs(route - place).argmin()), len(route) - 3) :]
        target = (ahead[min(round((0.25 + 0.35 * speed) / _ROUTE_STEP), len(ahead) - 1)] - place) / heading
        bearing = cmath.phase(target)
        bends = abs(np.diff(np.unwrap(np.angle(np.diff(ahead))))) / _ROUTE_STEP
        allowed = np.append(0.8 * top_turn / np.maximum(bends, 1e-6), 0.0)
        reachable = np.sqrt(allowed**2 + 2 * braking * _ROUTE_STEP * np.arange(1, len(allowed) + 1))
        v = min(top_speed, reachable.min()) * max(math.cos(bearing), 0.0) ** 2
        on_arc = 2 * max(speed, 0.3) * abs(math.sin(bearing)) / abs(target)
        omega = min(max(on_arc, 2 * abs(bearing)), math.sqrt(turn_braking * abs(bearing)) + on_arc, top_turn)
        return v, math.copysign(omega, bearing)
