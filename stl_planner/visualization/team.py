"""A team in the world's panel: each robot's path, disc and name in its colour, its waits, and a contact."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from stl_planner.arrays import Floats
from stl_planner.mission.mission import Mission
from stl_planner.robots.robot import Robot
from stl_planner.visualization.labels import Labels
from stl_planner.visualization.palette import Colour, robot_colours
from stl_planner.visualization.style import GREY, INK, RED, SMALL
from stl_planner.visualization.trajectory import SampledMotion, drawn_radius

_NAME_WIDTH = 12
"""Characters of a robot's name that are shown."""
_FEW = 8
"""A larger team gets thinner lines and smaller names, and its waits no text."""
_TIME_MARKS = 10
"""The most along a path."""
_STANDING = 0.08
"""The share of its greatest speed below which a robot stands."""
_LEAST_WAIT, _LEAST_WAIT_SHARE = 1.0, 0.02
"""Seconds, and a share of the whole time. A stop that is shorter than either is no wait."""
_MOST_TIMED_WAITS = 12
_FACE = 0.55
"""The opacity of a disc."""
_NAME_LIFT = 1.5
"""Points between a disc and its name in a film."""
_WAIT: dict[str, Any] = {"marker": "D", "ms": 4.2, "mfc": "white", "mew": 1.0, "linestyle": "", "zorder": 5.6}
_TIME_MARK: dict[str, Any] = {
    "marker": "o",
    "ms": 3.2,
    "mec": "white",
    "mew": 0.4,
    "linestyle": "",
    "zorder": 5,
}
_START: dict[str, Any] = {"marker": "s", "ms": 4, "mec": "white", "mew": 0.5, "linestyle": "", "zorder": 5.5}


def short_name(name: str) -> str:
    """A robot's name, cut in its middle if it is long, since names often differ only at their ends."""
    half = _NAME_WIDTH // 2
    return (
        name if len(name) <= _NAME_WIDTH else f"{name[: half - 1]}\N{HORIZONTAL ELLIPSIS}{name[1 - half :]}"
    )


def waits_of(motion: SampledMotion) -> list[tuple[float, float]]:
    """When each stop begins and ends, in seconds, after which the robot drives on."""
    speeds = motion.speeds
    edges = np.diff(speeds <= _STANDING * speeds.max(initial=0.0), prepend=False, append=False)
    stops = motion.times[np.flatnonzero(edges)].reshape(-1, 2) + motion.speed_window * np.array([-0.5, 0.5])
    stops = np.maximum(stops, 0.0).tolist()
    least = max(_LEAST_WAIT, _LEAST_WAIT_SHARE * motion.duration)
    return [(start, end) for start, end in stops if end - start >= least and end < motion.duration]


class _Member:
    """One robot's artists. Without a motion it stands at its start."""

    def __init__(
        self,
        axes: Axes,
        name: str,
        robot: Robot,
        colour: Colour,
        motion: SampledMotion | None,
        is_thin: bool,
    ) -> None:
        self.robot, self.colour, self.motion = robot, colour, motion
        self.font_size = SMALL - is_thin
        start = robot.pose_at(robot.start_state)
        self.line = Line2D([], [], color=colour, linewidth=0.8 if is_thin else 1.3, zorder=4)
        self.body = Circle(
            start[:2],
            drawn_radius(robot, axes),
            fc=to_rgba(colour, _FACE),
            ec=colour,
            linewidth=0.8,
            zorder=6,
        )
        self.heading = Line2D(
            [], [], color=INK, lw=0.7, marker=".", markevery=[0], mfc=colour, mew=0, zorder=6
        )
        self.name = axes.annotate(
            short_name(name),
            start[:2],
            (0, _NAME_LIFT),
            textcoords="offset points",
            color=colour,
            size=self.font_size,
            weight="bold",
            ha="center",
            va="bottom",
            path_effects=[withStroke(linewidth=1.8, foreground="white", alpha=0.85)],
            zorder=7,
        )
        for artist in (self.line, self.body, self.heading):
            axes.add_artist(artist)
        self._place(start.x, start.y, np.nan if robot.heading is None else start.yaw)

    def show(self, time: float) -> None:
        if (motion := self.motion) is not None:
            x, y, heading = motion.pose(time)
            self.line.set_data(*np.vstack([motion.points[motion.times < time], (x, y)]).T)
            self._place(x, y, heading)

    def _place(self, x: float, y: float, heading: float) -> None:
        radius = self.body.radius
        self.body.set_center((x, y))
        self.heading.set_data([x, x + radius * np.cos(heading)], [y, y + radius * np.sin(heading)])
        self.name.xy = (x, y + radius)


class TeamArtists:
    """The Matplotlib artists of a team, with any `motions` by name. `moving` are those that `show` changes.

    `legend` has the entries for what is drawn. A film also gets the names, as it does all texts.
    """

    def __init__(
        self, axes: Axes, mission: Mission, motions: Mapping[str, SampledMotion], is_film: bool
    ) -> None:
        self._axes, colours, is_large = axes, robot_colours(mission.robots), len(mission.robots) > _FEW
        self._members = {
            name: _Member(axes, name, robot, colours[name], motions.get(name), is_large)
            for name, robot in mission.robots.items()
        }
        members = self._members.values()
        self.duration = max((motion.duration for motion in motions.values()), default=0.0)
        shades = np.array(
            [
                [[1 - opacity * (1 - part) for part in rgb] for rgb in colours.values()]
                for opacity in (1, _FACE)
            ]
        )
        self.colours = np.round(255 * shades.reshape(-1, 3)).astype(int)
        """The (n, 3) bytes that a film's palette must have."""
        self.moving: list[Artist] = [a for each in members for a in (each.line, each.body, each.heading)]
        self._waits = {name: waits_of(motion) for name, motion in motions.items()}
        marks = np.asarray(MaxNLocator(_TIME_MARKS, steps=[1, 2, 5, 10]).tick_values(0, self.duration))
        self._marks = marks[(marks > 0) & (marks < self.duration) & (not is_large)]
        self.legend: list[Artist] = [Line2D([], [], color=GREY, label="start", **_START)] * bool(motions)
        if len(self._marks) and not is_film:
            self.legend.append(Line2D([], [], color=GREY, label=f"every {self._marks[0]:g} s", **_TIME_MARK))
        if any(self._waits.values()) and not is_film:
            self.legend.append(Line2D([], [], color=GREY, label="wait", **_WAIT))
        for name, motion in motions.items():
            axes.add_artist(Line2D(*motion.points[:1].T, color=colours[name], **_START))
        self.show(self.duration)

    def show(self, time: float) -> None:
        """Shows the paths up to `time`, in seconds, and the robots at that time."""
        for member in self._members.values():
            member.show(time)

    def colour_at(self, name: str, _time: float) -> Any:
        """That of a robot's path."""
        return self._members[name].colour

    def mark_contact(self, names: Collection[str], time: float) -> Artist:
        """Outlines the robots that touch at `time`, in seconds, and returns the legend's entry."""
        members = [self._members[name] for name in names]
        points = np.array([each.motion.pose(time)[:2] for each in members if each.motion is not None])
        radii = np.array([each.body.radius for each in members])
        for member, point, radius in zip(members, points, radii, strict=True):
            face = to_rgba(member.colour, 0.3)
            self._axes.add_artist(Circle(tuple(point), radius, fc=face, ec=RED, linewidth=1.0, zorder=6.5))
        x, y = np.average(points, axis=0, weights=1 / radii)
        shown = [short_name(name) for name in names]
        label = f"{shown[0]} touches {shown[1] if shown[1:] else 'the map'}"
        (star,) = self._axes.plot(x, y, "*", color=RED, ms=8, mec="white", mew=0.5, zorder=8, label=label)
        # A film draws it again in each frame, or the discs would hide it as they touch.
        self.moving.append(star)
        return star

    def add_samples(self, labels: Labels) -> None:
        """For a still picture: names that hide little, marks at common times, and the waits."""
        for name, member in self._members.items():
            member.name.remove()
            disc = shapely.Point(member.body.center).buffer(member.body.radius)
            labels.write_beside(
                disc,
                short_name(name),
                color=member.colour,
                weight="bold",
                size=member.font_size,
            )
        is_timed = len(self._members) <= _FEW and sum(map(len, self._waits.values())) <= _MOST_TIMED_WAITS
        for name, member in self._members.items():
            if (motion := member.motion) is None:
                continue
            self._axes.add_artist(Line2D(*motion.positions(self._marks).T, color=member.colour, **_TIME_MARK))
            self._outline(member, motion.points[0])
            for start, end in self._waits[name]:
                point = motion.positions(np.array([(start + end) / 2]))[0]
                self._axes.add_artist(Line2D(*point[:, None], color=member.colour, **_WAIT))
                if is_timed:
                    text = f"{start:.0f}\N{EN DASH}{end:.0f} s"
                    labels.write_beside(
                        self._outline(member, point), text, color=member.colour, size=SMALL - 1
                    )

    def _outline(self, member: _Member, point: Floats) -> shapely.Polygon:
        style: dict[str, Any] = {"fill": False, "color": member.colour, "linewidth": 0.5, "zorder": 3}
        self._axes.add_artist(Circle(tuple(point), member.robot.radius, **style))
        return shapely.Point(point).buffer(member.body.radius)
