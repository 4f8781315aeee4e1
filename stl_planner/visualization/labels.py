"""Places the names of areas where they hide neither the drive nor each other."""

from __future__ import annotations

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats
from stl_planner.text import one_line
from stl_planner.visualization.style import SMALL

_WIDTH = 28
_LETTER = 0.6
"""A letter's mean width, as a share of its height."""
_TRIES = np.linspace(0.15, 0.85, 7)


class Labels:
    """Lengths are in metres, at the scale that the axes have now."""

    def __init__(self, axes: Axes, drive: Floats, radius: float) -> None:
        self._axes = axes
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        self._view = shapely.box(left, bottom, right, top)
        self._line = SMALL * (right - left) / (axes.bbox.width * 72 / axes.figure.dpi)
        path = shapely.LineString([*drive, drive[-1]]).simplify(self._line / 4).buffer(self._line / 3)
        robot = shapely.MultiPoint([drive[0], drive[-1]]).buffer(max(radius, 0.7 * self._line))
        self._taken: BaseGeometry = path | robot

    def write(self, shape: BaseGeometry, name: str) -> None:
        """Writes a name within its shape if it fits there, upright if need be, and else beside it."""
        shown, text, line = shape & self._view, one_line(name, _WIDTH), self._line
        if shown.area == 0 or not text:
            return
        west, south, east, north = shown.bounds
        length, (x, y) = _LETTER * line * len(text), shown.centroid.coords[0]
        inside = [(west + a * (east - west), south + b * (north - south)) for a in _TRIES for b in _TRIES]
        beside = [(x, north + 0.8 * line), (x, south - 0.8 * line)]
        beside += [(east + (length + line) / 2, y), (west - (length + line) / 2, y)]
        middles = np.array([(x, y), *inside, *beside, (x, y), *inside])
        rank = np.arange(len(middles)) - len(inside) - 1
        is_beside, is_upright = (rank >= 0) & (rank < len(beside)), rank >= len(beside)
        half = np.where(is_upright[:, None], (line, length), (length, line)) / 2
        boxes = shapely.box(*(middles - half).T, *(middles + half).T)

        def share(other: BaseGeometry) -> Floats:
            return np.asarray(shapely.area(shapely.intersection(boxes, other))) / (length * line)

        cost = np.where(is_beside, 0.5 + 0.01 * rank, 3 * (1 - share(shown))) + 0.25 * is_upright
        cost += 4 * share(self._taken) + 20 * (1 - share(self._view))
        cost += 0.1 * ~is_beside * np.hypot(*(middles - (x, y)).T) / np.hypot(east - west, north - south)
        best = int(cost.argmin())
        self._taken |= boxes[best]
        self._axes.text(
            middles[best, 0],
            middles[best, 1],
            text,
            size=SMALL,
            ha="center",
            va="center",
            rotation=90 * int(is_upright[best]),
            path_effects=[withStroke(linewidth=1.8, foreground="white", alpha=0.85)],
            zorder=7,
        )
