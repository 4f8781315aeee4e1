"""When a search must stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable


class Cancellation:
    """A user's `cancelled` callback, made safe to poll from inside a solver that is written in C.

    Once the callback has been true or has raised, this stays true. What it raised is raised again at the end
    of the `with` block.
    """

    def __init__(self, cancelled: Callable[[], bool]) -> None:
        self._cancelled, self._is_cancelled = cancelled, False
        self._error: BaseException | None = None

    def __call__(self) -> bool:
        if not self._is_cancelled:
            try:
                self._is_cancelled = bool(self._cancelled())
            except BaseException as error:
                self._is_cancelled, self._error = True, error
        return self._is_cancelled

    def __enter__(self) -> Cancellation:
        return self

    def __exit__(self, *_: object) -> None:
        if self._error is not None:
            raise self._error


class Deadline:
    """Wall time since it was made, with an optional limit in seconds and an optional way to cancel.

    `cancelled` must never raise, and must stay true once it is, as a `Cancellation` does.
    """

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

    def share(self, fraction: float) -> Deadline:
        """A deadline after that fraction of the time that remains."""
        return Deadline(fraction * self.remaining, self._cancelled, self.spend)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return 0.0 if self._cancelled() else max(0.0, self._limit - self.elapsed)

    @property
    def has_passed(self) -> bool:
        return self.remaining == 0.0
