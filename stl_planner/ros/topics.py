"""Quality of service, and the topics that more than one node uses."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from stl_planner.ros.distribution import no_qos_warnings, publisher_of
from stl_planner.ros.duplicates import HOLD, Copy, DuplicateFilter
from stl_planner.ros.parameters import Parameter
from stl_planner.ros.process import BaseNode

CMD_VEL_STAMPED = Parameter("cmd_vel_stamped", False, "Whether cmd_vel is a TwistStamped, and not a Twist.")
TEAMMATES, TEAMMATES_PERIOD = "teammates", 0.04
"""Where a team's planner tells a controller of the other robots, and the least seconds between two lists."""
SOLVING = "solving"
"""Where it tells whether it is solving, which no status shows while the robots drive on."""
BLOCKAGE = "blockage"
"""Where a controller tells that planner what it is braking for."""
_DIAGNOSTICS_PERIOD = 1.0
"""Seconds after which an unchanged diagnostic is published again."""


def latched(depth: int = 1) -> QoSProfile:
    """Reliable and transient-local: a late subscriber gets the last `depth` messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def best_effort(depth: int = 1) -> QoSProfile:
    """Best-effort and volatile. A subscription with it hears reliable publishers too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def within(namespace: str, name: str) -> str:
    """A topic or a frame in a namespace, such as a robot's. A robot on its own has the namespace ""."""
    return f"{namespace.rstrip('/')}/{name}" if namespace else name


def velocity_type(is_stamped: bool) -> Any:
    """The message type of `cmd_vel`."""
    return TwistStamped if is_stamped else Twist


def subscribe_latched_or_not(
    node: BaseNode,
    kind: Any,
    topic: str,
    callback: Callable[..., None],
    live: QoSProfile,
    raw: bool = False,
    stamped: bool = False,
) -> list[Any]:
    """Hears what was latched before the node started, and volatile publishers: each message once, in order.

    No single subscription can, so there are two, and a latched publisher reaches both. If `stamped`, the
    callback also gets the message's source timestamp, in nanoseconds. Returns the subscriptions.
    """
    duplicates = DuplicateFilter()

    def deliver(copies: list[Copy]) -> None:
        for copy in copies:
            callback(*(copy.message, copy.sent)[: 1 + stamped])

    def receiver(is_latched: bool) -> Callable[[Any, Mapping[str, Any]], None]:
        def receive(message: Any, info: Mapping[str, Any]) -> None:
            copy = Copy(message, info["source_timestamp"], publisher_of(info), is_latched, time.monotonic())
            was_holding = duplicates.is_holding
            deliver(duplicates.add(copy))
            if duplicates.is_holding and not was_holding:
                node.after(HOLD, lambda: deliver(duplicates.release()))

        return receive

    quiet = no_qos_warnings()
    return [
        node.create_subscription(kind, topic, receiver(False), live, raw=raw),
        node.create_subscription(
            kind, topic, receiver(True), latched(live.depth), raw=raw, event_callbacks=quiet
        ),
    ]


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
