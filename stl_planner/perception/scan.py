"""A sweep of a planar laser."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stl_planner.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep, as in sensor_msgs/LaserScan. Ray i points at `angle_min + i * angle_increment` radians.

    `ranges` are in metres. `pose` is the sensor's (x, y, yaw) on the robot. `stamp` is when the sweep was
    taken, on the clock of the robot's state; None is the time of the newest state.
    """

    ranges: ArrayLike
    angle_min: float
    angle_increment: float
    range_max: float
    range_min: float = 0.0
    pose: tuple[float, float, float] = (0.0, 0.0, 0.0)
    stamp: float | None = None


class PlacedScan:
    """A scan in the mission's frame, from a robot of `radius` metres at `pose`. Points are complex."""

    def __init__(self, scan: Scan, pose: Pose, radius: float) -> None:
        sensor, ranges = pose.compose(Pose(*scan.pose)), np.asarray(scan.ranges, dtype=float)
        self.origin, self._first = complex(*sensor[:2]), sensor.yaw + scan.angle_min
        self._increment, self._free = scan.angle_increment, np.minimum(ranges, scan.range_max)
        ends = self.origin + self._free * np.exp(
            1j * (self._first + self._increment * np.arange(len(ranges)))
        )
        self.hits = ends[(ranges < scan.range_max) & (np.abs(ends - complex(*pose[:2])) > radius)]

    def depth_behind(self, points: np.ndarray) -> np.ndarray:
        """The metres by which the rays on both sides of each point reach beyond it."""
        offsets = points - self.origin
        rays = ((np.angle(offsets) - self._first) % (2 * np.pi) / self._increment).astype(int)
        reach = np.minimum(*[self._free.take(rays + side, mode="wrap") for side in (0, 1)])
        return np.asarray(reach - np.abs(offsets))
