"""Missions and traces that are easy to judge wrongly, each with its right result."""

import math
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
import shapely

from stl_planner import (
    Box,
    Circle,
    ExecutionState,
    Mission,
    Model,
    Navigator,
    Polygon,
    Robot,
    Status,
    Trace,
    explain,
    load_mission,
    load_trace,
    plan,
    predicate,
    simulate,
)
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.monitoring.verifier import verify
from stl_planner.robots import model
from stl_planner.simulation.base import Disturbances, SimulatedBase
from stl_planner.simulation.simulate import drive
from test.support.models import Pair

FOLDER = Path(__file__).parent / "verdicts"


def mission_of(name):
    return load_mission(FOLDER / f"{name}.yaml")


def checked(name):
    mission = mission_of(name)
    return explain(mission, load_trace(FOLDER / f"{name}.csv", mission))


def densely(mission, result):
    assert result.satisfied, result.message
    return Motion(mission.robot, result.trace).values_at(np.linspace(0, result.times[-1], 4000))


def gap_to(region, values):
    return shapely.Polygon(region.outline).distance(shapely.linestrings(values["x"], values["y"]))


def status_online(mission, trace):
    table = np.nan_to_num(trace.table(mission.robot))
    states = len(mission.robot.model.states)
    monitor = OnlineMonitor(mission, table[0])
    for time, row, before in zip(trace.times[1:], table[1:], table, strict=False):
        monitor.add(time, np.append(row[:states], before[states:]))
    return monitor.status()


@pytest.mark.parametrize("solve", [plan, simulate])
def test_an_always_does_not_lapse_because_of_a_window_beside_it(solve):
    mission = mission_of("always_lapses")
    assert gap_to(mission.regions["lab"], densely(mission, solve(mission))) >= 0.2


@pytest.mark.parametrize("solve", [plan, simulate])
def test_a_response_is_made_where_it_can_be(solve):
    mission = mission_of("response_dodged")
    result = solve(mission)
    x, y = result.states["x"], result.states["y"]
    at_shelf, docked = (result.times[mission.regions[n].robustness(x, y) >= 0] for n in ("shelf", "dock"))
    assert result.satisfied
    assert docked.max() > at_shelf.max() >= 30
    assert (result.message, explain(mission, result.trace).notes) == ("", ())


def test_a_response_that_cannot_be_made_is_reported_as_left_open():
    mission = mission_of("response_dodged").replace(
        spec="eventually[18,20] shelf and always (shelf -> eventually[0,15] dock)", horizon=20
    )
    result = plan(mission)
    assert result.satisfied
    assert "left open" in result.message
    breakdown = explain(mission, result.trace)
    assert breakdown.robustness == pytest.approx(result.robustness)
    assert [clause.left_open_at is None for clause in breakdown.clauses] == [True, False]
    assert 5 < breakdown.clauses[1].left_open_at <= 20
    assert "left open" in str(breakdown)
    navigator = Navigator(mission, replan_period=0.5)
    drive(navigator, SimulatedBase(mission, Disturbances(), 0), mission.steps, lambda _: None)
    assert navigator.status.state is ExecutionState.SUCCEEDED
    assert "left open" in navigator.status.message


@pytest.mark.parametrize(
    ("spec", "holds"),
    [
        ("always (x >= 4 -> always[0,3] x <= 4.5)", False),
        ("always (x >= 4 -> always[0,3] x >= 4)", True),
        ("always (x >= 4 -> eventually[0,2] x <= 0)", True),
        ("always (x >= 3 -> eventually[0,2] x <= 0)", False),
        ("always (x >= 4 -> x >= 4 until[0,3] x <= 0)", True),
        ("always (x >= 4 -> x <= 4 until[0,3] x <= 0)", False),
        ("always (x >= 5 -> eventually x <= 0)", False),
        ("not eventually (x >= 5 and always[0,2] x >= 0)", True),
        ("not eventually (x >= 5 and eventually[0,2] x >= 0)", False),
        ("eventually always[0,2] x >= 4", False),
        ("eventually (x >= 5 or always[0,2] x >= 9)", True),
        ("always eventually always[0,2] x >= 3", True),
    ],
)
@pytest.mark.parametrize("safety", ["samples", "continuous"])
def test_windows_at_the_horizon(spec, holds, safety):
    mission = Mission(spec, Robot(), dt=1, horizon=5, safety=safety)
    trace = Trace(np.arange(6), {"x": np.arange(6), "y": np.zeros(6)})
    wanted = Status.SATISFIED if holds else Status.VIOLATED
    assert explain(mission, trace).status is status_online(mission, trace) is wanted


@pytest.mark.parametrize(
    ("name", "robustness", "when"), [("spike", -0.4, 2.1), ("narrow_peak", -0.5, 0.522), ("zero", 0.0, 1.0)]
)
def test_a_recorded_violation_is_found(name, robustness, when):
    breakdown, mission = checked(name), mission_of(name)
    assert breakdown.status is Status.VIOLATED
    assert breakdown.robustness == pytest.approx(robustness, abs=2e-4)
    assert breakdown.first_violation == pytest.approx(when, abs=1e-3)
    assert status_online(mission, load_trace(FOLDER / f"{name}.csv", mission)) is Status.VIOLATED


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        *[(text, True) for text in ("x >= 0", "x <= 0", "x == 0", "not x > 0", "not x != 0")],
        *[(text, False) for text in ("x > 0", "x < 0", "x != 0", "not x >= 0", "not x == 0")],
        *[(text, True) for text in ("edge", "not edge", "level", "not level")],
    ],
)
def test_zero_is_decided_as_written(condition, holds):
    names = {"regions": {"edge": Box((0, 1), (-1, 1))}, "predicates": {"level": predicate(lambda x: x)}}
    mission = Mission(f"always[0,1] ({condition})", Robot(), dt=1, **names)
    trace = Trace([0, 1], {"x": [0, 0], "y": [0, 0]})
    breakdown = explain(mission, trace)
    assert (breakdown.status is Status.SATISFIED) == holds
    assert (status_online(mission, trace) is Status.SATISFIED) == holds
    assert math.copysign(1, breakdown.robustness + 0.0) == 1 and breakdown.robustness == 0  # noqa: PT018
    assert plan(mission).status is (Status.SATISFIED if holds else Status.INFEASIBLE)


def test_a_state_other_than_the_position_does_not_jump_its_wall(monkeypatch):
    monkeypatch.setitem(model._MODELS, "pair", Pair)
    mission = mission_of("pair_jump")
    values = densely(mission, plan(mission))
    assert np.abs(values["y2"][(values["x2"] > 4) & (values["x2"] < 4.2)]).min() >= 3


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_plan_keeps_its_limits_between_samples(method):
    mission = mission_of("limit_bulge")
    assert 3.9 <= densely(mission, plan(mission, method=method))["x"].max() <= 4 + 1e-6


def test_the_verifier_refuses_a_step_that_leaves_a_limit_and_comes_back():
    mission = Mission("true", Robot("double_integrator", start={"vx": 1}, limits={"x": (-1, 0.2)}), dt=1)
    inputs = np.array([[-2.0, 0], [0, 0]])
    assert "x leaves its limits" in verify(PlanningProblem.of(mission), inputs).fault
    assert verify(PlanningProblem.of(mission.replace(safety="samples")), inputs).satisfied


@pytest.mark.parametrize("spec", ["always v >= 0.3", "always[0,4] v >= 0.3 and always[5,5] v <= 0.01"])
def test_the_stop_at_the_end_is_held_against_no_mission(spec):
    mission = mission_of("least_speed").replace(spec=spec)
    assert simulate(mission).satisfied
    navigator = Navigator(mission, replan_period=0.5)
    drive(navigator, SimulatedBase(mission, Disturbances(), 0), mission.steps, lambda _: None)
    assert navigator.status.state is ExecutionState.SUCCEEDED


@pytest.mark.parametrize(("name", "clearance"), [("wedge_start", 1.7), ("corner_gap", 0.069)])
def test_a_disc_is_judged_and_planned_by_its_true_distance(name, clearance):
    mission = mission_of(name)
    assert checked(name).clauses[-1].margin == pytest.approx(clearance, abs=1e-3)
    values = densely(mission, plan(mission))
    obstacles = [region for name, region in mission.regions.items() if name != "goal"]
    assert min(gap_to(region, values) for region in obstacles) >= mission.robot.radius


def test_a_disc_gets_out_between_two_corners_of_one_polygon():
    mouth = 0.44 / math.sqrt(2)
    outline = [(1, 2), (-2, 2), (-2, -2), (3, -2), (3, 1 - mouth), (1 + mouth, 1 - mouth), (1 + mouth, -1)]
    cave = Polygon([*outline, (-1, -1), (-1, 1), (1, 1)])
    robot = Robot(radius=0.2, limits={"v": (0, 1), "omega": (-1, 1)})
    regions = {"cave": cave, "goal": Circle((3, 3), 0.5)}
    mission = Mission("eventually goal and always not cave", robot, horizon=15, regions=regions)
    assert gap_to(cave, densely(mission, plan(mission))) >= 0.2


class Lagging(Model):
    name, states, inputs = "lagging", ("x", "y", "v"), ("command",)

    def derivative(self, state, control):
        return ca.vertcat(state[2], 0, (control[0] - state[2]) / 0.04)


def test_a_fast_lag_is_integrated_accurately_or_not_believed():
    robot = Robot(Lagging(), limits={"command": (0, 1)})
    far = plan(Mission("eventually[0,3] x >= 2.9", robot, pace="thrifty"))
    assert far.states["x"].max() == pytest.approx(2.96, abs=1e-3)
    verdict = verify(PlanningProblem.of(Mission("eventually[0,6] x >= 50", robot, dt=3)), np.ones((3, 1)))
    assert "lower dt" in verdict.fault


def test_a_first_heading_is_counted_in_the_turn_of_the_start():
    navigator = Navigator(Mission("always[0,1] theta >= 3", Robot(start={"theta": 3.1})))
    navigator.step(0, (0, 0, 3.2 - math.tau))
    assert navigator.status.state is ExecutionState.EXECUTING


STRIPS = {"door": Box((3, 3.05), (-9, 9)), "key": Box((3.1, 4), (-9, 9)), "wall": Box((2, 5), (0.2, 1))}


@pytest.mark.parametrize(
    ("spec", "holds"),
    [
        ("not door until key", False),
        ("not key until key", True),
        ("always (door -> always[0,1] v <= 0.1)", False),
        ("always (x < 3 or x >= 3)", True),
        ("always ((x < 3 and v <= 0.5) or (3 <= x and v <= 0.8))", True),
        ("always ((x < 3 and v <= 0.5) or (3 <= x and v <= 0.3))", False),
        ("always (t >= 1 -> v <= 0.1)", True),
        ("always not wall", True),
    ],
)
def test_one_step_across_a_strip(spec, holds):
    mission = Mission(spec, Robot(radius=0.2), dt=1, horizon=2, regions=STRIPS)
    trace = Trace(
        [0, 1, 2],
        {"x": [2.725, 3.175, 3.175], "y": [0] * 3, "theta": [0] * 3},
        {"v": [0.45, 0, 0], "omega": [0] * 3},
    )
    wanted = Status.SATISFIED if holds else Status.VIOLATED
    assert explain(mission, trace).status is status_online(mission, trace) is wanted


def test_the_time_is_that_of_the_grid_as_written():
    assert plan(Mission("eventually t == 0.3", Robot(), dt=0.1, horizon=1)).satisfied


def test_a_gap_in_a_log_is_pointed_out():
    times = np.append(np.arange(5) / 10, 10)
    trace = Trace(times, {"x": 0 * times, "y": 0 * times})
    (note,) = explain(Mission("always[0,10] x <= 1", Robot()), trace).notes
    assert "nothing is recorded for 9.6 s from 0.4 s" in note
