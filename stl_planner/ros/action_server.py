"""An action server whose goals are answered later, from the node's other callbacks."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.node import Node

_RESULT_TIMEOUT = 900
"""Seconds for which a client can still ask for a result, as in Nav2."""
_DELIVERY_TIME = 0.2
"""Seconds that the last results get to reach their clients, as the node shuts down."""


class Goal:
    """An accepted goal. `request` is its message."""

    def __init__(self, server: GoalServer, handle: Any) -> None:
        self.request = handle.request
        self._server, self._handle = server, handle

    def publish_feedback(self, feedback: Any) -> None:
        self._handle.publish_feedback(feedback)

    def end(self, result: Any, has_succeeded: bool) -> None:
        """Ends it, once: as canceled if its client has asked for that, and else as succeeded or aborted."""
        self._server.end(self._handle, result, has_succeeded)


class GoalServer(ActionServer):
    """Accepts every goal, since a rejection cannot carry its cause, and passes it to `on_goal`.

    `on_cancel` gets a goal that its client cancels, and must end it. The client is answered after that.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        name: str,
        on_goal: Callable[[Goal], None],
        on_cancel: Callable[[Goal], None],
    ) -> None:
        self._on_goal, self._on_cancel = on_goal, on_cancel
        self._open: dict[bytes, Goal] = {}
        self.unsent = 0
        """The results that wait for the executor."""
        self.is_closed = False
        super().__init__(
            node,
            kind,
            name,
            lambda _: kind.Result(),
            goal_callback=lambda _: GoalResponse.REJECT if self.is_closed else GoalResponse.ACCEPT,
            cancel_callback=self._cancel,
            result_timeout=_RESULT_TIMEOUT,
        )

    def notify_execute(self, goal_handle: Any, execute_callback: Any = None) -> None:
        """rclpy would start a task here, and poll it at every message until the goal ends."""
        goal = self._open[bytes(goal_handle.goal_id.uuid)] = Goal(self, goal_handle)
        self._on_goal(goal)

    def end(self, goal_handle: Any, result: Any, has_succeeded: bool) -> None:
        def conclude(_: Any) -> Any:
            self.unsent -= 1
            if goal_handle.is_cancel_requested:
                goal_handle.canceled()
            elif has_succeeded:
                goal_handle.succeed()
            else:
                goal_handle.abort()
            return result

        del self._open[bytes(goal_handle.goal_id.uuid)]
        self.unsent += 1
        super().notify_execute(goal_handle, conclude)

    def _cancel(self, goal_handle: Any) -> Any:
        goal = self._open.get(bytes(goal_handle.goal_id.uuid))
        if goal is None:
            return CancelResponse.REJECT
        self._on_cancel(goal)
        return CancelResponse.ACCEPT


def send_results(node: Node, servers: Sequence[GoalServer]) -> None:
    """Closes the servers of a node that shuts down, and spins for a moment if goals have just ended."""
    for server in servers:
        server.is_closed = True
    deadline = time.monotonic() + _DELIVERY_TIME * any(server.unsent for server in servers)
    while time.monotonic() < deadline or any(server.unsent for server in servers):
        node.executor.spin_once(timeout_sec=0.02)
