"""Exponential back-off after a failed search, so that a hopeless mission does not keep a core busy."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.tuning import Tuning


class _Failure(NamedTuple):
    time: float
    wait: float
    position: list[float]


class Retries:
    """Keeps a wait, in seconds of mission time, for each purpose whose last search failed."""

    def __init__(self, progress: MissionProgress, tuning: Tuning) -> None:
        self._progress, self._tuning = progress, tuning
        self._failures: dict[Hashable, _Failure] = {}

    def is_due(self, purpose: Hashable) -> bool:
        """Whether a search may start. A robot that has moved since the last one waits less."""
        failure, tuning = self._failures.get(purpose), self._tuning
        if failure is None:
            return True
        wait = failure.wait
        if math.dist(self._progress.position.tolist(), failure.position) > tuning.retry_distance:
            wait = max(tuning.first_retry_wait, tuning.moved_wait_share * wait)
        return self._progress.monitor.time - failure.time >= wait

    def note_failure(self, purpose: Hashable) -> None:
        """Starts a wait that is twice as long as the one before."""
        before, tuning = self._failures.get(purpose), self._tuning
        wait = tuning.first_retry_wait if before is None else min(2 * before.wait, tuning.longest_retry_wait)
        self._failures[purpose] = _Failure(
            self._progress.monitor.time, wait, self._progress.position.tolist()
        )

    def pause(self, purpose: Hashable, seconds: float = 0.0) -> None:
        """Starts a wait of so many seconds, or the shortest."""
        wait = max(seconds, self._tuning.first_retry_wait)
        self._failures[purpose] = _Failure(
            self._progress.monitor.time, wait, self._progress.position.tolist()
        )

    def forget(self, *purposes: Hashable) -> None:
        """Ends the waits of `purposes`."""
        for purpose in purposes:
            self._failures.pop(purpose, None)
