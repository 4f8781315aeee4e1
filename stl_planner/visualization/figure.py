"""Lays the panels out on one figure, as wide as two columns of a paper. Lengths are in inches."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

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
from stl_planner.visualization.clause_parts import violators
from stl_planner.visualization.inputs import draw_input, draw_signal, input_series, signal_series
from stl_planner.visualization.preferences import preference_lines
from stl_planner.visualization.scenario import ScenarioArtists
from stl_planner.visualization.style import INK, RED, SMALL, literal
from stl_planner.visualization.team import TeamArtists
from stl_planner.visualization.team_panels import draw_gap, draw_speeds
from stl_planner.visualization.timeline import LABEL_WIDTH, draw_timeline, rows_of
from stl_planner.visualization.trajectory import (
    SampledMotion,
    TrajectoryArtists,
    mark_start,
    mark_violation,
    motions_of,
)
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
_GAP_BETWEEN_PANELS = 0.14
_TEAM_PANELS_LEFT, _TEAM_PANEL_HEIGHT, _LEAST_SPEED_HEIGHT = 5.2, 0.6, 0.075
"""The second is that of each panel under the speeds, and the third that of one robot's speed."""
_TEAM_LEGEND_COLUMNS = 7


class MissionFigure:
    """A Matplotlib figure of a mission's world and, given a trace, its motion, inputs and timeline.

    For a team, the robots' speeds and their least gap take the place of the inputs. `time_axes` are
    the panels whose x axis is time. A trace that was `simulated` is drawn with the mission's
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
        self.motions = motions = {} if trace is None else motions_of(mission, trace)
        world = WorldPanel(mission, motions)
        view_width, view_height = np.ptp(world.view, axis=0)
        self._height = float(np.clip(_WORLD_WIDTH * view_height / view_width, *_WORLD_HEIGHTS))
        self._gap_under_world = _GAP_UNDER_WORLD
        if mission.robots and trace is not None:
            self._team_panels = _team_panels(mission, trace, motions)
            least = max(_LEAST_SPEED_HEIGHT * len(motions), _TEAM_PANEL_HEIGHT)
            self._height = max(self._height, least + _TEAM_PANEL_HEIGHT * len(self._team_panels))
            self._gap_under_world += _LINE_HEIGHT
        self._legend_top = _TOP + self._height + 0.32
        size = (_LEFT + _WORLD_WIDTH + 0.2, self._legend_top + 0.4)
        notes, bottom = [], 0.0
        if breakdown is not None:
            timeline_height = _ROW_HEIGHT * len(rows_of(breakdown))
            notes = preference_lines(preferences or breakdown.preferences)
            bottom = _TOP + self._height + self._gap_under_world + timeline_height + _GAP_UNDER_TIMELINE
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
        legend = world.draw(axes)
        if not mission.robots:
            start = motions[""].points[0] if motions else mission.robot.start_state[mission.robot.position]
            legend.append(mark_start(axes, start))
        self.scenario = None
        if simulated and motions and mission.simulation is not None:
            self.scenario = ScenarioArtists(axes, mission, motions, contacts, is_film)
            legend += self.scenario.legend
        self.moving_regions, self._labels = world.moving_regions, world.labels
        self.trajectory: TrajectoryArtists | TeamArtists | None = None
        if mission.robots:
            self.trajectory = TeamArtists(axes, mission, motions, is_film)
            legend += self.trajectory.legend
        elif motions:
            self.trajectory = TrajectoryArtists(axes, motions[""], mission)
        if trace is not None and breakdown is not None:
            legend += self._add_panels(mission, trace, breakdown)
        columns = min(len(legend), _TEAM_LEGEND_COLUMNS) if mission.robots else len(legend)
        if legend:
            self._add_legend(legend, columns=4 if trace is None else columns)

    def add_moments(self) -> None:
        """For a still picture: the robots' samples, and where they and the moving regions are together."""
        if self.trajectory is not None:
            self.trajectory.add_samples(self._labels)
            for region in self.moving_regions if self.motions else ():
                region.add_moments(self.motions, self._labels, self.trajectory.colour_at)

    def _axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """A new panel, placed from the figure's top left corner."""
        box = np.array([left, self.figure.get_figheight() - top - height, width, height])
        return self.figure.add_axes(tuple(box / np.tile(self.figure.get_size_inches(), 2)))

    def _add_inputs(self, mission: Mission, trace: Trace, trajectory: TrajectoryArtists) -> list[Artist]:
        colour_bar = self._axes(_LEFT + _WORLD_WIDTH + 0.07, _TOP, 0.08, self._height)
        self.figure.colorbar(trajectory.line, cax=colour_bar).outline.set_visible(False)
        colour_bar.set_title("t (s)", size=SMALL, pad=5, loc="left")
        series, gap = {**input_series(trace), **signal_series(trace)}, _GAP_BETWEEN_PANELS
        height = (self._height + gap) / len(series)
        for index, (name, values) in enumerate(series.items()):
            axes = self._axes(_INPUTS_LEFT, _TOP + index * height, _RIGHT - _INPUTS_LEFT, height - gap)
            draw = draw_signal if name in trace.signals else draw_input
            draw(axes, mission, name, trace.times - trace.times[0], values)
            axes.tick_params(labelbottom=index == len(series) - 1)
            axes.yaxis.set_label_coords(-0.2, 0.5)
            self.time_axes.append(axes)
        limit = Line2D([], [], color=RED, linewidth=0.7, linestyle="--", label="limit")
        return [limit] if mission.robot.limits.keys() & series.keys() else []

    def _add_team_panels(self) -> None:
        heights = [self._height - _TEAM_PANEL_HEIGHT * len(self._team_panels)]
        heights += [_TEAM_PANEL_HEIGHT - _GAP_BETWEEN_PANELS] * len(self._team_panels)
        top, speeds = _TOP, partial(draw_speeds, motions=self.motions)
        panels: list[Callable[[Axes], None]] = [speeds, *self._team_panels]
        for draw, height in zip(panels, heights, strict=True):
            axes = self._axes(_TEAM_PANELS_LEFT, top, _RIGHT - _TEAM_PANELS_LEFT, height)
            draw(axes)
            axes.tick_params(labelbottom=len(self.time_axes) == len(self._team_panels))
            self.time_axes.append(axes)
            top += height + _GAP_BETWEEN_PANELS

    def _add_panels(self, mission: Mission, trace: Trace, breakdown: Breakdown) -> list[Artist]:
        monitor, trajectory = signals_of(mission, trace), self.trajectory
        assert trajectory is not None
        legend: list[Artist] = []
        if isinstance(trajectory, TrajectoryArtists):
            legend += self._add_inputs(mission, trace, trajectory)
        else:
            self._add_team_panels()
        self.time_axes[-1].set_xlabel("time (s)")
        top, height = _TOP + self._height + self._gap_under_world, _ROW_HEIGHT * len(rows_of(breakdown))
        letters = min(LABEL_WIDTH, max(len(breakdown.clauses[row].text) for row in rows_of(breakdown)))
        left = max(1.0, _TIMELINE_LEFT - _LETTER_WIDTH * (LABEL_WIDTH - letters))
        timeline = self._axes(left, top, _TIMELINE_RIGHT - left, height)
        bars = self._axes(_TIMELINE_RIGHT + 0.05, top, _RIGHT - _TIMELINE_RIGHT - 0.05, height)
        self.time_axes.append(timeline)
        for axes in self.time_axes:
            axes.set_xlim(0, max(trajectory.duration, (mission.steps or 1) * mission.dt))
        if isinstance(trajectory, TeamArtists) and breakdown.contact_at is not None:
            legend.append(trajectory.mark_contact(monitor.closest.robots, breakdown.contact_at))
            for axes in self.time_axes:
                axes.axvline(breakdown.contact_at, color=RED, linewidth=0.7)
        if robots := violators(monitor, breakdown):
            points = [self.motions[name].pose(breakdown.first_violation or 0.0)[:2] for name in robots]
            legend.insert(0, mark_violation(self.world_axes, np.array(points)))
        timeline_legend = draw_timeline(timeline, bars, monitor, breakdown)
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


def _team_panels(
    mission: Mission, trace: Trace, motions: Mapping[str, SampledMotion]
) -> list[Callable[[Axes], None]]:
    """What draws each panel under the speeds."""
    times = trace.times - trace.times[0]
    gap: list[Callable[[Axes], None]] = [partial(draw_gap, motions=motions)] * (len(motions) > 1)
    return gap + [
        partial(draw_signal, mission=mission, name=name, times=times, values=values)
        for name, values in signal_series(trace).items()
    ]


def _title(mission: Mission, breakdown: Breakdown | None, contacts: list[Contact]) -> str:
    name = literal(one_line(mission.name, 24))
    if breakdown is None:
        return name
    if faults := [contact for contact in contacts if contact.at_fault]:
        return f"{name}: violated by a contact at {faults[0].time:.1f} s"
    if mission.robots and breakdown.contact_at is not None:
        return f"{name}: violated by a contact at {breakdown.contact_at:.1f} s"
    if breakdown.status is Status.UNDECIDED:
        return f"{name}: undecided" + f", as it counts on {one_line(listed(breakdown.assumed), 30)}" * bool(
            breakdown.assumed
        )
    where = " at the samples" if mission.safety == "samples" else ""
    return f"{name}: {breakdown.status}{where}, robustness {number(breakdown.robustness)}"
