"""What a speed mask means for one robot: its zones in m/s, and the variables that they limit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Container

from stl_planner.errors import MissionError
from stl_planner.geometry.speed_zone import SpeedZone
from stl_planner.robots.names import AXIS_SPEEDS, FORWARD_SPEED
from stl_planner.robots.robot import Robot
from stl_planner.world.speed_mask import PERCENT, SpeedMask


def limited_speeds(robot: Robot) -> tuple[str, ...]:
    """The variables whose norm is the robot's speed. Raises MissionError."""
    for names in (AXIS_SPEEDS, (FORWARD_SPEED,)):
        if set(names) <= set(robot.variables):
            return names
    raise MissionError(f"a speed mask limits v, or vx and vy, which a {robot.model.name} does not have")


def speed_zones(mask: SpeedMask, robot: Robot) -> tuple[tuple[SpeedZone, ...], ...]:
    """The zones of each limit that the robot could pass, from the lowest. Raises MissionError."""
    speeds = limited_speeds(robot)
    tops = [max(map(abs, robot.limit(name))) for name in speeds]
    unit = max(tops) / 100 if mask.scale.unit == PERCENT else 1.0
    if unit == math.inf:
        raise MissionError(
            f"the speed mask is in percent of the top speed, "
            f"so the robot needs limits on {' and '.join(speeds)}"
        )
    return tuple(
        tuple(SpeedZone(outline, limit * unit) for outline in outlines)
        for limit, outlines in mask.levels
        if limit * unit < math.hypot(*tops)
    )


def mask_fault(mask: SpeedMask, robot: Robot) -> str:
    """Why a mask cannot apply to a robot. Empty if it can."""
    try:
        speed_zones(mask, robot)
    except MissionError as error:
        return str(error)
    return ""


def named(levels: tuple[tuple[SpeedZone, ...], ...], taken: Container[str]) -> dict[str, SpeedZone]:
    """The zones under names that tell their limits, and that are not `taken`."""
    zones: dict[str, SpeedZone] = {}
    for zone in itertools.chain(*levels):
        names = itertools.chain(
            [zone.caption], (f"{zone.caption} ({number})" for number in itertools.count(2))
        )
        zones[next(name for name in names if name not in taken and name not in zones)] = zone
    return zones
