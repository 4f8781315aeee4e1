"""Reads maps and speed masks from nav_msgs/OccupancyGrid messages, be they rclpy's or a bag's."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from stl_planner.errors import MapError, StlPlannerError, suggestion
from stl_planner.geometry.pose import pose_of
from stl_planner.io.map_file import MapWarning
from stl_planner.mission.mission import Mission
from stl_planner.world.occupancy import OCCUPIED_FROM, Grid, OccupancyMap, check_map_size
from stl_planner.world.speed_mask import SpeedMask, SpeedScale

UNKNOWN_CHOICES = ("mission", "blocked", "free")


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """How grids on topics are read. The fields are the planner node's parameters. Raises MapError."""

    map_unknown: str = "mission"
    """What unknown cells, and all that lies off the map, are: as in the mission's map, or else blocked."""
    map_threshold: int = OCCUPIED_FROM
    """The occupancy, in percent, from which a cell blocks the robot."""
    speed_mask_base: float = SpeedScale.base
    speed_mask_multiplier: float = SpeedScale.multiplier
    speed_mask_unit: str = SpeedScale.unit

    def __post_init__(self) -> None:
        if self.map_unknown not in UNKNOWN_CHOICES:
            hint = suggestion(str(self.map_unknown), UNKNOWN_CHOICES)
            raise MapError(f"unknown map_unknown '{self.map_unknown}'{hint}")
        if not (isinstance(self.map_threshold, Integral) and 1 <= int(self.map_threshold) <= 100):
            raise MapError(
                f"map_threshold must be a whole percentage from 1 to 100, not {self.map_threshold!r}"
            )
        _ = self.speed_scale

    @property
    def speed_scale(self) -> SpeedScale:
        return SpeedScale(self.speed_mask_base, self.speed_mask_multiplier, self.speed_mask_unit)


class MapReader:
    """Makes grids ready to plan on. One that repeats the last gives the same object, at little cost."""

    def __init__(self, base: Mission | None, options: MapOptions) -> None:
        own = base.map.static if base and base.map else None
        inherits_free = options.map_unknown == "mission" and own is not None and own.unknown_is_free
        self._unknown_is_free, self._options = inherits_free or options.map_unknown == "free", options
        self._map: OccupancyMap | None = None
        self._speed_mask: SpeedMask | None = None

    def map(self, message: Any) -> OccupancyMap:
        """Raises StlPlannerError."""
        world = OccupancyMap(Grid(*_contents(message), self._unknown_is_free, self._options.map_threshold))
        if self._map is None or world != self._map:
            build_indices(world)
            self._map = world
        return self._map

    def speed_mask(self, message: Any) -> SpeedMask:
        """Warns of what is simplified or ignored. Raises StlPlannerError."""
        try:
            grid, scale = Grid(*_contents(message)), self._options.speed_scale
        except StlPlannerError as error:
            raise MapError(f"the speed mask is refused: {error}") from None
        if self._speed_mask is None or self._speed_mask.fingerprint != SpeedMask.fingerprint_of(grid, scale):
            self._speed_mask = SpeedMask(grid, scale)
            for text in self._speed_mask.warnings:
                warnings.warn(text, MapWarning, stacklevel=2)
        return self._speed_mask


def build_indices(world: OccupancyMap) -> None:
    """Builds the walls and the distance field, whose first use would otherwise hold up the loop."""
    corner = np.array([world.grids[0].origin[:2]])
    world.distance(corner, corner)
    world.approximate_distance(corner)
    hash(world)


def _contents(message: Any) -> tuple[np.ndarray, float, tuple[float, float, float]]:
    """A copy of the cells, the resolution and the origin."""
    info = message.info
    width, height = int(info.width), int(info.height)
    check_map_size(width, height)
    if len(message.data) != width * height:
        raise MapError(f"the map is {width} x {height} cells, but its data has {len(message.data):,}")
    rotation = info.origin.orientation
    # Many map publishers leave the orientation at its C++ default of all zeros.
    is_unset = rotation.x == rotation.y == rotation.z == rotation.w == 0
    try:
        origin = (info.origin.position.x, info.origin.position.y, 0.0)
        origin = origin if is_unset else pose_of(info.origin.position, rotation)
    except StlPlannerError as error:
        raise MapError(f"the map's origin: {error}") from None
    # The message has single precision, in which 0.05 is not the 0.05 of the map's file.
    resolution = float(str(np.float32(info.resolution)))
    return np.array(message.data, dtype=np.int8).reshape(height, width), resolution, origin
