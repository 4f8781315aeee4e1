"""The inputs over time, against their limits, and the signals."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stl_planner.arrays import Floats
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.text import one_line
from stl_planner.visualization.style import BLUE, INK, PALE, RED, literal

_UNITS = {"v": "m/s", "speed": "m/s", "omega": "rad/s", "steer": "rad", "ax": "m/s²", "ay": "m/s²"}
_MAX_PANELS = 4
"""Inputs that are drawn. More would not be legible beside the world."""
_ONE_LINE_HEIGHT = 0.7
"""Inches. In a lower panel, the unit stands on a line of its own."""
_MAX_SIGNALS = 3
_MIN_RANGE = 0.4
"""The least span of a y axis, in the input's unit, so that noise is not magnified."""
_FAR_LIMIT = 20.0
"""A limit that is this many times the input's largest value would flatten the curve, and is left out."""


def input_series(trace: Trace) -> dict[str, Floats]:
    """The trace's inputs by name, each of shape (samples,), or its speed in m/s if it has none."""
    if trace.inputs:
        return dict(list(trace.inputs.items())[:_MAX_PANELS])
    speeds = np.hypot(np.diff(trace.states["x"]), np.diff(trace.states["y"])) / np.diff(trace.times)
    return {"speed": np.append(speeds, 0.0)}


def signal_series(trace: Trace) -> dict[str, Floats]:
    """As many of the trace's signals as there is room for, those that change first."""
    names = sorted(trace.signals, key=lambda name: np.ptp(trace.signals[name]) == 0)
    return {name: trace.signals[name] for name in names[:_MAX_SIGNALS]}


def draw_signal(axes: Axes, mission: Mission, name: str, times: Floats, values: Floats) -> None:
    """Draws one signal as a zero-order hold over `times`, in seconds."""
    axes.plot(times, values, drawstyle="steps-post", color=INK, linewidth=1.0)
    if isinstance(mission.signals.get(name), bool):
        axes.set(ylim=(-0.3, 1.3), yticks=[0, 1], yticklabels=["no", "yes"])
    else:
        axes.yaxis.set_major_locator(MaxNLocator(2))
    axes.set_ylabel(literal(one_line(name, 8)))
    axes.spines[["top", "right"]].set_visible(False)


def draw_input(axes: Axes, mission: Mission, name: str, times: Floats, values: Floats) -> None:
    """Draws one input as a zero-order hold over `times`, in seconds, with its limits as dashed lines."""
    # The last entry is held for no time.
    held = np.append(values[:-1], values[-2:-1]) if len(values) > 1 else values
    largest = float(np.abs(held).max())
    limits = [end for end in mission.robot.limit(name) if math.isfinite(end)]
    limits = [end for end in limits if largest < 1e-6 or abs(end) <= _FAR_LIMIT * largest]
    axes.axhline(0, color=PALE, linewidth=0.6)
    for end in limits:
        axes.axhline(end, color=RED, linewidth=0.7, linestyle="--")
    axes.plot(times, held, drawstyle="steps-post", color=BLUE, linewidth=1.0)
    low, high = min(0.0, held.min(), *limits), max(0.0, held.max(), *limits)
    padding = max(0.1 * (high - low), (_MIN_RANGE - (high - low)) / 2)
    axes.set_ylim(low - padding, high + padding)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    gap = "\n" if axes.bbox.height < _ONE_LINE_HEIGHT * axes.figure.dpi else " "
    axes.set_ylabel(literal(one_line(name, 14)) + (f"{gap}({_UNITS[name]})" if name in _UNITS else ""))
    axes.spines[["top", "right"]].set_visible(False)
