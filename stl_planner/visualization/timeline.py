"""The timeline panel, with a row for each clause: its windows, its robustness over time, and its margin."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from stl_planner.arrays import Floats
from stl_planner.logic.formula import Formula
from stl_planner.logic.semantics import signals
from stl_planner.logic.term import Term
from stl_planner.mission.result import Status
from stl_planner.mission.windows import inline_predicates, windows_of
from stl_planner.monitoring.breakdown import Breakdown, ClauseReport
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.text import one_line
from stl_planner.visualization.clause_parts import Part, innermost, parts_of, robots_of
from stl_planner.visualization.palette import robot_colours
from stl_planner.visualization.style import BLUE, GREEN, GREY, INK, RED, SMALL, TEAM_OPACITY, literal

_MAX_ROWS = 16
"""More would make the figure taller than a page."""
LABEL_WIDTH = 50
"""Characters of a clause that are shown."""
_MAX_POINTS = 1000
"""Points of one curve: about one for each pixel."""
_HALF_ROW = 0.42
"""Half the drawn height of a row, where rows are 1 apart."""
_STACK_HEIGHT = 0.64
_MOST_BANDS = 4
"""A condition on more robots at once than there may be bands is grey."""
_WINDOW = to_rgba(BLUE, 0.13)
_NESTED: dict[str, Any] = {
    "fill": False,
    "color": BLUE,
    "linewidth": 0.5,
    "linestyle": ":",
    "label": "inner window",
}
_MET = {"marker": "o", "markersize": 4, "color": INK, "markeredgecolor": "white", "markeredgewidth": 0.5}
_VIOLATED = {**_MET, "marker": "X", "markersize": 6.5, "color": RED}
_TIGHTEST = {"marker": "|", "markersize": 9, "color": INK, "markeredgewidth": 0.7}
_COLOURS = {Status.SATISFIED: GREEN, Status.VIOLATED: RED, Status.UNDECIDED: GREY}
_MIN_WINDOW_WIDTH = 1 / 300
"""The least drawn width of a window, as a fraction of the timeline, so that an instant is visible."""


def rows_of(breakdown: Breakdown) -> list[int]:
    """The indices of the clauses that get a row: all, or else those with the least margin."""
    by_margin = sorted(range(len(breakdown.clauses)), key=lambda index: breakdown.clauses[index].margin)
    return sorted(by_margin[:_MAX_ROWS])


def draw_timeline(axes: Axes, bars: Axes, trace_signals: TraceSignals, breakdown: Breakdown) -> list[Artist]:
    """Draws within the time limits of `axes`, the margins in `bars`, and returns entries for a legend."""
    rows, end = rows_of(breakdown), axes.get_xlim()[1]
    clauses, resolver = [breakdown.clauses[index] for index in rows], trace_signals.mission.resolver()
    nested: list[Artist] = []
    team = trace_signals.mission.robots
    for row, (index, clause) in enumerate(zip(rows, clauses, strict=True)):
        for first, last in clause.windows:
            size = (max(min(last, end) - first, end * _MIN_WINDOW_WIDTH), 2 * _HALF_ROW)
            axes.add_artist(Rectangle((first, -row - _HALF_ROW), *size, facecolor=_WINDOW))
        formula = trace_signals.mission.clauses[index].formula
        for first, last in _nested_windows(inline_predicates(formula, trace_signals.mission)):
            size = (min(last, end) - first, 2 * _HALF_ROW)
            nested = [axes.add_artist(Rectangle((first, -row - _HALF_ROW), *size, **_NESTED))]
        term = innermost(resolver.resolve(formula))
        if parts := parts_of(formula, term, team):
            _draw_stack(axes, -row, trace_signals, parts)
        else:
            _draw_curve(axes, -row, trace_signals, term)
        for time, style in (
            (clause.tightest_at, _TIGHTEST),
            (clause.met_at, _MET),
            (clause.violated_at, _VIOLATED),
        ):
            if time is not None:
                axes.add_artist(_mark(style, [time], [-row])).set_clip_on(False)
    axes.set_yticks(
        -np.arange(len(rows)), [literal(one_line(clause.text, LABEL_WIDTH)) for clause in clauses]
    )
    for label, clause in zip(axes.get_yticklabels(), clauses, strict=True):
        label.set_color(RED if clause.status is Status.VIOLATED else INK)
    axes.tick_params(axis="y", length=0, pad=5)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_xlabel("time (s)")
    if len(rows) < len(breakdown.clauses):
        title = f"the {len(rows)} tightest of {len(breakdown.clauses)} clauses"
        axes.set_title(title, size=SMALL, color=GREY, pad=2)
    _draw_margins(bars, clauses)
    for panel in (axes, bars):
        panel.set_ylim(0.45 - len(rows), 0.5)
    legend = [
        Patch(facecolor=_WINDOW, label="window"),
        Patch(facecolor=to_rgba(GREY, TEAM_OPACITY), label="holds, by robot")
        if team
        else Patch(facecolor=to_rgba(GREEN, 0.5), label="condition holds"),
    ]
    return [
        *legend,
        *nested,
        _mark({**_MET, "label": "met"}),
        _mark({**_TIGHTEST, "label": "sets the margin"}),
    ]


def _nested_windows(formula: Formula) -> set[tuple[float, float]]:
    """The times that each window within another can cover."""
    chains = [(*window.within, window.node) for window in windows_of(formula) if window.within]
    return {
        (sum(node.interval.start for node in chain), sum(node.interval.end for node in chain))
        for chain in chains
    }


def _mark(style: dict[str, Any], times: Sequence[float] = (), rows: Sequence[float] = ()) -> Line2D:
    return Line2D(times, rows, linestyle="", zorder=5, **style)


def _values(trace_signals: TraceSignals, term: Term) -> Floats:
    """A term's robustness at the samples at which the trace decides it."""
    values = signals(term, trace_signals.signal, len(trace_signals.grid) - 1)[term][: trace_signals.known]
    return values[: max(len(values) - (0 if term.is_instant else term.horizon), 0)]


def _draw_stack(axes: Axes, level: float, trace_signals: TraceSignals, parts: Mapping[str, Part]) -> None:
    """Stacks a band for each robot while its part holds. The most that hold at once fill the row."""
    colours, values = (
        robot_colours(trace_signals.mission.robots),
        [_values(trace_signals, p.term) for p in parts.values()],
    )
    times = trace_signals.grid[: min(map(len, values))] - trace_signals.grid[0]
    axes.axhline(level, color=GREY, linewidth=0.3, zorder=0.5)
    if len(times) == 0:
        return
    holds = [
        (_downsampled(times, each[: len(times)])[1] >= 0) != part.is_negation
        for each, part in zip(values, parts.values(), strict=True)
    ]
    tops = np.cumsum([np.zeros(len(holds[0])), *holds], axis=0)
    tops = level + _STACK_HEIGHT * (tops / max(tops.max(), 1.0) - 0.5)
    for name, bottom, top in zip(parts, tops, tops[1:], strict=False):
        style: dict[str, Any] = {"color": colours[name], "alpha": TEAM_OPACITY, "linewidth": 0}
        axes.fill_between(_downsampled(times, times)[0], bottom, top, step="mid", **style)


def _draw_curve(axes: Axes, level: float, trace_signals: TraceSignals, term: Term) -> None:
    """Draws a term's robustness, scaled to the height of the row at `level`."""
    values = _values(trace_signals, term)
    finite = np.abs(values[np.isfinite(values)])
    if len(finite) == 0:
        values, finite = np.sign(values), np.ones(1)
    peak = values.max(where=np.isfinite(values), initial=-math.inf)
    # The peak fills the row, unless the negative values are far larger. Those are compressed by tanh.
    scale = max(peak, np.median(finite) / (8 if peak > 0 else 2), 1e-9)
    times, heights = _downsampled(trace_signals.grid[: len(values)] - trace_signals.grid[0], values / scale)
    heights = level + _HALF_ROW * np.where(heights > 0, np.minimum(heights, 1), np.tanh(heights / 3))
    axes.axhline(level, color=GREY, linewidth=0.3)
    holds = heights >= level
    colours, opacity = _fill_of(term, trace_signals.mission.robots)
    edges = [level + (heights - level) * band / len(colours) for band in range(len(colours))] + [heights]
    for colour, bottom, top in zip(colours, edges, edges[1:], strict=False):
        style: dict[str, Any] = {"color": colour, "alpha": opacity, "linewidth": 0}
        axes.fill_between(times, bottom, top, where=list(holds), interpolate=True, **style)
    is_one_robots = bool(trace_signals.mission.robots) and len(colours) == 1
    axes.plot(times, heights, color=colours[0] if is_one_robots else GREY, linewidth=0.6)


def _fill_of(term: Term, team: Collection[str]) -> tuple[list[Any], float]:
    """The colours of the bands under a curve, and their opacity."""
    if not team:
        return [GREEN], 0.5
    colours, robots = robot_colours(team), robots_of(term, team)
    return [colours[name] for name in robots] if 0 < len(robots) <= _MOST_BANDS else [GREY], TEAM_OPACITY


def _downsampled(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Few enough points to draw, each the least of those that it stands for."""
    starts = np.arange(0, len(times), 1 + len(times) // _MAX_POINTS)
    return times[starts], np.minimum.reduceat(values, starts)


def _draw_margins(bars: Axes, clauses: list[ClauseReport]) -> None:
    longest = max([abs(clause.margin) for clause in clauses if math.isfinite(clause.margin)], default=0.0)
    for row, clause in enumerate(clauses):
        length = abs(clause.margin) / (longest or 1.0) if math.isfinite(clause.margin) else 0.0
        bars.add_artist(Rectangle((0.1, -row - 0.25), length, 0.5, facecolor=_COLOURS[clause.status]))
        weight = "bold" if clause.is_limiting else "normal"
        text = clause.margin_text.replace("<=", "≤")
        bars.text(0, -row, text, size=SMALL, ha="right", va="center", weight=weight)
    bars.text(0, 0.6, "margin", size=SMALL, ha="right", va="bottom", color=GREY)
    bars.set_xlim(-1.3, 1.1)
    bars.set_axis_off()
