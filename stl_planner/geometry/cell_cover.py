"""Covers cells of a grid with a few convex polygons: split from the top down, then merged from the bottom up.

Coordinates are (column, row), in cells from the lower-left corner. No step ever uncovers a cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Bools, Floats, Ints

MOST_SIDES = 8
_SPLIT_PIECES = 64
"""The most pieces into which one set is split, before any are merged."""
_RIM = 0.55
"""In cells: the width of the rim that a hull may add and still fit. A slanted edge's steps need a half."""
_OVERLAP = 0.02
"""In cells: how far a hull reaches past its cells, so that no path leads between two that meet."""
_SHARPEST = 2.5
"""The most radians by which an outline may turn at a new corner."""


class _Piece(NamedTuple):
    """The convex hull of so many cells of the set `group`."""

    group: int
    hull: BaseGeometry
    cells: int

    @property
    def excess(self) -> float:
        """The area that it covers needlessly, beyond what a close fit may."""
        return float(self.hull.area - self.cells - min(_RIM * self.hull.length, self.cells))


class _Window(NamedTuple):
    """A part of a set, cut to its bounding box, whose lower-left cell is at `corner`."""

    cells: Bools
    corner: Ints
    piece: _Piece


def convex_cover(sets: Sequence[Bools], most: int) -> list[list[Floats]]:
    """For each (rows, columns) set of cells, the (n, 2) outlines of convex polygons that hold it whole.

    There are `most` polygons at most in all, or one a set if that is more. None has over `MOST_SIDES`.
    """
    pieces = [piece for group, cells in enumerate(sets) if cells.any() for piece in _split(cells, group)]
    covers: list[list[Floats]] = [[] for _ in sets]
    for piece in _merged(pieces, most):
        covers[piece.group].append(_outline(piece.hull))
    return covers


def _split(cells: Bools, group: int) -> list[_Piece]:
    windows = [_window(cells, np.zeros(2, dtype=np.intp), group)]
    while len(windows) < _SPLIT_PIECES:
        windows.sort(key=lambda window: window.piece.excess)
        if windows[-1].piece.excess <= 0:
            break
        cells, corner, _ = windows.pop()
        (by_rows, row), (by_columns, column) = _best_cut(cells), _best_cut(cells.T)
        if by_rows <= by_columns:
            halves = (cells[:row], corner), (cells[row:], np.add(corner, [0, row]))
        else:
            halves = (cells[:, :column], corner), (cells[:, column:], np.add(corner, [column, 0]))
        windows += [_window(half, at, group) for half, at in halves]
    return [window.piece for window in windows]


def _spans(cells: Bools) -> tuple[Ints, Ints, Ints]:
    """The rows that hold any cell, with each one's first column and the column after its last."""
    rows = np.flatnonzero(cells.any(axis=1))
    filled = cells[rows]
    return rows, filled.argmax(axis=1), cells.shape[1] - filled[:, ::-1].argmax(axis=1)


def _window(cells: Bools, corner: Ints, group: int) -> _Window:
    rows, first, end = _spans(cells)
    columns = np.tile(np.concatenate([first - _OVERLAP, end + _OVERLAP]), 2)
    heights = np.concatenate([rows - _OVERLAP] * 2 + [rows + 1 + _OVERLAP] * 2)
    hull = shapely.LineString(np.column_stack([columns, heights]) + corner).convex_hull
    cut = cells[rows[0] : rows[-1] + 1, first.min() : end.max()]
    return _Window(cut, np.add(corner, [first.min(), rows[0]]), _Piece(group, hull, int(cut.sum())))


def _best_cut(cells: Bools) -> tuple[float, int]:
    """The least area of two bounding boxes, one on each side of a cut between rows, and the row above it."""
    rows, first, end = _spans(cells)
    if len(rows) < 2:
        return np.inf, 0

    def areas(order: slice) -> Ints:
        widths = np.maximum.accumulate(end[order]) - np.minimum.accumulate(first[order])
        return np.asarray(widths * (np.abs(rows[order] - rows[order][0]) + 1))[order]

    # Of equal cuts, the one that halves the longer side is taken, since a ring gains nothing by its first.
    balance = np.minimum(rows[1:], len(cells) - rows[1:]) / sum(cells.shape)
    totals = areas(np.s_[:])[:-1] + areas(np.s_[::-1])[1:] - balance
    return float(totals.min()), int(rows[1:][totals.argmin()])


def _merged(pieces: list[_Piece], most: int) -> list[_Piece]:
    """Merges pieces of a set whose common hull still fits, and then those that add the least area."""
    alive = dict(enumerate(pieces))
    pairs: dict[tuple[int, int], tuple[float, _Piece]] = {}

    def offer(new: int) -> None:
        piece = alive[new]
        for old, other in alive.items():
            if old < new and other.group == piece.group:
                hull = shapely.GeometryCollection([piece.hull, other.hull]).convex_hull
                both = _Piece(piece.group, hull, piece.cells + other.cells)
                is_free = both.excess <= 0 or piece.hull.covers(other.hull) or other.hull.covers(piece.hull)
                pairs[old, new] = -np.inf if is_free else hull.area - piece.hull.area - other.hull.area, both

    for index in alive:
        offer(index)
    while pairs:
        pair = min(pairs, key=lambda key: pairs[key][0])
        cost, both = pairs[pair]
        if cost > -np.inf and len(alive) <= most:
            break
        index = max(alive) + 1
        alive = {key: piece for key, piece in alive.items() if key not in pair} | {index: both}
        pairs = {key: value for key, value in pairs.items() if key[0] in alive and key[1] in alive}
        offer(index)
    return list(alive.values())


def _outline(hull: BaseGeometry) -> Floats:
    """A polygon round a hull. The side that costs the least area goes, while it is cheap or one too many."""
    points = shapely.get_coordinates(hull)[:-1] @ [1, 1j]
    allowance = min(_RIM * hull.length, hull.area) / 2
    while len(points) > 4:
        sides = np.roll(points, -1) - points
        before, after = np.roll(sides, 1), np.roll(sides, -1)
        # A side's neighbours are prolonged until they meet, which they do if they turn by less than π.
        turns = np.abs(np.angle(sides / before)) + np.abs(np.angle(after / sides))
        with np.errstate(divide="ignore", invalid="ignore"):
            apexes = points + before * _cross(sides, after) / _cross(before, after)
            added = np.where(turns < _SHARPEST, np.abs(_cross(apexes - points, sides)) / 2, np.inf)
        side = int(np.nanargmin(added))
        allowance -= added[side]
        if allowance < 0 and len(points) <= MOST_SIDES:
            break
        points[side] = apexes[side]
        points = np.delete(points, (side + 1) % len(points))
    return np.column_stack([points.real, points.imag])


def _cross(first: np.ndarray, second: np.ndarray) -> Floats:
    return np.asarray((first.conj() * second).imag)
