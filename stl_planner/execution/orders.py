"""Orders for a mission, and the queue in which they wait while they are read."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Protocol

from stl_planner.execution.status import StatusReport


class Client(Protocol):
    """Whoever waits for a mission's end."""

    def feedback(self, report: StatusReport) -> None:
        """Takes each status of the mission."""

    def finish(self, report: StatusReport) -> None:
        """Takes the last: the verdict, or why there is none. It is called once."""


@dataclass(eq=False)
class Order:
    """A message that was `sent` at so many nanoseconds on its sender's clock, or a goal.

    A goal is never a repetition, so only an id of its own makes it continue a mission.
    """

    sent: int = 0
    is_goal: bool = False
    client: Client | None = None
    spec_id: str = ""
    """The id that its sender gave, by which it is answered if it is never read."""


class OrderQueue:
    """The orders that have arrived and are not yet carried out, oldest first."""

    def __init__(self) -> None:
        self._orders: deque[Order] = deque()

    def __contains__(self, order: Order) -> bool:
        return order in self._orders

    def add(self, order: Order) -> None:
        self._orders.append(order)

    def remove(self, order: Order) -> None:
        self._orders.remove(order)

    def take(self, order: Order) -> list[Order]:
        """Removes `order`, and gives the older ones, which the reader has skipped."""
        return [self._orders.popleft() for _ in range(self._orders.index(order) + 1)][:-1]

    def take_all(self) -> list[Order]:
        return [self._orders.popleft() for _ in range(len(self._orders))]
