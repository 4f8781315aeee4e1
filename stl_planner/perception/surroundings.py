"""All that the robot has sensed, in the mission's frame."""

from __future__ import annotations

import math
from typing import NamedTuple

from stl_planner.geometry.pose import Pose
from stl_planner.perception.obstacle import Obstacle, Tracks
from stl_planner.perception.obstacle_layer import ObstacleLayer
from stl_planner.perception.scan import PlacedScan, Scan
from stl_planner.world.occupancy import Grid


class Sight(NamedTuple):
    """What the laser can see, as it is built and mounted."""

    reach: float = math.inf
    """Metres ahead of the robot's centre."""
    sees_behind: bool = True


class Surroundings:
    """The obstacle layer and the tracks. Times are seconds on a clock that only moves forward."""

    def __init__(self) -> None:
        self.layer, self.sight = ObstacleLayer(), Sight()
        self.is_sensing = False
        """Whether a scan or a list of obstacles has ever come."""
        self.time = 0.0
        """That of the robot's newest state."""
        self._reported, self._reported_at = Tracks.of([]), 0.0

    @property
    def tracks(self) -> Tracks:
        """The reported obstacles, and those that move in the scans, as they are at `time`."""
        return self._reported.after(self.time - self._reported_at)

    def add_scan(self, scan: Scan, time: float, pose: Pose, radius: float, walls: Grid | None) -> None:
        """Takes a scan from a robot of `radius` metres that was at `pose`. `walls` is the static map."""
        placed, self.is_sensing = PlacedScan(scan, pose, radius), True
        self.layer.update(placed, placed.hits)

    def set_obstacles(self, obstacles: list[Obstacle], time: float) -> None:
        """Takes all that a tracker follows."""
        self._reported, self._reported_at, self.is_sensing = Tracks.of(obstacles), time, True
