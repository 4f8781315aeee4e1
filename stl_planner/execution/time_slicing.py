"""Runs a job a little at a time, by counts of work and not by the clock, so that every run is the same."""

from __future__ import annotations

import math
import threading
import weakref

from stl_planner.execution.job import Job
from stl_planner.execution.options import ExecutionOptions


class TimeSlices:
    """Gives the running job its share of each step of a loop that has no other thread to run it on."""

    def __init__(self, options: ExecutionOptions) -> None:
        self._period, self._tuning = options.replan_period, options.tuning
        self._sliced: SlicedJob | None = None
        self._time = self._started_at = -math.inf
        self._seconds = 0.0

    def begin_step(self, time: float) -> None:
        """Starts a step at the robot's `time`."""
        self._seconds = min(time - self._time, self._period) if time > self._time else 0.0
        self._time = time

    def advance(self, job: Job | None, is_moving: bool) -> bool:
        """Works on `job`, and drops any other. True if it has ended.

        An urgent job that is not done in its first slice goes on once the robot no longer `is_moving`.
        """
        tuning, is_new = self._tuning, self._sliced is None or self._sliced.job is not job
        if is_new:
            self._sliced, self._started_at = None, self._time
        if job is None:
            return False
        if is_new and job.is_urgent and not is_moving:
            job.run()
            return True
        self._sliced = self._sliced or SlicedJob(job)
        if not job.is_urgent:
            work, self._seconds = tuning.work_per_second * self._seconds, 0.0
        elif is_new:
            work = tuning.urgent_work_per_second * self._period
        else:
            work = 0.0 if is_moving and self._time < self._started_at + tuning.longest_braking else math.inf
        return self._sliced.advance(work)


class SlicedJob:
    """A job as a coroutine. It has a thread for its stack, which runs only while the caller waits for it."""

    def __init__(self, job: Job) -> None:
        self.job, self._turns = job, _Turns(job)
        threading.Thread(target=self._turns.run, daemon=True).start()
        self.close = weakref.finalize(self, self._turns.cancel)
        """Ends the job at once. That also happens when this is dropped."""
        self.close.atexit = False

    def advance(self, work: float) -> bool:
        """Lets the job do so much more work, as `Deadline.spend` counts it. True once it has ended."""
        return self._turns.advance(work)


class _Turns:
    def __init__(self, job: Job) -> None:
        self._job, self._credit, self._has_ended = job, 0.0, False
        self._job_turn, self._caller_turn = threading.Semaphore(0), threading.Semaphore(0)

    def advance(self, work: float) -> bool:
        self._credit += work
        if self._credit > 0 and not self._has_ended:
            self._job_turn.release()
            self._caller_turn.acquire()
        return self._has_ended

    def cancel(self) -> None:
        self._job.is_cancelled |= not self._has_ended
        self._job_turn.release()

    def run(self) -> None:
        self._job_turn.acquire()
        try:
            if not self._job.is_cancelled:
                self._job.run(self._spend)
        except _Closed:
            pass
        finally:
            self._has_ended = True
            self._caller_turn.release()

    def _spend(self, work: float) -> None:
        self._credit -= work
        if self._credit <= 0:
            self._caller_turn.release()
            self._job_turn.acquire()
            if self._job.is_cancelled:
                raise _Closed


class _Closed(BaseException):
    """Unwinds a closed job, past the handlers that turn errors into failures."""
