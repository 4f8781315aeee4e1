"""Scans and obstacles in the executive and the navigator: stamps, jumps, refusals and silence."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stl_planner import ExecutionState, Navigator, Obstacle, TraceError
from stl_planner.execution.executive import Executive
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import ErrorCode, StatusReport
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import STILL, Pose
from test.support.laser import Laser
from test.support.rig import mission

POST, LASER, EPOCH = 2 + 2j, Laser(), 1.7e9


def scan_from(pose, stamp=None):
    return LASER.scan(pose, [(POST, 0.3)], stamp=stamp)


def started(model="unicycle", **options):
    executive = Executive(ExecutionOptions(**options))
    executive.set_mission("one", mission("eventually[0,20] a", model), 0.0)
    return executive


def measure(executive, now, pose=(0, 0, 0), twist=STILL, epoch=EPOCH, frame="map"):
    executive.measure(Measurement(epoch + now, frame, Pose(*pose), twist), now)


def misplacement(executive, post=POST):
    return np.abs(np.abs(executive.surroundings.layer.points - post) - 0.3).max()


def refusals(executive, code):
    return [
        each.message for each in executive.drain() if isinstance(each, StatusReport) and each.code is code
    ]


@pytest.mark.parametrize("model", ["unicycle", "double_integrator"])
@pytest.mark.parametrize("taken", [0.23, 0.8, 0.95])
def test_a_scan_is_placed_by_the_pose_at_its_stamp(model, taken):
    executive, twist = started(model), (1.0, 0.0, 1.5)
    for now in np.arange(9) / 10:
        measure(executive, now, Pose(yaw=2.8).advanced(twist, now), twist)
    executive.add_scan(scan_from(Pose(yaw=2.8).advanced(twist, taken), EPOCH + taken), 0.8)
    assert misplacement(executive) < 0.005


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stamp": EPOCH - 3}, "behind the robot's state"),
        ({"stamp": 2 * EPOCH}, "ahead of the robot's state"),
        ({"ranges": [0.0] * 360}, "no valid ray"),
        ({"angle_increment": 1.0}, "angle_increment"),
    ],
)
def test_useless_scans_are_refused_once_and_stop_the_robot_until_good_ones_come(change, cause):
    executive, good = started(), scan_from((0, 0, 0))
    states, messages = [], []
    for tick in range(14):
        measure(executive, tick / 10)
        executive.add_scan(replace(good, **change) if 2 <= tick < 12 else good, tick / 10)
        messages += refusals(executive, ErrorCode.BAD_SCAN)
        executive.step(tick / 10)
        states.append(executive.report)
    assert len(messages) == 1
    assert cause in messages[0]
    assert [each.code is ErrorCode.NO_SCAN for each in states] == [8 <= tick < 12 for tick in range(14)]
    assert cause in states[9].message
    assert (states[9].state, states[13].state) == (ExecutionState.STOPPED, ExecutionState.EXECUTING)


def test_a_driver_that_repeats_one_stamp_counts_as_silent():
    executive = started()
    for tick in range(9):
        measure(executive, tick / 10)
        executive.add_scan(scan_from((0, 0, 0), EPOCH), tick / 10)
    assert executive.report.code is ErrorCode.NO_SCAN


def test_a_mission_that_needs_a_scan_waits_for_one():
    executive = started(needs_scan=True)
    measure(executive, 0.0)
    executive.step(0.0)
    assert (executive.report.state, executive.report.code) == (ExecutionState.WAITING, ErrorCode.NO_SCAN)
    executive.add_scan(scan_from((0, 0, 0)), 0.05)
    executive.step(0.05)
    assert executive.report.state is ExecutionState.EXECUTING


def test_a_scan_from_before_the_state_and_the_mission_is_in_the_first_plans_layer():
    executive = Executive(ExecutionOptions(needs_scan=True))
    executive.add_scan(scan_from((1, 0, 1), EPOCH), 0.0)
    measure(executive, 0.02, (1, 0, 1))
    executive.set_mission("one", mission("eventually[0,20] a"), 0.05)
    executive.step(0.05)
    assert executive.report.state is ExecutionState.EXECUTING
    assert misplacement(executive) < 0.005


def test_scans_in_a_gap_of_the_states_wait_and_are_not_refused():
    executive = started()
    measure(executive, 0.0)
    executive.add_scan(scan_from((0.4, 0, 0), EPOCH + 0.8), 0.8)
    measure(executive, 0.9, (0.45, 0, 0), (0.5, 0.0, 0.0))
    assert not refusals(executive, ErrorCode.BAD_SCAN)
    assert misplacement(executive) < 0.005


@pytest.mark.parametrize("twist", [STILL, None])
def test_what_was_sensed_follows_a_jump_of_the_pose_and_makes_no_track(twist):
    executive = started()
    for tick in range(10):
        measure(executive, tick / 10, (0, 0, 0) if tick < 5 else (0.7, 0, 0), twist)
        executive.add_scan(scan_from((0, 0, 0)), tick / 10)
        assert misplacement(executive, POST + 0.7 * (tick >= 5)) < 0.005
        assert not executive.surroundings.tracks.ids


def test_another_frame_or_clock_forgets_what_was_sensed_and_sensing_goes_on():
    executive = started()
    measure(executive, 0.0)
    executive.add_scan(scan_from((0, 0, 0)), 0.0)
    for now in (0.1, 0.2, 0.3):
        measure(executive, now, epoch=5.0)
    assert not len(executive.surroundings.layer.points)
    executive.add_scan(scan_from((0, 0, 0), 5.3), 0.3)
    assert misplacement(executive) < 0.005
    executive.set_mission("two", mission("eventually[0,20] a", frame="odom"), 0.3)
    assert not len(executive.surroundings.layer.points)
    measure(executive, 0.4, (1, 0, 0), epoch=5.0, frame="odom")
    executive.add_scan(scan_from((0, 0, 0), 5.4), 0.4)
    assert misplacement(executive, POST + 1) < 0.005


def test_obstacles_coast_from_their_stamp_and_bad_ones_are_refused_once():
    executive = started()
    measure(executive, 0.5)
    executive.set_obstacles([Obstacle("a", 2, 0, 0, 1)], EPOCH + 0.2, 0.5)
    executive.set_obstacles([Obstacle("b", math.nan, 0)], None, 0.5)
    executive.set_obstacles([Obstacle("c", 1, 0)], 3.0, 0.5)
    assert len(refusals(executive, ErrorCode.BAD_OBSTACLES)) == 1
    assert executive.surroundings.tracks.positions == pytest.approx([2 + 0.3j], abs=1e-5)
    measure(executive, 1.3)
    assert not executive.surroundings.tracks.ids


def test_the_navigator_takes_stamps_on_the_callers_clock_and_scans_on_some_steps():
    navigator, poses, codes = Navigator(mission("eventually[0,20] a")), [Pose()] * 2, []
    for tick in range(30):
        is_due = tick % 3 == 0 and not 9 < tick < 21
        scan = scan_from(poses[-2], EPOCH + (tick - 1) / 10) if is_due else None
        command = navigator.step(EPOCH + tick / 10, poses[-1], scan=scan)
        poses.append(poses[-1].advanced((command.v, 0.0, command.omega), 0.1))
        codes.append(navigator.status.code)
        assert (command.v == 0) == (16 <= tick < 21)
    assert set(codes[:16] + codes[21:]) == {ErrorCode.NONE}
    assert set(codes[16:21]) == {ErrorCode.NO_SCAN}
    assert misplacement(navigator._executive) < 0.005


@pytest.mark.parametrize("bad", [{"scan": [1.0, 2.0]}, {"obstacles": [Obstacle("a", 1, math.inf)]}])
def test_a_bad_scan_or_obstacle_changes_nothing_in_the_navigator(bad):
    navigator, other = (Navigator(mission("eventually[0,20] a")) for _ in range(2))
    with pytest.raises(TraceError):
        navigator.step(7.0, (1, 1, 1), **{"scan": scan_from((0, 0, 0)), **bad})
    for time in (0.0, 1.0):
        assert navigator.step(time, (0, 0, 0)) == other.step(time, (0, 0, 0))


def test_the_navigator_tells_why_the_guard_holds_the_robot():
    navigator, clear = Navigator(mission("eventually[0,20] a")), LASER.scan((0, 0, 0))
    blind_ahead = replace(clear, ranges=np.where(np.abs(LASER.angles) < 0.5, math.nan, math.inf))
    assert navigator.step(0.0, (0, 0, 0), scan=blind_ahead).v == 0
    assert navigator.status.code is ErrorCode.BLOCKED
    assert "has not seen" in navigator.status.message
    assert navigator.reports[-1] == navigator.status
    assert navigator.step(0.05, (0, 0, 0), scan=clear).v > 0
    assert navigator.status.code is navigator.reports[-1].code is ErrorCode.NONE


def test_steps_that_are_farther_apart_than_the_time_out_go_on_if_each_has_a_scan():
    navigator = Navigator(mission("eventually[0,20] a"), scan_timeout=0.15)
    for time in (0.0, 0.2, 0.4):
        navigator.step(time, (0, 0, 0), scan=scan_from((0, 0, 0)))
        assert ErrorCode.NO_SCAN not in [each.code for each in navigator.reports]
    assert navigator.step(0.6, (0, 0, 0)).v == 0
    assert navigator.status.code is ErrorCode.NO_SCAN
