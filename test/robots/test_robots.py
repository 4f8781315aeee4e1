import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stl_planner.errors import MissionError
from stl_planner.io.mission_file import parse_mission
from stl_planner.robots.model import Model, register_model
from stl_planner.robots.robot import Robot


@register_model
class Bicycle(Model):
    name = "test_bicycle"
    states = ("x", "y", "theta", "v")
    inputs = ("a", "Steer")
    angles = ("theta",)

    def derivative(self, state, control):
        heading, speed = state[2], state[3]
        return ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), speed * control[1], control[0])


RATES = {
    "unicycle": lambda s, u: [u[0] * math.cos(s[2]), u[0] * math.sin(s[2]), u[1]],
    "double_integrator": lambda s, u: [s[2], s[3], u[0], u[1]],
    "test_bicycle": lambda s, u: [s[3] * math.cos(s[2]), s[3] * math.sin(s[2]), s[3] * u[1], u[0]],
}


@pytest.mark.parametrize("name", RATES)
def test_both_integrators_follow_the_differential_equation(name):
    rng, exact, euler = np.random.default_rng(0), Robot(name), Robot(name, integrator="euler")
    states, inputs = rng.uniform(-1, 1, (8, len(exact.model.states))), rng.uniform(-1, 1, (8, 2))
    inputs[:4, 1] = [0, 1e-9, 0.0799, 0.0801]
    stepped = [robot.dynamics.step(states, inputs, np.full(8, 0.5)) for robot in (exact, euler)]
    for state, control, after, after_euler in zip(states, inputs, *stepped, strict=True):
        solved = solve_ivp(lambda _, s, u=control: RATES[name](s, u), (0, 0.5), state, rtol=1e-11, atol=1e-12)
        assert after == pytest.approx(solved.y[:, -1], abs=1e-5 if name == "test_bicycle" else 1e-9)
        assert after_euler == pytest.approx(state + 0.5 * np.array(RATES[name](state, control)))


def test_a_roll_out_drives_a_whole_circle():
    states = Robot().dynamics.roll_out(np.zeros(3), np.ones((4, 2)), np.full(4, math.pi / 2))
    assert states[:, :2] == pytest.approx(np.array([[0, 0], [1, 1], [0, 2], [-1, 1], [0, 0]]), abs=1e-12)


def test_only_angles_are_unwrapped():
    assert Robot().unwrapped(np.array([9, 0, -3.0]), np.array([0, 0, 3.0])) == pytest.approx(
        [9, 0, math.tau - 3]
    )


def test_a_users_model_serves_in_a_mission_file():
    mission = parse_mission("robot: {model: test_bicycle, limits: {steer: [-1, 1]}}\nspec: G[0,2] Steer <= a")
    assert (mission.robot.model, mission.robot.limit("Steer")) == (Bicycle(), (-1, 1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"model": "unicycel"}, "did you mean 'unicycle'"),
        ({"integrator": "rk4"}, "unknown integrator"),
        ({"radius": -1}, "radius"),
        ({"start": {"v": 1}}, "no state 'v'"),
        ({"start": {"x": math.nan}}, "finite"),
        ({"limits": {"v": (1, 0)}}, "reversed"),
        ({"limits": {"v": (math.nan, 0)}}, "two numbers"),
    ],
)
def test_a_bad_robot_is_refused(arguments, cause):
    with pytest.raises(MissionError, match=cause):
        Robot(**arguments)


def test_two_models_of_one_class_may_differ_in_an_array():
    class Drifting(Bicycle):
        def __init__(self, current):
            self.current = np.array([current, 0, 0, 0])

        def derivative(self, state, control):
            return super().derivative(state, control) + self.current

    ends = [
        Robot(Drifting(c)).dynamics.roll_out(np.zeros(4), np.zeros((1, 2)), np.ones(1))[1, 0] for c in (1, 2)
    ]
    assert ends == pytest.approx([1, 2])
