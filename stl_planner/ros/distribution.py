"""What differs between ROS 2 Humble, Jazzy and Kilted, where our code cannot be the same for all."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

try:
    from rclpy.event_handler import SubscriptionEventCallbacks

    _IS_HUMBLE = False
except ImportError:
    from rclpy.qos_event import SubscriptionEventCallbacks

    _IS_HUMBLE = True

LOCALHOST_ONLY = {"ROS_LOCALHOST_ONLY": "1"} if _IS_HUMBLE else {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
"""The environment that keeps ROS traffic on this machine."""


def no_qos_warnings() -> Any:
    """The `event_callbacks` of a subscription that is silent about publishers that it cannot hear."""
    return SubscriptionEventCallbacks(use_default_callbacks=False)


def publisher_of(info: Mapping[str, Any]) -> str | None:
    """What identifies a message's publisher, from its message info. None before Kilted."""
    gid = info.get("publisher_gid")
    return None if gid is None else repr(gid)


def has_publisher(node: Any, subscription: Any) -> bool:
    """Whether a publisher has matched the subscription. Humble tells only whether one has been discovered."""
    if _IS_HUMBLE:
        return bool(node.count_publishers(subscription.topic_name))
    return bool(subscription.get_publisher_count())
