"""Runs a job a little at a time, by counts of work and not by the clock, so that every run is the same."""

from __future__ import annotations

import threading
import weakref

from stl_planner.execution.job import Job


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
