"""Local detours: a shortest path on a grid of gaps, which an elastic band then smooths."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from stl_planner.arrays import Floats
from stl_planner.execution.avoidance.tuning import LINE
from stl_planner.planning.guess.brisk.smoothing import evenly_spaced, filtered

Gaps = Callable[[np.ndarray], Floats]
"""The robot's gap in metres at each of some complex points."""

_MOVES = np.array([(0, 1), (1, -1), (1, 0), (1, 1), (1, 2), (2, 1), (2, -1), (1, -2)])
"""To a cell's neighbours, one of each opposite pair. Knight's moves keep a path within 3% of straight."""
_ATTEMPTS = 3
_PROBE = 0.02
"""Metres: the step of the band's finite differences."""
_ESCAPE = 0.3
"""Metres from its start within which a detour may be as tight as the start is."""
_MOST_POINTS = 2000


def find_detour(blocked: np.ndarray, start: complex, gaps: Gaps) -> np.ndarray | None:
    """Complex points from `start` to the end of the stretch `blocked`, or None if no way is near that."""
    corners = np.append(blocked, start)
    low = complex(corners.real.min(), corners.imag.min()) - LINE.search_margin * (1 + 1j)
    size = complex(corners.real.max(), corners.imag.max()) + LINE.search_margin * (1 + 1j) - low
    cell = max(LINE.finest_cell, math.sqrt(size.real * size.imag / LINE.search_cells))
    centres = low + cell * (np.arange(size.real // cell) + 1j * np.arange(size.imag // cell)[:, None])
    room, least = gaps(centres), min(float(gaps(np.array([start]))[0]) - _PROBE / 2, LINE.least_gap)
    costs = _cost_a_metre(room)
    costs[room < LINE.least_gap] += LINE.tight_cost
    is_near_start = np.abs(centres - start) < _ESCAPE
    costs[room < np.where(is_near_start, least - cell, LINE.least_gap - cell / 2)] = math.inf
    ends = [int(np.abs(centres - point).argmin()) for point in (start, blocked[-1])]
    for _ in range(_ATTEMPTS):
        cells = _shortest_path(costs, *ends)
        if cells is None:
            return None
        path = np.concatenate([[start], centres.flat[cells[1:-1]], blocked[-1:]])
        path = filtered(evenly_spaced(path, LINE.spacing, _MOST_POINTS), LINE.spacing / 2)
        path = relaxed(path, gaps, LINE.band_iterations[0])
        lack = np.where(np.abs(path - start) < _ESCAPE, least, LINE.least_gap) - gaps(path)
        if lack.max() <= 0:
            return path
        # The grid has let the path through a gap that is too narrow.
        costs[np.abs(centres - path[lack.argmax()]) < 2 * cell + LINE.spacing] = math.inf
    return None


def cost_of(path: np.ndarray, gaps: Gaps) -> float:
    """The length of a path in metres, with more for its narrow places."""
    return float(np.abs(np.diff(path)) @ _cost_a_metre(gaps(path[1:])))


def _cost_a_metre(room: Floats) -> Floats:
    return 1 + LINE.narrow_cost * (1 - np.minimum(room / LINE.wide_gap, 1)) ** 2


def _shortest_path(costs: Floats, start: int, goal: int) -> list[int] | None:
    """The flat indices of the cells on the cheapest way, for a grid of costs a metre."""
    height, width = costs.shape
    padded = np.pad(costs, 2, constant_values=math.inf)

    def beside(down: int, right: int) -> Floats:
        return padded[2 + down : 2 + down + height, 2 + right : 2 + right + width]

    weights = np.stack([(costs + beside(*move)) * math.hypot(*move) for move in _MOVES], axis=-1)
    for index, (down, right) in enumerate(_MOVES.tolist()):
        if abs(down * right) == 2:
            weights[np.isinf(beside(down // 2, int(right / 2))), index] = math.inf
    weights = weights.reshape(costs.size, -1)
    is_open = weights < math.inf
    neighbours = (np.arange(costs.size)[:, None] + _MOVES @ [width, 1]).astype(np.int32)
    starts = np.append(0, np.cumsum(is_open.sum(axis=1))).astype(np.int32)
    graph = csr_array((weights[is_open], neighbours[is_open], starts), shape=(costs.size, costs.size))
    lengths, following = dijkstra(graph, directed=False, indices=goal, return_predecessors=True)
    if lengths[start] == math.inf:
        return None
    cells = [start]
    while cells[-1] != goal:
        cells.append(int(following[cells[-1]]))
    return cells


def relaxed(path: np.ndarray, gaps: Gaps, iterations: int) -> np.ndarray:
    """An elastic band between the same ends (Quinlan and Khatib, 1993), by Newton steps across the path."""
    for _ in range(iterations):
        path = evenly_spaced(path, LINE.spacing, _MOST_POINTS)
        if len(path) < 5:
            break
        spacing, inner = abs(path[1] - path[0]), path[1:-1]
        across = 1j * np.exp(1j * np.angle(path[2:] - path[:-2]))
        room = gaps(inner + _PROBE * np.array([[-1.0], [0.0], [1.0]]) * across)
        right, here, left = LINE.repulsion * np.exp(-np.maximum(room, -_ESCAPE) / LINE.repulsion_range)
        bends = np.pad(np.diff(path, 2), 1)
        tension, bending = spacing**-2, LINE.stiffness * spacing**-4
        pull = ((bending * np.diff(bends, 2) - tension * bends[1:-1]) / across).real
        bands = np.tile([[bending], [-4 * bending - tension], [6 * bending + 2 * tension]], len(inner))
        bands[2, [0, -1]] -= bending
        bands[2] += np.maximum((left - 2 * here + right) / _PROBE**2, here / LINE.repulsion_range**2)
        shifts = solveh_banded(bands, -pull - (left - right) / (2 * _PROBE))
        most = np.maximum(LINE.band_step, room[1] / 2)
        path = path + np.pad(across * shifts / max(float(np.abs(shifts / most).max()), 1.0), 1)
    return path
