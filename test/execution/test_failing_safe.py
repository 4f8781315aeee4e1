"""Stopping, resuming, driving out of margins, and the best effort for a lost mission."""

import math

import numpy as np
import pytest

from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.recovery import is_safe
from stl_planner.execution.status import ErrorCode, ExecutionState
from stl_planner.logic.term import TRUE
from stl_planner.monitoring.verifier import verify
from stl_planner.world.regions import Box
from test.support.rig import MODELS, REGIONS, Rig, mission, room, seconds_in, visits

WALL = ((1, 2), (0.8, 2.2))


def push(rig, x, y, theta=0.0):
    rig.state[:] = (x, y, theta) if len(rig.state) == 3 else (x, y, 0, 0)


def gap_to_wall(rig):
    return -REGIONS["wall"].robustness(*rig.places.T) - rig.robot.radius


@pytest.mark.parametrize("model", MODELS)
def test_stale_state_stops_the_robot_and_fresh_state_resumes_it(model):
    rig = Rig(mission("eventually[0,14] b", model)).run(1)
    rig.sense = lambda measured: None
    rig.run(3)
    assert (rig.report.state, rig.report.code) == (ExecutionState.STOPPED, ErrorCode.STALE_STATE)
    assert len(rig.stops) == 1
    assert rig.places[-1] == pytest.approx(rig.places[-2])
    rig.sense = lambda measured: measured
    assert rig.finish() is ExecutionState.SUCCEEDED


def test_a_plan_that_arrives_while_the_state_is_stale_is_not_published():
    rig = Rig(mission("eventually[0,14] a"), latency=lambda job: 2.0).run(0.25)
    rig.sense = lambda measured: None
    assert rig.run(4).commands == rig.stops
    assert rig.jobs[0].outcome.verdict.satisfied
    assert rig.report.code is ErrorCode.STALE_STATE


def test_the_controller_stops_when_the_planner_falls_silent():
    rig = Rig(mission("eventually[0,14] a")).run(1)
    stamp, controller = rig.commands[-1].stamp, rig.controller
    assert controller.why_stopped(stamp + 0.9) is None
    assert "expired" in controller.why_stopped(stamp + 1.1)
    assert "planner is silent" in controller.why_stopped(stamp + 1.1)
    assert "jumped back" in controller.why_stopped(stamp - 5)


@pytest.mark.parametrize("theta", [0.0, math.pi / 2, -math.pi / 2])
@pytest.mark.parametrize(
    ("model", "limits"), [("unicycle", {}), ("unicycle", {"v": (0, 1)}), ("double_integrator", {})]
)
def test_a_robot_in_a_region_s_margin_drives_out_and_then_stops(model, limits, theta):
    rig = Rig(mission("eventually[0,14] a and always not wall", model, limits=limits)).run(1)
    push(rig, 1.5, 0.7, theta)
    assert rig.finish(12) is ExecutionState.VIOLATED
    assert "`always not wall` was violated" in rig.report.message
    assert rig.executive.supervisor.is_over
    gaps = gap_to_wall(rig.run(2))
    assert gaps.min() >= -0.115
    assert 0.05 < gaps[-1] < 1
    assert {command.is_best_effort for command in rig.commands[5:-1]} == {True}


@pytest.mark.parametrize("model", MODELS)
def test_a_robot_in_the_map_s_margin_drives_out_and_carries_on_but_never_succeeds(model):
    rig = Rig(mission("eventually[0,20] a", model, map=room(WALL))).run(1)
    push(rig, 1.5, 0.7, math.pi / 2)
    assert rig.finish() is ExecutionState.VIOLATED
    assert rig.first(ExecutionState.RECOVERING).code is ErrorCode.IN_MARGIN
    assert any("cannot succeed" in report.message for report in rig.reports)
    assert "touched the map" in rig.report.message
    assert rig.report.robustness < 0
    assert len(visits(rig, "a")) == 1
    assert gap_to_wall(rig).min() >= -0.115


def test_a_robot_inside_the_map_s_cells_stays_where_it_is():
    rig = Rig(mission("eventually[0,20] a", map=room(WALL), start={"x": 1.5, "y": 0.9})).run(3)
    assert (rig.report.state, rig.report.code) == (ExecutionState.STOPPED, ErrorCode.IN_MARGIN)
    assert rig.commands == rig.stops


def test_a_recovery_keeps_to_a_speed_limit():
    task = mission(
        "eventually[0,60] a and always not wall and always abs(v) <= 0.1",
        start={"x": 1.5, "y": 0.7, "theta": -1.5},
    )
    rig = Rig(task)
    assert rig.finish(12) is ExecutionState.VIOLATED
    assert gap_to_wall(rig)[-1] > 0
    assert np.abs(np.array(rig.rows)[:, 3]).max() <= 0.1 + 1e-9


@pytest.mark.parametrize(
    ("world", "speeds", "expected"),
    [
        ({}, [0.4] * 4, True),
        ({}, [0.1] * 4, False),
        ({}, [-0.1, 1, 1, 0], False),
        ({}, [1, -0.5, 1, 0], False),
        ({"map": room(((0, 3), (-0.1, 0)))}, [0.4] * 4, False),
        ({"regions": {"b": Box((0, 3), (0.3, 0.31))}}, [1] * 4, False),
        ({"limits": {"y": (0.4, 5)}}, [0.4] * 4, False),
    ],
    ids=["out", "not far enough", "deeper first", "back in", "into the map", "over a fence", "past a limit"],
)
def test_being_in_one_margin_is_no_licence_to_enter_another(world, speeds, expected):
    task = mission("always[0,9] (not wall and not b)", **world)
    progress = MissionProgress(task, ExecutionOptions(), 0.0, np.array([1.5, 0.95, -math.pi / 2, 0, 0]))
    rest = progress.problem_over(TRUE, 4)
    verdict = verify(rest, np.column_stack([[*speeds, 0], np.zeros(5)]))
    assert is_safe(rest, progress.safety_condition(), verdict) == expected


def test_by_default_a_lost_mission_stops_the_robot():
    rig = Rig(mission("eventually[0,1] b and always not wall", horizon=12))
    assert rig.finish() is ExecutionState.VIOLATED
    assert rig.commands == rig.stops
    assert ExecutionState.BEST_EFFORT not in rig.states


@pytest.mark.parametrize("model", MODELS)
def test_a_best_effort_keeps_safety_order_and_waits_and_is_labelled(model):
    spec = "eventually[0,2] always[0,2] b and (not b until[0,3] a) and always not wall"
    rig = Rig(mission(spec, model, lookahead=15), period=0.5, when_lost="best_effort")
    assert rig.finish() is ExecutionState.VIOLATED
    assert rig.executive.supervisor.is_over
    assert rig.first(ExecutionState.BEST_EFFORT).code is ErrorCode.NO_PLAN
    assert rig.first(ExecutionState.VIOLATED).mission_time <= 2
    assert ExecutionState.EXECUTING not in rig.states
    assert all(command.is_best_effort for command in rig.commands if command.trace)
    assert visits(rig, "a")[0] < visits(rig, "b")[0]
    assert seconds_in(rig, "b") >= 2
    assert gap_to_wall(rig).min() >= 0


def test_a_best_effort_goes_on_after_driving_out_of_a_margin():
    rig = Rig(mission("eventually[0,14] a and always not wall"), when_lost="best_effort").run(1)
    push(rig, 1.5, 0.7)
    assert rig.finish() is ExecutionState.VIOLATED
    assert len(visits(rig, "a")) == 1
    assert np.count_nonzero(np.diff(gap_to_wall(rig) < 0)) == 2


def test_a_best_effort_patrol_ends_with_its_mission():
    task = mission("always (eventually[0,3] a and eventually[0,3] home)", horizon=10, lookahead=10)
    rig = Rig(task, period=0.5, when_lost="best_effort")
    rig.finish(40)
    assert rig.executive.supervisor.is_over
    assert len(visits(rig, "a")) >= 1


def test_a_verdict_stands_when_the_state_goes_stale():
    rig = Rig(mission("eventually[0,1] b"), when_lost="best_effort").run(2)
    assert rig.report.state is ExecutionState.BEST_EFFORT
    rig.sense = lambda measured: None
    assert rig.run(2).report.state is ExecutionState.VIOLATED
    assert "no state" in rig.report.message
    assert rig.commands[-1].trace is None


def test_an_internal_error_stops_the_robot_and_the_next_spec_runs(monkeypatch):
    rig = Rig(mission("eventually[0,8] a")).run(1)
    rig.allows_faults = True
    with monkeypatch.context() as patch:
        patch.setattr(MissionProgress, "observe", lambda *_: 1 / 0)
        rig.run(1)
    assert (rig.report.state, rig.report.code) == (ExecutionState.STOPPED, ErrorCode.SOLVER_FAILED)
    assert rig.commands[-1].trace is None
    rig.executive.set_mission("two", rig.task, rig.now)
    assert rig.finish() is ExecutionState.SUCCEEDED
