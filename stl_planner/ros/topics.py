"""Quality of service, and the topics that more than one node uses."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from stl_planner.ros.parameters import Parameter

CMD_VEL_STAMPED = Parameter("cmd_vel_stamped", False, "Whether cmd_vel is a TwistStamped, and not a Twist.")
_COPY_DELAY = 5.0
"""Seconds by which one subscription is taken to trail the other, at most."""
_DIAGNOSTICS_PERIOD = 1.0
"""Seconds after which an unchanged diagnostic is published again."""


def latched(depth: int = 1) -> QoSProfile:
    """Reliable and transient-local: a late subscriber gets the last `depth` messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def best_effort(depth: int = 1) -> QoSProfile:
    """Best-effort and volatile. A subscription with it hears reliable publishers too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def velocity_type(is_stamped: bool) -> Any:
    """The message type of `cmd_vel`."""
    return TwistStamped if is_stamped else Twist


class _Receipt(NamedTuple):
    publisher: str
    sent: int
    arrived: float


def subscribe_latched_or_not(
    node: Node, kind: Any, topic: str, callback: Callable[[Any], None], live: QoSProfile, raw: bool = False
) -> None:
    """Hears what was latched before the node started, and volatile publishers: each message once, in order.

    No single subscription can, so there are two, and a latched publisher reaches both.
    """
    receipts: deque[_Receipt] = deque(maxlen=64)

    def receive(message: Any, info: Mapping[str, Any]) -> None:
        new = _Receipt(repr(info.get("publisher_gid")), info["source_timestamp"], time.monotonic())
        for old in receipts:
            is_overtaken = new.sent < old.sent and new.arrived - old.arrived < _COPY_DELAY
            if old.publisher == new.publisher and new.sent and (new.sent == old.sent or is_overtaken):
                return
        receipts.append(new)
        callback(message)

    node.create_subscription(kind, topic, receive, live, raw=raw)
    quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
    node.create_subscription(kind, topic, receive, latched(live.depth), raw=raw, event_callbacks=quiet)


class Diagnostics:
    """One entry on /diagnostics, named after the node."""

    OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._last: tuple[bytes, str] | None = None
        self._sent_at = 0.0

    def update(self, level: bytes, message: str, values: Mapping[str, object]) -> None:
        """Publishes when the level or the message changes, and else once a second."""
        if (level, message) == self._last and time.monotonic() - self._sent_at < _DIAGNOSTICS_PERIOD:
            return
        self._last, self._sent_at = (level, message), time.monotonic()
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name(),
            message=message,
            hardware_id=self._node.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)
