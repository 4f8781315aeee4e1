"""Colours and fonts. The palette is Okabe and Ito's, which colour-blind readers can tell apart."""

from __future__ import annotations

from typing import Any

from matplotlib import rcParams

GREEN, RED, BLUE, ORANGE = "#009e73", "#d55e00", "#0072b2", "#e69f00"
INK, GREY, PALE = "#222222", "#8a8a8a", "#e4e4e4"
TIME_COLOURS = "plasma"
TEAM_OPACITY = 0.8
"""That of an area in a robot's colour."""
SMALL = 6.5
"""The font size of labels, in points."""
SETTINGS: dict[Any, Any] = {
    # `literal` relies on this. Matplotlib 3.5 has no such setting, and always does it.
    **({"text.parse_math": True} if "text.parse_math" in rcParams else {}),
    "text.usetex": False,
    "text.color": INK,
    "font.family": "DejaVu Sans",
    "font.size": 7.5,
    "axes.edgecolor": GREY,
    "axes.facecolor": "white",
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": False,
    "axes.labelpad": 2.0,
    "axes.linewidth": 0.6,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "hatch.linewidth": 0.4,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {
            "color": GREY,
            "labelcolor": INK,
            "labelsize": SMALL,
            "major.pad": 2.0,
            "major.size": 2.5,
            "major.width": 0.6,
        }.items()
    },
    "savefig.bbox": "standard",
    # Publishers refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "stl_planner",
}


def literal(text: str) -> str:
    """A user's text as Matplotlib must be given it, so that `$` starts no mathematics."""
    return text.replace("$", r"\$")
