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
