"""The turning circle, as read from a model's dynamics and limits."""

import math

import pytest

from stl_planner import Robot
from test.support.models import ROBOTS, Wheels


@pytest.mark.parametrize(
    ("robot", "radius", "least_speed"),
    [
        (Robot(), 0, 0),
        (Robot(limits={"v": (0.5, 1), "omega": (-0.25, 0.25)}), 2, 0.5),
        (Robot("double_integrator"), 0, 0),
        (ROBOTS["car"], 1 / math.tan(0.6), 0),
        (ROBOTS["kinematic_car"], 2 / math.tan(0.8), 0),
        (ROBOTS["wheels"], 0, 0),
        (Robot(Wheels(), limits={"left": (0, 1), "right": (0, 1)}), 0.25, 0),
        (ROBOTS["omni"], 0, 0),
    ],
)
def test_the_tightest_turn(robot, radius, least_speed):
    limits = robot.kinematic_limits
    assert (limits.turning_radius, limits.least_speed) == pytest.approx((radius, least_speed), abs=1e-3)


@pytest.mark.parametrize(
    ("robot", "accelerations"),
    [
        (Robot(), (math.inf, math.inf)),
        (Robot(rate_limits={"v": 0.5, "omega": 2}), (0.5, 2)),
        (Robot(rate_limits={"omega": 2}), (math.inf, 2)),
        (Robot("car", wheelbase=2, limits={"v": (0, 3)}, rate_limits={"v": 0.5, "steer": 1}), (0.5, 1.5)),
        (ROBOTS["wheels"].replace(rate_limits={"left": 0.5, "right": 0.5}), (0.5, 2)),
        (ROBOTS["car"].replace(rate_limits={"a": 0.1}), (1, math.inf)),
    ],
)
def test_rate_limits_bound_the_accelerations(robot, accelerations):
    limits = robot.kinematic_limits
    assert (limits.acceleration, limits.turn_acceleration) == pytest.approx(accelerations)
