"""A single-threaded executor that keeps its wait set from one message to the next."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.waitable import NumberOfEntities

_EVENT_PERIOD = 1.0
"""Seconds between two looks at the QoS events, which only log warnings."""


class NodeExecutor(SingleThreadedExecutor):
    """Runs the callbacks of one node, in `spin_ready`.

    rclpy's executor builds two or three wait sets for each message, which costs several times what our
    callbacks do. This one calls those of subscriptions, timers and guard conditions itself, so they must not
    be coroutines. It leaves services, actions and tasks to rclpy's, when one of them has work.

    A subscription's callback with two arguments also gets the message info, which Humble's rclpy drops.
    """

    def __init__(self, node: Node) -> None:
        super().__init__(context=node.context)
        self._node = node
        self._wait_set: _WaitSet | None = None
        self._has_changed = True
        self._unfinished: list[Any] = []
        self._delegated_at = 0.0
        self.add_node(node)

    def wake(self) -> None:
        """rclpy calls this when the node gains or loses an entity."""
        self._has_changed = True
        super().wake()

    def create_task(self, *arguments: Any, **keywords: Any) -> Any:
        task = super().create_task(*arguments, **keywords)
        self._unfinished.append(task)
        return task

    def can_execute(self, entity: Any) -> bool:
        """Keeps the subscriptions out of rclpy's own wait sets."""
        return not isinstance(entity, Subscription) and bool(super().can_execute(entity))

    def spin_ready(self, timeout: float) -> None:
        """Waits up to `timeout` seconds, and runs each callback that is then ready once."""
        if self._wait_set is None or self._has_changed:
            self._close()
            self._has_changed, self._wait_set = False, _WaitSet(self._node, self._guard)
        has_other_work = self._wait_set.wait_and_call(timeout)
        # A coroutine that awaits a future is polled, and any callback may have completed that.
        if has_other_work or self._unfinished or time.monotonic() - self._delegated_at > _EVENT_PERIOD:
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
        self._unfinished = [task for task in self._unfinished if not (task.done() or task.cancelled())]


class _WaitSet:
    """A node's entities as they are now, bar its QoS events. `wake` is the executor's own guard condition.

    Until `close`, it keeps them from being destroyed.
    """

    def __init__(self, node: Node, wake: Any) -> None:
        self._timers = {each.handle.pointer: each for each in node.timers}
        self._guards = {each.handle.pointer: each for each in (*node.guards, wake)}
        self._subscriptions = {
            each.handle.pointer: (each, _takes_info(each.callback)) for each in node.subscriptions
        }
        self._waitables = [each for each in node.waitables if not each.get_num_entities().num_events]
        self._wake = wake
        # In the order of the counts that a wait set is made with.
        kinds = {
            "add_subscription": list(node.subscriptions),
            "add_guard_condition": list(self._guards.values()),
            "add_timer": list(node.timers),
            "add_client": list(node.clients),
            "add_service": list(node.services),
        }
        counts = sum(
            (each.get_num_entities() for each in self._waitables), NumberOfEntities(*map(len, kinds.values()))
        )
        self._held = ExitStack()
        self._set = rclpy_implementation.WaitSet(
            counts.num_subscriptions,
            counts.num_guard_conditions,
            counts.num_timers,
            counts.num_clients,
            counts.num_services,
            counts.num_events,
            node.context.handle,
        )
        self._additions = [
            (getattr(self._set, add), each.handle) for add, entities in kinds.items() for each in entities
        ]
        for resource in (*(handle for _, handle in self._additions), *self._waitables):
            self._held.enter_context(resource)

    def close(self) -> None:
        self._held.close()

    def wait_and_call(self, timeout: float) -> bool:
        """Runs the callbacks that it can, and tells whether another entity is ready."""
        entities = self._set
        # A wait leaves only those in the set that are ready.
        entities.clear_entities()
        for add, handle in self._additions:
            add(handle)
        for waitable in self._waitables:
            waitable.add_to_wait_set(entities)
        entities.wait(round(timeout * 1e9))
        ready = entities.get_ready_entities
        guards = [self._guards[each] for each in ready("guard_condition") if each in self._guards]
        has_other_work = (
            self._wake in guards
            or bool(ready("service") or ready("client"))
            or any(waitable.is_ready(entities) for waitable in self._waitables)
        )
        for pointer in ready("timer"):
            if pointer in self._timers:
                _call_timer(self._timers[pointer])
        for pointer in ready("subscription"):
            if pointer in self._subscriptions:
                _call_subscription(*self._subscriptions[pointer])
        for guard in guards:
            if guard.callback is not None:
                guard.callback()
        return has_other_work


def _takes_info(callback: Callable[..., None]) -> bool:
    try:
        inspect.signature(callback).bind(None)
    except TypeError:
        return True
    return False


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


def _call_subscription(subscription: Any, takes_info: bool) -> None:
    try:
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    except InvalidHandle:
        return
    if taken is not None:
        subscription.callback(*taken[: 1 + takes_info])
