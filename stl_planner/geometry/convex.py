"""Convex pieces of a polygon, and the half-planes that keep a disc clear of one."""

from __future__ import annotations

import math

import numpy as np
import shapely

from stl_planner.arrays import Floats
from stl_planner.geometry.pose import wrapped
from stl_planner.geometry.smooth import HalfPlane

_WIDEST_TURN = math.pi / 2 + 1e-6
"""Between the normals of neighbouring half-planes. At a sharper corner they would meet far past its tip."""
_SAME_DIRECTION = 0.02
"""Radians. A direction this close to another gains less than a thousandth of the radius."""


def convex_pieces(outline: Floats) -> list[Floats]:
    """Anticlockwise outlines that tile a simple polygon: its triangles, merged while they stay convex."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shapely.Polygon(outline)))
    rings = [shapely.get_coordinates(triangle)[:-1] for triangle in shapely.orient_polygons(triangles)]
    pieces = dict(enumerate([list(map(tuple, ring.tolist())) for ring in rings]))
    owner = {(a, b): index for index, ring in pieces.items() for a, b in _edges(ring)}
    for a, b in list(owner):
        if (a, b) in owner and (b, a) in owner:
            first, second = pieces[owner[a, b]], pieces[owner[b, a]]
            merged = _from(first, b)[:-1] + _from(second, a)[:-1]
            if _is_convex(np.array(merged)):
                del pieces[owner.pop((b, a))]
                index = owner.pop((a, b))
                pieces[index] = merged
                owner.update(dict.fromkeys(_edges(merged), index))
    return [np.array(ring) for ring in pieces.values()]


def supporting_planes(piece: Floats, wanted: list[float]) -> list[HalfPlane]:
    """Half-planes that hold a convex outline and touch it. Outside any one of them, a point is that far off.

    They are its sides, bevels on sharp corners, and those whose outward normals have the `wanted` angles.
    """
    edges = (np.roll(piece, -1, axis=0) - piece) @ np.array([1, 1j])
    sides = np.sort(np.angle(-1j * edges))
    angles: list[float] = []
    for angle, turn in zip(sides, np.diff(sides, append=sides[0] + math.tau), strict=True):
        parts = math.ceil(turn / _WIDEST_TURN - 1e-9)
        angles += [angle + turn * part / parts for part in range(parts)]
    for angle in wanted:
        if min(abs(wrapped(angle - other)) for other in angles) > _SAME_DIRECTION:
            angles.append(angle)
    normals = np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 15)
    reaches = (normals @ piece.T).max(axis=1)
    return [
        HalfPlane(-x, -y, reach) for (x, y), reach in zip(normals.tolist(), reaches.tolist(), strict=True)
    ]


def means_of_sides(piece: Floats, wanted: list[float]) -> list[HalfPlane]:
    """For each `wanted` angle of an outward normal that no side has, the mean of two sides that has it.

    Its normal is shorter than 1, so it is never less than both sides.
    """
    corners = piece @ np.array([1, 1j])
    sides = np.angle(-1j * (np.roll(corners, -1) - corners))
    planes = []
    for angle in wanted:
        before, after = ((angle - sides) % math.tau).min(), ((sides - angle) % math.tau).min()
        if min(before, after) > _SAME_DIRECTION:
            length = math.sin(before + after) / (math.sin(before) + math.sin(after))
            x, y = length * math.cos(angle), length * math.sin(angle)
            planes.append(HalfPlane(-x, -y, float((piece @ (x, y)).max())))
    return planes


def _edges(ring: list[tuple[float, ...]]) -> list[tuple[tuple[float, ...], tuple[float, ...]]]:
    return list(zip(ring, ring[1:] + ring[:1], strict=True))


def _from(ring: list[tuple[float, ...]], vertex: tuple[float, ...]) -> list[tuple[float, ...]]:
    index = ring.index(vertex)
    return ring[index:] + ring[:index]


def _is_convex(ring: Floats) -> bool:
    edges = (np.roll(ring, -1, axis=0) - ring) @ np.array([1, 1j])
    return bool(np.all((np.roll(edges, 1).conj() * edges).imag >= 0))
