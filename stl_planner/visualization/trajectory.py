"""The robot's true motion, coloured by time, and the robot at one moment of it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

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
from stl_planner.robots.robot import Robot
from stl_planner.visualization.labels import Labels
from stl_planner.visualization.style import INK, RED, TIME_COLOURS

_POINTS = 800
"""Evenly spaced times at which the motion is drawn, so that arcs look smooth."""
_MAX_TRACE_SAMPLES = 4000
"""The trace's own samples are drawn too, so that corners are sharp, but thinned to this many."""
_MAX_DOTS = 130
"""With more samples than this, their dots would hide the line."""
_DOT_SPACING = 0.018
"""The least mean distance between dots, as a share of the picture's width."""
_TIME_COLOURS = 80
"""Entries, of a GIF's 256, that a film's palette needs for the trajectory."""
_SPEED_WINDOW = 0.5
_FOOTPRINTS = 8
"""Outlines of the robot's disc along a still picture's trajectory."""
_POINT_ROBOT_RADIUS = 0.014
"""The radius with which a point robot is drawn, as a share of the picture's width."""


class SampledMotion:
    """One robot's continuous motion, sampled for drawing: (n, 2) `points` in metres at (n,) `times`.

    Times are seconds from the trace's start, up to `duration`, which is at most the mission's horizon.
    In a team, the robot has a `name`, and `trace` is its own part.
    """

    def __init__(self, mission: Mission, trace: Trace, name: str = "") -> None:
        self.robot, self._dt = mission.robot.members[name], mission.dt
        self._motion = Motion(self.robot, trace)
        samples = trace.times - trace.times[0]
        horizon = np.inf if mission.steps is None else mission.steps * mission.dt
        self.duration = float(min(samples[-1], horizon))
        samples = samples[samples <= self.duration][:: 1 + len(samples) // _MAX_TRACE_SAMPLES]
        self.times = np.union1d(np.linspace(0, self.duration, _POINTS), samples)
        self.points = self.positions(self.times)

    def values(self, times: Floats) -> dict[str, Floats]:
        """Each variable's (n,) values at the (n,) `times`."""
        return self._motion.values_at(times + self._motion.times[0])

    def positions(self, times: Floats) -> Floats:
        """The (n, 2) positions at the (n,) `times`."""
        values = self.values(times)
        return np.column_stack([values["x"], values["y"]])

    def pose(self, time: float) -> tuple[float, float, float]:
        """x, y and the heading, which is NaN if the robot or its trace has none."""
        values = {name: float(series[0]) for name, series in self.values(np.array([time])).items()}
        return values["x"], values["y"], values.get(self.robot.heading or "", np.nan)

    @property
    def speed_window(self) -> float:
        """The seconds over which `speeds` are taken. A measured position is too noisy for fewer."""
        return max(self.duration / _POINTS, min(self._dt, _SPEED_WINDOW))

    @cached_property
    def speeds(self) -> Floats:
        """The (n - 1,) m/s from each point to the next."""
        middles, half = (self.times[:-1] + self.times[1:]) / 2, self.speed_window / 2
        starts, ends = np.clip([middles - half, middles + half], 0, self.duration)
        return np.asarray(np.hypot(*(self.positions(ends) - self.positions(starts)).T) / (ends - starts))


def motions_of(mission: Mission, trace: Trace) -> dict[str, SampledMotion]:
    """Each robot's, by its name in `Robot.members`."""
    parts = trace.robots if mission.robots else {"": trace}
    return {name: SampledMotion(mission, parts[name], name) for name in mission.robot.members}


def drawn_radius(robot: Robot, axes: Axes) -> float:
    """In metres. It is the robot's own, unless that is a point."""
    return robot.radius or _POINT_ROBOT_RADIUS * float(np.ptp(axes.get_xlim()))


class TrajectoryArtists:
    """The Matplotlib artists of the trajectory and the robot. `moving` are those that `show` changes."""

    def __init__(self, axes: Axes, motion: SampledMotion, mission: Mission) -> None:
        self._axes, self.motion, self._mission = axes, motion, mission
        # The palette's last tenth is too pale on white.
        colours = ListedColormap(colormaps[TIME_COLOURS](np.linspace(0, 0.88, 256)))
        self._segments = np.stack([motion.points[:-1], motion.points[1:]], axis=1)
        norm = Normalize(0, motion.duration or mission.dt)
        self.line = LineCollection([], cmap=colours, norm=norm, linewidth=1.5, capstyle="round", zorder=4)
        axes.add_collection(self.line, autolim=False)
        self.duration, radius = motion.duration, drawn_radius(mission.robot, axes)
        self.colours = colours(np.linspace(0, 1, _TIME_COLOURS), bytes=True)[:, :3]
        """The (n, 3) bytes that a film's palette must have."""
        self._body = Circle(
            (0, 0), radius, facecolor=to_rgba("white", 0.8), edgecolor=INK, linewidth=0.8, zorder=6
        )
        self._heading = Line2D([], [], color=INK, linewidth=0.8, marker=".", markevery=[0], ms=3.5, zorder=6)
        self.moving: list[Artist] = [self.line, axes.add_artist(self._body), axes.add_artist(self._heading)]
        self.show(motion.duration)

    def show(self, time: float) -> None:
        """Shows the trajectory up to `time`, in seconds, and the robot at that time."""
        count = int(np.searchsorted(self.motion.times, time, side="right")) - 1
        self.line.set_segments(list(self._segments[:count]))
        self.line.set_array(self.motion.times[:count])
        x, y, heading = self.motion.pose(time)
        self._body.set_center((x, y))
        radius = self._body.radius
        self._heading.set_data([x, x + radius * np.cos(heading)], [y, y + radius * np.sin(heading)])

    def colour_at(self, _name: str, time: float) -> Any:
        """That of the trajectory at a time in seconds."""
        return self.line.to_rgba(np.array([time]))[0]

    def add_samples(self, _labels: Labels) -> None:
        """For a still picture: dots at the samples, which show the speed, and the robot's footprints."""
        motion, radius, dt = self.motion, self._mission.robot.radius, self._mission.dt
        length = np.linalg.norm(np.diff(motion.points, axis=0), axis=1).sum() / np.ptp(self._axes.get_xlim())
        if motion.duration / dt <= min(_MAX_DOTS, length / _DOT_SPACING):
            times = np.arange(0, motion.duration + 1e-9, dt)
            x, y = motion.positions(times).T
            colours = self.line.to_rgba(times)
            self._axes.scatter(x, y, s=8, c=colours, edgecolors="white", linewidths=0.3, zorder=5)
        times = np.linspace(0, motion.duration, _FOOTPRINTS, endpoint=False) if radius else np.zeros(0)
        for (x, y), colour in zip(motion.positions(times), self.line.to_rgba(times), strict=True):
            self._axes.add_artist(
                Circle((x, y), radius, fill=False, color=colour, alpha=0.6, linewidth=0.5, zorder=3)
            )


def mark_start(axes: Axes, point: Floats) -> Artist:
    """Marks the start at `point`, (x, y), and returns the legend's entry."""
    (mark,) = axes.plot(*point, "s", color=INK, ms=4, mec="white", mew=0.5, zorder=5.5, label="start")
    return mark


def mark_violation(axes: Axes, points: Floats) -> Artist:
    """Marks the first violation at the (n, 2) `points`, and returns the legend's entry."""
    (mark,) = axes.plot(
        *points.T, "X", color=RED, ms=7, mec="white", mew=0.6, zorder=8, label="first violation"
    )
    return mark
