"""A region that moves: its path, and where it is at the telling moments or at one time of a film."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Polygon
from matplotlib.patheffects import withStroke
from scipy.signal import find_peaks

from stl_planner.arrays import Floats
from stl_planner.geometry.region import MovingRegion
from stl_planner.text import one_line
from stl_planner.visualization.labels import Labels
from stl_planner.visualization.style import SMALL, literal
from stl_planner.visualization.trajectory import SampledMotion, drawn_radius

_MOST_MOMENTS = 3
_NAME_WIDTH = 17
_LOOKS = 4000
_NEAR = 1.0
"""Metres by which an approach may be wider than the closest, and still be shown."""
_DISTINCT = 0.5
"""Metres by which the gap must widen between two approaches."""
_ARROWS = 24
"""Places along the path that are tried for its arrowhead."""


def telling_moments(region: MovingRegion, motions: Collection[SampledMotion], is_goal: bool) -> list[float]:
    """The times of the robots' closest approaches, the closest first. Without a motion, the start.

    For a goal, a stay within it is shown by its two ends.
    """
    if not motions:
        return [0.0]
    first = next(iter(motions))
    times = np.union1d(first.times, np.linspace(0, first.duration, _LOOKS))
    gaps = np.min([_gaps(region, motion, times) for motion in motions], axis=0)
    peaks = find_peaks(np.pad(-gaps, 1, constant_values=-np.inf), prominence=_DISTINCT)[0] - 1
    peaks = peaks[gaps[peaks].argsort()]
    peaks = peaks[gaps[peaks] <= max(gaps.min(), 0.0) + _NEAR * (not is_goal)][:_MOST_MOMENTS]
    if is_goal and len(peaks) == 1 and gaps[peaks[0]] < 0:
        outside = np.flatnonzero(gaps >= 0)
        ends = [
            outside[outside < peaks[0]].max(initial=-1) + 1,
            outside[outside > peaks[0]].min(initial=len(gaps)) - 1,
        ]
        travel = np.ptp(region.timetable.offsets(times[ends[0] : ends[1] + 1]), axis=0)
        if np.any(travel > 2 * np.ptp(region.outline, axis=0)):
            peaks = np.array(ends)
    return times[peaks].tolist() or [0.0]


def _gaps(region: MovingRegion, motion: SampledMotion, times: Floats) -> Floats:
    return region.distance(*(motion.positions(times) - region.timetable.offsets(times)).T)


class MovingRegionArtists:
    """The Matplotlib artists of one region, drawn in `style`. `show` moves its `patch` and its name."""

    def __init__(
        self, axes: Axes, region: MovingRegion, name: str, style: dict[str, Any], moments: list[float]
    ) -> None:
        self._axes, self._region, self._name, self._moments = (
            axes,
            region,
            one_line(name, _NAME_WIDTH),
            moments,
        )
        self.patch = Polygon(region.outline, zorder=2.5, **style)
        halo = [withStroke(linewidth=1.8, foreground="white", alpha=0.85)]
        self._label = axes.text(
            0,
            0,
            literal(self._name),
            size=SMALL,
            ha="center",
            va="bottom",
            path_effects=halo,
            zorder=7,
            clip_on=True,
        )
        axes.add_artist(self.patch)
        self.path = self._draw_path(style["edgecolor"])
        self.show(moments[0])

    def show(self, time: float) -> None:
        """Puts the region where it is at `time`, in seconds."""
        self.patch.set_xy(self._outline_at(time))
        self._label.set_position(self._label_place(time))

    def add_moments(
        self, motions: Mapping[str, SampledMotion], labels: Labels, colour_at: Callable[[str, float], Any]
    ) -> None:
        """For a still picture: it and the nearest robot at each moment, both in the colour of that path."""
        self._label.remove()
        gaps = [_gaps(self._region, motion, np.array(self._moments)) for motion in motions.values()]
        for time, nearest in zip(self._moments, np.argmin(gaps, axis=0), strict=True):
            name, motion = list(motions.items())[nearest]
            edge: dict[str, Any] = {
                "fill": False,
                "color": colour_at(name, time),
                "linewidth": 1.0,
                "zorder": 4.5,
            }
            self._axes.add_artist(Polygon(self._outline_at(time), **edge))
            self._axes.add_artist(
                Circle(motion.pose(time)[:2], drawn_radius(motion.robot, self._axes), **edge)
            )
            prefix = f"{self._name} at " if time == self._moments[0] else ""
            labels.write(shapely.Polygon(self._outline_at(time)), f"{prefix}{time:.1f} s")

    def _outline_at(self, time: float) -> Floats:
        return self._region.outline + self._region.timetable.offsets(time)

    def _label_place(self, time: float) -> tuple[float, float]:
        """Just above the region, or within the panel's top if the region reaches past that."""
        outline, (bottom, top) = self._outline_at(time), self._axes.get_ylim()
        (left, low), (right, high) = outline.min(axis=0), outline.max(axis=0)
        height = high + (top - bottom) / 100
        return (left + right) / 2, min(height, max(top - (top - bottom) / 14, low))

    def _draw_path(self, colour: Any) -> Line2D:
        """That of its anchor, with an arrowhead on the first stretch that is in view."""
        axes, points = self._axes, self._region.timetable.waypoints + self._region.anchor
        line = Line2D(
            *points.T, color=colour, linewidth=0.7, linestyle="-.", zorder=2.4, label="region's path"
        )
        axes.add_artist(line)
        along = np.append(0.0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
        places = np.linspace(0, along[-1], _ARROWS + 2)[1:-1]
        tips, tails = (
            np.column_stack([np.interp(at, along, axis) for axis in points.T])
            for at in (places, places - 1e-4 * along[-1])
        )
        low, high = np.array([axes.get_xlim(), axes.get_ylim()]).T
        for index in np.flatnonzero(((tips > low) & (tips < high)).all(axis=1) & (along[-1] > 0))[:2][-1:]:
            style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 7, "shrinkA": 0, "shrinkB": 0}
            axes.add_artist(
                FancyArrowPatch(tails[index], tips[index], color=colour, lw=0.5, zorder=2.4, **style)
            )
        return line
