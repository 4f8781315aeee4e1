"""A team's panels beside the world: each robot's speed, and the least gap between two robots."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stl_planner.visualization.palette import robot_colours
from stl_planner.visualization.style import INK, PALE, RED, SMALL, TEAM_OPACITY
from stl_planner.visualization.team import short_name
from stl_planner.visualization.trajectory import SampledMotion

_FILL = 0.85
"""The share of its row that the greatest speed fills."""
_POINTS_PER_INCH = 72


def draw_speeds(axes: Axes, motions: Mapping[str, SampledMotion]) -> None:
    """A row for each robot, all to one scale. A wait shows as a break in its colour."""
    colours = robot_colours(motions)
    fastest = max(motion.speeds.max(initial=0.0) for motion in motions.values())
    for row, (name, motion) in enumerate(motions.items()):
        heights = _FILL * np.append(motion.speeds, 0.0) / (fastest or 1.0)
        axes.axhline(-row, color=PALE, linewidth=0.4, zorder=0)
        axes.fill_between(
            motion.times,
            -row,
            heights - row,
            step="post",
            color=colours[name],
            alpha=TEAM_OPACITY,
            linewidth=0,
        )
    row_points = axes.bbox.height / axes.figure.dpi * _POINTS_PER_INCH / len(motions)
    axes.set_yticks(_FILL / 2 - np.arange(len(motions)), [short_name(name) for name in motions])
    for label, colour in zip(axes.get_yticklabels(), colours.values(), strict=True):
        label.set(color=colour, weight="bold", size=min(SMALL, row_points))
    axes.set_ylim(1 - len(motions), 1)
    axes.tick_params(axis="y", length=0)
    axes.set_title(f"speed, up to {fastest:.2g} m/s", size=SMALL, pad=5, loc="left")
    axes.spines[["top", "right", "left"]].set_visible(False)


def draw_gap(axes: Axes, motions: Mapping[str, SampledMotion]) -> None:
    """The metres between the two discs that are nearest to each other. All motions have the same times."""
    points = np.array([motion.points @ np.array([1, 1j]) for motion in motions.values()])
    radii = np.array([motion.robot.radius for motion in motions.values()])
    first, second = np.triu_indices(len(radii), 1)
    gaps = (np.abs(points[first] - points[second]) - (radii[first] + radii[second])[:, None]).min(axis=0)
    times = next(iter(motions.values())).times
    axes.axhline(0, color=RED, linewidth=0.7, linestyle="--")
    axes.plot(times, gaps, color=INK, linewidth=0.9)
    axes.fill_between(times, 0, gaps, where=list(gaps < 0), interpolate=True, color=RED, linewidth=0)
    axes.margins(y=0.12)
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.set_title("between the nearest two", size=SMALL, pad=1.5, loc="left")
    axes.set_ylabel("gap (m)")
    axes.spines[["top", "right"]].set_visible(False)
