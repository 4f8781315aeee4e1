"""A thread for slow work, whose results come back on the executor's thread."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Generic, TypeVar

from rclpy.node import Node

T = TypeVar("T")


class Worker(Generic[T]):
    """Runs functions in order on its own thread. Only the newest `backlog` may wait.

    With a `rest`, it pauses after each one for that many seconds or as long as that one took, whichever
    is more, so that a flood leaves the interpreter to the other threads. What a function raises is
    raised on the executor's thread.
    """

    def __init__(
        self, node: Node, on_result: Callable[[T], None], backlog: int | None = 1, rest: float = 0.0
    ) -> None:
        self._on_result, self._rest = on_result, rest
        self._waiting: deque[Callable[[], T]] = deque(maxlen=backlog)
        self._results: deque[Future[T]] = deque()
        self._changed = threading.Condition()
        self._is_closed = self._is_busy = False
        self._wake = node.create_guard_condition(self._hand_over)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def submit(self, work: Callable[[], T]) -> None:
        with self._changed:
            self._waiting.append(work)
            self._changed.notify()

    @contextmanager
    def held(self) -> Iterator[bool]:
        """Lets no function start within the block, and tells whether none is running."""
        with self._changed:
            yield not self._is_busy

    @contextmanager
    def idle(self) -> Iterator[None]:
        """For a running function: it counts as none within the block, where it must only wait."""
        with self._changed:
            self._is_busy = False
        try:
            yield
        finally:
            with self._changed:
                self._is_busy = True

    def close(self) -> None:
        """No result comes after this. It waits only a moment for work in progress."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join(0.2)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                if self._is_closed:
                    return
                work, self._is_busy = self._waiting.popleft(), True
            began = time.monotonic()
            result: Future[T] = Future()
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)
            with self._changed:
                self._is_busy = False
                if self._is_closed:
                    return
                self._results.append(result)
                self._wake.trigger()
            if self._rest:
                time.sleep(max(self._rest, time.monotonic() - began))

    def _hand_over(self) -> None:
        while self._results:
            self._on_result(self._results.popleft().result())
