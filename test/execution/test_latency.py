"""Warm starts, and solves that take time while the robot moves on."""

import math

import numpy as np
import pytest

from stl_planner.execution.job import Purpose
from stl_planner.execution.local.local_planner import LocalPlanner
from stl_planner.execution.replanner import Replanner
from stl_planner.execution.status import ErrorCode, ExecutionState
from stl_planner.world.regions import Circle
from test.support.rig import MODELS, Rig, mission

ROUND = "eventually[0,9] a and eventually[9,18] b and always not wall"


def test_whole_replans_are_warm_and_share_one_solver():
    rig = Rig(mission("eventually[0,5] a"), period=0.5, method="exact")
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert np.mean([job.was_warm for job in rig.jobs[1:]]) > 0.95
    assert len({id(job.replanner.stage) for job in rig.jobs}) == 1


@pytest.mark.parametrize("model", MODELS)
def test_plans_start_at_the_robot_despite_latency_and_states_between_samples(model):
    rig = Rig(mission(ROUND, model), period=0.15, latency=lambda job: 0.3 if job.was_warm else 2.0)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict().satisfied
    assert len(rig.stops) == 1
    for command in rig.commands[:-1]:
        tick = (command.stamp - rig.stamp_offset) / rig.period
        assert tick == pytest.approx(round(tick), abs=1e-3)
        assert command.trace.table(rig.robot)[0, :2] == pytest.approx(rig.places[round(tick)], abs=1e-6)


def test_the_robot_does_not_dither_between_two_equal_routes():
    regions = {"pillar": Circle((3, 0), 0.8), "goal": Circle((6, 0), 0.5)}
    rig, noise = (
        Rig(mission("eventually[0,14] goal and always not pillar", regions=regions)),
        np.random.default_rng(0),
    )
    rig.is_held = True
    for _ in range(12):
        rig.state[1:] = noise.normal(0, 0.03, 2)
        rig.tick()
    sides = {np.sign(c.trace.states["y"][np.abs(c.trace.states["x"] - 3).argmin()]) for c in rig.commands}
    assert len(rig.commands) == 12
    assert len(sides) == 1


def test_a_fresh_search_follows_a_warm_start_that_fails(monkeypatch):
    rig = Rig(mission(ROUND)).run(2)
    monkeypatch.setattr(Replanner, "warm", lambda *_: None)
    monkeypatch.setattr(LocalPlanner, "_solved", lambda *_: None)
    jobs = len(rig.jobs)
    rig.tick()
    assert [job.was_warm for job in rig.jobs[jobs:]] == [False]
    assert rig.report.state is ExecutionState.EXECUTING
    assert rig.stops == []


def test_during_an_overrun_the_last_plan_is_renewed_while_it_verifies():
    rig = Rig(mission(ROUND), method="exact").run(0.25)
    rig.latency = lambda job: math.inf
    jobs = len(rig.jobs)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert len(rig.jobs) == jobs + 1
    assert rig.jobs[-1].is_cancelled
    assert len(rig.stops) == 1


def test_during_an_overrun_a_push_stops_the_robot_until_there_is_a_plan():
    rig = Rig(mission(ROUND)).run(1)
    rig.latency = lambda job: 2.0
    rig.run(0.5).state[:] = (0.4, 1.5, 0)
    rig.run(0.5)
    assert (rig.report.state, rig.report.code) == (ExecutionState.STOPPED, ErrorCode.PLAN_INVALID)
    assert rig.commands[-1].trace is None
    rig.latency = lambda job: 0.0
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict().satisfied


def test_a_result_that_arrives_after_the_verdict_is_dropped():
    rig = Rig(mission("eventually[0,4] a"), latency=lambda job: 6.0).run(8)
    assert rig.report.state is ExecutionState.VIOLATED
    assert rig.jobs[0].is_cancelled
    assert rig.commands == rig.stops


def test_a_solver_that_crashes_is_reported_and_tried_again(monkeypatch):
    rig = Rig(mission(ROUND))
    rig.allows_faults = True
    with monkeypatch.context() as patch:
        patch.setattr(Replanner, "cold", lambda *_: 1 / 0)
        rig.run(1)
    assert (rig.report.state, rig.report.code) == (ExecutionState.STOPPED, ErrorCode.SOLVER_FAILED)
    assert "ZeroDivisionError" in rig.report.message
    assert rig.finish() is ExecutionState.SUCCEEDED


def test_a_failed_search_leaves_a_plan_that_verifies_in_force(monkeypatch):
    rig = Rig(mission(ROUND), when_lost="best_effort", method="exact").run(0.25)
    rig.allows_faults = True
    monkeypatch.setattr(Replanner, "warm", lambda *_: 1 / 0)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert len(rig.stops) == 1
    assert {job.purpose for job in rig.jobs} == {Purpose.MISSION}


def test_a_hopeless_mission_is_searched_ever_more_rarely_and_explained_once():
    asked = []

    def explainer(task, cancelled):
        asked.append(task.robot.start["x"])
        return "it is too far"

    task = mission("eventually[0,30] far", limits={"v": (0, 0.1)})
    rig = Rig(task, explainer=explainer)
    rig.state[0] = 1.0
    rig.run(10).sense = lambda measured: None
    rig.run(2).sense = lambda measured: measured
    rig.run(10)
    assert asked == [1.0]
    assert (rig.report.code, rig.report.message) == (ErrorCode.NO_PLAN, "it is too far")
    assert len(rig.jobs) <= 8
    assert len(rig.commands) == 1
