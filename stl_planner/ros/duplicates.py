"""Merges what a volatile and a latched subscription to one topic hear: each message once, in order."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

HOLD = 0.25
"""Seconds for which a message waits, if it may be history that a newer message has overtaken."""
_COPY_DELAY = 5.0
"""Seconds by which one subscription is taken to trail the other, at most."""
_RECEIPTS_KEPT = 64


class Copy(NamedTuple):
    """A message as one subscription took it."""

    message: Any
    sent: int
    """The source timestamp: nanoseconds on the sender's clock, or 0 if the middleware gives none."""
    publisher: str | None
    """None if rclpy does not tell."""
    is_latched: bool
    """Whether it came by the latched subscription."""
    arrived: float
    """Seconds on the steady clock."""


class _Receipt(NamedTuple):
    """A message that was passed on, and the `is_latched` of each subscription that has had it."""

    first: Copy
    heard_by: set[bool]


class DuplicateFilter:
    """A latched publisher reaches both subscriptions, and sends its history to the latched one alone.

    That history may come after a newer message has come by the other, and must then be dropped. Where
    publishers cannot be told apart, it looks just like a new message from a machine whose clock is slow. Such
    a message is held: it is history if the newer one's latched copy follows, and else it is passed on.
    """

    def __init__(self) -> None:
        self._receipts: deque[_Receipt] = deque(maxlen=_RECEIPTS_KEPT)
        self._held: list[Copy] = []

    @property
    def is_holding(self) -> bool:
        """If so, `release` must be called `HOLD` seconds later."""
        return bool(self._held)

    def add(self, copy: Copy) -> list[Copy]:
        """The messages to pass on now, in order."""
        if not copy.sent:
            return [copy]
        for receipt in self._receipts:
            if _is_same(receipt.first, copy):
                receipt.heard_by.add(copy.is_latched)
                if copy.is_latched:
                    self._held = [held for held in self._held if held.sent > copy.sent]
                return []
        if any(_has_overtaken(receipt, copy) for receipt in self._receipts):
            if copy.publisher is not None:
                return []
            if copy.is_latched:
                self._held.append(copy)
                return []
        if any(_is_same(held, copy) for held in self._held):
            self._held = [held for held in self._held if held.sent > copy.sent]
            return [self._passed(copy, {False, True})]
        # What was held came first, and must not undo this one later.
        return [*self.release(), self._passed(copy, {copy.is_latched})]

    def release(self) -> list[Copy]:
        """The messages that were held, to pass on now."""
        held, self._held = self._held, []
        return [self._passed(copy, {True}) for copy in held]

    def _passed(self, copy: Copy, heard_by: set[bool]) -> Copy:
        self._receipts.append(_Receipt(copy._replace(message=None), heard_by))
        return copy


def _is_same(one: Copy, other: Copy) -> bool:
    return (one.publisher, one.sent) == (other.publisher, other.sent)


def _has_overtaken(receipt: _Receipt, copy: Copy) -> bool:
    """Whether that may be a newer message of the same publisher, that only the other subscription had."""
    first = receipt.first
    return (
        first.publisher == copy.publisher
        and first.sent > copy.sent
        and copy.is_latched not in receipt.heard_by
        and copy.arrived - first.arrived < _COPY_DELAY
    )
