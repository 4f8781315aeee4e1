"""The topics `signals/NAME`: the planner's subscriptions, and the simulator's publishers."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile
from std_msgs.msg import Bool, Float64

from stl_planner.errors import suggestion
from stl_planner.execution.executive import Executive
from stl_planner.execution.message_handler import MessageHandler
from stl_planner.execution.status import ErrorCode
from stl_planner.io.bag_topics import SIGNAL_TYPES, SIGNALS
from stl_planner.mission.mission import Mission
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import best_effort, latched, subscribe_latched_or_not
from stl_planner.simulation.signal_player import SignalPlayer
from stl_planner.world.signals import SignalValue

_DEPTH = 100
"""Messages that may wait while the node is busy, so that no pulse is lost."""
_SURVEY_PERIOD = 2.0
"""Seconds between two looks at the network for topics that are misnamed or of another type."""


def type_of(value: SignalValue) -> Any:
    """The message type of a signal with this value."""
    return Bool if isinstance(value, bool) else Float64


def is_topic_name(name: str) -> bool:
    return name.isascii() and name.isidentifier()


class SignalInput:
    """Subscribes to each signal that the handler knows. `on_switch` is called when one asks for a replan."""

    def __init__(
        self, node: BaseNode, executive: Executive, handler: MessageHandler, on_switch: Callable[[], None]
    ) -> None:
        self._node, self._executive, self._handler, self._on_switch = node, executive, handler, on_switch
        self._subscriptions: dict[tuple[str, bool], list[Any]] = {}
        """By the signal's name, and whether it is Boolean."""
        self._reported: set[str] = set()
        self._surveyed_at = -math.inf
        self.update()

    def update(self) -> None:
        """Follows the present mission. A fault is reported once for as long as it lasts."""
        signals = self._handler.signals
        wanted = {(name, isinstance(value, bool)) for name, value in signals.items() if is_topic_name(name)}
        for key in self._subscriptions.keys() - wanted:
            self._executive.signals.pop(key[0], None)
            for subscription in self._subscriptions.pop(key):
                self._node.destroy_subscription(subscription)
        for name, is_boolean in sorted(wanted - self._subscriptions.keys()):
            # A pulse must not be lost, whereas a number often comes from a best-effort sensor.
            quality = QoSProfile(depth=_DEPTH) if is_boolean else best_effort(_DEPTH)
            self._subscriptions[name, is_boolean] = subscribe_latched_or_not(
                self._node, type_of(signals[name]), SIGNALS + name, partial(self._take, name), quality
            )
        if signals and self._executive.is_busy and time.monotonic() > self._surveyed_at + _SURVEY_PERIOD:
            self._surveyed_at, faults = time.monotonic(), self._faults(signals)
            for fault in sorted(faults - self._reported):
                self._executive.reject(ErrorCode.BAD_SIGNAL, fault)
            self._reported = faults

    def _take(self, name: str, message: Any) -> None:
        self._handler.signal(name, message)
        if (supervisor := self._executive.supervisor) is not None and supervisor.has_signal_switched:
            self._on_switch()

    def _faults(self, signals: dict[str, SignalValue]) -> set[str]:
        node, folder = self._node, f"{self._node.get_namespace().rstrip('/')}/{SIGNALS}"
        topics = {node.resolve_topic_name(SIGNALS + name): name for name, _ in self._subscriptions}
        faults = {
            f"the signal '{name}' cannot come on a topic, whose name takes only ASCII letters, digits and _"
            for name in signals
            if not is_topic_name(name)
        }
        for topic, kinds in node.get_topic_names_and_types():
            if topic in topics:
                wanted = SIGNAL_TYPES[isinstance(signals[topics[topic]], bool)]
                faults |= {
                    f"{topic} must be a {wanted}, and is published as a {k}" for k in kinds if k != wanted
                }
            elif topic.startswith(folder) and node.count_publishers(topic):
                name = topic.removeprefix(folder)
                faults.add(
                    f"{topic} is not read, as the mission has no signal '{name}'{suggestion(name, signals)}"
                )
        return faults


class SimulatedSignals:
    """Publishes the changes of a mission's `simulation`, latched."""

    def __init__(self, node: BaseNode, mission: Mission) -> None:
        self._player = SignalPlayer(mission)
        self._publishers = {
            name: node.create_publisher(type_of(mission.signals[name]), SIGNALS + name, latched(_DEPTH))
            for name in self._player.names
            if is_topic_name(name)
        }

    def update(self, elapsed: float) -> None:
        """Takes the seconds since the mission's start."""
        for name, value in self._player.due(elapsed):
            if name in self._publishers:
                self._publishers[name].publish(type_of(value)(data=value))
