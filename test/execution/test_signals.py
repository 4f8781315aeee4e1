"""The loop among signals that change, and with preferences."""

import math

import numpy as np
import pytest

from stl_planner import Navigator, Robot, TraceError
from stl_planner.execution.status import ErrorCode as Code
from stl_planner.execution.status import ExecutionState as State
from test.support.dispatch import DispatchRig
from test.support.office import AREA, DOOR, LOADING, PERIOD, Drive, office
from test.support.rig import mission, visits

THROUGH_DOOR = office(f"eventually[0,20] desk and {DOOR}", signals={"open": False})
ON_CALL = office("always (called implies eventually[0,8] bay)", signals={"called": False}, horizon=15)


def test_the_robot_drives_up_to_a_shut_door_and_goes_when_it_opens():
    drive = Drive(THROUGH_DOOR, 20, {"open": [(10.2, True)]})
    assert (drive.state, drive.satisfied) == (State.SUCCEEDED, True)
    assert 3 < drive.x[drive.times <= 10.2].max() < 3.75
    assert 10.2 - 1e-6 <= drive.sets_off_after(8) <= 10.2 + 2 * PERIOD
    waiting = drive.said(Code.AWAITING_SIGNAL)
    assert all("waiting for `open`; it can afford" in report.message for report in waiting)
    assert waiting[0].mission_time < 1 < 9 < waiting[-1].mission_time < 10.3


@pytest.fixture(scope="module")
def shut_out():
    return Drive(THROUGH_DOOR, 20)


@pytest.mark.xdist_group("shut_out")
def test_the_time_that_the_robot_can_afford_is_enough(shut_out):
    said = [each.message for each in shut_out.said(Code.AWAITING_SIGNAL) if each.mission_time <= 9][-1]
    until = float(said.partition("until ")[2].partition(" s")[0])
    assert 12 < until < 18
    assert Drive(THROUGH_DOOR, 20, {"open": [(until, True)]}).satisfied


@pytest.mark.xdist_group("shut_out")
def test_a_door_that_never_opens_is_never_entered(shut_out):
    assert (shut_out.state, shut_out.satisfied) == (State.VIOLATED, False)
    assert shut_out.x.max() < 3.75


def test_a_door_that_shuts_ahead_is_waited_at():
    drive = Drive(THROUGH_DOOR.with_signals({"open": True}), 20, {"open": [(2.3, False), (10, True)]})
    assert (drive.state, drive.satisfied) == (State.SUCCEEDED, True)
    assert drive.x[drive.times <= 10].max() < 3.75


@pytest.mark.parametrize(
    "robot",
    [
        Robot("car", wheelbase=0.5, radius=0.25, limits={"v": (-0.5, 1), "steer": (-0.6, 0.6), **AREA}),
        Robot("double_integrator", limits={**dict.fromkeys(("vx", "vy", "ax", "ay"), (-1, 1)), **AREA}),
    ],
    ids=lambda robot: robot.model.name,
)
def test_other_models_wait_in_the_bay_for_a_short_pulse(robot):
    task = office(LOADING, robot, signals={"loaded": False}, horizon=25)
    drive = Drive(task, 25, {"loaded": [(9.1, True), (9.12, False)]})
    assert (drive.state, drive.satisfied) == (State.SUCCEEDED, True)
    assert drive.times_in("bay")[-1] > 9.1


def test_other_tasks_are_done_during_a_wait():
    task = office(f"eventually[0,30] desk and eventually[0,30] printer and {DOOR}", signals={"open": False})
    drive = Drive(task.replace(robot=task.robot.replace(start={"x": 3})), 30, {"open": [(23, True)]})
    assert drive.satisfied
    assert drive.times_in("printer")[0] < 23


def test_a_rule_that_may_yet_be_triggered_keeps_the_mission_running():
    drive = Drive(ON_CALL, 15)
    assert np.hypot(drive.x, drive.y).max() < 0.001
    assert next(each.mission_time for each in drive.reports if each.state is State.SUCCEEDED) >= 14.5


def test_a_robot_on_call_answers_each_call():
    spec = "always (called implies eventually[0,8] bay) and always (home implies eventually[0,8] dock)"
    task = office(spec, signals={"called": False, "home": False}, horizon=math.inf)
    calls = {
        "called": [(2.1, True), (2.15, False), (20, True), (22, False)],
        "home": [(11, True), (12, False)],
    }
    drive = Drive(task, 30, calls)
    assert drive.state is State.EXECUTING
    assert State.VIOLATED not in {report.state for report in drive.reports}
    for name, called_at in [("bay", 2.1), ("dock", 11), ("bay", 20)]:
        assert called_at + 1 < drive.times_in(name)[drive.times_in(name) > called_at][0] <= called_at + 8


def test_a_number_that_changes_moves_the_goal():
    task = office(
        "eventually[0,20] norm(x - goal_x, y - goal_y) <= 0.4", signals={"goal_x": 3.0, "goal_y": 0.0}
    )
    drive = Drive(task, 20, {"goal_x": [(1.5, 1.0)], "goal_y": [(1.5, 3.0)]})
    assert drive.satisfied
    assert math.dist((drive.x[-1], drive.y[-1]), (1, 3)) <= 0.4


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ({"caled": True}, "no signal 'caled'.*'called'"),
        ({"called": 1.0}, "true or false"),
        ({"level": True}, "finite number"),
        ({"called": True, "level": math.nan}, "finite number"),
        ("called", "map names to values"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(signals, words):
    navigator = Navigator(ON_CALL.replace(signals={"called": False, "level": 1.0}))
    navigator.step(0.0, (0, 0, 0))
    with pytest.raises(TraceError, match=words):
        navigator.step(0.1, (0, 0, 0), signals=signals)
    assert navigator.step(0.1, (0, 0, 0)).v < 0.001
    assert navigator.step(0.2, (0, 0, 0), signals={"called": True}).v > 0.01


def test_a_flood_of_changes_is_borne():
    flood = [(1 + index / 1000, index % 2 == 0) for index in range(2000)]
    drive = Drive(ON_CALL, 15, {"called": flood})
    assert (drive.state, drive.satisfied) == (State.SUCCEEDED, True)


def test_a_call_is_remembered_across_a_restart(tmp_path):
    rig = DispatchRig(
        mission("always (called implies eventually[0,15] a)", signals={"called": False}, horizon=20),
        tmp_path,
        period=0.25,
    )
    latched = rig.send()
    rig.run(1).executive.set_signals([("called", True), ("called", False)])
    rig.run(1.5).restart().send(**latched)
    assert (rig.finish(), len(visits(rig, "a"))) == (State.SUCCEEDED, 1)


def test_a_preference_is_dropped_when_a_hold_up_endangers_the_spec():
    task = office("eventually[0,18] desk", preferences=["eventually[0,16] printer"])
    on_time, late = Drive(task, 18), Drive(task, 18, hold_up=(0.5, 6))
    assert (on_time.satisfied, len(on_time.times_in("printer")) > 0) == (True, True)
    assert (late.satisfied, late.state, len(late.times_in("printer"))) == (True, State.SUCCEEDED, 0)
    assert [each.navigator.status.preferences[0].met for each in (on_time, late)] == [True, False]
    assert late.navigator.status.preferences[0].reason in late.reports[-1].message


def test_a_dropped_preference_is_taken_up_when_it_can_be():
    task = office(
        f"eventually[25,30] dock and {DOOR}", signals={"open": False}, preferences=["eventually[0,20] desk"]
    )
    drive = Drive(task, 30, {"open": [(3, True)]})
    assert "dropped" in next(report.message for report in drive.reports if report.mission_time > 2)
    assert (drive.satisfied, drive.times_in("desk")[0] <= 20) == (True, True)
