"""When a search must stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable


class Deadline:
    """Wall time since it was made, with an optional limit in seconds and an optional way to cancel."""

    def __init__(
        self,
        limit: float | None = None,
        cancelled: Callable[[], bool] = lambda: False,
        spend: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.spend = spend
        """Hears of work done, in about the time of one sample of one QP. It may pause the search."""
        self._started = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self._cancelled = cancelled

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return 0.0 if self._cancelled() else max(0.0, self._limit - self.elapsed)

    @property
    def has_passed(self) -> bool:
        return self.remaining == 0.0
