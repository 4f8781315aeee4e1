"""When the next job is due, and which one is running."""

from __future__ import annotations

import math

from stl_planner.execution.job import Job

_TIME_TOLERANCE = 1e-6
"""Seconds. Without it, rounding would skip a cycle where states come exactly one period apart."""


class JobScheduler:
    """Runs one job at a time, and a cycle every `period` seconds of the robot's time.

    A cycle starts a job if none is running. While one overruns, the cycles only check the plan in force.
    """

    def __init__(self, period: float) -> None:
        self.running: Job | None = None
        self.period = period
        self._started_at = self._cycled_at = -math.inf

    def begin_cycle(self, time: float) -> bool:
        """Whether a cycle is due. If so, it counts as begun."""
        last = self._started_at if self.running is None else self._cycled_at
        if time - last < self.period - _TIME_TOLERANCE:
            return False
        self._cycled_at = time
        return True

    def start(self, job: Job | None, time: float) -> None:
        """Notes the job of the cycle at `time`. None means that there is nothing to solve for a period."""
        self.running, self._started_at = job, time

    def finish(self) -> None:
        """Notes that the running job has come back."""
        self.running = None

    def expedite(self) -> None:
        """Makes the next job due as soon as none is running."""
        self._started_at = -math.inf

    def abandon(self) -> None:
        """Cancels and forgets the running job, and makes the next one due at once."""
        if self.running is not None:
            self.running.is_cancelled = True
        self.finish()
        self.expedite()
