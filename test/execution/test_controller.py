"""The controller on a base that takes velocities."""

import math

import numpy as np
import pytest

from stl_planner.errors import StlPlannerError, TraceError
from stl_planner.execution.control.controller import Controller
from stl_planner.execution.messages import command_of, description_of, fill_robot_model, fill_trajectory
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from stl_planner.io.recording import blank
from stl_planner.mission.motion import Motion
from stl_planner.robots.robot import Robot
from stl_planner.robots.twist import BaseCommand
from test.support.formulas import drive
from test.support.models import ROBOTS
from test.support.rig import LIMITS

PLANS = {
    "unicycle": ((0, 0, 3.0), [(0.6, 0.3)] * 4 + [(0, 0)] * 2 + [(0.5, -0.2)] * 5),
    "double_integrator": (
        (0, 0, 0, 0),
        [(0.3, 0.2)] * 2 + [(-0.3, -0.2)] * 2 + [(0, 0)] * 2 + [(0, 0.1)] * 5,
    ),
}


def base_command(controller, stamp, pose, period):
    return controller.step(Measurement(stamp, "map", pose), period).base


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
        twist = base_command(controller, 100 + time, pose, 0.05)[:3]
        assert model != "unicycle" or (abs(twist[0]) <= 1 and twist[1] == 0 and abs(twist[2]) <= 1.5)
        pose = pose.advanced(twist, 0.05)
    assert max(misses[80:]) < 0.04


def test_without_a_plan_in_force_the_robot_stands_still():
    controller, _ = following("unicycle", valid_until=101)
    assert base_command(controller, 100.9, Pose(), 0.05).omega != 0
    assert [base_command(controller, stamp, Pose(), 0.05) for stamp in (90, 101.1)] == [BaseCommand()] * 2
    assert "has ended" in following("unicycle")[0].why_stopped(110)
    controller.follow(PlanCommand("one", 100.0, "map"))
    assert base_command(controller, 100.5, Pose(), 0.05) == BaseCommand()


USERS_PLANS = {
    "car": [(0.4, 0.2)] * 2 + [(0, -0.3)] * 4 + [(0, 0.1)] * 5,
    "kinematic_car": [(0.7, 0.3)] * 5 + [(0.6, -0.3)] * 6,
    "battery": [(0.7, 0.2, 0)] * 5 + [(0.6, -0.2, 0)] * 6,
    "omni": [(0.5, 0.3, 0.2)] * 5 + [(0.2, -0.4, 0)] * 6,
    "wheels": [(0.5, 0.6)] * 5 + [(0.7, 0.6)] * 6,
}


def users_plan(name):
    robot = ROBOTS[name]
    return PlanCommand("one", 0.0, "map", robot, drive(robot, robot.start_state, USERS_PLANS[name]), 99.0)


def through_a_message(command):
    """As the controller node gets it. None of the users' models is registered."""
    return command_of(fill_trajectory(blank("stl_planner/msg/Trajectory"), command))


@pytest.mark.parametrize(
    ("name", "has_class"),
    [(name, True) for name in USERS_PLANS] + [(name, False) for name in USERS_PLANS if name != "wheels"],
)
def test_a_users_model_joins_its_plan_and_moves_sideways_only_if_it_can(name, has_class):
    plan, controller, pose, misses = users_plan(name), Controller(), Pose(-0.2, 0.2, 0.1), []
    controller.follow(plan if has_class else through_a_message(plan))
    motion = Motion(plan.robot, plan.trace)
    for time in np.arange(0, 10, 0.05):
        misses.append(math.dist(pose[:2], motion.table_at(np.array([time]))[0, plan.robot.position]))
        command = base_command(controller, time, pose, 0.05)
        assert name == "omni" or command.lateral == 0
        assert "car" not in name or abs(command.omega) <= 0.7 * abs(command.v) + 0.01
        pose = pose.advanced(command[:3], 0.05)
    assert max(misses[160:]) < 0.05


def test_a_car_without_its_class_is_not_told_to_turn_on_the_spot():
    robot, controller = ROBOTS["kinematic_car"], Controller()
    waiting = drive(robot, (0, 0, 0), [(0, 0)] * 3 + [(1, 0.3)] * 3)
    controller.follow(through_a_message(PlanCommand("one", 0.0, "map", robot, waiting, 99.0)))
    assert base_command(controller, 1.0, Pose(0, 0.1, 0.5), 0.05).omega == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("described", [None, "unicycle", "car"])
def test_a_car_is_tracked_with_or_without_its_description(described):
    robot = Robot("car", wheelbase=2.5, radius=1, limits={"v": (0, 1)}, rate_limits={"v": 2, "steer": 1})
    trace = drive(robot, (0, 0, 0), [(0.7, 0.3)] * 5 + [(0.6, -0.3)] * 6)
    message = fill_trajectory(
        blank("stl_planner/msg/Trajectory"), PlanCommand("", 0.0, "map", robot, trace, 99)
    )
    model = fill_robot_model(blank("stl_planner/msg/RobotModel"), robot)
    command = command_of(message, described and description_of(model)._replace(model=described))
    known = (command.robot.model, command.robot.rate_limits) == (robot.model, robot.rate_limits)
    assert known is (described == "car")
    assert command.robot.radius == (1 if known else 0)
    controller, pose = Controller(), Pose(-0.2, 0.2, 0.1)
    controller.follow(command)
    for time in np.arange(0, 10, 0.05):
        pose = pose.advanced(base_command(controller, time, pose, 0.05)[:3], 0.05)
    assert math.dist(pose[:2], trace.table(robot)[-1, :2]) < 0.05


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("rate_limits", [math.nan], "must be positive"),
        ("radius", -1.0, "radius must be 0 or more"),
        ("rate_limit_names", ["v", "v"], "named once"),
        ("parameter_values", [-1.0], "wheelbase must be"),
        ("parameter_names", ["length"], "no parameter 'length'"),
    ],
)
def test_a_bad_description_is_refused_with_the_cause(field, value, cause):
    message = fill_robot_model(blank("stl_planner/msg/RobotModel"), Robot("car", rate_limits={"v": 1}))
    setattr(message, field, value)
    with pytest.raises(StlPlannerError, match=cause):
        description_of(message)


def test_a_model_without_its_class_or_a_known_heading_is_refused_with_the_cause():
    with pytest.raises(TraceError, match=r"'wheels' is not registered.*psi"):
        through_a_message(users_plan("wheels"))


def test_a_lagging_base_keeps_up_with_a_model_that_accelerates():
    (controller, motion), pose, twist = following("double_integrator"), Pose(), np.zeros(3)
    for time in np.arange(0, 3, 0.02):
        twist += 0.15 * (base_command(controller, 100 + time, pose, 0.02)[:3] - twist)
        pose = pose.advanced(twist, 0.02)
    assert math.dist(pose[:2], motion.table_at(np.array([3.0]))[0, :2]) < 0.06
