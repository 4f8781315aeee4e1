"""The robot's true motion, coloured by time, and the robot at one moment of it."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from stl_planner.arrays import Floats
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.mission.trace import Trace
from stl_planner.visualization.style import INK, RED, TIME_COLOURS

_POINTS = 800
_MOST_ENTRIES = 4000
_MOST_DOTS = 130
_DOT_SPACING = 0.018
"""The least mean distance between dots, as a share of the picture's width."""
_GHOSTS = 8
_LEAST_BODY = 0.014
"""The radius with which a point robot is drawn, as a share of the picture's width."""


class SampledMotion:
    """A trace's motion. Times count from its start, and past the mission's end nothing is shown."""

    def __init__(self, mission: Mission, trace: Trace) -> None:
        self._mission, self._motion = mission, Motion(mission.robot, trace)
        entries = trace.times - trace.times[0]
        self.duration = float(
            min(entries[-1], np.inf if mission.steps is None else mission.steps * mission.dt)
        )
        entries = entries[entries <= self.duration][:: 1 + len(entries) // _MOST_ENTRIES]
        self.times = np.union1d(np.linspace(0, self.duration, _POINTS), entries)
        self.points = self.positions(self.times)

    def values(self, times: Floats) -> dict[str, Floats]:
        return self._motion.values_at(times + self._motion.times[0])

    def positions(self, times: Floats) -> Floats:
        values = self.values(times)
        return np.column_stack([values["x"], values["y"]])


class TrajectoryArtists:
    """The artists of a drive. `moving` are those that `show` changes."""

    def __init__(self, axes: Axes, drive: SampledMotion, mission: Mission) -> None:
        self._axes, self.drive, self._mission = axes, drive, mission
        # The palette's last tenth is too pale on white.
        colours = ListedColormap(colormaps[TIME_COLOURS](np.linspace(0, 0.88, 256)))
        self._segments = np.stack([drive.points[:-1], drive.points[1:]], axis=1)
        norm = Normalize(0, drive.duration or mission.dt)
        self.line = LineCollection([], cmap=colours, norm=norm, linewidth=1.5, capstyle="round", zorder=4)
        axes.add_collection(self.line, autolim=False)
        radius = mission.robot.radius or _LEAST_BODY * float(np.ptp(axes.get_xlim()))
        self._body = Circle(
            (0, 0), radius, facecolor=to_rgba("white", 0.8), edgecolor=INK, linewidth=0.8, zorder=6
        )
        self._nose = Line2D([], [], color=INK, linewidth=0.8, marker=".", markevery=[0], ms=3.5, zorder=6)
        self.moving: list[Artist] = [self.line, axes.add_artist(self._body), axes.add_artist(self._nose)]
        self.show(drive.duration)

    def show(self, time: float) -> None:
        """Shows the drive up to `time`."""
        count = int(np.searchsorted(self.drive.times, time, side="right")) - 1
        self.line.set_segments(list(self._segments[:count]))
        self.line.set_array(self.drive.times[:count])
        values = {name: float(series[0]) for name, series in self.drive.values(np.array([time])).items()}
        x, y, heading = values["x"], values["y"], values.get("theta", np.nan)
        self._body.set_center((x, y))
        reach = self._body.radius
        self._nose.set_data([x, x + reach * np.cos(heading)], [y, y + reach * np.sin(heading)])

    def add_samples(self) -> None:
        """For a still picture: dots at the samples, which show the speed, and the disc on its way."""
        drive, radius, dt = self.drive, self._mission.robot.radius, self._mission.dt
        length = np.linalg.norm(np.diff(drive.points, axis=0), axis=1).sum() / np.ptp(self._axes.get_xlim())
        if drive.duration / dt <= min(_MOST_DOTS, length / _DOT_SPACING):
            times = np.arange(0, drive.duration + 1e-9, dt)
            x, y = drive.positions(times).T
            colours = self.line.to_rgba(times)
            self._axes.scatter(x, y, s=8, c=colours, edgecolors="white", linewidths=0.3, zorder=5)
        times = np.linspace(0, drive.duration, _GHOSTS, endpoint=False) if radius else np.zeros(0)
        for (x, y), colour in zip(drive.positions(times), self.line.to_rgba(times), strict=True):
            self._axes.add_artist(
                Circle((x, y), radius, fill=False, color=colour, alpha=0.6, linewidth=0.5, zorder=3)
            )


def mark_start(axes: Axes, point: Floats) -> Artist:
    (mark,) = axes.plot(
        *point, "s", color=INK, markersize=4, markeredgecolor="white", mew=0.5, zorder=5.5, label="start"
    )
    return mark


def mark_violation(axes: Axes, point: Floats) -> Artist:
    (mark,) = axes.plot(
        *point,
        "X",
        color=RED,
        markersize=7,
        markeredgecolor="white",
        mew=0.6,
        zorder=8,
        label="first violation",
    )
    return mark
