"""A single-threaded executor that keeps its wait set from one message to the next."""

from __future__ import annotations

import enum
import inspect
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from stl_planner.ros.wait_set import WaitSet

_EVENT_PERIOD = 1.0
"""Seconds between two looks at the QoS events, which only log warnings."""
IDLE_PERIOD = 0.1
"""Seconds between two readings of an idle node's streams."""
_JITTER = 0.01
"""Seconds by which a timer of that period may wake the node early, and the streams be read all the same."""


class Stream(enum.Enum):
    """Which of its waiting messages an idle node reads, on a topic where they come all the time."""

    NEWEST = enum.auto()
    ALL = enum.auto()
    """A node that is not idle also reads all of these at once, so that they never trail the others."""


class NodeExecutor(SingleThreadedExecutor):
    """Runs the callbacks of one node, in `spin_ready`.

    rclpy's executor builds two or three wait sets for each message, which costs several times what our
    callbacks do. This one calls those of subscriptions, timers and guard conditions itself, so they must not
    be coroutines. It leaves services, actions and tasks to rclpy's, when one of them has work.

    A subscription's callback with two arguments also gets the message info, which Humble's rclpy drops.
    `streams` names the node's subscriptions that need not wake it while it is idle.
    """

    def __init__(self, node: Node, streams: Mapping[Subscription, Stream]) -> None:
        super().__init__(context=node.context)
        self._node, self._streams = node, streams
        self._wait_set: WaitSet | None = None
        self._has_changed, self._was_idle = True, False
        self._unfinished: set[Any] = set()
        self._delegated_at = self._streams_read_at = 0.0
        self.add_node(node)

    def wake(self) -> None:
        """rclpy calls this when the node gains or loses an entity."""
        self._has_changed = True
        super().wake()

    def can_execute(self, entity: Any) -> bool:
        """Keeps the subscriptions out of rclpy's own wait sets."""
        return not isinstance(entity, Subscription) and bool(super().can_execute(entity))

    def spin_ready(self, is_idle: bool) -> None:
        """Waits up to `IDLE_PERIOD`, and runs the callbacks that are then ready.

        An idle node's streams are read once in that period, and before anything but a timer is served. So
        what starts a mission finds the newest state, as it would otherwise.
        """
        if self._wait_set is None or self._has_changed or is_idle != self._was_idle:
            self._close()
            self._has_changed, self._was_idle = False, is_idle
            self._wait_set = WaitSet(self._node, self._guard, self._streams if is_idle else ())
        ready = self._wait_set.wait(IDLE_PERIOD)
        now, has_other_work = time.monotonic(), ready.has_requests or self._guard in ready.guards
        is_asked = has_other_work or ready.subscriptions or ready.guards
        if is_idle and (is_asked or now - self._streams_read_at > IDLE_PERIOD - _JITTER):
            self._streams_read_at = now
            for subscription, stream in list(self._streams.items()):
                (_read_all if stream is Stream.ALL else _read_newest)(subscription)
        for subscription in ready.subscriptions:
            (_read_all if self._streams.get(subscription) is Stream.ALL else _read_one)(subscription)
        for guard in ready.guards:
            if guard.callback is not None:
                guard.callback()
        # Last, so that a time-out is checked against what has come meanwhile.
        for timer in ready.timers:
            _call_timer(timer)
        # A coroutine that awaits a future is polled, and any callback may have completed that.
        if has_other_work or self._unfinished or now - self._delegated_at > _EVENT_PERIOD:
            self._delegate()

    def shutdown(self, *arguments: Any, **keywords: Any) -> bool:
        self._close()
        return bool(super().shutdown(*arguments, **keywords))

    def _close(self) -> None:
        if self._wait_set is not None:
            self._wait_set.close()
            self._wait_set = None

    def _delegate(self) -> None:
        """One round of rclpy's executor, which does not wait."""
        self._delegated_at = time.monotonic()
        with suppress(TimeoutException):
            while True:
                handler, _, _ = self.wait_for_ready_callbacks(timeout_sec=0)
                handler()
                if (error := handler.exception()) is not None:
                    raise error
                self._unfinished.add(handler)
        self._unfinished = {task for task in self._unfinished if not (task.done() or task.cancelled())}


def _call_timer(timer: Any) -> None:
    # An earlier callback may have cancelled, reset or destroyed it.
    try:
        with timer.handle:
            if not timer.handle.is_timer_ready():
                return
            timer.handle.call_timer()
    except InvalidHandle:
        return
    timer.callback()


def _take(subscription: Subscription, raw: bool) -> tuple[Any, Mapping[str, Any]] | None:
    """The oldest message that waits, and its info."""
    try:
        with subscription.handle:
            return subscription.handle.take_message(subscription.msg_type, raw)
    except InvalidHandle:
        return None


def _read_one(subscription: Subscription) -> bool:
    """Tells whether there was a message."""
    if (taken := _take(subscription, subscription.raw)) is not None:
        subscription.callback(*taken[: 1 + _takes_info(subscription.callback)])
    return taken is not None


def _read_all(subscription: Subscription) -> None:
    for _ in range(subscription.qos_profile.depth):
        if not _read_one(subscription):
            return


def _read_newest(subscription: Subscription) -> None:
    """Decodes only that one, which is most of the cost of a message. The callback gets no info."""
    newest = None
    for _ in range(subscription.qos_profile.depth):
        if (taken := _take(subscription, raw=True)) is None:
            break
        newest = taken[0]
    if newest is None:
        return
    try:
        message = deserialize_message(newest, subscription.msg_type)
    except RuntimeError:
        # The middleware, too, drops what it cannot decode.
        return
    subscription.callback(message)


@lru_cache(maxsize=256)
def _takes_info(callback: Callable[..., None]) -> bool:
    try:
        inspect.signature(callback).bind(None)
    except TypeError:
        return True
    return False
