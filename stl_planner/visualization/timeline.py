"""A row for each clause: its windows, its condition's robustness over time, and its margin."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
from stl_planner.logic.term import TEMPORAL, Term
from stl_planner.mission.result import Status
from stl_planner.mission.windows import spelt_out, windows_of
from stl_planner.monitoring.breakdown import Breakdown, ClauseReport
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.text import one_line
from stl_planner.visualization.style import BLUE, GREEN, GREY, INK, RED, SMALL

_MOST_ROWS = 16
LABEL_WIDTH = 50
_MOST_POINTS = 1000
_HALF_ROW = 0.42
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


def rows_of(breakdown: Breakdown) -> list[int]:
    """The clauses that get a row: all, or else those with the least margin."""
    by_margin = sorted(range(len(breakdown.clauses)), key=lambda index: breakdown.clauses[index].margin)
    return sorted(by_margin[:_MOST_ROWS])


def draw_timeline(axes: Axes, bars: Axes, monitor: TraceSignals, breakdown: Breakdown) -> list[Artist]:
    """Draws within the time limits of `axes`, the margins in `bars`, and returns entries for a legend."""
    rows, end = rows_of(breakdown), axes.get_xlim()[1]
    clauses, resolver = [breakdown.clauses[index] for index in rows], monitor.mission.resolver()
    nested: list[Artist] = []
    for row, (index, clause) in enumerate(zip(rows, clauses, strict=True)):
        for first, last in clause.windows:
            size = (max(min(last, end) - first, end / 300), 2 * _HALF_ROW)
            axes.add_artist(Rectangle((first, -row - _HALF_ROW), *size, facecolor=_WINDOW))
        formula = monitor.mission.clauses[index].formula
        for first, last in _nested_windows(spelt_out(formula, monitor.mission)):
            size = (min(last, end) - first, 2 * _HALF_ROW)
            nested = [axes.add_artist(Rectangle((first, -row - _HALF_ROW), *size, **_NESTED))]
        _draw_curve(axes, -row, monitor, resolver.resolve(formula))
        for time, look in (
            (clause.tightest_at, _TIGHTEST),
            (clause.met_at, _MET),
            (clause.violated_at, _VIOLATED),
        ):
            if time is not None:
                axes.add_artist(_mark(look, [time], [-row])).set_clip_on(False)
    axes.set_yticks(-np.arange(len(rows)), [one_line(clause.text, LABEL_WIDTH) for clause in clauses])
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
        Patch(facecolor=to_rgba(GREEN, 0.5), label="condition holds"),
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


def _mark(look: dict[str, Any], times: Sequence[float] = (), rows: Sequence[float] = ()) -> Line2D:
    return Line2D(times, rows, linestyle="", zorder=5, **look)


def _draw_curve(axes: Axes, level: float, monitor: TraceSignals, term: Term) -> None:
    """The robustness of what the clause's temporal operators are about, squeezed to the row's height."""
    while term.kind in TEMPORAL:
        term = term.operands[-1]
    values = signals(term, monitor.signal, len(monitor.grid) - 1)[term][: monitor.known]
    values = values[: len(values) - (0 if term.is_instant else term.reach)]
    finite = np.abs(values[np.isfinite(values)])
    if len(finite) == 0:
        return
    peak = values[np.isfinite(values)].max()
    scale = max(peak, np.median(finite) / (8 if peak > 0 else 2), 1e-9)
    times, heights = _thinned(monitor.grid[: len(values)] - monitor.grid[0], values / scale)
    heights = level + _HALF_ROW * np.where(heights > 0, np.minimum(heights, 1), np.tanh(heights / 3))
    axes.axhline(level, color=GREY, linewidth=0.3)
    holds = heights >= level
    axes.fill_between(
        times, level, heights, where=list(holds), interpolate=True, color=GREEN, alpha=0.5, linewidth=0
    )
    axes.plot(times, heights, color=GREY, linewidth=0.6)


def _thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Few enough points to draw, each the least of those that it stands for."""
    starts = np.arange(0, len(times), 1 + len(times) // _MOST_POINTS)
    return times[starts], np.minimum.reduceat(values, starts)


def _draw_margins(bars: Axes, clauses: list[ClauseReport]) -> None:
    longest = max([abs(clause.margin) for clause in clauses if math.isfinite(clause.margin)], default=0.0)
    for row, clause in enumerate(clauses):
        length = abs(clause.margin) / (longest or 1.0) if math.isfinite(clause.margin) else 0.0
        bars.add_artist(Rectangle((0.1, -row - 0.25), length, 0.5, facecolor=_COLOURS[clause.status]))
        weight = "bold" if clause.is_limiting else "normal"
        bars.text(
            0, -row, clause.margin_text.replace("<=", "≤"), size=SMALL, ha="right", va="center", weight=weight
        )
    bars.text(0, 0.6, "margin", size=SMALL, ha="right", va="bottom", color=GREY)
    bars.set_xlim(-1.3, 1.1)
    bars.set_axis_off()
