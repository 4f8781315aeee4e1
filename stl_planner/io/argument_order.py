"""Tells a mission from a recorded drive, so that the two may be given in either order."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from stl_planner.errors import StlPlannerError
from stl_planner.io.files import PathLike
from stl_planner.resources import mission_path

_DRIVE_SUFFIXES = (".mcap", ".db3", ".zstd", ".bag", ".csv", ".tsv", ".tum")
_DRIVE, _FOLDER, _UNKNOWN, _MISSION = range(4)
"""From the least to the most like a mission."""


def are_swapped(mission: PathLike, drive: PathLike) -> bool:
    """Whether `drive` looks more like the mission than `mission` does. In doubt, it does not."""
    return _likeness(os.fspath(drive)) > _likeness(os.fspath(mission))


def _likeness(given: str) -> int:
    path = Path(given)
    suffix = path.suffix.lower()
    if suffix in _DRIVE_SUFFIXES or path.name == "metadata.yaml" or os.path.lexists(path / "metadata.yaml"):
        return _DRIVE
    with suppress(StlPlannerError):
        if suffix in (".yaml", ".yml") or mission_path(given) != given:
            return _MISSION
    return _FOLDER if os.path.isdir(path) else _UNKNOWN  # noqa: PTH112
