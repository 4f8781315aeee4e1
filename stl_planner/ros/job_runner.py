"""Runs jobs where they cannot hold up a node's callbacks."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

from stl_planner.execution.job import Job, ReplanJob
from stl_planner.execution.preview import PreviewJob
from stl_planner.ros.job_process import CAN_FORK, JobProcess
from stl_planner.ros.process import BaseNode
from stl_planner.ros.worker import Worker

_RETRY_PERIOD = 0.005
"""Seconds between two attempts to fork, while another thread is at work."""
_GRACE = 20.0
"""Seconds by which a job may overrun its time limits. Building a large NLP cannot be interrupted."""


class Lane(NamedTuple):
    """Runs one job at a time, beside those of other lanes."""

    runner: JobRunner
    worker: Worker[Job]
    is_background: bool

    def submit(self, job: Job) -> None:
        """Starts `job`. The lane's job before it must have come back or be cancelled."""
        self.runner.submit(self, job)


class JobRunner:
    """Runs each job in a process of its own, or else on a thread.

    It forks only between the tasks of the node's workers, when they hold no lock, so it must know them all.
    """

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._workers: list[Worker[Any]] = []
        self._waiting: dict[Lane, Job] = {}
        self._retry = node.every(_RETRY_PERIOD, self._fork_when_idle)

    def add_worker(self, worker: Worker[Any]) -> None:
        self._workers.append(worker)

    def add_lane(self, on_result: Callable[[Job], None], is_background: bool = False) -> Lane:
        """A lane whose jobs go to `on_result` afterwards. In the background, they yield the processor."""
        self.add_worker(Worker(self._node, on_result, backlog=None))
        return Lane(self, self._workers[-1], is_background)

    def submit(self, lane: Lane, job: Job) -> None:
        is_forked = CAN_FORK and not _is_warm_nlp(job)
        if is_forked:
            self._waiting[lane] = job
            self._retry.reset()
        # One job on a thread may follow the other, and this is then the only moment to fork.
        if self._waiting:
            self._fork_when_idle()
        if not is_forked:
            lane.worker.submit(lambda: job if job.is_cancelled else job.run())

    def close(self) -> None:
        """Closes every worker."""
        for worker in self._workers:
            worker.close()

    def _fork_when_idle(self) -> None:
        self._waiting = {lane: job for lane, job in self._waiting.items() if not job.is_cancelled}
        with ExitStack() as stack:
            if self._waiting and not all(stack.enter_context(worker.held()) for worker in self._workers):
                return
            for lane, job in self._waiting.items():
                process = JobProcess(job, lane.is_background, _most_seconds(job))
                lane.worker.submit(partial(process.wait, lane.worker.idle))
        self._waiting = {}
        self._retry.cancel()


def _most_seconds(job: Job) -> float:
    return job.time_limit + job.explain_time + _GRACE if isinstance(job, PreviewJob) else math.inf


def _is_warm_nlp(job: Job) -> bool:
    """Such a job comes every cycle and reuses the last one's NLP, which would be lost with a process.

    IPOPT releases the GIL, so a thread will do.
    """
    return isinstance(job, ReplanJob) and job.previous is not None and not job.replanner.is_anytime
