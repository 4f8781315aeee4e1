import math

import numpy as np
import pytest

from stl_planner import (
    Box,
    Circle,
    Mission,
    MissionError,
    Robot,
    StlPlannerWarning,
    Trace,
    explain,
    load_trace,
    plan,
    register_model,
)
from stl_planner.execution.control.controller import Controller
from stl_planner.execution.navigator import Navigator
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from stl_planner.io.mission_file import parse_mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.robots import model as registry
from stl_planner.robots.state import variables_of_measurement
from stl_planner.simulation.base import Disturbances, SimulatedBase
from stl_planner.simulation.simulate import drive
from test.support.bags import odometry, record
from test.support.models import Car as OwnCar

CAR = Robot("car", wheelbase=2, radius=0.5, limits={"v": (-1.5, 1.5)}, rate_limits={"v": 0.5, "steer": 0.6})
REAL = Disturbances(ticks=10, delay=0.1, speed_error=0.05, pose_noise=0.02)
REGIONS = {"goal": Circle((9, 3), 0.7), "post": Box((4, 5), (-1, 1))}


def errand(robot=CAR, **changes):
    return Mission("eventually[0,16] goal and always not post", robot, horizon=18, regions=REGIONS, **changes)


def test_a_step_is_an_arc_of_the_turning_circle():
    radius = 2 / math.tan(0.5)
    after = CAR.dynamics.step(np.zeros((1, 3)), np.array([[1, 0.5]]), np.array([math.pi * radius / 2]))
    assert after[0] == pytest.approx([radius, radius, math.pi / 2])
    assert CAR.kinematic_limits.turning_radius == pytest.approx(2 / math.tan(0.6))


def test_a_copy_keeps_the_parameters_and_can_change_them():
    assert CAR.replace(radius=1).parameters == {"wheelbase": 2}
    assert CAR.replace(wheelbase=3).replace(wheelbase=2) == CAR != CAR.replace(wheelbase=3)
    assert CAR.replace(wheelbase=3).dynamics is not CAR.dynamics


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"limits": {"steer": (-30, 30)}}, "steer is in radians"),
        ({"limits": {"steer": (-0.5, math.inf)}}, "less than π/2"),
        ({"wheelbase": 0}, "wheelbase must be from"),
        ({"wheelbase": "2"}, "wheelbase must be a finite number"),
        ({"wheel_base": 2}, "no parameter 'wheel_base'.*'wheelbase'"),
    ],
)
def test_an_impossible_car_is_refused(changes, cause):
    with pytest.raises(MissionError, match=cause):
        CAR.replace(**changes)


@pytest.mark.parametrize("own", [[1.0, 2.0], {"mass": 3.0}, {"mass": "heavy"}, None, print])
def test_a_model_may_use_the_name_parameters_for_something_else(own):
    class Old(OwnCar):
        def __init__(self):
            self.parameters = own

    robot = Robot(Old()).replace(radius=1)
    assert (robot.parameters, robot.model.parameters) == ({}, own)


def test_a_registered_car_takes_the_place_of_the_built_in_one(monkeypatch):
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))
    register_model(OwnCar)
    robot = parse_mission("robot: {model: car}\nspec: true").robot
    assert (type(robot.model), robot.limits) == (OwnCar, {})
    with pytest.raises(MissionError, match="unknown key 'wheelbase'"):
        parse_mission("robot: {model: car, wheelbase: 2}\nspec: true")


@pytest.mark.parametrize(("speed", "steer"), [(1, 0.3), (-0.5, 0.3), (0.01, -0.1)])
def test_odometry_tells_the_steering_angle_except_at_a_standstill(speed, steer):
    command = CAR.base_command(np.zeros(3), np.array([speed, 0.3]), 0.1)
    assert command == pytest.approx((speed, 0, speed * math.tan(0.3) / 2, 0.3))
    measured = Measurement(0, "", Pose(1, 2, 3), command[:3])
    variables = variables_of_measurement(CAR, measured, None, expected=np.full(5, -0.1))
    assert variables == pytest.approx([1, 2, 3, speed, steer])


@pytest.mark.parametrize("gear", [1, -1])
def test_it_returns_to_a_winding_path_and_stops_on_its_arc(gear):
    times = np.arange(41) / 2
    inputs = np.column_stack([gear * np.minimum(0.1 + 0.4 * times, 1.2), 0.4 * np.sin(times / 2)])
    states = CAR.dynamics.roll_out(np.zeros(3), inputs, np.diff(times))
    base, controller = SimulatedBase(errand(CAR.replace(start={"y": 0.4})), REAL, 0), Controller(CAR)
    controller.follow(PlanCommand("", 0, "", CAR, Trace.of(CAR, times, np.hstack([states, inputs])), 99))
    for _ in range(300):
        base.tick(controller.step(base.read()[0], 0.05).inputs)
    assert base.state == pytest.approx(states[30], abs=0.04)
    controller.follow(PlanCommand("", 15, ""))
    rows = np.array([base.tick(controller.step(base.read()[0], 0.05).inputs) for _ in range(60)])
    assert rows[-1, 3] == 0
    assert rows[:, 4].min() > 0.1


@pytest.mark.parametrize("method", ["auto", "exact", "smooth"])
def test_it_is_planned_for(method):
    result = plan(Mission("eventually[0,12] goal", CAR, dt=1, regions=REGIONS), method=method)
    assert result.satisfied
    assert np.abs(result.inputs["steer"]).max() <= 0.6


def test_it_is_driven_on_a_real_base():
    mission = errand()
    trace = drive(Navigator(mission, replan_period=0.5), SimulatedBase(mission, REAL, 0), 360, lambda _: None)
    breakdown = explain(mission, trace)
    assert (breakdown.status.value, breakdown.notes, trace.inputs["v"][-1]) == ("satisfied", (), 0)


@pytest.mark.parametrize(("seconds", "is_proven"), [(2.5, True), (3.5, False)])
def test_its_turning_circle_bounds_how_soon_it_can_turn(seconds, is_proven):
    mission = Mission(f"eventually[0,{seconds}] theta >= 1.57", CAR.replace(rate_limits={}))
    assert (prove_impossible(PlanningProblem.of(mission)) is not None) == is_proven


@pytest.mark.parametrize("name", ["drive.csv", "bag"])
def test_a_recorded_drive_tells_the_steering_angle(name, tmp_path):
    times, inputs = np.arange(7) / 2, np.array([(1, 0.3), (1, 0.4), (0, 0.4), (-1, -0.2), *[(-1, 0.1)] * 3])
    states = CAR.dynamics.roll_out(np.zeros(3), inputs, np.diff(times))
    np.savetxt(
        tmp_path / "drive.csv",
        np.column_stack([times, states]),
        delimiter=",",
        header="t,x,y,theta",
        comments="",
    )
    entries = []
    for time, state, (speed, steer) in zip(times, states, [(0, 0), *inputs[:-1]], strict=True):
        message = odometry(time, *state, speed)
        message.twist.twist.angular.z = speed * math.tan(steer) / 2
        entries.append((time, "odom", message))
    record(tmp_path / "bag", entries)
    with pytest.warns(StlPlannerWarning, match="no steer; derived"):
        trace = load_trace(tmp_path / name, Mission("always[0,3] abs(steer) <= 0.5", CAR))
    assert trace.inputs["steer"] == pytest.approx(inputs[:, 1])
