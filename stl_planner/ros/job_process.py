"""Runs a job in a forked process, where a solver that holds the GIL stalls nobody. It needs no ROS.

The fork is the job's snapshot, so nothing is pickled on the way in, and a user's models and lambdas are
simply there. On the way back, each object that the job already held is a reference to the parent's own.
"""

from __future__ import annotations

import ctypes
import gc
import io
import math
import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from types import FunctionType, ModuleType
from typing import Any, NoReturn

from stl_planner.execution.job import Job
from stl_planner.execution.replanner import Failure

CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and the system libraries of macOS do not survive one."""
_CANCEL_PERIOD = 0.01
"""Seconds between two looks at whether the job is cancelled."""
_BACKGROUND_NICENESS = 10
_PR_SET_PDEATHSIG = 1
_set_process_option: Any = ctypes.CDLL(None).prctl if CAN_FORK else None


class JobProcess:
    """Starts `job` in a child process, which ends with the calling thread at the latest.

    Make it only while no other thread runs this package's code: a lock that is held at the fork stays held
    in the child for ever. Then call `wait` once, on any thread. `is_background` lowers its priority.
    After `most_seconds` the process is killed, and the job counts as crashed.
    """

    def __init__(self, job: Job, is_background: bool = False, most_seconds: float = math.inf) -> None:
        self._most_seconds = most_seconds
        self._job, self._is_background, self._began = job, is_background, time.perf_counter()
        self._shared = _objects_of(job)
        self._pid: int | OSError
        try:
            self._results, sender = Pipe(duplex=False)
            with sender:
                self._pid = self._fork(sender)
        except OSError as error:
            self._pid = error

    def wait(self, idle: Callable[[], AbstractContextManager[None]] = nullcontext) -> Job:
        """Fills in the job as `Job.run` does, and returns it. A cancelled job's process is killed at once.

        Within `idle()` it only waits and takes no lock, so another job may be forked then.
        """
        if isinstance(self._pid, OSError):
            return self._crashed(f"could not be started: {self._pid}")
        with self._results, idle():
            data = self._receive()
            os.kill(self._pid, signal.SIGKILL)
            code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        if self._job.is_cancelled:
            return self._job
        if data is None and self._is_overdue():
            return self._crashed(f"was killed after {self._most_seconds:g} s, long past its time limit")
        if data is None:
            return self._crashed(f"ended: {signal.strsignal(-code) if code < 0 else f'exit code {code}'}")
        try:
            vars(self._job).update(_Unpickler(data, self._shared).load())
        except Exception as error:
            return self._crashed(f"gave a result that cannot be read: {error!r}")
        return self._job

    def _receive(self) -> bytes | None:
        """None if the job is cancelled or overdue, or its process ends without a whole result."""
        with suppress(EOFError, OSError):
            while not (self._job.is_cancelled or self._is_overdue()):
                if self._results.poll(_CANCEL_PERIOD):
                    return self._results.recv_bytes()
        return None

    def _is_overdue(self) -> bool:
        return time.perf_counter() - self._began > self._most_seconds

    def _crashed(self, cause: str) -> Job:
        job = self._job
        job.outcome, job.has_crashed = Failure(f"the solver's process {cause}"), True
        job.solve_time = time.perf_counter() - self._began
        return job

    def _fork(self, sender: Connection) -> int:
        parent, was_collecting = os.getpid(), gc.isenabled()
        # A collection in the child would run the destructors of the parent's garbage, such as DDS entities.
        gc.disable()
        try:
            with warnings.catch_warnings():
                # From 3.12 on, Python warns of any other thread, even an idle one.
                warnings.simplefilter("ignore", DeprecationWarning)
                pid = os.fork()
            if pid == 0:
                self._run_as_child(parent, sender)
        finally:
            if was_collecting:
                gc.enable()
        return pid

    def _run_as_child(self, parent: int, sender: Connection) -> NoReturn:
        try:
            _detach(parent)
            os.nice(_BACKGROUND_NICENESS * self._is_background)
            job = self._job.run()
            try:
                data = self._pickled(job)
            except Exception as error:
                data = self._pickled(self._crashed(f"gave a result that cannot be sent: {error!r}"))
            sender.send_bytes(data)
        finally:
            os._exit(1)  # The parent's clean-up must not run here.

    def _pickled(self, job: Job) -> bytes:
        buffer = io.BytesIO()
        fields = {name: value for name, value in vars(job).items() if name != "is_cancelled"}
        _Pickler(buffer, self._shared).dump(fields)
        return buffer.getvalue()


def signal_at_parent_death(number: int) -> None:
    """Has Linux send this process a signal when the thread that started it ends, even by SIGKILL."""
    _set_process_option(_PR_SET_PDEATHSIG, number)


def _detach(parent: int) -> None:
    """Frees a new child of the parent's handlers and garbage, and ties its life to the parent's."""
    signal_at_parent_death(signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)
    # Ctrl-C reaches the whole process group, and the parent decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # A node sends warnings to its log, which is a DDS topic.
    warnings.showwarning = lambda message, *_, **__: print(message, file=sys.stderr)
    gc.freeze()
    gc.enable()


def _objects_of(root: object) -> dict[int, object]:
    """All that `root` holds, by id, without the contents of classes, modules and functions.

    An id is the same on both sides of a fork, and holding the object keeps it from being used again.
    """
    found: dict[int, object] = {}
    level = [root]
    while level:
        new = {id(part): part for part in level if id(part) not in found}
        found.update(new)
        opened = [part for part in new.values() if not isinstance(part, (type, ModuleType, FunctionType))]
        level = gc.get_referents(*opened)
    return found


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: dict[int, object]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._shared = shared

    def persistent_id(self, obj: object) -> int | None:
        return id(obj) if id(obj) in self._shared else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, shared: dict[int, object]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, pid: int) -> object:
        return self._shared[pid]
