"""A pose to go to, as a mission."""

import math

import pytest

from stl_planner import Circle, Mission, Robot, plan
from stl_planner.geometry.pose import Pose
from stl_planner.io.goal_request import GoalLimits, request_of_pose

REGIONS = {"lab": Circle((2, 0), 0.7), "door": Circle((9, 9), 1), "goal_pose": Circle((-5, 0), 1)}
UNICYCLE = Robot(radius=0.2, limits={"v": (0, 1), "omega": (-1, 1)})


def test_only_the_invariants_of_the_files_spec_are_kept_and_its_names_keep_their_meaning():
    spec = (
        "always not lab and always[0,20] (v <= 0.5) and always[0,5] not door and always[3,20] x > 1"
        " and eventually[0,20] goal_pose and always (door -> eventually[0,5] lab)"
    )
    base = Mission(spec, UNICYCLE, regions=REGIONS, horizon=20)
    mission = request_of_pose(Pose(4, 0, 3), base, GoalLimits(0.3, 0.2, 40)).mission
    there = "goal_pose_ and abs(wrap(theta - 3)) <= 0.2"
    assert str(mission.spec) == f"(not lab and v <= 0.5) until[0,40] always[0,1] ({there})"
    assert (mission.regions["goal_pose"], mission.regions["goal_pose_"]) == (
        REGIONS["goal_pose"],
        Circle((4, 0), 0.3),
    )


@pytest.mark.parametrize("yaw", [math.pi, -3.0, 1e-9])
def test_the_plan_ends_at_the_pose_also_where_the_heading_wraps(yaw):
    result = plan(request_of_pose(Pose(3, 1, yaw), Mission("true", UNICYCLE), GoalLimits(timeout=20)).mission)
    x, y, theta = (result.states[name][-1] for name in ("x", "y", "theta"))
    assert math.dist((x, y), (3, 1)) <= 0.25
    assert abs(math.remainder(theta - yaw, math.tau)) <= 0.25


@pytest.mark.parametrize(("robot", "yaw"), [(Robot("double_integrator"), 0.25), (UNICYCLE, 3.15)])
def test_without_a_heading_or_a_tolerance_for_it_the_robot_only_goes_there(robot, yaw):
    mission = request_of_pose(Pose(3, 1, 2), Mission("true", robot, dt=0.4), GoalLimits(yaw=yaw)).mission
    assert (mission.spec.operand.operand.name, mission.warnings) == ("goal_pose", ())
