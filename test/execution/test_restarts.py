"""A planner that is killed and started again, without ROS."""

import math
import os

import pytest

from stl_planner import Circle, Robot
from stl_planner.execution import journal_keeper
from stl_planner.execution.status import ErrorCode as Code
from stl_planner.execution.status import ExecutionState as State
from test.support.dispatch import CANCEL, DispatchRig
from test.support.rig import LIMITS, mission, visits

TOUR = mission(
    "eventually[0,15] always[0,1] a and eventually[0,25] b and (not b until a) and eventually[22,34] home"
    " and always[0,34] not wall"
).replace(robot=Robot(limits=LIMITS["unicycle"], radius=0.2, rate_limits={"v": 1, "omega": 3}))
ERRAND = mission("eventually[0,10] a and eventually[0,20] b and (not b until a)")
SHORT = mission("eventually[0,5] a")


@pytest.fixture
def rig(tmp_path):
    return DispatchRig(ERRAND, tmp_path, period=0.25)


def past(rig, name):
    """Runs until the robot has left a region."""
    return rig.run(
        20, lambda: len(visits(rig, name)) and rig.task.regions[name].robustness(*rig.place) < -0.3
    )


def test_a_killed_mission_resumes_with_its_clock_and_repeats_no_visit(tmp_path):
    rig = DispatchRig(TOUR, tmp_path, period=0.2)
    latched = rig.send()
    rig.run(4.5).restart().send(**latched)
    assert rig.finish() is State.SUCCEEDED
    assert rig.report.mission_time == pytest.approx(rig.now - 0.2)
    assert "the planner was down for" in rig.report.message
    assert [len(visits(rig, name)) for name in ("a", "b")] == [1, 1]
    rig.executive.cancel(rig.now)
    verdict = rig.run(35 - rig.now).verdict()
    assert verdict.satisfied
    assert 0 < rig.first(State.SUCCEEDED).robustness <= verdict.robustness + 0.02


def test_a_visit_that_the_robot_makes_on_its_last_plan_after_the_kill_counts(tmp_path):
    regions = {"a": Circle((2, 0), 0.25), "b": Circle((5, 0), 0.5)}
    rig = DispatchRig(
        mission("eventually[0,20] b and (not b until a)", regions=regions), tmp_path, period=0.25
    )
    latched = rig.send()
    rig.run(9, lambda: rig.place[0] > 1.5)
    assert rig.place[0] < 1.75 < 2.25 < rig.restart().place[0]
    rig.send(**latched)
    assert (rig.finish(), len(visits(rig, "a"))) == (State.SUCCEEDED, 1)


@pytest.mark.parametrize("seconds", [12, 4000])
def test_a_deadline_that_passes_during_the_outage_is_not_forgiven(rig, seconds):
    latched = rig.send()
    rig.run(0.5).dispatcher = None
    rig.run(2).ticks += 4 * seconds
    rig.restart(0).send(**latched)
    assert rig.stands(1)
    assert rig.report.state is State.VIOLATED
    assert "`eventually[0,10] a`" in rig.report.message


def test_a_robot_that_was_carried_during_the_outage_has_visited_nothing_on_the_way(tmp_path):
    rig = DispatchRig(mission("eventually[0,30] a"), tmp_path, period=0.25)
    latched = rig.send()
    rig.run(0.25).restart(5).state[:] = 6, 0, math.pi
    rig.send(**latched)
    assert rig.run(0.5).report.state is State.EXECUTING
    assert (rig.finish(), len(visits(rig, "a"))) == (State.SUCCEEDED, 1)


def test_a_robot_that_is_found_at_its_goal_after_the_deadline_was_not_there_in_time(tmp_path):
    rig = DispatchRig(mission("eventually[0,9] b"), tmp_path, period=0.25)
    latched = rig.send()
    rig.run(0.25).restart(10).state[:2] = 3, 3
    rig.send(**latched)
    assert rig.run(0.5).report.state is State.VIOLATED


@pytest.mark.parametrize(
    ("ending", "is_clean"), [("service", False), ("topic", True), ("verdict", False), ("preempted", True)]
)
def test_a_mission_that_has_ended_starts_from_a_new_message_and_not_from_the_latched(
    tmp_path, ending, is_clean
):
    rig = DispatchRig(SHORT, tmp_path, period=0.25)
    latched = rig.send()
    rig.run(1)
    {
        "service": lambda: rig.call("cancel"),
        "topic": lambda: rig.send(CANCEL),
        "verdict": rig.finish,
        "preempted": lambda: rig.goal(rig.request(mission("always[0,60] not far"), "stay")),
    }[ending]()
    for _ in range(2):
        rig.restart(1, is_clean).state[:] = 0
        rig.send(**latched)
        assert rig.stands(0.5)
    assert rig.report.state is {"verdict": State.SUCCEEDED, "preempted": State.IDLE}.get(
        ending, State.CANCELLED
    )
    rig.send()
    assert rig.run(0.5).report.state is State.EXECUTING
    assert rig.report.mission_time <= 0.5


def test_a_cancel_before_the_latched_message_is_heard_again_holds(rig):
    latched = rig.send()
    assert rig.run(1).restart().run(0.25).report.spec_id == "errand"
    assert rig.call("cancel")
    rig.restart().send(**latched)
    assert rig.stands(1)


def test_an_old_latched_cancel_does_not_end_the_mission_that_followed_it(rig):
    old, cancel, new = rig.send(), rig.send(CANCEL), rig.send()
    rig.run(1).restart()
    for latched in (new, old, cancel):
        rig.send(**latched)
    assert rig.finish() is State.SUCCEEDED


def test_the_newest_of_several_latched_updates_gives_the_regions(rig):
    moved = rig.request(ERRAND.replace(regions={**ERRAND.regions, "b": Circle((3, -3), 0.6)}))
    messages = [rig.send(), rig.run(1).send(moved)]
    for order in (messages, messages[::-1]):
        rig.run(0.5).restart(0.5)
        for latched in order:
            rig.send(**latched)
        assert rig.executive.mission.regions["b"].center == (3, -3)


def test_a_latched_message_stays_old_after_hundreds_of_others(rig):
    latched = rig.send()
    rig.run(0.5).send(rig.request(spec_id="another"))
    for _ in range(300):
        rig.send(CANCEL)
    rig.restart().send(**latched)
    assert "cannot tell whether it was obeyed" in rig.first(Code.BAD_JOURNAL).message
    assert rig.stands(1)
    assert rig.path.stat().st_size < 10_000
    rig.send()
    assert rig.run(0.5).report.state is State.EXECUTING


@pytest.mark.parametrize(
    ("by", "is_anonymous", "is_clean", "seconds", "resumes"),
    [
        ("goal", False, False, 3, True),
        ("goal", True, False, 3, False),
        ("goal", False, True, 3, False),
        ("goal", False, False, 25, False),
        ("send", True, False, 3, True),
        ("send", False, True, 3, False),
    ],
)
def test_a_new_order_resumes_only_what_a_crash_has_just_interrupted(
    rig, by, is_anonymous, is_clean, seconds, resumes
):
    order, request = getattr(rig, by), rig.request(is_anonymous=is_anonymous)
    order(request)
    assert rig.run(1).restart(seconds, is_clean).stands(0.25)
    order(request)
    assert (rig.run(0.5).report.mission_time > 4) == resumes


@pytest.mark.parametrize("is_clean", [False, True])
def test_a_paused_mission_resumes_paused(rig, is_clean):
    latched = rig.send()
    rig.run(1).call("set_paused", True)
    rig.restart(1, is_clean).send(**latched)
    assert rig.stands(1)
    assert rig.report.code is Code.PAUSED
    rig.call("set_paused", False)
    assert rig.finish() is State.SUCCEEDED


def test_a_second_kill_before_any_state_loses_nothing(rig):
    latched = rig.send()
    past(rig, "a").restart(0.5).send(**latched)
    rig.restart(0.5).send(**latched)
    assert (rig.finish(), len(visits(rig, "a"))) == (State.SUCCEEDED, 1)


def test_where_the_robots_clock_has_gone_back_the_wall_clock_times_the_outage(rig):
    latched = rig.send()
    rig.run(2).stamp_offset = 0.0
    rig.restart(3).send(**latched)
    assert rig.run(0.25).report.mission_time == pytest.approx(5, abs=0.3)


def test_an_endless_patrol_resumes_where_it_was_in_its_round(tmp_path):
    patrol = mission("always (eventually[0,20] a and eventually[0,20] home)", horizon=math.inf)
    rig = DispatchRig(patrol, tmp_path, period=0.5)
    latched = rig.send()
    rig.run(30).restart(0).send(**latched)
    assert rig.run(0.5).report.mission_time == 30
    assert rig.executive.supervisor.progress.monitor.left != [clause.term for clause in patrol.clauses]
    assert rig.run(5).report.state is State.EXECUTING
    rig.restart(21).send(**latched)
    assert rig.run(1).report.state is State.VIOLATED


def test_a_best_effort_goes_on_without_the_visits_that_it_has_made(tmp_path):
    late = mission("eventually[0,1] a and eventually[0,2] b and (not b until[0,2] a)")
    rig = DispatchRig(late, tmp_path, period=0.25, when_lost="best_effort")
    latched = rig.send()
    past(rig, "a").restart().send(**latched)
    assert rig.finish() is State.VIOLATED
    assert [len(visits(rig, name)) for name in ("a", "b")] == [1, 1]


def test_a_long_history_is_left_out_and_the_verdict_stands_without_its_figure(tmp_path):
    far = {f"far{n}": Circle((20 + 2 * n, 0), 0.5) for n in range(40)}
    task = mission(f"always[0,14] not ({' or '.join(far)})", regions=far, dt=0.05, safety="samples")
    rig = DispatchRig(task, tmp_path, period=0.5)
    rig.call("set_paused", True)
    latched = rig.send()
    assert rig.run(13.5).path.stat().st_size < 10_000
    rig.restart(0.5).send(**latched)
    assert rig.finish() is State.SUCCEEDED
    assert math.isnan(rig.report.robustness)


@pytest.mark.parametrize("change", [{"horizon": 30}, {"safety": "samples"}])
def test_a_mission_that_the_file_now_reads_otherwise_is_neither_resumed_nor_restarted(rig, change):
    latched = rig.send()
    rig.run(1).restart().send(rig.request(ERRAND.replace(**change)), latched["sent"])
    assert rig.stands(1)
    assert "is not resumed" in rig.first(Code.BAD_JOURNAL).message


class TestTheMissionFilesSpec:
    @pytest.fixture
    def rig(self, tmp_path):
        return DispatchRig(ERRAND, tmp_path, autostart=True, period=0.25)

    def test_it_resumes_after_a_crash(self, rig):
        past(rig, "a").restart()
        assert (rig.finish(), len(visits(rig, "a"))) == (State.SUCCEEDED, 1)

    @pytest.mark.parametrize("ending", ["cancel", "goal"])
    def test_once_ended_it_stays_so_after_a_crash_and_starts_after_a_shutdown(self, rig, ending):
        rig.run(1).call("cancel") if ending == "cancel" else rig.run(1).goal()
        assert rig.restart(30).stands(1)
        assert "does not start again after a crash" in rig.report.message
        assert rig.restart(1, is_clean=True).run(0.5).report.state is State.EXECUTING

    def test_a_shutdown_leaves_no_journal(self, rig):
        assert rig.run(1).path.exists()
        assert not rig.restart(0, is_clean=True).path.exists()

    @pytest.mark.parametrize("is_cancelled", [False, True])
    def test_it_starts_anew_in_a_simulation_that_starts_anew(self, rig, is_cancelled):
        past(rig, "a")
        if is_cancelled:
            rig.call("cancel")
        rig.restart().stamp_offset, rig.state[:] = -rig.now + 1, 0
        assert rig.run(0.5).report.mission_time <= 0.5
        assert (rig.finish(), len(visits(rig, "a"))) == (State.SUCCEEDED, 2)

    def test_it_starts_after_a_reboot(self, rig, monkeypatch):
        rig.run(1).call("cancel")
        monkeypatch.setattr(journal_keeper, "boot_id", lambda: "another")
        assert rig.restart().run(0.5).report.state is State.EXECUTING

    def test_after_a_shutdown_it_yields_to_what_is_still_latched(self, rig):
        latched = rig.send(rig.request(mission("eventually[0,30] far"), "far"))
        rig.run(2).restart(1, is_clean=True).run(0.5).send(**latched)
        assert (rig.run(0.25).report.spec_id, rig.report.mission_time) == ("far", 3.5)
        cancel = rig.send(CANCEL)
        rig.restart(1, is_clean=True).send(**cancel)
        assert rig.stands(1)


class TestADamagedJournal:
    @pytest.fixture
    def latched(self, rig):
        latched, rig.autostart = rig.send(), True
        rig.run(1).path.write_bytes(rig.path.read_bytes()[:200])
        rig.restart()
        return latched

    def test_it_stops_the_robot_and_says_so_at_every_start(self, rig, latched):
        for _ in range(2):
            rig.send(**latched)
            assert rig.stands(1)
            assert (rig.report.state, rig.report.code) == (State.STOPPED, Code.BAD_JOURNAL)
            assert str(rig.path) in rig.report.message
            assert rig.controller.command.trace is None
            rig.restart(1, is_clean=True)

    @pytest.mark.parametrize("way_out", ["goal", "send", "cancel"])
    def test_a_new_order_ends_that_and_the_file_is_kept(self, rig, latched, way_out):
        damaged = rig.run(0.5).path.read_bytes()
        request = rig.request(mission("always[0,60] not far"), "stay")
        rig.call("cancel") if way_out == "cancel" else getattr(rig, way_out)(request)
        rig.send(**latched)
        assert rig.run(0.5).report.state is (State.CANCELLED if way_out == "cancel" else State.EXECUTING)
        assert rig.report.spec_id != "errand"
        assert rig.path.with_suffix(".damaged").read_bytes() == damaged
        assert rig.restart().stands(0.25)
        assert rig.report.code is not Code.BAD_JOURNAL


def test_where_no_journal_can_be_written_the_mission_runs_with_one_warning(tmp_path):
    (tmp_path / "file").touch()
    rig = DispatchRig(SHORT, tmp_path / "file", period=0.25)
    rig.send()
    assert rig.finish() is State.SUCCEEDED
    assert ["the journal is not kept" in line for line in rig.log] == [True]


def test_a_cancel_that_cannot_be_written_leaves_no_journal_that_would_resume(rig, monkeypatch):
    latched = rig.send()
    rig.run(1)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: os.write(-1, b""))
        rig.call("cancel")
    rig.restart().send(**latched)
    assert rig.stands(1)
    assert rig.report.code is Code.BAD_JOURNAL
