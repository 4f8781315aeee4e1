"""Pictures of a mission and of a trace in it."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from stl_planner.errors import StlPlannerError
from stl_planner.io.files import PathLike, atomic_path, check_writable

if TYPE_CHECKING:
    from collections.abc import Sequence

    from stl_planner.mission.mission import Mission
    from stl_planner.mission.result import PreferenceReport
    from stl_planner.mission.trace import Trace

_DPI = {".png": 220, ".svg": 300, ".pdf": 300, ".gif": 120}
_UNDATED: dict[str, dict[str, None]] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
"""Metadata that leaves out the date, so that the same picture gives the same bytes."""


def check_picture_path(path: PathLike) -> None:
    """Raises StlPlannerError if no picture can be saved at `path`. Call it before long work."""
    if Path(path).suffix.lower() not in _DPI:
        raise StlPlannerError(f"{path}: a picture's name must end in .png, .svg, .pdf or .gif")
    check_writable(path)


def save_picture(
    mission: Mission,
    trace: Trace | None,
    path: PathLike,
    *,
    simulated: bool = False,
    preferences: Sequence[PreferenceReport] = (),
) -> None:
    """Draws the world, and with a trace its motion, its inputs and a timeline of the clauses.

    The suffix of `path` gives the format, and a GIF is animated. The file is written atomically.
    A trace that was `simulated` is shown among the obstacles and people of the mission's `simulation`.
    A result's `preferences` add why any was dropped. Raises StlPlannerError.
    """
    check_picture_path(path)
    # Matplotlib takes longer to import than most missions take to plan.
    from matplotlib import rc_context

    from stl_planner.visualization.figure import MissionFigure
    from stl_planner.visualization.film import save_film
    from stl_planner.visualization.style import SETTINGS

    suffix = Path(path).suffix.lower()
    with rc_context(SETTINGS), warnings.catch_warnings(), atomic_path(path) as scratch:
        # A letter that the font lacks is drawn as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        drawing = MissionFigure(mission, trace, _DPI[suffix], simulated, suffix == ".gif", preferences)
        if suffix == ".gif":
            save_film(drawing, scratch)
            return
        drawing.add_moments()
        drawing.figure.savefig(scratch, dpi="figure", facecolor="white", metadata=_UNDATED.get(suffix))
