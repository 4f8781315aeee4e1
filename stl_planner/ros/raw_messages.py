"""Large messages, of which the executor takes only the bytes. A worker decodes them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from rclpy.serialization import deserialize_message

from stl_planner.execution.message_handler import Refusal

T = TypeVar("T")
READER_REST = 0.05
"""The least seconds that a reader rests after a message, so that a flood cannot starve the callbacks."""
_HEADER_BYTES = 1000
"""What a message may hold beside its payload."""


class RawReader(Generic[T]):
    """Reads messages of `kind` on `topic`, of up to `most` bytes. Others get `refusal`, with the cause."""

    def __init__(self, kind: Any, topic: str, read: Callable[[Any], T], most: int, refusal: Refusal) -> None:
        self._kind, self._topic, self._read, self._most, self._refusal = kind, topic, read, most, refusal

    def work(self, data: bytes) -> Callable[[], T | Refusal]:
        """The function for a worker to run. It does not hold on to a message that is too large."""
        if len(data) <= self._most + _HEADER_BYTES:
            return lambda: self._decoded(data)
        refusal = self._refused(f"has {len(data):,} bytes; the limit is {self._most:,}")
        return lambda: refusal

    def _decoded(self, data: bytes) -> T | Refusal:
        try:
            return self._read(deserialize_message(data, self._kind))
        except (RuntimeError, ValueError) as error:
            return self._refused(f"cannot be decoded: {error}")

    def _refused(self, cause: str) -> Refusal:
        return self._refusal._replace(message=f"{self._topic}: the message {cause}")
