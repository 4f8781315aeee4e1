"""What a model does by default, and what it inherits."""

import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stl_planner
from stl_planner import Robot, simulate
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from stl_planner.robots.lqr import TimeVaryingLqr
from stl_planner.robots.models.unicycle import Unicycle
from stl_planner.robots.state import variables_of_measurement
from stl_planner.robots.tracking import Tracker
from test.support.models import ROBOTS, Car, errand
from test.support.rig import LIMITS

ALL = {**ROBOTS, **{name: Robot(name, limits=limits) for name, limits in LIMITS.items()}}


def stepped(robot, state, inputs, seconds):
    return robot.dynamics.step(np.array([state], float), np.array([inputs], float), np.array([seconds]))[0]


def ranges_of(robot, start, samples):
    lower, upper = (np.tile(bound, (samples, 1)) for bound in robot.bounds)
    lower[0, : len(start)] = upper[0, : len(start)] = start
    return {name: (lower[:, index], upper[:, index]) for index, name in enumerate(robot.variables)}


@pytest.mark.parametrize("name", ALL)
def test_feedback_removes_an_error_that_the_plans_own_inputs_would_keep(name):
    robot, durations = ALL[name], np.full(41, 0.25)
    start = robot.start_state + 0.6 * np.isin(robot.model.states, ["v", "vx"])
    held = {"v": 0.6, "vx": 0.6, "steer": 0.1, "omega": 0.1, "left": 0.55, "right": 0.6, "az": 9.81}
    inputs = np.tile([held.get(input_, 0.0) for input_ in robot.model.inputs], (41, 1))
    plan = np.hstack([robot.dynamics.roll_out(start, inputs, durations[:-1]), inputs])
    start[robot.structure.pose] += np.array([-0.3, 0.3, math.tau + 0.2])[: len(robot.structure.pose)]
    corrected = Tracker(robot).follow(plan, start, durations)
    table = np.hstack([robot.dynamics.roll_out(start, corrected, durations[:-1]), corrected])
    assert math.dist(table[-1, robot.position], plan[-1, robot.position]) < 0.02
    assert np.all((robot.bounds[0] - 1e-9 <= table) & (table <= robot.bounds[1] + 1e-9))


def test_feedback_keeps_a_speed_limit_that_is_on_a_state():
    robot, durations = ROBOTS["car"], np.full(9, 0.5)
    plan = np.array([[0.5 * step, 0, 0, 1, 0, 0] for step in range(9)], float)
    inputs = Tracker(robot).follow(plan, np.array([-2, 0, 0, 0.9]), durations)
    assert robot.dynamics.roll_out(np.array([-2, 0, 0, 0.9]), inputs, durations[:-1])[1:, 3] == pytest.approx(
        1
    )


@pytest.mark.parametrize("period", [0.05, 0.5])
@pytest.mark.parametrize("name", ALL)
def test_braking_stops_the_robot_in_little_more_than_the_least_distance(name, period):
    robot = ALL[name]
    states = [robot.start_state + 0.9 * np.isin(robot.model.states, ["v", "vx", "vz"])]
    for _ in range(round(3.5 / period)):
        states.append(stepped(robot, states[-1], Tracker(robot).braking(states[-1], period), period))
    assert states[-1] == pytest.approx(states[-2], abs=2e-3 * period)
    has_inertia = bool({"v", "vx"} & set(robot.model.states))
    least = 0.9**2 / 2 * has_inertia
    assert np.abs(np.array(states)[:, robot.position]).max() <= least * (1.8 if name == "jerk" else 1.1)
    assert robot.pose_at(states[-1]).yaw == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "state", "inputs", "expected"),
    [
        ("car", (0, 0, 2, 0.5), (1, 0.4), (0.6, 0, 0.6 * math.tan(0.4), 0.4)),
        ("wheels", (2, 0, 0), (0.2, 0.6), (0.4, 0, 0.8, None)),
        ("omni", (0, 0, 2), (0.3, 0.4, 0.5), (0.3, 0.4, 0.5, None)),
        ("double_integrator", (0, 0, 0.3, 0), (1, 1), (0.4, 0.1, 0, None)),
    ],
)
def test_a_base_command_is_the_models_velocity_at_the_end_of_the_period(name, state, inputs, expected):
    assert ALL[name].base_command(np.array(state, float), np.array(inputs, float), 0.1) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("name", "twist", "expected"),
    [
        ("car", (0.5, 0, 0.1), (1, 2, 2, 0.5, 1, 0)),
        ("wheels", (0.4, 0, 0.8), (2, 1, 2, 0.2, 0.6)),
        ("omni", (0.3, 0.4, 0.5), (1, 2, 2, 0.3, 0.4, 0.5)),
        ("battery", (0.4, 0, 0.8), (1, 2, 2, 0.8, 0.4, 0.8, 0)),
    ],
)
def test_a_measurement_gives_the_models_own_variables(name, twist, expected):
    before, now = (
        Measurement(0, "map", Pose(1, 2, 2), (0, 0, 0)),
        Measurement(0.5, "map", Pose(1, 2, 2), twist),
    )
    assert variables_of_measurement(ALL[name], now, before) == pytest.approx(expected)


@pytest.mark.parametrize("integrator", ["exact", "euler"])
@pytest.mark.parametrize("name", LIMITS)
def test_no_drive_leaves_the_bounds_of_a_built_in_model(name, integrator):
    robot, durations = Robot(name, limits=LIMITS[name], integrator=integrator), np.full(6, 0.5)
    random, size = np.random.default_rng(0), len(robot.start)
    bounds = robot.motion_bounds(ranges_of(robot, robot.start_state, 7), durations)
    assert np.isfinite(bounds.ranges["x"]).all()
    for _ in range(100):
        state = robot.start_state
        for step in range(6):
            inputs = Tracker(robot).limited(random.choice([-2, 2], 2), state, 0.5)
            before, state = state, stepped(robot, state, inputs, 0.5)
            assert math.dist(before[:2], state[:2]) <= 0.5 * bounds.speeds[step] + 1e-9
            low, high = np.array([bounds.ranges[key] for key in robot.variables[:size]])[:, :, step + 1].T
            assert np.all((low - 1e-9 <= state) & (state <= high + 1e-9))


def test_a_subclass_inherits_a_built_ins_behaviour_only_with_its_dynamics():
    class Renamed(Unicycle):
        name = "rover"

    class Geared(Unicycle):
        def derivative(self, state, control):
            return super().derivative(state, 10 * control)

    for model, gear in ((Renamed(), 1), (Geared(), 10)):
        robot = Robot(model, limits=LIMITS["unicycle"])
        speeds = robot.motion_bounds(ranges_of(robot, np.zeros(3), 2), np.ones(1)).speeds
        assert speeds.tolist() == [1 if gear == 1 else math.inf]
        assert isinstance(robot.tracking_law(np.zeros((2, 5)), 1.0), TimeVaryingLqr) == (gear != 1)
        assert stepped(robot, (0, 0, 0), (1, 0), 1.0)[0] == pytest.approx(gear)
        assert robot.base_command(np.zeros(3), np.array([1.0, 0]), 0.1).v == gear


def test_a_users_bounds_do_not_pass_to_other_dynamics():
    class Bounded(Car):
        def motion_bounds(self, robot, ranges, durations):
            return np.ones(len(durations)), durations / 2, {}

    class Faster(Bounded):
        def derivative(self, state, control):
            return 2 * super().derivative(state, control)

    speeds = [Robot(kind()).motion_bounds({}, np.ones(1)).speeds[0] for kind in (Bounded, Faster)]
    assert speeds == [1, math.inf]


def test_a_users_overrides_are_used_and_attributes_that_share_a_name_are_left_alone():
    class Own(Car):
        kinematic_limits = "see the data sheet"

        def __init__(self):
            self.tracking_law, self.heading = None, "north"

        def base_command(self):
            return "halt"

        def braking_inputs(self, robot, state, period):
            return np.array([-state[3] / period, 0.25])

    result = simulate(errand(Robot(Own(), limits=ROBOTS["car"].limits, radius=0.2)))
    assert result.satisfied
    assert (result.states["v"][-1], result.inputs["steer"][-1]) == pytest.approx((0, 0.25))


def test_a_built_in_model_takes_one_new_file(tmp_path):
    package = Path(stl_planner.__file__).parent
    shutil.copytree(package, tmp_path / "stl_planner", ignore=shutil.ignore_patterns("*.so", "msg"))
    (tmp_path / "stl_planner/robots/models/puck.py").write_text(
        "from stl_planner.robots.model import Model, register_model\n"
        "@register_model\n"
        "class Puck(Model):\n"
        "    name, states, inputs = 'puck', ('x', 'y'), ('east', 'north')\n"
        "    def derivative(self, state, control): return control\n"
    )
    script = "from stl_planner import Robot; print(*Robot('puck').variables)"
    shown = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert shown.stdout.split() == ["x", "y", "east", "north"]
