"""Jobs in a forked process. These tests need no ROS."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
import pytest

from stl_planner import Mission, Robot, predicate
from stl_planner.execution.job import Job, Purpose
from stl_planner.execution.replanner import Failure
from stl_planner.execution.status import ErrorCode, ExecutionState
from stl_planner.execution.watchdog import Observation
from stl_planner.logic.term import later
from stl_planner.planning.deadline import Deadline
from stl_planner.ros.job_process import CAN_FORK, JobProcess
from test.support.models import KinematicCar
from test.support.processes import children_of, is_running, wait_until
from test.support.rig import Rig, mission, room

pytestmark = pytest.mark.skipif(not CAN_FORK, reason="jobs are forked only on Linux")


@dataclass(eq=False)
class Call(Job):
    function: Callable

    def _solve(self, deadline):
        return self.function()


def forked(function):
    return JobProcess(Call(Purpose.MISSION, function)).wait()


def first_job(rig):
    rig.executive.measure(rig.measurement(), 0.0)
    return rig.executive.poll(0.0)


@pytest.mark.parametrize("method", ["auto", "exact", "smooth"])
def test_the_plan_is_the_same_as_without_a_fork_and_starts_the_next_solve(method):
    lit = predicate(lambda x, y: 0.5 - ca.hypot(x - 3, y - 0.1))
    world = room() if method == "auto" else None
    task = mission("eventually[0,6] lit and always[0,6] not wall", predicates={"lit": lit}, map=world)
    rig = Rig(task, method=method)
    job = JobProcess(first_job(rig)).wait()
    plan, expected = job.outcome, first_job(Rig(task, method=method)).run().outcome
    np.testing.assert_allclose(plan.table(plan.steps), expected.table(plan.steps), atol=1e-9)
    assert plan.problem is job.fresh_problem
    assert plan.verdict.monitor.mission is rig.executive.mission
    assert job.solve_time > 0
    rig.executive.accept(job, 0.0)
    assert rig.report.state is ExecutionState.EXECUTING
    if method == "exact":
        assert plan.warm_start.layout.graph.atoms == job.replanner.stage.atoms
    assert job.replanner.warm(job.problem, plan, Deadline()) is not None


def test_a_model_that_cannot_be_pickled_is_planned_for():
    class Local(KinematicCar):
        pass

    robot = Robot(Local(), limits={"v": (0, 1), "steer": (-0.6, 0.6)})
    rig = Rig(Mission("eventually[0,6] x >= 2", robot))
    rig.executive.observe(Observation(0.0, 0.0, lambda _: np.zeros(5), False), 0.0)
    plan = JobProcess(rig.executive.poll(0.0)).wait().outcome
    assert plan.verdict.satisfied
    assert plan.verdict.monitor.motion.robot is robot


def test_a_term_made_in_the_child_is_shared_with_its_equal():
    term = mission("eventually[0,6] a").term
    assert forked(lambda: later(77, term)).outcome is later(77, term)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "ended: Killed"),
        (lambda: os.kill(os.getpid(), signal.SIGTERM), "ended: Terminated"),
        (lambda: os._exit(3), "ended: exit code 3"),
        (sys.exit, "ended: exit code 1"),
        (threading.Lock, "cannot be sent"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_process_that_fails_is_a_crashed_job(function, words):
    before = children_of(os.getpid())
    job = forked(function)
    assert job.has_crashed
    assert words in job.outcome.message
    assert children_of(os.getpid()) <= before


def test_a_fork_that_is_refused_is_reported_by_the_executive(monkeypatch):
    def refuse():
        raise BlockingIOError("no more processes")

    monkeypatch.setattr(os, "fork", refuse)
    rig = Rig(mission("eventually[0,6] a"))
    rig.executive.accept(JobProcess(first_job(rig)).wait(), 0.0)
    assert rig.report.code is ErrorCode.SOLVER_FAILED
    assert "no more processes" in rig.report.message
    assert gc.isenabled()


def test_a_job_that_never_looks_at_its_deadline_is_cancelled():
    before, job = children_of(os.getpid()), Call(Purpose.MISSION, lambda: time.sleep(3600))
    process = JobProcess(job)
    (child,) = children_of(os.getpid()) - before
    threading.Timer(0.05, setattr, (job, "is_cancelled", True)).start()
    assert not process.wait().has_crashed
    assert child not in children_of(os.getpid())


def test_a_job_that_is_long_overdue_is_killed_and_a_background_job_has_a_low_priority():
    job = JobProcess(Call(Purpose.PREVIEW, lambda: time.sleep(3600)), most_seconds=0.05).wait()
    assert (job.has_crashed, "was killed after 0.05 s" in job.outcome.message) == (True, True)
    job = JobProcess(Call(Purpose.PREVIEW, lambda: os.nice(0)), is_background=True).wait()
    assert job.outcome == min(os.nice(0) + 10, 19)


def test_ctrl_c_is_left_to_the_parent():
    assert forked(lambda: signal.raise_signal(signal.SIGINT) or Failure("on")).outcome == Failure("on")


def test_the_child_runs_neither_the_parent_s_destructors_nor_its_warning_hook(tmp_path):
    class Garbage:
        def __del__(self):
            (tmp_path / str(os.getpid())).touch()

    def work():
        warnings.warn("a solver's remark", stacklevel=1)
        return gc.collect()

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda *_: (tmp_path / "hook").touch()
        garbage = Garbage()
        garbage.cycle = garbage
        del garbage
        assert not forked(work).has_crashed
    gc.collect()
    assert [file.name for file in tmp_path.iterdir()] == [str(os.getpid())]


def test_the_child_ends_with_a_parent_that_is_killed():
    code = """
import os, time
from stl_planner.execution.job import ExplanationJob
from stl_planner.ros.job_process import JobProcess
JobProcess(ExplanationJob(lambda *_: print(os.getpid(), flush=True) or time.sleep(100), None)).wait()
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        child = int(parent.stdout.readline())
        assert is_running(child)
        parent.kill()
    wait_until(lambda: not is_running(child))
