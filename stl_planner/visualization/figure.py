"""Lays the panels out on one figure, as wide as two columns of a paper. Lengths are in inches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from stl_planner.mission.mission import Mission
from stl_planner.mission.result import PreferenceReport, Status
from stl_planner.mission.trace import Trace
from stl_planner.mission.wording import listed
from stl_planner.monitoring.breakdown import Breakdown, explain
from stl_planner.monitoring.verifier import signals_of
from stl_planner.simulation.contacts import Contact, contacts_of
from stl_planner.text import number, one_line
from stl_planner.visualization.inputs import draw_input, draw_signal, input_series, signal_series
from stl_planner.visualization.preferences import preference_lines
from stl_planner.visualization.scenario import ScenarioArtists
from stl_planner.visualization.style import INK, RED, SMALL, literal
from stl_planner.visualization.timeline import LABEL_WIDTH, draw_timeline, rows_of
from stl_planner.visualization.trajectory import SampledMotion, TrajectoryArtists, mark_start, mark_violation
from stl_planner.visualization.world import WorldPanel

_WIDTH, _LEFT, _RIGHT, _TOP = 7.16, 0.5, 7.04, 0.3
"""The width of IEEE's two columns, and the edges of the panels within it."""
_WORLD_WIDTH = 3.9
_WORLD_HEIGHTS = (2.0, 3.7)
"""The least and the greatest. Between them the panel has the world's aspect ratio."""
_INPUTS_LEFT = 5.42
_TIMELINE_LEFT, _TIMELINE_RIGHT = 2.6, 6.15
_LETTER_WIDTH = 0.044
"""The mean width of a character of a clause's label."""
_LINE_HEIGHT = 0.13
_GAP_UNDER_WORLD, _ROW_HEIGHT, _GAP_UNDER_TIMELINE = 0.66, 0.21, 0.56


class MissionFigure:
    """A Matplotlib figure of a mission's world and, given a trace, its motion, inputs and timeline.

    `time_axes` are the panels whose x axis is time. A trace that was `simulated` is drawn with the mission's
    scenario. Raises TraceError if the trace lacks a series.
    """

    def __init__(
        self,
        mission: Mission,
        trace: Trace | None,
        dpi: float,
        simulated: bool = False,
        is_film: bool = False,
        preferences: Sequence[PreferenceReport] = (),
    ) -> None:
        contacts = contacts_of(mission, trace) if simulated and trace is not None else []
        breakdown = None if trace is None else explain(mission, trace)
        motion = None if trace is None else SampledMotion(mission, trace)
        points = mission.robot.start_state[None, mission.robot.position] if motion is None else motion.points
        world = WorldPanel(mission, points, motion)
        view_width, view_height = np.ptp(world.view, axis=0)
        self._height = float(np.clip(_WORLD_WIDTH * view_height / view_width, *_WORLD_HEIGHTS))
        self._legend_top = _TOP + self._height + 0.32
        size = (_LEFT + _WORLD_WIDTH + 0.2, self._legend_top + 0.4)
        notes, bottom = [], 0.0
        if breakdown is not None:
            timeline_height = _ROW_HEIGHT * len(rows_of(breakdown))
            notes = preference_lines(preferences or breakdown.preferences)
            bottom = _TOP + self._height + _GAP_UNDER_WORLD + timeline_height + _GAP_UNDER_TIMELINE
            size = (_WIDTH, bottom + _LINE_HEIGHT * len(notes))
        self.figure = Figure(size, dpi, facecolor="white")
        self.canvas = FigureCanvasAgg(self.figure)
        for row, (text, colour) in enumerate(notes):
            place = _LEFT / size[0], 1 - (bottom + _LINE_HEIGHT * row) / size[1]
            self.figure.text(*place, literal(text), size=SMALL, color=colour, va="top")
        self.time_axes: list[Axes] = []
        self.world_axes = axes = self._axes(_LEFT, _TOP, _WORLD_WIDTH, self._height)
        metres_per_inch = max(view_width / _WORLD_WIDTH, view_height / self._height)
        half = metres_per_inch * np.array([_WORLD_WIDTH, self._height]) / 2
        low, high = world.view.mean(axis=0) - half, world.view.mean(axis=0) + half
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
        axes.set_title(_title(mission, breakdown, contacts), loc="left", size=8, pad=5)
        legend = [*world.draw(axes), mark_start(axes, points[0])]
        self.scenario = None
        if simulated and motion is not None and mission.simulation is not None:
            self.scenario = ScenarioArtists(axes, mission, motion, contacts, is_film)
            legend += self.scenario.legend
        self.moving_regions, self._labels = world.moving_regions, world.labels
        self.trajectory = None if motion is None else TrajectoryArtists(axes, motion, mission)
        if trace is not None and breakdown is not None:
            legend += self._add_panels(mission, trace, breakdown)
        self._add_legend(legend, columns=4 if trace is None else len(legend))

    def add_moments(self) -> None:
        """For a still picture: the robot's samples, and where it and the moving regions are together."""
        if (trajectory := self.trajectory) is not None:
            trajectory.add_samples()
            for region in self.moving_regions:
                region.add_moments(
                    trajectory.motion, trajectory.radius, self._labels, trajectory.line.to_rgba
                )

    def _axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """A new panel, placed from the figure's top left corner."""
        box = np.array([left, self.figure.get_figheight() - top - height, width, height])
        return self.figure.add_axes(tuple(box / np.tile(self.figure.get_size_inches(), 2)))

    def _add_panels(self, mission: Mission, trace: Trace, breakdown: Breakdown) -> list[Artist]:
        assert self.trajectory is not None
        colour_bar = self._axes(_LEFT + _WORLD_WIDTH + 0.07, _TOP, 0.08, self._height)
        self.figure.colorbar(self.trajectory.line, cax=colour_bar).outline.set_visible(False)
        colour_bar.set_title("t (s)", size=SMALL, pad=5, loc="left")
        series, gap = {**input_series(trace), **signal_series(trace)}, 0.14
        height = (self._height + gap) / len(series)
        for index, (name, values) in enumerate(series.items()):
            axes = self._axes(_INPUTS_LEFT, _TOP + index * height, _RIGHT - _INPUTS_LEFT, height - gap)
            draw = draw_signal if name in trace.signals else draw_input
            draw(axes, mission, name, trace.times - trace.times[0], values)
            axes.tick_params(labelbottom=index == len(series) - 1)
            axes.yaxis.set_label_coords(-0.2, 0.5)
            self.time_axes.append(axes)
        self.time_axes[-1].set_xlabel("time (s)")
        top, height = _TOP + self._height + _GAP_UNDER_WORLD, _ROW_HEIGHT * len(rows_of(breakdown))
        letters = min(LABEL_WIDTH, max(len(breakdown.clauses[row].text) for row in rows_of(breakdown)))
        left = max(1.0, _TIMELINE_LEFT - _LETTER_WIDTH * (LABEL_WIDTH - letters))
        timeline = self._axes(left, top, _TIMELINE_RIGHT - left, height)
        bars = self._axes(_TIMELINE_RIGHT + 0.05, top, _RIGHT - _TIMELINE_RIGHT - 0.05, height)
        self.time_axes.append(timeline)
        for axes in self.time_axes:
            axes.set_xlim(0, max(self.trajectory.motion.duration, (mission.steps or 1) * mission.dt))
        legend: list[Artist] = []
        if breakdown.first_violation is not None:
            point = self.trajectory.motion.positions(np.array([breakdown.first_violation]))[0]
            legend.append(mark_violation(self.world_axes, point))
        if mission.robot.limits.keys() & series.keys():
            legend.append(Line2D([], [], color=RED, linewidth=0.7, linestyle="--", label="limit"))
        timeline_legend = draw_timeline(timeline, bars, signals_of(mission, trace), breakdown)
        self._add_legend(timeline_legend, columns=len(timeline_legend), top=top + height + 0.33, left=left)
        return legend

    def _add_legend(self, entries: list[Artist], columns: int, top: float = 0.0, left: float = _LEFT) -> None:
        width, height = self.figure.get_size_inches()
        self.figure.legend(
            handles=entries,
            loc="upper left",
            bbox_to_anchor=(left / width, 1 - (top or self._legend_top) / height),
            ncol=columns,
            frameon=False,
            fontsize=SMALL,
            labelcolor=INK,
            borderaxespad=0,
            columnspacing=1.2,
            handlelength=1.4,
            handletextpad=0.5,
        )


def _title(mission: Mission, breakdown: Breakdown | None, contacts: list[Contact]) -> str:
    name = literal(one_line(mission.name, 24))
    if breakdown is None:
        return name
    if faults := [contact for contact in contacts if contact.at_fault]:
        return f"{name}: violated by a contact at {faults[0].time:.1f} s"
    if breakdown.status is Status.UNDECIDED:
        return f"{name}: undecided" + f", as it counts on {one_line(listed(breakdown.assumed), 30)}" * bool(
            breakdown.assumed
        )
    where = " at the samples" if mission.safety == "samples" else ""
    return f"{name}: {breakdown.status}{where}, robustness {number(breakdown.robustness)}"
