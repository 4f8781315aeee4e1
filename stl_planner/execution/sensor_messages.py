"""Reads LaserScan and ObstacleArray messages, rclpy's or a bag's, and relates their frames to the robot's."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stl_planner import limits
from stl_planner.errors import LimitError, MissionError, TraceError
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.pose import Pose
from stl_planner.geometry.transform import Transform, body_of, spatial_measurement_of
from stl_planner.perception.obstacle import Obstacle
from stl_planner.perception.scan import Scan
from stl_planner.text import one_line
from stl_planner.world.frames import FrameError, FrameTracker, frame_name
from stl_planner.world.transform_tree import StampedTransform, interpolated

Lookup = Callable[[str, str, float | None], StampedTransform | None]
"""As `TransformTree.lookup`: where a source frame lies in a target frame, at a stamp or at the latest."""
BASE_FRAME = "base_link"
"""The robot's frame, unless its odometry names another."""
_POSES_KEPT = 500
_CLOCK_WENT_BACK = 1.0
"""Seconds by which a state's stamp must go back for the kept poses to be dropped."""
_MOST_TILT = math.radians(20)
"""A laser that is tilted more sees the floor or the ceiling, and not what is in the way."""
_HALF_ROLL = Transform(rotation=(1.0, 0.0, 0.0, 0.0))


class SensorReader:
    """Turns messages into scans on the robot and obstacles in the mission's frame, with their stamps.

    Transforms come from `lookup`, by default in the tree of `frames()`. Where those do not place the laser,
    `scan_pose` does: (x, y, yaw) on the robot, and optionally a roll. With `scan_zero_is_free`, a range of 0
    means no return. Raises MissionError.
    """

    def __init__(
        self,
        frames: Callable[[], FrameTracker],
        lookup: Lookup | None = None,
        scan_pose: Sequence[float] | None = None,
        scan_zero_is_free: bool = False,
    ) -> None:
        self._frames, self._zero_is_free = frames, scan_zero_is_free
        self._lookup = lookup or frames().tree.lookup
        self._given_mount = None if scan_pose is None else _mount_of(scan_pose)
        self._base_frame, self._state_frame = BASE_FRAME, ""
        self._poses: deque[StampedTransform] = deque(maxlen=_POSES_KEPT)
        """The robot's, in the frame of its state."""

    def note_state(self, message: Any) -> None:
        """Takes an Odometry or a PoseStamped. One that cannot be placed in the mission's frame is ignored."""
        try:
            state = spatial_measurement_of(message)
            self._frames().origin_of(state.frame)
        except TraceError:
            return
        frame, poses = frame_name(state.frame), self._poses
        if poses and (frame != self._state_frame or state.stamp < poses[-1].stamp - _CLOCK_WENT_BACK):
            poses.clear()
        if not poses or state.stamp > poses[-1].stamp:
            poses.append(StampedTransform(state.stamp, body_of(state)))
        self._state_frame = frame
        self._base_frame = frame_name(getattr(message, "child_frame_id", "")) or self._base_frame

    def scan(self, message: Any) -> Scan | None:
        """From a sensor_msgs/LaserScan. None until the robot has been placed.

        Raises FrameError if nothing places the laser, and TraceError if it is not level.
        """
        body = self._body(math.inf)
        if body is None:
            return None
        mount = self._mount(frame_name(message.header.frame_id))
        if body.is_upside_down:
            mount = _HALF_ROLL.compose(mount)
        if (tilt := math.acos(min(abs(mount.rotate((0.0, 0.0, 1.0))[2]), 1.0))) > _MOST_TILT:
            raise TraceError(f"the laser is tilted by {math.degrees(tilt):.0f} degrees, and must be level")
        ranges, pose = np.asarray(message.ranges), (*mount.pose, math.pi * mount.is_upside_down)
        if self._zero_is_free:
            ranges = np.where(ranges == 0, np.inf, ranges)
        angles = message.angle_min, message.angle_increment
        return Scan(ranges, *angles, message.range_max, message.range_min, pose, _stamp_of(message))

    def obstacles(self, message: Any) -> tuple[list[Obstacle], float | None] | None:
        """Those of a stl_planner/ObstacleArray, and their stamp. None until the robot has been placed.

        Raises FrameError or LimitError.
        """
        if (count := len(message.obstacles)) > limits.OBSTACLES:
            raise LimitError(f"there are {count:,} obstacles; the limit is {limits.OBSTACLES:,}")
        stamp = _stamp_of(message)
        body = self._body(stamp or math.inf)
        if body is None:
            return None
        origin = self._origin(frame_name(message.header.frame_id), stamp, body) if count else Transform()
        return [_placed(each, origin) for each in message.obstacles], stamp

    def origin_now(self, frame: str) -> Transform | None:
        """Where any `frame` lies in the mission's, or None if that is not known."""
        body = self._body(math.inf)
        with suppress(FrameError):
            return None if body is None else self._origin(frame, None, body)
        return None

    def _body(self, stamp: float) -> Transform | None:
        """Where the robot was in the mission's frame, or None if that is not known."""
        try:
            origin = self._frames().origin_of(self._state_frame)
        except FrameError:
            return None
        return origin.compose(interpolated(self._poses, stamp)) if self._poses else None

    def _mount(self, frame: str) -> Transform:
        """Where the laser's `frame` lies on the robot."""
        base = self._base_frame
        if frame not in ("", base) and (chain := self._lookup(base, frame, None)):
            return chain.transform
        if self._given_mount is not None:
            return self._given_mount
        if frame != base:
            raise FrameError(
                f"the scan is in the frame '{one_line(frame, 80)}', and no transform relates that to the "
                f"robot's '{one_line(base, 80)}'; provide one, or give the laser's [x, y, yaw] as scan_pose"
            )
        return Transform()

    def _origin(self, frame: str, stamp: float | None, body: Transform) -> Transform:
        """Where `frame` lay in the mission's at `stamp`, when the robot was at `body`."""
        frames = self._frames()
        if frame in (frames.mission_frame, self._state_frame):
            return frames.origin_of(frame)
        if frame == self._base_frame:
            return body
        if frame:
            mount = self._lookup(self._base_frame, frame, None)
            if mount is not None and mount.stamp == math.inf:
                return body.compose(mount.transform)
            for target in (frames.mission_frame, self._state_frame):
                if chain := self._lookup(target, frame, stamp):
                    return frames.origin_of(target).compose(chain.transform)
            if mount is not None:
                return body.compose(mount.transform)
        raise FrameError(
            f"the obstacles are in the frame '{one_line(frame, 80)}', and no transform relates that to the "
            f"mission's '{frames.mission_frame}'"
        )


def _stamp_of(message: Any) -> float | None:
    return seconds_of(message.header.stamp) or None


def _mount_of(pose: Sequence[float]) -> Transform:
    try:
        x, y, yaw, roll = (*map(float, pose), *[0.0] * (len(pose) == 3))
    except (TypeError, ValueError):
        x = y = yaw = roll = math.nan
    if not all(abs(value) <= limits.COORDINATE for value in (x, y, yaw, roll)):
        raise MissionError(
            f"scan_pose must be finite numbers [x, y, yaw] or [x, y, yaw, roll], not {pose!r:.80}"
        )
    if abs(math.sin(roll)) > math.sin(_MOST_TILT):
        raise MissionError(f"the roll in scan_pose must be 0, or 3.14 for upside down, not {roll:g}")
    level = Transform.level(Pose(x, y, yaw))
    return level.compose(_HALF_ROLL) if math.cos(roll) < 0 else level


def _placed(entry: Any, origin: Transform) -> Obstacle:
    at, moves = entry.position, entry.velocity
    x, y, _ = origin.compose(Transform((at.x, at.y, at.z))).translation
    vx, vy, _ = origin.rotate((moves.x, moves.y, moves.z))
    return Obstacle(entry.id, x, y, vx, vy, float(entry.radius))
