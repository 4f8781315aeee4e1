"""What a launch file needs to know of a mission.

An apt install runs `ros2 launch` under the system's Python, which lacks what `load_mission` imports.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import NamedTuple

from stl_planner import limits
from stl_planner.errors import MissionError, StlPlannerError
from stl_planner.io.files import plain_lines, read_text
from stl_planner.io.yaml_tree import compose
from stl_planner.resources import mission_path


class MissionPreview(NamedTuple):
    """`frame` is None unless the file names one. `robots` are a team's names."""

    frame: str | None = None
    simulates_laser: bool = False
    robots: tuple[str, ...] = ()


def preview(name: str) -> MissionPreview:
    """Of a file or an example, if `name` is not empty. What is wrong with it is for the nodes to report."""
    with suppress(StlPlannerError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if name:
            text = read_text(mission_path(name), MissionError, limits.YAML_BYTES)
            keys = compose(plain_lines(text), name, MissionError).entries(
                ("frame", "simulation", "robots"), closed=False
            )
            given = {key: node for key, node in keys.items() if not node.is_null}
            simulated = given["simulation"].entries(("laser",), closed=False) if "simulation" in given else {}
            frame = given["frame"].text() if "frame" in given else None
            robots = tuple(given["robots"].entries()) if "robots" in given else ()
            return MissionPreview(frame, "laser" in simulated, robots if len(robots) <= limits.ROBOTS else ())
    return MissionPreview()
