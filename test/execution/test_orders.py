"""Goals, cancels and pauses, without ROS."""

from functools import partial

import pytest

from stl_planner import Circle
from stl_planner.execution.explanation import diagnosis_text
from stl_planner.execution.message_handler import Refusal
from stl_planner.execution.orders import Order
from stl_planner.execution.status import ErrorCode as Code
from stl_planner.execution.status import ExecutionState as State
from test.support.dispatch import CANCEL, Client, DispatchRig
from test.support.rig import mission, visits

ERRAND = mission("eventually[0,12] a and eventually[0,20] b and (not b until a)")
EXPLAINER = partial(diagnosis_text, time_limit=30)


@pytest.fixture
def rig(tmp_path):
    return DispatchRig(ERRAND, tmp_path, period=0.25)


def expected(rig, **fields):
    order = Order(**(fields or {"is_goal": True, "client": Client()}))
    rig.dispatcher.expect(order)
    return order


def test_a_goal_gets_each_status_and_then_the_measured_verdict(rig):
    client = rig.goal().client
    rig.run(25, lambda: client.result)
    assert client.result == rig.first(State.SUCCEEDED)
    assert client.result.robustness > 0
    assert client.feedbacks == [r for r in rig.reports if r.state is not State.SUCCEEDED]
    assert rig.run(10).verdict().satisfied


def test_a_robot_that_is_held_gets_the_verdict_violated(rig):
    client, rig.is_held = rig.goal().client, True
    rig.run(13)
    assert (client.result.state, client.result.code) == (State.VIOLATED, Code.SPEC_VIOLATED)
    assert "`eventually[0,12] a`" in client.result.message


def test_with_a_best_effort_the_goal_ends_when_the_robot_is_done(tmp_path):
    rig = DispatchRig(mission("eventually[0,1] a"), tmp_path, period=0.25, when_lost="best_effort")
    client = rig.goal().client
    rig.run(30, lambda: client.result)
    assert client.result.state is State.VIOLATED
    assert visits(rig, "a") < rig.now
    assert len(visits(rig, "a")) == 1


def test_a_bad_goal_ends_at_once_and_the_running_one_hears_nothing_of_it(rig):
    client = rig.goal().client
    bad = rig.run(1).goal(Refusal(Code.BAD_SPEC, "a typo", "errand")).client
    assert (bad.result.state, bad.result.code, bad.result.message) == (State.IDLE, Code.BAD_SPEC, "a typo")
    rig.run(25, lambda: client.result)
    assert client.result.state is State.SUCCEEDED
    assert Code.BAD_SPEC not in [report.code for report in client.feedbacks]


def test_a_goal_that_is_proven_impossible_ends_with_the_explanation_and_a_message_waits(tmp_path):
    rig = DispatchRig(mission("eventually[0,5] far and always[0,5] not wall"), tmp_path, explainer=EXPLAINER)
    client = rig.goal().client
    rig.run(0.3)
    assert client.result.code is Code.NO_PLAN
    assert "At fault: `eventually[0,5] far`" in client.result.message
    assert not rig.executive.is_busy
    rig.send()
    assert (rig.run(1).report.code, rig.executive.is_busy) == (Code.NO_PLAN, True)


@pytest.mark.parametrize("by", ["goal", "send"])
def test_another_mission_preempts_a_goal(rig, by):
    client = rig.goal().client
    getattr(rig.run(2), by)(rig.request(mission("eventually[0,9] home"), "back"))
    assert (client.result.spec_id, client.result.code) == ("errand", Code.PREEMPTED)
    assert client.result.mission_time == pytest.approx(1.75)
    assert (rig.finish(), rig.report.spec_id) == (State.SUCCEEDED, "back")


@pytest.mark.parametrize(("is_anonymous", "mission_time"), [(False, 2.0), (True, 0.25)])
def test_the_same_goal_again_keeps_the_history_only_if_it_has_an_id(rig, is_anonymous, mission_time):
    request = rig.request(is_anonymous=is_anonymous)
    first = rig.goal(request).client
    second = rig.run(2).goal(request).client
    rig.run(0.25)
    assert (first.result.code, second.result) == (Code.PREEMPTED, None)
    assert second.feedbacks[-1].mission_time == pytest.approx(mission_time)


def test_a_message_with_moved_regions_leaves_the_goal_running(rig):
    client = rig.goal().client
    rig.run(1).send(rig.request(ERRAND.replace(regions={**ERRAND.regions, "b": Circle((3, -3), 0.6)})))
    rig.run(25, lambda: client.result)
    assert client.result.state is State.SUCCEEDED
    assert rig.place[1] < -2


def test_a_goal_with_the_id_of_a_finished_mission_runs_again(tmp_path):
    rig = DispatchRig(mission("always[0,1] home"), tmp_path)
    rig.goal()
    client = rig.run(2).goal().client
    assert rig.run(0.5).report.state is State.EXECUTING
    rig.run(1.5)
    assert client.result.state is State.SUCCEEDED


@pytest.mark.parametrize("way", ["action", "service", "topic"])
def test_a_cancel_stops_the_robot_and_ends_the_goal(rig, way):
    order = rig.goal()
    rig.run(1)
    cancel = {"action": ("withdraw", order), "service": ("cancel",)}
    rig.call(*cancel[way]) if way in cancel else rig.send(CANCEL)
    assert (order.client.result.state, order.client.result.code) == (State.CANCELLED, Code.NONE)
    assert (rig.report.spec_id, rig.report.state) == ("errand", State.CANCELLED)
    assert rig.stands(2)


def test_a_cancel_overtakes_orders_that_are_still_being_read(rig):
    goal, message = expected(rig), expected(rig, sent=5)
    assert rig.call("cancel")
    for order in (goal, message):
        rig.call("carry_out", order, rig.request())
    assert goal.client.result.state is State.CANCELLED
    assert rig.stands(1)
    rig.restart().send(sent=5)
    assert rig.stands(1)


def test_cancelling_a_goal_that_is_still_being_read_leaves_the_running_one(rig):
    running, waiting = rig.goal(), expected(rig)
    rig.call("withdraw", waiting)
    assert waiting.client.result.state is State.CANCELLED
    assert (rig.run(1).report.state, running.client.result) == (State.EXECUTING, None)


def test_a_goal_that_the_reader_skips_is_answered(rig):
    skipped = expected(rig)
    rig.goal()
    assert skipped.client.result.code is Code.BUSY


def test_a_mission_that_has_ended_is_not_called_cancelled(tmp_path):
    rig = DispatchRig(mission("always[0,1] home"), tmp_path)
    rig.send()
    rig.finish()
    assert (rig.call("cancel"), rig.report.state) == (False, State.SUCCEEDED)
    rig.send(CANCEL)
    assert (rig.report.spec_id, rig.report.message) == ("", "there was no mission to cancel")


def test_a_shutdown_answers_every_goal(rig):
    goals = rig.goal(), expected(rig.run(1))
    rig.dispatcher.shut_down(rig.now)
    assert [goal.client.result.code for goal in goals] == [Code.SHUT_DOWN] * 2


@pytest.mark.parametrize(("seconds", "verdict"), [(3, State.SUCCEEDED), (12, State.VIOLATED)])
def test_a_pause_stops_the_robot_and_not_the_deadlines(rig, seconds, verdict):
    rig.send()
    rig.run(1).call("set_paused", True)
    assert (rig.report.state, rig.report.code) == (State.STOPPED, Code.PAUSED)
    assert rig.stands(seconds - 1)
    assert (rig.report.state is State.VIOLATED) == (verdict is State.VIOLATED)
    rig.call("set_paused", False)
    assert rig.finish() is verdict


def test_a_pause_outlasts_a_cancel_and_holds_a_new_mission(rig):
    rig.call("set_paused", True)
    rig.call("cancel")
    assert "paused" in rig.report.message
    rig.goal()
    assert rig.stands(2)
    assert rig.report.code is Code.PAUSED
    assert rig.report.mission_time >= 2


def test_a_plan_that_is_found_during_a_pause_is_not_sent(tmp_path):
    rig = DispatchRig(ERRAND, tmp_path, period=0.25, latency=lambda job: 1.0)
    rig.send()
    rig.run(0.5).call("set_paused", True)
    assert rig.run(2).commands == rig.stops


def test_no_plan_in_the_time_left_is_not_explained_by_a_plan_for_the_whole_time(tmp_path):
    rig = DispatchRig(mission("eventually[0,8] a"), tmp_path, period=0.25, explainer=EXPLAINER)
    rig.call("set_paused", True)
    rig.send()
    rig.run(6.5).call("set_paused", False)
    assert rig.run(1).report.code is Code.NO_PLAN
    assert [job.outcome.message for job in rig.jobs if hasattr(job, "explainer")] == [""]
    assert "further search" not in rig.report.message
