"""Runs the executive's jobs where they cannot hold up a node's callbacks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from stl_planner.execution.job import Job, ReplanJob
from stl_planner.ros.job_process import CAN_FORK, JobProcess
from stl_planner.ros.process import BaseNode
from stl_planner.ros.worker import Worker

_RETRY_PERIOD = 0.005
"""Seconds between two attempts to fork, while another thread is at work."""


class JobRunner:
    """Runs each job in a process of its own, or else on a thread, and passes it to `on_result` afterwards.

    `others` are all the node's other workers. It forks only between their tasks, when they hold no lock.
    """

    def __init__(
        self, node: BaseNode, on_result: Callable[[Job], None], others: Sequence[Worker[Any]]
    ) -> None:
        self.worker: Worker[Job] = Worker(node, on_result, backlog=None)
        self._workers = [self.worker, *others]
        self._waiting: Job | None = None
        self._retry = node.every(_RETRY_PERIOD, self._fork_when_idle)

    def submit(self, job: Job) -> None:
        """Starts `job`. The one before it must have come back or be cancelled."""
        if CAN_FORK and not _is_warm_nlp(job):
            self._waiting = job
            self._retry.reset()
            self._fork_when_idle()
        else:
            self.worker.submit(lambda: job if job.is_cancelled else job.run())

    def _fork_when_idle(self) -> None:
        if self._waiting is not None and not self._waiting.is_cancelled:
            with ExitStack() as stack:
                if not all(stack.enter_context(worker.held()) for worker in self._workers):
                    return
                self.worker.submit(JobProcess(self._waiting).wait)
        self._waiting = None
        self._retry.cancel()


def _is_warm_nlp(job: Job) -> bool:
    """Such a job comes every cycle and reuses the last one's NLP, which would be lost with a process.

    IPOPT releases the GIL, so a thread will do.
    """
    return isinstance(job, ReplanJob) and job.previous is not None and not job.replanner.is_anytime
