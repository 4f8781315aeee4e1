"""The transforms that tf2_ros hears, where that is installed."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.time import Time

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.transform import transform_of
from stl_planner.ros.executor import Stream
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import latched, within
from stl_planner.world.transform_tree import StampedTransform

try:
    import tf2_ros
    from tf2_msgs.msg import TFMessage
except ImportError:
    tf2_ros = None

_DEPTH = 100
"""Messages that may wait on a topic of transforms, as in tf2's own listener."""


class Transforms:
    """tf2's buffers. Unless it is wanted and tf2_ros is installed, it listens to nothing and stays empty."""

    def __init__(self, node: BaseNode, is_wanted: bool) -> None:
        self._node, self.is_listening = node, is_wanted and tf2_ros is not None
        self._buffers: list[Any] = [tf2_ros.Buffer()] if self.is_listening else []
        if self.is_listening:
            self._listener = tf2_ros.TransformListener(self._buffers[0], node)
            node.streams[self._listener.tf_sub] = Stream.ALL

    def of_robot(self, name: str) -> Transforms:
        """These, and before them the `tf` and `tf_static` of a team's robot, whose frames are its own."""
        if not (name and self.is_listening):
            return self
        own, buffer = copy.copy(self), tf2_ros.Buffer()
        own._buffers = [buffer, *self._buffers]

        def listen(topic: str, store: Callable[[Any, str], None], quality: Any) -> Any:
            def take(message: Any) -> None:
                for link in message.transforms:
                    store(link, name)

            return self._node.create_subscription(TFMessage, within(name, topic), take, quality)

        self._node.streams[listen("tf", buffer.set_transform, _DEPTH)] = Stream.ALL
        listen("tf_static", buffer.set_transform_static, latched(_DEPTH))
        return own

    def clear(self) -> None:
        for buffer in self._buffers:
            buffer.clear()

    def message(self, target: str, source: str, stamp: float | None = None) -> Any:
        """The TransformStamped at `stamp` seconds, or else the newest. None if no chain joins the frames."""
        for buffer in self._buffers:
            for seconds in (max(stamp, 0), 0) if stamp else (0,):
                with suppress(tf2_ros.TransformException):
                    return buffer.lookup_transform(target, source, Time(seconds=seconds))
        return None

    def lookup(self, target: str, source: str, stamp: float | None) -> StampedTransform | None:
        """The same as a transform, whose stamp is infinite if the chain is static."""
        if (found := self.message(target, source, stamp)) is None:
            return None
        try:
            transform = transform_of(found.transform.translation, found.transform.rotation)
        except TraceError:
            return None
        return StampedTransform(seconds_of(found.header.stamp) or math.inf, transform)
