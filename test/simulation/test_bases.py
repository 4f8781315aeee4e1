"""The simulated bases: their actuators and their sensors."""

import math

import numpy as np
import pytest

from stl_planner import Mission, Robot
from stl_planner.simulation.actuators import Actuators
from stl_planner.simulation.base import Disturbances, SimulatedBase
from stl_planner.simulation.velocity_base import VelocityBase


def base_of(rate_limits=None, **disturbances):
    mission = Mission("F[0,1] x >= 0", Robot(limits={"v": (0, 1)}, rate_limits=rate_limits))
    return SimulatedBase(mission, Disturbances(ticks=5, **disturbances), seed=0)


@pytest.mark.parametrize(
    ("arguments", "speeds"),
    [
        ({}, [0.8] * 5),
        ({"rate_limits": {"v": 3}}, [0.3, 0.6, 0.8, 0.8, 0.8]),
        ({"delay": 0.125}, [0, 0.6, 0.8, 0.8, 0.8]),
        ({"speed_error": -0.05}, [0.76] * 5),
        ({"speed_error": 0.5}, [1] * 5),
        ({"rate_limits": {"v": 3}, "hold_up": (0.15, 0.35)}, [0.3, 0.6, 0, 0, 0.3]),
    ],
)
def test_a_steady_command_is_answered_as_the_disturbances_say(arguments, speeds):
    base = base_of(**arguments)
    assert [base.tick([0.8, 0])[3] for _ in speeds] == pytest.approx(speeds)
    assert base.state[0] == pytest.approx(0.1 * sum(speeds))
    assert base.read()[0].twist == pytest.approx((speeds[-1], 0, 0))


def test_pose_noise_is_in_the_readings_alone():
    base = base_of(pose_noise=0.02)
    assert np.std([base.read()[0].pose for _ in range(1000)], axis=0) == pytest.approx([0.02] * 3, rel=0.1)
    assert not base.state.any()


def test_a_base_that_takes_velocities_keeps_its_robots_rate_limits():
    base = VelocityBase(Actuators(np.full(3, math.inf), delay=0.1), Robot(rate_limits={"v": 3}))
    twists = np.array([base.advance((0.5, 0, 1), 0.1) for _ in range(3)])
    assert twists == pytest.approx(np.array([(0, 0, 0), (0.3, 0, 1), (0.5, 0, 1)]))


def test_a_car_turns_only_as_it_drives_and_as_its_steering_allows():
    robot = Robot("car", wheelbase=2, limits={"steer": (-0.5, 0.5)}, rate_limits={"steer": 2})
    base = VelocityBase(Actuators(np.full(3, math.inf)), robot)
    assert base.advance((0, 0, 1), 0.1) == (0, 0, 0)
    turn_rates = [base.advance((1, 0, 1), 0.1)[2] for _ in range(4)]
    assert turn_rates == pytest.approx(np.tan([0.2, 0.4, 0.5, 0.5]) / 2)
