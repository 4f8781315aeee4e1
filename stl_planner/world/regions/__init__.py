"""The kinds of region, one a file. Every module here is imported, so a new kind needs no other edit."""

import importlib
import pkgutil
from functools import cache

from stl_planner.geometry.region import Region
from stl_planner.world.regions.box import Box
from stl_planner.world.regions.circle import Circle
from stl_planner.world.regions.polygon import Polygon

__all__ = ["Box", "Circle", "Polygon", "Region", "region_kinds"]


@cache
def region_kinds() -> dict[str, type[Region]]:
    """The class for each key that a mission file can use."""
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    return {
        value.kind: value
        for module in modules
        for value in vars(module).values()
        # Python 3.10 takes `tuple[float, float]` for a type, which issubclass then refuses.
        if isinstance(value, type) and "kind" in vars(value) and issubclass(value, Region)
    }
