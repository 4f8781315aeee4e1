"""The topics that tell where the robot is. The planner and the controller read them alike."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import seconds_of
from stl_planner.ros.executor import Stream
from stl_planner.ros.parameters import Parameter
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import best_effort, subscribe_latched_or_not, within
from stl_planner.ros.transforms import Transforms
from stl_planner.text import printable
from stl_planner.world.frames import FrameTracker, frame_name
from stl_planner.world.renewal import TRANSFORM_TIMEOUT

STATE_PARAMETERS = (
    Parameter(
        "state_source",
        "auto",
        "The topic with the robot's state. auto takes odom while it arrives, and else pose.",
        choices=("auto", "odom", "pose"),
    ),
    Parameter("use_tf", True, "Whether to relate frames through tf2_ros, where that is installed."),
    Parameter(
        "transform_timeout",
        TRANSFORM_TIMEOUT,
        "Seconds for which the transform that places the robot may go unrenewed before a stop; 0 for ever.",
        is_tunable=True,
    ),
)
_ODOMETRY_HOLDS = 2.0
"""Seconds for which one odometry message keeps poses out."""
_POSE_SEARCH_PERIOD = 0.5
"""Wall seconds between two looks for a publisher of poses."""
_JUST_BEFORE = 0.001
"""Seconds before a transform's stamp, at which tf2 knows it only if it has been published more than once."""
_CLOCK_WENT_BACK = 1.0
"""Seconds by which a stamp must go back for tf2's buffer to be cleared."""
_TRANSFORM_WAIT = 2.0
"""Wall seconds from the first state for which an old, latched pose waits for tf2 to hear a transform."""


class StateInput:
    """Passes on one stream of states, each after the transform for it has been put into `frames()`.

    Its topics are in `namespace`.
    """

    def __init__(
        self,
        node: BaseNode,
        parameters: Mapping[str, Any],
        frames: Callable[[], FrameTracker],
        transforms: Transforms,
        on_state: Callable[[Any], None],
        on_localization: Callable[[Any], None],
        depth: int,
        namespace: str = "",
    ) -> None:
        self._node, self._frames, self._transforms = node, frames, transforms
        self._on_state, self._depth, self._pose_topic = on_state, depth, within(namespace, "pose")
        self._needs_poses = parameters["state_source"] == "pose"
        self._odometry_at = self._stamp = -math.inf
        self._first_state_at = math.inf
        if parameters["state_source"] != "pose":
            self._subscribe(Odometry, within(namespace, "odom"), self._take_odometry)
        if parameters["state_source"] != "odom":
            self._pose_search = node.every(_POSE_SEARCH_PERIOD, self._look_for_poses)
        # AMCL latches its pose, and publishes no other until the robot moves.
        subscribe_latched_or_not(
            node, PoseWithCovarianceStamped, within(namespace, "localization"), on_localization, best_effort()
        )

    def _subscribe(self, kind: Any, topic: str, callback: Callable[[Any], None]) -> None:
        subscription = self._node.create_subscription(kind, topic, callback, best_effort(self._depth))
        self._node.streams[subscription] = Stream.NEWEST

    def _look_for_poses(self) -> None:
        """Subscribes to `pose` only once it is needed, and is known to carry our type.

        slam_toolbox publishes another type under that name, and rosbag2 records no topic that has two.
        """
        if time.monotonic() - self._odometry_at < _POSE_SEARCH_PERIOD:
            return
        topic = self._node.resolve_topic_name(self._pose_topic)
        kinds = {publisher.topic_type for publisher in self._node.get_publishers_info_by_topic(topic)}
        if "geometry_msgs/msg/PoseStamped" in kinds:
            self._node.destroy_timer(self._pose_search)
            self._subscribe(PoseStamped, self._pose_topic, self._take_pose)
        elif kinds and self._needs_poses:
            words = f"{topic} is a {min(kinds)}, and is not read: the state must be a PoseStamped"
            self._node.get_logger().warning(printable(words), once=True)

    def _take_odometry(self, message: Odometry) -> None:
        self._odometry_at = time.monotonic()
        self._take(message)

    def _take_pose(self, message: PoseStamped) -> None:
        if time.monotonic() - self._odometry_at > _ODOMETRY_HOLDS:
            self._take(message)

    def _take(self, message: Any) -> None:
        stamp, frames = seconds_of(message.header.stamp), self._frames()
        if stamp == 0:
            # The planner and the controller must agree on a time for it.
            message.header.stamp = self._node.get_clock().now().to_msg()
        if self._transforms.is_listening:
            if stamp < self._stamp - _CLOCK_WENT_BACK:
                # tf2 would take every new transform for an outdated one.
                self._transforms.clear()
            self._look_up(frames, frame_name(message.header.frame_id))
            self._first_state_at = min(self._first_state_at, time.monotonic())
            frames.accepts_old_pose = time.monotonic() - self._first_state_at > _TRANSFORM_WAIT
        self._stamp = stamp
        self._on_state(message)
        for warning in frames.drain_warnings():
            self._node.get_logger().warning(printable(warning))

    def _look_up(self, frames: FrameTracker, frame: str) -> None:
        if frame in ("", frames.mission_frame):
            return
        # The newest, since a localiser's correction is always older than the odometry.
        if (found := self._transforms.message(frames.mission_frame, frame)) is not None:
            links = [found]
            if frames.tree.lineage(frame)[1:2] != [frames.mission_frame]:
                # A lone sample counts as static, but this may be the last of a localiser that has died.
                before = seconds_of(found.header.stamp) - _JUST_BEFORE
                links.insert(0, self._transforms.message(frames.mission_frame, frame, before))
            with suppress(TraceError):
                frames.add_transforms(links)
                return
        frames.tree.clear_dynamic()
