"""States as real robots send them: late, on odd clocks, in other frames, or not at all."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from stl_planner.execution.executive import Executive, Observation
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from stl_planner.world.regions import Circle
from test.support.rig import MODELS, Rig, mission

ERRAND = "eventually[0,10] a"
ODOM = Pose(5, -2, 1.0)


def in_odom(measured):
    return replace(measured, frame="odom", pose=ODOM.inverse().compose(measured.pose))


def test_a_spec_before_any_state_waits_and_its_clock_starts_with_the_first():
    rig = Rig(mission(ERRAND))
    rig.sense = lambda measured: None
    assert (rig.run(30).report.state, rig.report.code) == (ExecutionState.WAITING, ErrorCode.NO_STATE)
    assert len(rig.reports) == 30
    rig.sense = lambda measured: measured
    assert rig.run(0.25).report.mission_time == 0
    assert rig.finish() is ExecutionState.SUCCEEDED


def test_a_mission_does_not_start_at_a_state_from_well_before_its_spec():
    executive, at_rest = Executive(), Measurement(100.0, "map", Pose(), (0, 0, 0))
    executive.measure(at_rest, 0.0)
    executive.set_mission("one", mission(ERRAND), 0.9)
    executive.step(0.9)
    assert executive.report.state is ExecutionState.WAITING
    executive.measure(replace(at_rest, stamp=101.0), 1.0)
    executive.step(1.0)
    assert (executive.report.state, executive.report.mission_time) == (ExecutionState.EXECUTING, 0)


def test_yaw_may_wrap():
    task = mission(
        "eventually[0,10] west",
        regions={"west": Circle((-3, -1), 0.5)},
        start={"theta": 3.0},
        limits={"v": (0, 1)},
    )
    rig = Rig(task)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert math.pi < np.array(rig.rows)[:, 2].max() < 4.5
    assert all(job.was_warm for job in rig.jobs[1:])


@pytest.mark.parametrize("model", MODELS)
def test_poses_without_speeds_will_do(model):
    rig = Rig(mission(ERRAND, model), period=0.125)
    rig.sense = lambda measured: replace(measured, twist=None)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict().satisfied


@pytest.mark.parametrize("stray", [-0.3, -40, 40, 1e9, -1000])
def test_a_stray_stamp_is_ignored(stray):
    rig = Rig(mission(ERRAND)).run(1)
    rig.executive.measure(Measurement(1000.75 + stray, "map", Pose(50, 50), (0, 0, 0)), rig.now)
    rig.run(1)
    assert rig.report.mission_time == 1.75
    assert rig.stops == []


@pytest.mark.parametrize("offset", [0.0, 1.7e9, None])
def test_stamps_may_be_on_any_clock_or_missing(offset):
    rig = Rig(mission(ERRAND))
    rig.stamp_offset = offset or 0.0
    if offset is None:
        rig.sense = lambda measured: replace(measured, stamp=0.0)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert len(rig.stops) == 1


@pytest.mark.parametrize("jump", [-500, 1.7e9])
def test_after_a_clock_jump_the_mission_goes_on_from_the_time_it_had_reached(jump):
    rig = Rig(mission(ERRAND)).run(2)
    rig.stamp_offset += jump
    assert rig.run(1).report.state is ExecutionState.EXECUTING
    assert ErrorCode.CLOCK_JUMP in rig.codes
    assert 2 <= rig.report.mission_time <= 3
    assert rig.commands[-1].stamp == pytest.approx(rig.now + rig.stamp_offset, abs=0.3)
    assert rig.finish() is ExecutionState.SUCCEEDED


def test_both_clocks_may_be_set_at_once():
    for jump in (-900, 1.7e9):
        rig = Rig(mission(ERRAND)).run(1)
        rig.ticks += round(jump / rig.period)
        assert rig.finish() is ExecutionState.SUCCEEDED
        assert ErrorCode.CLOCK_JUMP in rig.codes


def test_a_paused_clock_uses_up_none_of_the_mission():
    rig = Rig(mission(ERRAND)).run(1)
    for _ in range(50):
        rig.executive.measure(replace(rig.measurement(), stamp=1000.75), 0.75)
        assert rig.executive.step(0.75) == []
    assert rig.run(0.25).report.mission_time == 1
    assert rig.finish() is ExecutionState.SUCCEEDED


def test_frozen_stamps_on_a_running_clock_are_stale():
    rig = Rig(mission(ERRAND)).run(1)
    rig.sense = lambda measured: replace(measured, stamp=1000.75)
    assert rig.run(2).report.code is ErrorCode.STALE_STATE


@pytest.mark.parametrize("gap", [20, 50_000])
@pytest.mark.parametrize(("spec", "horizon"), [(ERRAND, None), (f"always {ERRAND}", math.inf)])
def test_a_deadline_that_passes_in_a_gap_is_missed(spec, horizon, gap):
    rig = Rig(mission(spec, horizon=horizon)).run(0.5)
    rig.ticks += round(gap / rig.period)
    assert rig.finish(1) is ExecutionState.VIOLATED
    assert rig.report.message.endswith("violated at 10.0 s")
    assert rig.report.mission_time == pytest.approx(gap + 0.5)
    assert rig.executive.supervisor.progress.monitor.step < 300


def test_state_in_an_unrelated_frame_is_refused_until_a_localisation_relates_it():
    rig = Rig(mission(ERRAND))
    rig.sense = in_odom
    assert (rig.run(1).report.state, rig.report.code) == (ExecutionState.WAITING, ErrorCode.FRAME_MISMATCH)
    assert "'odom'" in rig.report.message
    assert "'map'" in rig.report.message
    rig.executive.localize(rig.measurement())
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict().satisfied


def test_a_refusal_names_the_frame_that_the_state_is_in_now():
    rig = Rig(mission(ERRAND))
    rig.sense = in_odom
    rig.run(0.5)
    rig.sense = lambda measured: replace(measured, frame="utm")
    assert "'utm'" in rig.run(0.5).report.message


def test_a_localisation_in_another_frame_is_refused_once():
    rig = Rig(mission(ERRAND)).run(0.5)
    for _ in range(3):
        rig.executive.localize(replace(rig.measurement(), frame="utm"))
    (refusal,) = rig.executive.drain()
    assert (refusal.state, refusal.code) == (ExecutionState.EXECUTING, ErrorCode.FRAME_MISMATCH)


@pytest.mark.parametrize("model", MODELS)
def test_a_localisation_jump_over_an_obstacle_is_not_taken_for_driving(model):
    rig = Rig(mission("eventually[0,14] b and always not wall", model, start={"y": 1.5, "x": -0.5}))
    error = np.zeros(2)
    rig.sense = lambda measured: in_odom(
        replace(measured, pose=Pose(*(rig.place - error), measured.pose.yaw))
    )
    rig.executive.localize(rig.measurement())
    rig.run(0.75)
    error[0] = 3.5
    rig.state[0] += 3.5
    rig.executive.localize(rig.measurement())
    rig.tick()
    assert rig.commands[-1].trace.states["x"][0] == pytest.approx(rig.places[-1, 0])
    assert rig.finish() is ExecutionState.SUCCEEDED


def test_wheel_odometry_beside_motion_capture_does_not_disturb_it():
    rig = Rig(mission(ERRAND))

    def both(measured):
        rig.executive.measure(measured, rig.now)
        return in_odom(replace(measured, stamp=measured.stamp + 0.01))

    rig.sense = both
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert ErrorCode.FRAME_MISMATCH not in rig.codes


def test_a_state_that_is_not_finite_is_refused():
    rig = Rig(mission(ERRAND)).run(0.5)
    rig.executive.observe(Observation(0.4, 1000.4, lambda robot: np.full(5, np.nan)), rig.now)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.first(ErrorCode.BAD_STATE).state is ExecutionState.EXECUTING


def test_two_executives_in_one_process_share_nothing():
    rigs = [Rig(mission(ERRAND, start={"y": y}), period=0.5) for y in (-2, 2)]
    rigs[1].is_held = True
    for _ in range(24):
        for rig in rigs:
            rig.tick()
    assert [rig.report.state for rig in rigs] == [ExecutionState.SUCCEEDED, ExecutionState.VIOLATED]


@pytest.mark.parametrize("seed", range(6))
def test_wild_input_never_causes_an_internal_error(seed):
    rng, executive, stamp, now = random.Random(seed), Executive(), 5.0, 0.0
    specs = ["eventually[0,3] a and always not wall", "always[0,2] (home and x <= 1)", "next home", "true"]
    events = []
    for count in range(60):
        if count % 15 == 0:
            task = mission(rng.choice(specs), rng.choice(MODELS), horizon=rng.choice([4, math.inf]))
            executive.set_mission(str(count), task, now)
        leap = rng.choice([0.1, 0.1, 0.1, 0.5, 1e-7, 1e-4, 0, -0.2, -3, 7, 1e6])
        stamp, now = max(stamp + leap, 0), now + rng.choice([leap, 0.1, 0])
        size = rng.choice([0, 0.3, 0.3, 2, 1e7])
        pose, twist = (tuple(rng.uniform(-size, size) for _ in range(3)) for _ in range(2))
        measured = Measurement(
            stamp, rng.choice(["map"] * 6 + ["odom", ""]), Pose(*pose), rng.choice([twist, None])
        )
        if rng.random() < 0.1:
            executive.localize(measured)
        executive.measure(measured, now)
        events += executive.step(now)
    reports = [event for event in events if not isinstance(event, PlanCommand)]
    assert len({report.state for report in reports}) >= 3
    assert [report.message for report in reports if report.code is ErrorCode.SOLVER_FAILED] == []
