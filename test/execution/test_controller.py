"""The controller on a base that takes velocities."""

import math

import numpy as np
import pytest

from stl_planner.execution.controller import STILL, Controller
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.pose import Pose
from stl_planner.mission.motion import Motion
from stl_planner.robots.robot import Robot
from test.support.formulas import drive
from test.support.rig import LIMITS

PLANS = {
    "unicycle": ((0, 0, 3.0), [(0.6, 0.3)] * 4 + [(0, 0)] * 2 + [(0.5, -0.2)] * 5),
    "double_integrator": (
        (0, 0, 0, 0),
        [(0.3, 0.2)] * 2 + [(-0.3, -0.2)] * 2 + [(0, 0)] * 2 + [(0, 0.1)] * 5,
    ),
}


def following(model, valid_until=math.inf):
    robot = Robot(model, limits=LIMITS[model])
    controller, trace = Controller(), drive(robot, *PLANS[model])
    controller.follow(PlanCommand("one", 100.0, "map", robot, trace, valid_until))
    return controller, Motion(robot, trace)


@pytest.mark.parametrize("model", PLANS)
def test_a_robot_that_starts_off_the_plan_joins_it_in_time_as_well_as_in_place(model):
    (controller, motion), pose, misses = following(model), Pose(0.2, -0.2, 2.8), []
    for time in np.arange(0, 10, 0.05):
        misses.append(math.dist(pose[:2], motion.table_at(np.array([time]))[0, :2]))
        twist = controller.twist(100 + time, pose, 0.05)
        assert model != "unicycle" or (abs(twist[0]) <= 1 and twist[1] == 0 and abs(twist[2]) <= 1.5)
        pose = pose.compose(Pose(*(0.05 * rate for rate in twist)))
    assert max(misses[80:]) < 0.04


def test_without_a_plan_in_force_the_robot_stands_still():
    controller, _ = following("unicycle", valid_until=101)
    assert controller.twist(100.9, Pose(), 0.05) != STILL
    assert [controller.twist(stamp, Pose(), 0.05) for stamp in (90, 101.1)] == [STILL, STILL]
    assert "has ended" in following("unicycle")[0].why_stopped(110)
    controller.follow(PlanCommand("one", 100.0, "map"))
    assert controller.twist(100.5, Pose(), 0.05) == STILL
