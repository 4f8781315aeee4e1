"""A simple polygon as and/or of its edges' half-planes, each used once.

The construction is that of Dobkin, Guibas, Hershberger and Snoeyink (1988). Unlike a split into convex
pieces it has no inner seams, at which the robustness would drop to zero.
"""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.smooth import HalfPlane
from stl_planner.minmax import MinMax


def polygon_faces(outline: Floats) -> MinMax[HalfPlane]:
    """The min/max tree of half-planes for the (n, 2) points of an anticlockwise outline."""
    points = _corners(outline)
    points = _rolled(points, int(np.lexsort(points.T[::-1])[0]))
    edges = _unit(_rolled(points, 1) - points)
    if (_turn(_rolled(edges, -1), edges) > 0).all():
        return MinMax(True, tuple(map(_left_of, points.tolist(), edges.tolist())))
    rightmost = int(np.lexsort(points.T[::-1])[-1])
    closed = np.vstack([points, points[:1]])
    return _joined(True, _chain(closed[: rightmost + 1]), _chain(closed[rightmost:]))


def _rolled(rows: Floats, first: int) -> Floats:
    """The same ring, starting from another row."""
    return np.concatenate([rows[first:], rows[:first]])


def _unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(vectors[:, :1] ** 2 + vectors[:, 1:] ** 2)


def _turn(before: Floats, after: Floats) -> Floats:
    return before[..., 0] * after[..., 1] - before[..., 1] * after[..., 0]


def _corners(points: Floats) -> Floats:
    edges = _unit(_rolled(points, 1) - points)
    return points[np.abs(_turn(_rolled(edges, -1), edges)) > 1e-12]


def _left_of(point: list[float], direction: list[float]) -> HalfPlane:
    normal_x, normal_y = -direction[1], direction[0]
    return HalfPlane(normal_x, normal_y, -(normal_x * point[0] + normal_y * point[1]))


def _joined(is_minimum: bool, *parts: MinMax[HalfPlane] | HalfPlane) -> MinMax[HalfPlane]:
    merged: list[MinMax[HalfPlane] | HalfPlane] = []
    for part in parts:
        merged.extend(part.operands if isinstance(part, MinMax) and part.is_minimum == is_minimum else [part])
    return MinMax(is_minimum, tuple(merged))


def _chain(points: Floats) -> MinMax[HalfPlane] | HalfPlane:
    """The side left of a run of edges whose first and last are prolonged for ever."""
    edges = _unit(np.diff(points, axis=0))
    if len(edges) == 1:
        return _left_of(points[0].tolist(), edges[0].tolist())
    # Split at a vertex of the chain's convex hull: the one farthest against both prolonged ends.
    outwards = edges[0] - edges[-1]
    if np.linalg.norm(outwards) < 1e-9:
        outwards = np.array([-edges[0, 1], edges[0, 0]])
        heights = (points[1:-1] - points[0]) @ outwards
        outwards = outwards if heights.max() > max(heights[0], heights[-1]) - 1e-12 else -outwards
    turns = _turn(edges[:-1], edges[1:])
    split = 1 + int(np.argmax(points[1:-1] @ outwards))
    return _joined(bool(turns[split - 1] > 0), _chain(points[: split + 1]), _chain(points[split:]))
