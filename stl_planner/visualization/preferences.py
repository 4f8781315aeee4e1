"""The lines under a picture that tell of the preferences."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from stl_planner.mission.result import PreferenceReport
from stl_planner.text import one_line
from stl_planner.visualization.style import GREEN, INK

_LINE_WIDTH, _MOST_LINES = 140, 2
"""Characters, and lines for one preference."""


def preference_lines(reports: Sequence[PreferenceReport]) -> list[tuple[str, str]]:
    """Each line's text and colour."""
    return [
        (line, GREEN if report.met else INK)
        for report in reports
        for line in textwrap.wrap(
            one_line(f"Preference {report}".replace("`", ""), _LINE_WIDTH * (_MOST_LINES + 1)),
            _LINE_WIDTH,
            subsequent_indent="    ",
            max_lines=_MOST_LINES,
            placeholder="...",
        )
    ]
