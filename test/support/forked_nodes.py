"""Nodes that are forked from one process with the imports done, which are most of the cost of a start.

That process never initialises ROS. Each fork runs the command of a `Child`, and exits as Python does.
"""

import atexit
import gc
import importlib
import json
import os
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

from stl_planner.ros.children import Child
from stl_planner.ros.job_process import signal_at_parent_death


class ForkedChild(Child):
    def _start(self, command, environment):
        self._log.touch()
        return _Process(
            _ask(command=command, environment=environment, log=str(self._log), folder=str(Path.cwd()))
        )


class _Process:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, pid):
        self.pid, self.returncode = pid, None

    def poll(self):
        if self.returncode is None:
            self.returncode = _ask(pid=self.pid)
        return self.returncode

    def wait(self, timeout=None):
        began = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - began >= timeout:
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            time.sleep(min(0.01, timeout or 0.01))
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@cache
def _server():
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    server = subprocess.Popen([sys.executable, __file__], env=environment, start_new_session=True, **pipes)
    atexit.register(server.communicate)
    return server


def _ask(**request):
    print(json.dumps(request), file=_server().stdin, flush=True)
    return json.loads(_server().stdout.readline())


def _serve():
    """Answers a pid with its exit code, and a command with a pid. In the fork, it returns the request."""
    for line in sys.stdin:
        request = json.loads(line)
        if "pid" in request:
            has_ended, status = os.waitpid(request["pid"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if has_ended else None
        elif not (answer := os.fork()):
            return request
        print(json.dumps(answer), flush=True)
    sys.exit()


def _become(command, environment, log, folder):
    os.setsid()
    signal_at_parent_death(signal.SIGTERM)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(log, os.O_WRONLY), 1)
    os.dup2(1, 2)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    _, option, code, *arguments = command
    sys.argv = [option, *arguments]
    exec(code, {})


if __name__ == "__main__":
    for name in ("planner_node", "controller_node", "simulator_node"):
        importlib.import_module(f"stl_planner.ros.{name}")
    gc.freeze()
    _become(**_serve())
