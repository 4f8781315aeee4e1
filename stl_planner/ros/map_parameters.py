"""The planner node's parameters for the grids that it gets on topics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from stl_planner.execution.map_messages import UNKNOWN_CHOICES, MapOptions
from stl_planner.limits import COORDINATE
from stl_planner.ros.parameters import Parameter
from stl_planner.world.speed_mask import UNITS

MAP_PARAMETERS = (
    Parameter(
        "map_unknown",
        MapOptions.map_unknown,
        "What unknown cells on `map`, and all beyond its edge, are. mission follows the mission's map file.",
        choices=UNKNOWN_CHOICES,
    ),
    Parameter(
        "map_threshold", MapOptions.map_threshold, "The occupancy from which a cell on `map` blocks.", 1, 100
    ),
    Parameter("use_speed_mask", False, "Whether to read `speed_filter_mask`, and plan only with a mask."),
    Parameter(
        "speed_mask_base", MapOptions.speed_mask_base, "A limit is base + multiplier * value.", -COORDINATE
    ),
    Parameter("speed_mask_multiplier", MapOptions.speed_mask_multiplier, "See speed_mask_base.", -COORDINATE),
    Parameter("speed_mask_unit", MapOptions.speed_mask_unit, "That of the mask's limits.", choices=UNITS),
)


def map_options(values: Mapping[str, Any]) -> MapOptions:
    """Raises MapError."""
    return MapOptions(**{field.name: values[field.name] for field in fields(MapOptions)})
