"""The executive's own states, and its parts: the watchdog, the scheduler and the options."""

from types import SimpleNamespace

import pytest

from stl_planner import MissionError
from stl_planner.execution.assignment import Assignment
from stl_planner.execution.executive import Active, Executive, Idle, Pending
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.scheduler import JobScheduler
from stl_planner.execution.status import ErrorCode, ExecutionState, Fault
from stl_planner.execution.tuning import Tuning
from stl_planner.execution.watchdog import Observation, StateWatchdog
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from test.support.rig import Rig, mission, room

ERRAND = mission("eventually[0,10] a")
SEEN = Observation(0.0, 100.0, lambda robot: None)


def test_a_mission_is_pending_until_it_has_a_state_and_a_map_and_then_active_until_it_is_replaced():
    executive = Executive(ExecutionOptions(needs_map=True))
    assert executive.state == Idle()
    executive.set_mission("one", ERRAND, 0.0)
    executive.measure(Measurement(100.0, "map", Pose(), (0, 0, 0)), 0.0)
    assert (executive.poll(0.0), type(executive.state)) == (None, Pending)
    executive.set_map(room(), 0.0)
    assert (type(executive.state), executive.mission.map) == (Pending, room())
    job, supervisor = executive.poll(0.0), executive.supervisor
    assert isinstance(executive.state, Active)
    executive.set_map(room(((6, 7), (6, 7))), 0.0)
    assert (executive.supervisor, job.is_cancelled) == (supervisor, False)
    executive.set_mission("two", ERRAND, 0.0)
    assert (type(executive.state), job.is_cancelled) == (Pending, True)
    executive.cancel(0.0)
    assert (type(executive.state), executive.spec_id, executive.mission) == (Idle, "two", None)


def test_an_internal_error_before_the_start_is_reported_under_the_new_id(monkeypatch):
    executive = Executive()
    monkeypatch.setattr(Assignment, "of", lambda *_: 1 / 0)
    executive.set_mission("one", ERRAND, 0.0)
    stop, report = executive.drain()
    assert (type(executive.state), stop.trace) == (Idle, None)
    assert (report.spec_id, report.state, report.code) == (
        "one",
        ExecutionState.STOPPED,
        ErrorCode.SOLVER_FAILED,
    )


def test_a_state_goes_stale_after_the_timeout_also_on_a_clock_that_went_back():
    watchdog = StateWatchdog(timeout=1.0)
    assert watchdog.fault(50.0).code is ErrorCode.NO_STATE
    watchdog.accept(SEEN, 50.0)
    assert (watchdog.fault(51.0), watchdog.fault(51.1).code) == (None, ErrorCode.STALE_STATE)
    watchdog.follow_clock(5.0)
    assert (watchdog.fault(6.0), watchdog.fault(6.1).code) == (None, ErrorCode.STALE_STATE)


def test_a_refused_state_is_the_fault_only_once_the_last_good_one_is_stale():
    watchdog, refusal = StateWatchdog(timeout=1.0), Fault(ErrorCode.BAD_STATE, "NaN")
    watchdog.accept(SEEN, 0.0)
    assert [watchdog.refuse(refusal), watchdog.refuse(refusal)] == [True, False]
    assert (watchdog.fault(0.5), watchdog.fault(2.0)) == (None, refusal)
    watchdog.accept(SEEN, 2.0)
    assert watchdog.fault(4.0).code is ErrorCode.STALE_STATE


def test_a_job_that_overran_is_followed_at_once_and_is_checked_on_each_period_meanwhile():
    scheduler = JobScheduler(period=0.1)
    assert scheduler.begin_cycle(0.0)
    scheduler.start(SimpleNamespace(), 0.0)
    assert [scheduler.begin_cycle(time) for time in (0.05, 0.1, 0.15, 0.2)] == [False, True, False, True]
    scheduler.finish()
    assert scheduler.begin_cycle(0.21)


def test_abandoning_a_job_cancels_it_and_makes_the_next_one_due():
    scheduler, job = JobScheduler(period=0.1), SimpleNamespace(is_cancelled=False)
    scheduler.begin_cycle(0.0)
    scheduler.start(job, 0.0)
    scheduler.abandon()
    assert (job.is_cancelled, scheduler.running, scheduler.begin_cycle(0.0)) == (True, None, True)


@pytest.mark.parametrize(
    ("tuning", "times"),
    [(Tuning(), [0, 0.5, 1.5, 3.5, 7.5]), (Tuning(first_retry_wait=2, longest_retry_wait=3), [0, 2, 5, 8])],
)
def test_failed_searches_back_off_as_tuned(tuning, times):
    rig = Rig(mission("eventually[0,30] far", limits={"v": (0, 0.1)}), tuning=tuning).run(9)
    assert [job.problem.times[0] for job in rig.jobs] == times


def test_an_unknown_method_is_refused():
    with pytest.raises(MissionError, match="unknown method 'exat'; did you mean 'exact'"):
        ExecutionOptions(method="exat")
