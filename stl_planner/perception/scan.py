"""A sweep of a planar laser, as the user gives it."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import TraceError

_INCREMENTS = (1e-5, math.pi / 4)
"""The least and the most radians between two rays."""
_MOST_TURNS = 2.0
"""Sweeps overlap by a few rays. A far longer one has its angles in degrees."""
_MOST_ROLL = math.radians(20)
"""From level or from upside down. A laser that is rolled more sees the floor."""
_FARTHEST = 1000.0
"""Metres that stand for a longer or an infinite `range_max`."""


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep, as in sensor_msgs/LaserScan. Ray i points at `angle_min + i * angle_increment` radians.

    `ranges` are in metres. +inf, or `range_max` and more, is no return; -inf is nearer than `range_min`; NaN,
    0 and less than `range_min` tell nothing. `pose` is the sensor's (x, y, yaw) on the robot, with a fourth
    number, a roll of π, if it is upside down. `stamp` is when the sweep was taken, on the clock of the
    robot's state; None is the time of the newest state.
    """

    ranges: ArrayLike
    angle_min: float
    angle_increment: float
    range_max: float
    range_min: float = 0.0
    pose: tuple[float, ...] = (0.0, 0.0, 0.0)
    stamp: float | None = None


def checked_scan(scan: Any) -> Scan:
    """A copy of `scan`, upright and with its rays anticlockwise. Raises TraceError."""
    if not isinstance(scan, Scan):
        raise TraceError(f"scan must be a Scan, not {scan!r:.60}")
    ranges = _ranges(scan.ranges)
    first, increment, least = (
        finite_number(f"scan: {name}", getattr(scan, name))
        for name in ("angle_min", "angle_increment", "range_min")
    )
    if not _INCREMENTS[0] <= abs(increment) <= _INCREMENTS[1]:
        sizes = "from {:g} to {:.2f} radians".format(*_INCREMENTS)
        raise TraceError(f"scan: angle_increment must be {sizes} either way, not {increment:g}")
    if (turns := abs(increment) * len(ranges) / math.tau) > _MOST_TURNS:
        raise TraceError(f"scan: the rays span {turns:.1f} turns; angle_increment must be in radians")
    if least < 0:
        raise TraceError(f"scan: range_min must be 0 or more, not {least:g}")
    is_endless = isinstance(scan.range_max, Real) and scan.range_max == math.inf
    most = (
        _FARTHEST
        if is_endless
        else min(finite_number("scan: range_max", scan.range_max, math.inf), _FARTHEST)
    )
    if most <= least:
        raise TraceError(f"scan: range_max must be more than range_min, {least:g}, not {most:g}")
    x, y, yaw, roll = _mount(scan.pose)
    if math.cos(roll) < 0:
        first, increment = -first, -increment
    if increment < 0:
        ranges, first, increment = ranges[::-1], first + (len(ranges) - 1) * increment, -increment
    stamp = None if scan.stamp is None else finite_number("scan: stamp", scan.stamp, math.inf)
    return Scan(ranges, first, increment, most, least, (x, y, yaw), stamp)


def finite_number(name: str, value: Any, most: float = limits.COORDINATE) -> float:
    """`value` as a float that is smaller than `most`. Raises TraceError."""
    number: Any = value if isinstance(value, (float, Real)) else math.nan
    if not abs(number) < min(most, sys.float_info.max):
        within = f" within ±{most:g}" if most < math.inf else ""
        raise TraceError(f"{name} must be a finite number{within}, not {value!r:.40}")
    return float(value)


def _ranges(given: Any) -> Floats:
    try:
        ranges = np.asarray(given)
    except (TypeError, ValueError):
        ranges = np.zeros(())
    if ranges.ndim != 1 or ranges.dtype.kind not in "fiu":
        raise TraceError(f"scan: ranges must be a flat list of numbers, not {given!r:.60}")
    if not 2 <= len(ranges) <= limits.SCAN_RAYS:
        raise TraceError(f"scan: there must be 2 to {limits.SCAN_RAYS:,} ranges, not {len(ranges):,}")
    return ranges.astype(float)


def _mount(pose: Any) -> list[float]:
    """The sensor's x, y, yaw and roll."""
    parts = list(pose) if np.iterable(pose) else []
    if len(parts) not in (3, 4):
        raise TraceError(f"scan: pose must be (x, y, yaw) or (x, y, yaw, roll), not {pose!r:.60}")
    mount = [finite_number("scan: each part of pose", part) for part in [*parts, 0.0][:4]]
    if abs(math.sin(mount[3])) > math.sin(_MOST_ROLL):
        raise TraceError(f"scan: the roll in pose must be 0, or 3.14 for upside down, not {mount[3]:g}")
    return mount
