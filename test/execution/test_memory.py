"""The past is data: deadlines, finished tasks and waits, in short, long and endless missions."""

import math

import numpy as np
import pytest

from stl_planner.execution.status import ErrorCode, ExecutionState
from stl_planner.logic.term import all_of, walk
from stl_planner.world.regions import Box, Circle
from test.support.rig import MODELS, Rig, mission, seconds_in, visits


@pytest.mark.parametrize("model", MODELS)
def test_a_mission_succeeds_on_the_measured_trace_and_the_robot_stops_once(model):
    rig = Rig(mission("eventually[0,8] a and eventually[8,16] b and always not wall", model))
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict().satisfied
    assert rig.report.robustness == pytest.approx(rig.verdict().robustness, abs=0.01)
    assert rig.run(3).stops == [rig.commands[-1]]
    assert rig.states == {
        ExecutionState.WAITING,
        ExecutionState.PLANNING,
        ExecutionState.EXECUTING,
        ExecutionState.SUCCEEDED,
    }
    executing = [report for report in rig.reports if report.state is ExecutionState.EXECUTING]
    assert len(executing) > 30
    assert all(report.margin >= 0 and 0 <= report.robustness < math.inf for report in executing)


def test_a_good_plan_does_not_help_a_robot_that_never_moves():
    rig = Rig(mission("eventually[0,6] a", horizon=10))
    rig.is_held = True
    assert rig.finish() is ExecutionState.VIOLATED
    assert 2 < rig.first(ErrorCode.NO_PLAN).mission_time < 6
    assert rig.report.mission_time == 6
    assert rig.report.message == "`eventually[0,6] a` was violated at 6.0 s"
    assert rig.report.robustness == pytest.approx(-2.4)


def test_a_breach_has_its_own_time_though_states_come_between_samples():
    rig = Rig(mission("eventually[0,1] b"), period=0.4)
    assert rig.finish() is ExecutionState.VIOLATED
    assert rig.report.message.endswith("at 1.0 s")
    assert rig.report.mission_time == pytest.approx(1.2)


def test_a_deadline_counts_from_the_start_however_long_the_robot_was_held():
    rig = Rig(mission("eventually[0,10] a"))
    rig.is_held = True
    rig.run(5).is_held = False
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert visits(rig, "a")[0] <= 10


def test_a_finished_task_stays_finished():
    rig = Rig(mission("eventually[0,20] a and eventually[0,20] b and (not b until[0,20] a)"))
    rig.run(20, until=lambda: len(visits(rig, "a")) > 0).run(2)
    rig.state[:2] = (5, 3)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert len(visits(rig, "a")) == 1


def test_a_wait_in_progress_continues():
    rig = Rig(mission("eventually[0,6] always[0,4] a and eventually[0,15] b"))
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert 4 <= seconds_in(rig, "a") < 8


def test_a_wait_that_is_broken_starts_again():
    rig = Rig(mission("eventually[0,16] always[0,4] a", start={"x": 3}))
    rig.run(20, until=lambda: seconds_in(rig, "a") >= 2)
    assert rig.report.state is ExecutionState.EXECUTING
    rig.state[:2] = (3, -1)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert len(visits(rig, "a")) == 2
    assert seconds_in(rig, "a") >= 4


def test_one_tight_moment_does_not_cap_the_margin_of_what_is_left():
    rig = Rig(mission("eventually[10,12] a and always not wall", start={"x": 1.5, "y": 0.58, "theta": -1.5}))
    rig.run(5)
    assert rig.report.robustness <= 0.021
    assert rig.report.margin > 0.3


@pytest.mark.parametrize("model", MODELS)
def test_a_deadline_beyond_the_lookahead_is_made(model):
    rig = Rig(mission("eventually[0,22] far and always not wall", model, lookahead=3), period=0.5)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert ErrorCode.NO_PLAN not in rig.codes
    assert max(command.trace.times[-1] for command in rig.commands if command.trace) <= 3


def test_a_patrol_keeps_its_rounds_and_nothing_that_grows():
    patrol = mission("always (eventually[0,14] a and eventually[0,14] b)", horizon=math.inf)
    rig, sizes = Rig(patrol, period=0.5), []
    for _ in range(200):
        rig.tick()
        progress = rig.executive.supervisor.progress
        terms = len(walk(all_of(*progress.monitor.left, *progress.goals.targets)))
        sizes.append((terms, len(progress.monitor._history), rig.executive.supervisor.plan.problem.steps))
    assert np.all(np.max(sizes[100:], axis=0) <= np.max(sizes[:100], axis=0))
    assert rig.stops == []
    assert rig.verdict().robustness >= 0
    assert min(len(visits(rig, "a")), len(visits(rig, "b"))) >= 6


def test_an_endless_mission_does_not_put_off_goals_that_have_no_deadline():
    rig = Rig(mission("always (eventually a and eventually b)", horizon=math.inf, lookahead=10), period=0.5)
    rig.run(50)
    assert min(len(visits(rig, "a")), len(visits(rig, "b"))) >= 3
    assert rig.stops == []


def test_an_endless_mission_reaches_a_goal_beyond_its_first_soft_deadline_and_ends():
    rig = Rig(mission("eventually far", horizon=math.inf, lookahead=4), period=0.5)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert 0 <= rig.report.robustness <= 0.6


def test_a_patrol_speeds_up_again_once_its_rounds_are_short():
    regions = {"a": Circle((1.5, 0), 0.6), "b": Circle((9, 0), 0.6)}
    spec = "always (eventually a and eventually b)"
    task = mission(spec, regions=regions, horizon=math.inf, lookahead=6, pace="thrifty")
    rig = Rig(task, period=0.5).run(2)
    goals = rig.executive.supervisor.progress.goals
    assert goals.deadline.steps == 48
    rig.task = task.replace(regions={**task.regions, "b": Circle((3, 0), 0.6)})
    rig.executive.set_mission("one", rig.task, rig.now)
    stops = len(rig.run(2).stops)
    rig.run(200, until=lambda: goals.deadline.steps_in_force < 48)
    assert goals.deadline.steps_in_force == 24
    assert len(rig.stops) == stops


def test_a_walled_in_goal_of_an_endless_mission_stops_the_robot():
    task = mission(
        "always eventually a and always not pen", regions={"pen": Box((2, 4), (-1, 1))}, horizon=math.inf
    )
    rig = Rig(task, period=0.5).run(1)
    assert (rig.report.state, rig.report.code) == (ExecutionState.STOPPED, ErrorCode.NO_PLAN)


@pytest.mark.parametrize("horizon", [None, 5, math.inf])
@pytest.mark.parametrize(
    ("spec", "ending"), [("true", ExecutionState.SUCCEEDED), ("false", ExecutionState.VIOLATED)]
)
def test_a_constant_spec_ends_at_once(spec, ending, horizon):
    rig = Rig(mission(spec, horizon=horizon), when_lost="best_effort")
    assert rig.finish(1) is ending
    assert rig.jobs == []


def test_a_spec_about_inputs_is_decided_by_the_state_after_its_last_sample():
    rig = Rig(mission("eventually[0,9] a and always abs(v) <= 0.6"))
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.codes == {ErrorCode.NONE, ErrorCode.NO_STATE}
    assert rig.verdict().satisfied
