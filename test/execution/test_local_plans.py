"""The fast replan, delays of the global plan, and the slow work that runs beside them."""

import gc
import math
import threading
import time

import numpy as np
import pytest

from stl_planner import Mission, Navigator, Robot
from stl_planner.execution.job import ImprovementJob
from stl_planner.execution.local import local_planner, window_solver
from stl_planner.execution.replanner import Failure, Replanner
from stl_planner.execution.status import ExecutionState
from stl_planner.io.mission_file import load_mission
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.solvers.sqp.qp import Subproblem
from stl_planner.resources import mission_path
from stl_planner.simulation.base import Disturbances, SimulatedBase
from stl_planner.world.regions import Box, Circle
from test.support.rig import MODELS, Rig, mission, seconds_in, visits

TOUR = "eventually[0,15] always[0,2] a and eventually[30,33] b and eventually[50,60] home"


def with_rates(task):
    return task.replace(robot=task.robot.replace(rate_limits={"v": 0.5, "omega": 2}))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "spec",
    [
        f"{TOUR} and always not wall",
        "(not b until[0,20] a) and eventually[0,40] b and always (wall -> x <= 0)",
        "always[0,30] (eventually[0,20] a and eventually[0,20] home)",
        "always[0,40] (a -> eventually[0,12] b) and eventually[0,20] a",
    ],
)
def test_each_published_plan_with_the_drive_before_it_passes_the_whole_verifier(spec, model):
    rig, noise = Rig(mission(spec, model), period=0.5), np.random.default_rng(1)
    for tick in range(60):
        rig.is_held = 3 <= tick < 7 and model == "unicycle"
        rig.state[:2] += noise.normal(0, 0.01, 2)
        rig.tick()
        trace = rig.commands[-1].trace
        if trace is not None and tick % 3 == 0:
            table = trace.table(rig.robot)
            states, inputs = np.hsplit(table, [len(rig.state)])
            assert rig.robot.dynamics.step(states[:-1], inputs[:-1], np.diff(trace.times)) == pytest.approx(
                states[1:], abs=2e-4
            )
            whole = np.vstack([*rig.rows[:-1], table])
            assert judge(rig.task, Trace.of(rig.robot, 0.5 * np.arange(len(whole)), whole)).satisfied, tick
    assert rig.finish() is ExecutionState.SUCCEEDED


def test_a_hold_up_delays_the_plan_without_a_solve_and_a_later_wait_makes_it_up():
    rig = Rig(with_rates(mission(TOUR)), period=0.1).run(2)
    jobs, rig.is_held = len(rig.jobs), True
    rig.run(3).is_held = False
    on_time = Rig(rig.task, period=0.1)
    assert rig.finish() is on_time.finish() is ExecutionState.SUCCEEDED
    assert (len(rig.jobs), len(rig.stops)) == (jobs, 1)
    assert visits(rig, "a")[0] - visits(on_time, "a")[0] == pytest.approx(4, abs=1)
    assert seconds_in(rig, "a") >= 2
    assert visits(rig, "home")[-1] == pytest.approx(visits(on_time, "home")[-1], abs=0.3)


def test_a_robot_that_runs_short_of_time_hurries():
    rig = Rig(with_rates(mission("eventually[0,23.5] far")), period=0.1).run(3)
    rig.is_held = True
    rig.run(7).is_held = False
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert np.array(rig.rows)[:, 3].max() > 0.96
    assert len(rig.stops) == 1


def test_success_waits_until_the_robot_is_at_rest_in_its_goal():
    rig = Rig(with_rates(mission("eventually[0,40] a")), period=0.1)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.now < 8
    assert abs(rig.inputs[0]) <= 0.05
    assert math.dist(rig.run(2).place, (3, 0)) < 0.25


def test_a_waiting_robot_stands_still_under_noise():
    task = with_rates(mission("eventually[20,25] a and eventually[0,40] b"))
    base, navigator = SimulatedBase(task, Disturbances(ticks=5, pose_noise=0.02), 0), Navigator(task)
    inputs = np.array([base.obey(navigator)[3:] for _ in range(200)])
    assert not inputs[80:160].any()


def test_a_replan_of_a_long_mission_handles_no_more_than_of_a_short_one(monkeypatch):
    sizes, verify_window = [], window_solver.verify_window
    monkeypatch.setattr(
        window_solver,
        "verify_window",
        lambda w, *rest: sizes.append(w.problem.steps) or verify_window(w, *rest),
    )
    rig = Rig(
        mission("eventually[0,20] a and eventually[900,1000] b", regions={"b": Circle((40, 0), 0.6)}),
        period=0.5,
    ).run(1)
    monkeypatch.setattr(Subproblem, "solve", lambda *_, **__: pytest.fail("a whole plan was solved"))
    rig.run(70)
    assert len(sizes) >= 140
    assert max(sizes) < 30
    lengths = [(command.is_whole, len(command.trace.times)) for command in rig.commands]
    assert all(count > 1800 if is_whole else count == 121 for is_whole, count in lengths)
    assert 5 <= sum(is_whole for is_whole, _ in lengths) <= 12


def test_the_navigators_plan_is_always_whole():
    task = mission("eventually[0,20] a and eventually[290,300] b")
    base, navigator = SimulatedBase(task, Disturbances(), 0), Navigator(task, replan_period=0.5)
    for _ in range(8):
        base.obey(navigator)
        assert navigator.plan.times[[0, -1]] == pytest.approx([base.time - 0.5, 300])


def test_the_robot_starts_on_its_first_plan_and_a_better_one_follows():
    task = load_mission(mission_path("unicycle"))
    rig = Rig(task, period=0.1, latency=lambda job: 0.3 * isinstance(job, ImprovementJob)).run(0.2)
    first = rig.report.margin
    assert rig.inputs.any()
    assert [job.is_urgent for job in rig.run(1).jobs] == [True, False]
    assert rig.report.margin > first
    assert rig.stops == []


def test_a_patrol_is_rolled_on_while_it_drives():
    task = mission("always (eventually[0,20] a and eventually[0,20] home)", horizon=math.inf)
    rig = Rig(task, period=0.25, latency=lambda job: 2.0 * (not job.is_urgent)).run(150)
    assert rig.stops == []
    assert [job.is_urgent for job in rig.jobs].count(True) == 1
    assert len(rig.jobs) > 2
    assert np.diff(visits(rig, "a")).max() < 20


def test_the_navigator_spreads_slow_work_over_steps_alike_in_every_run():
    task = load_mission(mission_path("unicycle"))

    def margins():
        base, navigator = SimulatedBase(task, Disturbances(ticks=25), 0), Navigator(task, replan_period=0.02)
        return [(base.obey(navigator), navigator.status.margin)[1] for _ in range(60)]

    first = margins()
    assert first == margins()
    assert 3 < np.abs(np.diff(first)).argmax() < 58


def test_a_dropped_navigator_leaves_no_thread():
    before, task = threading.active_count(), load_mission(mission_path("unicycle"))
    navigator = Navigator(task, replan_period=0.01)
    navigator.step(0.0, task.robot.pose_at(task.robot.start_state))
    assert threading.active_count() == before + 1
    del navigator
    gc.collect()
    deadline = time.monotonic() + 30
    while threading.active_count() > before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert threading.active_count() == before


@pytest.mark.parametrize("pace", ["brisk", "thrifty"])
def test_a_slow_computer_gets_a_plan_from_when_its_solve_ends(pace):
    rig = Rig(mission("eventually[0,30] far and always not wall", pace=pace), latency=lambda job: 4.0)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.first(ExecutionState.EXECUTING).mission_time <= (4 if pace == "brisk" else 8)
    assert rig.verdict().satisfied


def test_a_far_region_that_keeps_moving_does_not_keep_the_robot_from_starting():
    rig = Rig(mission("eventually[0,20] a and always not wall"), period=0.2, latency=lambda job: 1.0)
    for tick in range(40):
        moved = rig.task.replace(regions={**rig.task.regions, "wall": Box((20 + tick / 10, 30), (5, 6))})
        rig.executive.set_mission("one", moved, rig.now)
        rig.tick()
    assert rig.first(ExecutionState.EXECUTING).mission_time == pytest.approx(1.0)
    assert len(visits(rig, "a")) == 1
    assert rig.stops == []


def driven(task, seconds, **disturbances):
    """The navigator, and a row of states and inputs for each tenth of a second."""
    base = SimulatedBase(task, Disturbances(ticks=5, delay=0.1, speed_error=-0.05, **disturbances), 0)
    navigator = Navigator(task)
    return navigator, np.array([base.obey(navigator) for _ in range(10 * seconds)])


@pytest.mark.parametrize(("model", "turning"), [("unicycle", "omega"), ("car", "steer")])
def test_a_fast_robot_that_is_held_up_sets_off_again_straight_ahead(model, turning):
    robot = Robot(model, limits={"v": (-1, 3), turning: (-0.6, 0.6)}, rate_limits={"v": 0.5, turning: 0.6})
    task = Mission("eventually[0,40] goal", robot, regions={"goal": Circle((25, 0), 0.8)})
    navigator, rows = driven(task, 24, hold_up=(5, 8), pose_noise=0.02)
    assert navigator.status.state is ExecutionState.SUCCEEDED
    assert np.abs(rows[:, 1]).max() < 0.8
    assert rows[:, 3].min() > -0.02


def test_a_hold_up_in_a_door_costs_no_clearance_afterwards():
    task = load_mission(mission_path("delivery")).replace(
        spec="eventually[0,35] always[0,3] office", horizon=38
    )
    navigator, rows = driven(task, 24, hold_up=(2.5, 6.5))
    assert navigator.status.state is ExecutionState.SUCCEEDED
    assert task.map.distance(rows[:, :2], rows[:, :2]).min() - task.robot.radius > 0.2


def test_a_patrol_without_deadlines_does_not_hurry_for_its_soft_ones():
    task = with_rates(
        mission(
            "always (eventually home and eventually b)", regions={"b": Circle((8, 0), 0.6)}, horizon=math.inf
        )
    )
    assert driven(task, 25)[1][20:, 3].max() < 0.95


def test_the_navigator_stops_the_robot_before_a_long_search(monkeypatch):
    task, ended = with_rates(mission("eventually[0,30] far and always not wall")), []
    base, navigator = SimulatedBase(task, Disturbances(ticks=5), 0), Navigator(task)
    for _ in range(40):
        base.obey(navigator)

    def long_search(self, problem, deadline, *_):
        for _ in range(100):
            deadline.spend(1000)
        ended.append(base.inputs[0])
        return Failure("none")

    monkeypatch.setattr(local_planner.LocalPlanner, "_solved", lambda *_: None)
    monkeypatch.setattr(Replanner, "warm", lambda *_: None)
    monkeypatch.setattr(Replanner, "cold", long_search)
    assert base.inputs[0] > 0.8
    for _ in range(28):
        base.obey(navigator)
    assert 0 <= max(ended) <= 0.05
