"""The public loop, against a base that takes velocities and shares no code with the models."""

import math

import numpy as np
import pytest

from stl_planner import ExecutionState, MissionError, Navigator, Robot, TraceError
from test.support.models import GOAL, ROBOTS, errand
from test.support.rig import LIMITS, mission

UNICYCLE = Robot(limits=LIMITS["unicycle"], radius=0.2)
PERIOD = 0.1


def run(navigator, seconds, origin=0.0, pose=(0.0, 0.0, 0.0), wheelbase=None, tells_velocity=True):
    """Poses and commands. With a wheelbase the base obeys `steer`, and else `omega`. Headings are wrapped."""
    (x, y, theta), velocity, poses, commands = pose, (0.0, 0.0), [], []
    for tick in range(round(seconds / PERIOD)):
        poses.append((x, y, math.remainder(theta, math.tau)))
        command = navigator.step(origin + tick * PERIOD, poses[-1], velocity if tells_velocity else None)
        commands.append(command)
        omega = command.omega if wheelbase is None else command.v * math.tan(command.steer) / wheelbase
        velocity, middle = (command.v, omega), theta + omega * PERIOD / 2
        x += PERIOD * (command.v * math.cos(middle) - command.lateral * math.sin(middle))
        y += PERIOD * (command.v * math.sin(middle) + command.lateral * math.cos(middle))
        theta += omega * PERIOD
    return np.array(poses), commands


@pytest.mark.parametrize(
    ("name", "wheelbase", "tells_velocity"),
    [("car", 1, True), ("car", None, False), ("kinematic_car", 2, False), ("wheels", None, True)],
)
def test_a_users_model_reaches_its_goal_and_stops_without_moving_sideways(name, wheelbase, tells_velocity):
    navigator = Navigator(errand(ROBOTS[name]), replan_period=0.5)
    poses, commands = run(navigator, 14, wheelbase=wheelbase, tells_velocity=tells_velocity)
    assert navigator.status.state is ExecutionState.SUCCEEDED
    assert GOAL.robustness(*poses[-1, :2]) > 0
    assert (commands[-1].v, commands[-1].omega, navigator.plan) == (0, 0, None)
    assert {command.lateral for command in commands} == {0}
    assert (commands[0].steer is None) == (name == "wheels")


def test_a_point_mass_is_commanded_in_the_axes_of_a_base_that_faces_elsewhere():
    navigator = Navigator(mission("eventually[0,8] a", "double_integrator"), replan_period=0.5)
    poses, commands = run(navigator, 9, pose=(0, 0, math.pi / 2))
    assert navigator.status.state is ExecutionState.SUCCEEDED
    assert math.dist(poses[-1, :2], (3, 0)) < 0.6
    assert min(command.lateral for command in commands) < -0.3


@pytest.mark.parametrize("origin", [0.0, -1.0, 1.7e9])
def test_the_times_origin_makes_no_difference(origin):
    navigator, other = (Navigator(errand(UNICYCLE), replan_period=0.5) for _ in range(2))
    assert run(navigator, 3, origin)[0] == pytest.approx(run(other, 3, 50.0)[0], abs=1e-3)
    assert navigator.status.mission_time == pytest.approx(2.5, abs=1e-5)
    assert navigator.plan.times[0] - origin == pytest.approx(2.5, abs=1e-5)


def test_the_same_steps_give_the_same_commands():
    assert run(Navigator(errand(UNICYCLE), seed=3), 1)[1] == run(Navigator(errand(UNICYCLE), seed=3), 1)[1]


def test_a_heading_that_wraps_is_no_jump():
    navigator = Navigator(mission("eventually[0,10] home", limits={"v": (0, 1)}), replan_period=0.5)
    poses, commands = run(navigator, 11, pose=(4, 1, 2.6))
    assert np.abs(np.diff(poses[:, 2])).max() > 6
    assert navigator.status.state is ExecutionState.SUCCEEDED
    assert PERIOD * sum(abs(command.omega) for command in commands) < 1.5


def test_a_state_that_no_pose_gives_is_predicted_unless_it_is_given():
    navigator = Navigator(errand(ROBOTS["battery"]))
    _, commands = run(navigator, 2)
    change = PERIOD * sum(command.inputs["charge"] - 0.05 * command.v for command in commands[:-1])
    assert abs(change) > 0.01
    assert navigator.plan.states["b"][0] == pytest.approx(0.8 + change)
    navigator.step(2.0, (1, 0, 0), states={"b": 0.6})
    assert navigator.plan.states["b"][0] == 0.6


def test_an_impossible_mission_leaves_the_robot_standing_and_says_why():
    navigator = Navigator(mission("eventually[0,3] far"))
    command = navigator.step(0, (0, 0, 0))
    assert (command.v, command.omega, navigator.plan) == (0, 0, None)
    assert navigator.status.state is ExecutionState.STOPPED
    assert "far" in navigator.status.message


@pytest.mark.parametrize(
    "arguments",
    [
        {"mission": "errand.yaml"},
        {"method": "magic"},
        {"replan_period": 0},
        {"replan_period": math.nan},
        {"replan_period": "fast"},
        {"when_lost": "go"},
        {"seed": 0.5},
    ],
)
def test_a_bad_option_is_refused(arguments):
    with pytest.raises(MissionError, match=next(iter(arguments))):
        Navigator(**{"mission": errand(UNICYCLE), **arguments})


def test_a_bad_step_is_refused_and_changes_nothing():
    navigator, undisturbed = Navigator(errand(UNICYCLE)), Navigator(errand(UNICYCLE))
    first = navigator.step(5.0, (0, 0, 0))
    for arguments, cause in [
        ({"time": math.nan}, "time must be a finite number"),
        ({"time": None}, "time must be"),
        ({"time": 4.0}, "before the last step's, 5.0"),
        ({"pose": (0, 0)}, "pose must be three"),
        ({"pose": (0, math.inf, 0)}, "pose must be"),
        ({"pose": "123"}, "pose must be"),
        ({"velocity": 0.5}, r"velocity must be .*\(v, omega\)"),
        ({"states": {"thetta": 1}}, "did you mean 'theta'"),
        ({"states": {"v": "slow"}}, "states: v must be"),
        ({"states": [1, 2]}, "states must map"),
    ]:
        with pytest.raises(TraceError, match=cause):
            navigator.step(**{"time": 5.1, "pose": (0, 0, 0), **arguments})
    assert navigator.step(5.0, (0, 0, 0)) == first == undisturbed.step(5.0, (0, 0, 0))
    assert navigator.step(5.1, np.array([0.05, 0, 0])) == undisturbed.step(5.1, (0.05, 0, 0))
