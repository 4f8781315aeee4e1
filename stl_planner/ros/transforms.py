"""The transforms that tf2_ros hears, where that is installed."""

from __future__ import annotations

import math
from typing import Any

from rclpy.time import Time

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.transform import transform_of
from stl_planner.ros.executor import Stream
from stl_planner.ros.process import BaseNode
from stl_planner.world.transform_tree import StampedTransform

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class Transforms:
    """A tf2 buffer. Unless it is wanted and tf2_ros is installed, it listens to nothing and stays empty."""

    def __init__(self, node: BaseNode, is_wanted: bool) -> None:
        self.is_listening = is_wanted and tf2_ros is not None
        self._buffer: Any = tf2_ros.Buffer() if self.is_listening else None
        if self.is_listening:
            self._listener = tf2_ros.TransformListener(self._buffer, node)
            node.streams[self._listener.tf_sub] = Stream.ALL

    def clear(self) -> None:
        if self.is_listening:
            self._buffer.clear()

    def message(self, target: str, source: str, stamp: float | None = None) -> Any:
        """The TransformStamped at `stamp` seconds, or else the newest. None if no chain joins the frames."""
        if not self.is_listening:
            return None
        try:
            return self._buffer.lookup_transform(target, source, Time(seconds=max(stamp or 0, 0)))
        except tf2_ros.TransformException:
            return self.message(target, source) if stamp else None

    def lookup(self, target: str, source: str, stamp: float | None) -> StampedTransform | None:
        """The same as a transform, whose stamp is infinite if the chain is static."""
        if (found := self.message(target, source, stamp)) is None:
            return None
        try:
            transform = transform_of(found.transform.translation, found.transform.rotation)
        except TraceError:
            return None
        return StampedTransform(seconds_of(found.header.stamp) or math.inf, transform)
