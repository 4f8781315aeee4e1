"""Runs one node as a process: from its arguments to a last stop and an exit code."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from stl_planner.errors import StlPlannerError, StlPlannerWarning
from stl_planner.ros.executor import NodeExecutor, Stream
from stl_planner.text import printable

_BAD_INPUT = 2
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SWITCH_INTERVAL = 0.0005
"""Seconds after which Python passes the GIL to a waiting thread."""
_ACK_TIMEOUT = 0.3
"""Seconds to wait at shutdown for subscribers to acknowledge the last message."""


class BaseNode(Node):
    """The base of our nodes, which `run` spins and shuts down."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        # So far, the only subscription can be that to /clock.
        self.streams = dict.fromkeys(self.subscriptions, Stream.NEWEST)
        """The subscriptions that do not wake the node while it is idle. They are read in this order."""

    @property
    def is_idle(self) -> bool:
        """Whether it has nothing to do with each message of its streams, and ten a second are enough."""
        return False

    def every(self, seconds: float, callback: Callable[[], None]) -> Timer:
        """A timer on the steady clock, which goes on when /clock pauses or dies."""
        return self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def after(self, seconds: float, callback: Callable[[], None]) -> None:
        """Calls back once, by the steady clock."""

        def expire() -> None:
            self.destroy_timer(timer)
            callback()

        timer = self.every(seconds, expire)

    def seconds(self) -> float:
        """The time on the node's own clock, in seconds."""
        return float(self.get_clock().now().nanoseconds / 1e9)

    def log_warnings(self, category: type[Warning]) -> None:
        """Sends Python's warnings to the node's log, and lets those of `category` through from any thread."""
        warnings.simplefilter("always", category)
        logger = self.get_logger()

        def show(message: Warning | str, *_: object, **__: object) -> None:
            logger.warning(printable(str(message)))

        warnings.showwarning = show

    def finish(self) -> None:
        """Called at shutdown, while messages can still be sent."""

    @staticmethod
    def deliver(*publishers: Any) -> None:
        """Waits briefly until what `publishers` have sent is acknowledged."""
        deadline = time.monotonic() + _ACK_TIMEOUT
        for publisher in publishers:
            publisher.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0.0)))


def run(make_node: Callable[[], BaseNode]) -> int:
    """Spins until SIGINT or SIGTERM, and returns 0. A bad argument, parameter or mission gives 2."""
    signals: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda received, _: signals.append(received))
    # The executor gives up the interpreter at each call into ROS, and would wait 5 ms for a solver each time.
    sys.setswitchinterval(_SWITCH_INTERVAL)
    warnings.simplefilter("ignore", StlPlannerWarning)
    try:
        # ROS's own handlers would shut it down before a stop could be published.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except (
        RuntimeError,
        rclpy.impl.implementation_singleton.rclpy_implementation.UnknownROSArgsError,
    ) as error:
        return _refuse(error)
    try:
        try:
            node = make_node()
        except (StlPlannerError, ParameterException) as error:
            return _refuse(error)
        # A full collection would stall the callbacks while it walked all that the imports have made.
        gc.freeze()
        _spin(node, lambda: bool(signals))
    finally:
        rclpy.try_shutdown()
        # Launch sends a second signal. Python drops our handlers as it exits, and would then die of it.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    if threading.active_count() > 1:
        # A solver written in C cannot be interrupted, nor outlive the interpreter's clean-up.
        sys.stderr.flush()
        os._exit(0)
    return 0


def _spin(node: BaseNode, is_stopping: Callable[[], bool]) -> None:
    executor = NodeExecutor(node, node.streams)
    try:
        while not is_stopping():
            executor.spin_ready(node.is_idle)
    finally:
        node.finish()
        executor.shutdown()
        node.destroy_node()


def _refuse(error: Exception) -> int:
    print(printable(f"error: {error}"), file=sys.stderr)
    return _BAD_INPUT
