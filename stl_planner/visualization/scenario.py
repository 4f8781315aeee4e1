"""What a simulated drive met: unmapped obstacles, people, the laser's hits and any contact."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Polygon
from matplotlib.patheffects import withStroke

from stl_planner.geometry.pose import Pose
from stl_planner.mission.mission import Mission
from stl_planner.simulation.contacts import Contact
from stl_planner.simulation.sensors import Sensors
from stl_planner.visualization.style import BLUE, INK, RED, SMALL
from stl_planner.visualization.trajectory import SampledMotion
from stl_planner.world.scenario import Scenario

_OBSTACLE: dict[str, Any] = {"facecolor": "#c9a66b", "edgecolor": "#6e5424", "linewidth": 0.7}
_PERSON: dict[str, Any] = {"facecolor": to_rgba("#56b4e9", 0.9), "edgecolor": BLUE, "linewidth": 0.7}
_PERSON_IN_TEAM: dict[str, Any] = {"facecolor": "#c4c4c4", "edgecolor": INK, "linewidth": 0.7}
"""Among a team's coloured discs, a blue one would seem to be a robot."""
_HIT_COLOUR = "#ff3b30"
_MAX_TIMED_PEOPLE = 8
"""In a still picture of more people than this, their times would hide the rest."""
COLOURS = (_OBSTACLE["facecolor"], _PERSON["facecolor"], _HIT_COLOUR)
"""Those that a film's palette must have."""


class ScenarioArtists:
    """The Matplotlib artists of a mission's scenario. `moving` are those that `show` changes.

    A still picture has every obstacle, and each person where a robot came nearest. A film also has the
    laser's hits, which are cast anew from the drawn pose.
    """

    def __init__(
        self,
        axes: Axes,
        mission: Mission,
        motions: Mapping[str, SampledMotion],
        contacts: list[Contact],
        is_film: bool,
    ) -> None:
        self._scenario = scenario = mission.simulation or Scenario()
        self._motions, self._sensors = list(motions.values()), Sensors(mission)
        self._person = _PERSON_IN_TEAM if mission.robots else _PERSON
        self._shapes = [Polygon(each.shape.outline, zorder=3, **_OBSTACLE) for each in scenario.obstacles]
        self._discs = [Circle((0, 0), each.radius, zorder=3.5, **self._person) for each in scenario.people]
        self._hits = Line2D([], [], color=_HIT_COLOUR, linestyle="", marker=".", ms=2, mew=0, zorder=3.8)
        self.moving = [axes.add_artist(artist) for artist in (*self._shapes, *self._discs, self._hits)]
        self.legend: list[Artist] = [Patch(label="not on the map", **_OBSTACLE)] * bool(self._shapes)
        if self._discs:
            self.legend.append(_dot("person", self._person["facecolor"], size=6))
        if is_film and scenario.laser is not None:
            self.legend.append(_dot("laser", _HIT_COLOUR, size=2.5))
        if not is_film:
            self._add_walks(axes)
            self._mark_temporary(axes)
        if contacts:
            x, y, _ = np.transpose([motions[contact.robot].pose(contact.time) for contact in contacts])
            self.legend += axes.plot(
                x, y, "*", color=RED, ms=9, mec="white", mew=0.5, zorder=8, label="contact"
            )

    def show(self, time: float) -> None:
        """Shows what is there at `time`, in seconds, and what the laser hits."""
        for shape, obstacle in zip(self._shapes, self._scenario.obstacles, strict=True):
            shape.set_visible(obstacle.is_present(time))
        for disc, person in zip(self._discs, self._scenario.people, strict=True):
            at = complex(person.position(time))
            disc.set_center((at.real, at.imag))
        hits = np.concatenate([self._hits_from(motion, time) for motion in self._motions])
        self._hits.set_data(hits.real, hits.imag)

    def _hits_from(self, motion: SampledMotion, time: float) -> np.ndarray:
        """The complex points that one robot's laser hits."""
        x, y, heading = motion.pose(time)
        pose = Pose(x, y, 0.0 if motion.robot.heading is None else heading)
        if (scan := self._sensors.scan(time, pose)) is None:
            return np.zeros(0, dtype=complex)
        ranges = np.asarray(scan.ranges)
        rays = np.flatnonzero(np.isfinite(ranges))
        angles = pose.yaw + scan.angle_min + scan.angle_increment * rays
        return np.asarray(complex(x, y) + ranges[rays] * np.exp(1j * angles))

    def _mark_temporary(self, axes: Axes) -> None:
        """Drawn solid, an obstacle that had gone by then would seem to have been driven through."""
        for shape, obstacle in zip(self._shapes, self._scenario.obstacles, strict=True):
            spans = [f"from {obstacle.start:g} s"] * (obstacle.start > 0)
            spans += [f"until {obstacle.end:g} s"] * (obstacle.end < self._motions[0].duration)
            if spans:
                shape.set(facecolor=to_rgba(_OBSTACLE["facecolor"], 0.5), linestyle="--")
                top = obstacle.shape.anchor[0], float(obstacle.shape.outline[:, 1].max())
                halo = [withStroke(linewidth=1.8, foreground="white")]
                axes.annotate(
                    "\n".join(spans),
                    top,
                    size=SMALL - 1.5,
                    ha="center",
                    va="top",
                    path_effects=halo,
                    zorder=7,
                )

    def _add_walks(self, axes: Axes) -> None:
        times, robots = (
            self._motions[0].times,
            np.array([each.points for each in self._motions]) @ np.array([1, 1j]),
        )
        for disc, person in zip(self._discs, self._scenario.people, strict=True):
            walk = person.position(times)
            nearest = int(np.abs(walk - robots).min(axis=0).argmin())
            disc.set_center((walk[nearest].real, walk[nearest].imag))
            axes.add_artist(
                Line2D(
                    walk.real,
                    walk.imag,
                    color=self._person["edgecolor"],
                    linewidth=0.7,
                    linestyle=":",
                    zorder=3,
                )
            )
            if len(self._discs) <= _MAX_TIMED_PEOPLE:
                text, at = f"{times[nearest]:.0f} s", (walk[nearest].real, walk[nearest].imag)
                axes.annotate(text, at, size=SMALL - 1.5, color=INK, ha="center", va="center", zorder=7)


def _dot(label: str, colour: Any, size: float) -> Line2D:
    return Line2D([], [], color=colour, linestyle="", marker="o", ms=size, mew=0, label=label)
