"""Places the names of areas where they hide neither the trajectory nor each other."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.text import one_line
from stl_planner.visualization.style import SMALL, literal

_MAX_CHARACTERS = 28
_LETTER_WIDTH, _BOLD_LETTER_WIDTH = 0.6, 0.66
"""A letter's mean width, as a share of its height."""
_CANDIDATE_FRACTIONS = np.linspace(0.15, 0.85, 7)
"""Where a label is tried within its area's bounding box, along each axis."""
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
"""Where a text is tried beside a disc, the best first."""
_OFF_VIEW_COST, _HIDING_COST, _OVERHANG_COST = 20, 4, 3
"""Costs of a label that lies wholly off the panel, on the trajectory or another label, or off its area."""
_BESIDE_COST, _UPRIGHT_COST, _OFF_CENTRE_COST, _ORDER_COST = 0.5, 0.25, 0.1, 0.01
"""Smaller costs, which choose among the positions that hide nothing."""


class Labels:
    """Writes names on `axes`, clear of `paths`: each robot's (n, 2) points, with its radius.

    Lengths are in metres, so the limits of the axes must not change afterwards.
    """

    def __init__(self, axes: Axes, paths: Iterable[tuple[Floats, float]]) -> None:
        self._axes = axes
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        self._view = shapely.box(left, bottom, right, top)
        self._line_height = SMALL * (right - left) / (axes.bbox.width * 72 / axes.figure.dpi)
        self._occupied: BaseGeometry = shapely.union_all([self._covered(*path) for path in paths])
        self._written: BaseGeometry = shapely.Polygon()

    def _covered(self, points: Floats, radius: float) -> BaseGeometry:
        path = (
            shapely.LineString([*points, points[-1]])
            .simplify(self._line_height / 4)
            .buffer(self._line_height / 3)
        )
        robot = shapely.MultiPoint([points[0], points[-1]]).buffer(max(radius, 0.7 * self._line_height))
        return path | robot

    def write(self, shape: BaseGeometry, name: str) -> None:
        """Writes a name within its shape if it fits there, upright if need be, and else beside it."""
        shown, text, line = shape & self._view, one_line(name, _MAX_CHARACTERS), self._line_height
        if shown.area == 0 or not text:
            return
        west, south, east, north = shown.bounds
        length, (x, y) = _LETTER_WIDTH * line * len(text), shown.centroid.coords[0]
        xs, ys = west + _CANDIDATE_FRACTIONS * (east - west), south + _CANDIDATE_FRACTIONS * (north - south)
        inside = list(itertools.product(xs, ys))
        beside = [(x, north + 0.8 * line), (x, south - 0.8 * line)]
        beside += [(east + (length + line) / 2, y), (west - (length + line) / 2, y)]
        centres = np.array([(x, y), *inside, *beside, (x, y), *inside])
        rank = np.arange(len(centres)) - len(inside) - 1
        is_beside, is_upright = (rank >= 0) & (rank < len(beside)), rank >= len(beside)
        half = np.where(is_upright[:, None], (line, length), (length, line)) / 2
        boxes = shapely.box(*(centres - half).T, *(centres + half).T)

        def overlap(other: BaseGeometry) -> Floats:
            return np.asarray(shapely.area(shapely.intersection(boxes, other))) / (length * line)

        cost = np.where(is_beside, _BESIDE_COST + _ORDER_COST * rank, _OVERHANG_COST * (1 - overlap(shown)))
        cost += _UPRIGHT_COST * is_upright
        cost += _HIDING_COST * overlap(self._occupied) + _OFF_VIEW_COST * (1 - overlap(self._view))
        off_centre = np.hypot(*(centres - (x, y)).T)
        cost += _OFF_CENTRE_COST * ~is_beside * off_centre / np.hypot(east - west, north - south)
        best = int(cost.argmin())
        self._put(boxes[best], text, centres[best], rotation=90 * int(is_upright[best]))

    def write_beside(self, disc: BaseGeometry, text: str, size: float, **style: Any) -> None:
        """Writes a text of `size` points next to a disc, on the side where it hides least."""
        line = self._line_height * size / SMALL
        half = np.array([_BOLD_LETTER_WIDTH * len(text), 1.0]) * line / 2
        west, south, east, north = disc.bounds
        reach = max((east - west) / 2, line / 2) + line / 5
        sides = np.array(_SIDES)
        centres = np.array([west + east, south + north]) / 2 + sides * half
        centres += reach * sides / np.hypot(*sides.T)[:, None]
        boxes = shapely.box(*(centres - half).T, *(centres + half).T)
        on_paths, on_texts, in_view = (
            shapely.area(shapely.intersection(boxes, other)) / (4 * half.prod())
            for other in (self._occupied, self._written, self._view)
        )
        cost = (
            on_paths
            + _HIDING_COST * on_texts
            - _OFF_VIEW_COST * in_view
            + _ORDER_COST * np.arange(len(sides))
        )
        self._put(boxes[cost.argmin()], text, centres[cost.argmin()], size=size, **style)

    def _put(self, box: BaseGeometry, text: str, centre: Floats, size: float = SMALL, **style: Any) -> None:
        self._occupied, self._written = self._occupied | box, self._written | box
        self._axes.text(
            centre[0],
            centre[1],
            literal(text),
            size=size,
            ha="center",
            va="center",
            path_effects=[withStroke(linewidth=1.8, foreground="white", alpha=0.85)],
            zorder=7,
            **style,
        )
