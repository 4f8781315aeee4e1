"""A wait set of one node's entities that is used many times. rclpy's own executors make one for each wait."""

from __future__ import annotations

from collections.abc import Container
from contextlib import ExitStack
from typing import Any, NamedTuple

from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from rclpy.waitable import NumberOfEntities


class Ready(NamedTuple):
    """The entities that have work."""

    timers: list[Timer]
    subscriptions: list[Subscription]
    guards: list[GuardCondition]
    has_requests: bool
    """Whether a service, a client or an action has any."""


class WaitSet:
    """The guard condition `wake` and what the node has now, bar its QoS events and what is `left_out`.

    None of them is destroyed before `close`.
    """

    def __init__(self, node: Node, wake: GuardCondition, left_out: Container[Subscription]) -> None:
        # In the order of the counts that a wait set is made with.
        kinds = {
            "subscription": [each for each in node.subscriptions if each not in left_out],
            "guard_condition": [*node.guards, wake],
            "timer": list(node.timers),
            "client": list(node.clients),
            "service": list(node.services),
        }
        self._waitables = [each for each in node.waitables if not each.get_num_entities().num_events]
        counts = NumberOfEntities(*map(len, kinds.values()))
        for waitable in self._waitables:
            counts += waitable.get_num_entities()
        self._set = rclpy_implementation.WaitSet(
            counts.num_subscriptions,
            counts.num_guard_conditions,
            counts.num_timers,
            counts.num_clients,
            counts.num_services,
            counts.num_events,
            node.context.handle,
        )
        self._entities = {each.handle.pointer: each for entities in kinds.values() for each in entities}
        self._additions = [
            (getattr(self._set, f"add_{kind}"), each.handle) for kind in kinds for each in kinds[kind]
        ]
        self._held = ExitStack()
        for resource in (*(handle for _, handle in self._additions), *self._waitables):
            self._held.enter_context(resource)

    def close(self) -> None:
        self._held.close()

    def wait(self, timeout: float) -> Ready:
        """Blocks until something is ready, or for `timeout` seconds."""
        # A wait leaves only those in the set that are ready.
        self._set.clear_entities()
        for add, handle in self._additions:
            add(handle)
        for waitable in self._waitables:
            waitable.add_to_wait_set(self._set)
        self._set.wait(round(timeout * 1e9))
        has_requests = bool(self._ready("service") or self._ready("client")) or any(
            waitable.is_ready(self._set) for waitable in self._waitables
        )
        return Ready(
            self._ready("timer"), self._ready("subscription"), self._ready("guard_condition"), has_requests
        )

    def _ready(self, kind: str) -> list[Any]:
        pointers = self._set.get_ready_entities(kind)
        return [self._entities[pointer] for pointer in pointers if pointer in self._entities]
