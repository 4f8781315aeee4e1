"""A simple polygon as and/or of its edges' half-planes, each used once.

The construction is that of Dobkin, Guibas, Hershberger and Snoeyink (1988). Unlike a split into convex
pieces it has no inner seams, at which the robustness would drop to zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats, Symbolic


@dataclass(frozen=True)
class Face:
    """A half-plane with a unit normal that points inwards."""

    normal_x: float
    normal_y: float
    offset: float

    def depth(self, x: Symbolic, y: Symbolic) -> Symbolic:
        return self.normal_x * x + self.normal_y * y + self.offset


@dataclass(frozen=True)
class FaceTree:
    is_all: bool
    parts: tuple[FaceTree | Face, ...]

    @property
    def is_convex(self) -> bool:
        return self.is_all and all(isinstance(part, Face) for part in self.parts)


def polygon_faces(outline: Floats) -> FaceTree:
    """The tree for an anticlockwise outline."""
    points = _corners(outline)
    points = np.roll(points, -int(np.lexsort(points.T[::-1])[0]), axis=0)
    rightmost = int(np.lexsort(points.T[::-1])[-1])
    closed = np.vstack([points, points[:1]])
    return _joined(True, _chain(closed[: rightmost + 1]), _chain(closed[rightmost:]))


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _turn(before: Floats, after: Floats) -> Floats:
    return before[..., 0] * after[..., 1] - before[..., 1] * after[..., 0]


def _corners(points: Floats) -> Floats:
    edges = _unit(np.roll(points, -1, axis=0) - points)
    return points[np.abs(_turn(np.roll(edges, 1, axis=0), edges)) > 1e-12]


def _joined(is_all: bool, *parts: FaceTree | Face) -> FaceTree:
    merged: list[FaceTree | Face] = []
    for part in parts:
        merged.extend(part.parts if isinstance(part, FaceTree) and part.is_all == is_all else [part])
    return FaceTree(is_all, tuple(merged))


def _chain(points: Floats) -> FaceTree | Face:
    """The side left of a run of edges whose first and last are prolonged for ever."""
    edges = _unit(np.diff(points, axis=0))
    if len(edges) == 1:
        normal_x, normal_y = -float(edges[0, 1]), float(edges[0, 0])
        return Face(normal_x, normal_y, -float(normal_x * points[0, 0] + normal_y * points[0, 1]))
    # Split at a vertex of the chain's convex hull: the one farthest against both prolonged ends.
    outwards = edges[0] - edges[-1]
    if np.linalg.norm(outwards) < 1e-9:
        outwards = np.array([-edges[0, 1], edges[0, 0]])
        heights = (points[1:-1] - points[0]) @ outwards
        outwards = outwards if heights.max() > max(heights[0], heights[-1]) - 1e-12 else -outwards
    turns = _turn(edges[:-1], edges[1:])
    split = 1 + int(np.argmax(points[1:-1] @ outwards))
    return _joined(bool(turns[split - 1] > 0), _chain(points[: split + 1]), _chain(points[split:]))
