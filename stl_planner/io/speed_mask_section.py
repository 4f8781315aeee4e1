"""Reads the key `speed_mask` of a mission file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from stl_planner.io.map_file import load_speed_mask, named_path
from stl_planner.io.yaml_tree import Node
from stl_planner.world.speed_mask import UNITS, SpeedMask


def read_speed_mask(node: Node, directory: Path | None) -> SpeedMask:
    """From a file's name, or a mapping with `file` and any of `base`, `multiplier` and `unit`."""
    keys = node.entries(("file", "base", "multiplier", "unit")) if node.shape == "mapping" else {"file": node}
    if "file" not in keys:
        raise node.error("the key 'file' is missing")
    scale: dict[str, Any] = {name: keys[name].number() for name in ("base", "multiplier") if name in keys}
    if "unit" in keys:
        scale["unit"] = keys["unit"].choice(UNITS)
    path = named_path(keys["file"], directory)
    with node.blamed():
        return load_speed_mask(path, **scale)
