"""Commands and reports as messages, and messages in bags."""

import math

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from stl_planner.errors import StlPlannerError
from stl_planner.execution.messages import command_of, fill_path, fill_status, fill_trajectory
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand, StatusReport
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.pose import yaw_of
from stl_planner.io.recording import blank, recording
from stl_planner.robots.robot import Robot
from test.support.bags import odometry, read_bag, record, region, spec
from test.support.formulas import drive

ROBOT = Robot(limits={"v": (0, 1)}, integrator="euler")
COMMAND = PlanCommand("one", 10.25, "map", ROBOT, drive(ROBOT, (1, 2, 3), [(1, 0.5)] * 3, 0.5), 11.25, True)
STOP = PlanCommand("one", 10.25, "map")


def path_of(command):
    return fill_path(blank("nav_msgs/msg/Path"), command, lambda: blank("geometry_msgs/msg/PoseStamped"))


def trajectory_of(command):
    return fill_trajectory(blank("stl_planner/msg/Trajectory"), command)


def test_each_pose_of_a_path_has_its_time_and_heading():
    poses = path_of(COMMAND).poses
    assert [seconds_of(pose.header.stamp) for pose in poses] == [10.25, 10.75, 11.25]
    assert [yaw_of(pose.pose.orientation) % math.tau for pose in poses] == pytest.approx([3, 3.25, 3.5])
    assert (poses[0].header.frame_id, poses[0].pose.position.x, poses[0].pose.position.y) == ("map", 1, 2)


def test_a_point_mass_faces_the_way_that_it_travels_even_at_rest():
    robot = Robot("double_integrator")
    trace = drive(robot, (0, 0, 0, 0), [(0, 1), (-1, -1), (1, 0), (0, 0)])
    yaws = [yaw_of(pose.pose.orientation) for pose in path_of(PlanCommand("", 0, "map", robot, trace)).poses]
    assert np.abs(yaws) == pytest.approx([math.pi / 2, math.pi / 2, math.pi, math.pi])


def test_an_empty_path_has_its_frame_and_stamp():
    path = path_of(STOP)
    assert (path.poses, path.header.frame_id, seconds_of(path.header.stamp)) == ([], "map", 10.25)


def test_a_trajectory_gives_back_its_command():
    back = command_of(trajectory_of(COMMAND))
    assert (back.stamp, back.valid_until, back.is_best_effort) == (10.25, 11.25, True)
    assert (back.robot.limit("v"), back.robot.integrator) == ((0, 1), "euler")
    assert np.array_equal(back.trace.table(ROBOT), COMMAND.trace.table(ROBOT))
    assert command_of(trajectory_of(STOP)) == STOP


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("state_names", ["x", "x", "theta"]),
        ("state_names", ["a", "b", "c"]),
        ("integrator", "rk9"),
        ("states", [0.0]),
        ("inputs", [math.nan] * 6),
        ("times", [0, 1, 1]),
        ("upper_limits", []),
    ],
)
def test_a_bad_trajectory_is_refused(field, value):
    message = trajectory_of(COMMAND)
    setattr(message, field, value)
    with pytest.raises(StlPlannerError):
        command_of(message)


def test_the_numbers_of_a_status_are_those_of_its_definition():
    message = fill_status(
        blank("stl_planner/msg/PlanStatus"),
        StatusReport("", ExecutionState.STOPPED, ErrorCode.NO_PLAN),
        "map",
        1,
    )
    assert (message.state, message.error_code) == (message.STOPPED, message.NO_PLAN)
    assert all(getattr(message, member.name) == member for member in (*ExecutionState, *ErrorCode))


@pytest.mark.parametrize(
    ("name", "storage"), [("a", None), ("a", "sqlite3"), ("a.mcap", None), ("a.db3", None)]
)
def test_a_bag_holds_what_was_written(tmp_path, name, storage):
    order = spec("eventually[0,5] dock", regions=[region("dock", 0, (1, 2), radius=0.5)])
    record(tmp_path / name, [(1, "odom", odometry(7, 3.0)), (2, "spec", order)], storage)
    state, heard = read_bag(tmp_path / name)
    assert (state.log_time, state.message.pose.pose.position.x) == (1, 3)
    assert heard.message.regions[0].points[0].y == 2
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_bag_carries_the_definitions_of_our_messages(tmp_path):
    with AnyReader([record(tmp_path / "bag", [(1, "trajectory", trajectory_of(COMMAND))])]) as reader:
        ((connection, _, data),) = reader.messages()
        assert command_of(reader.deserialize(data, connection.msgtype)).stamp == 10.25


def test_a_bag_overwrites_nothing_and_a_failure_leaves_nothing(tmp_path):
    def interrupted():
        with recording(tmp_path / "new") as recorder:
            recorder.write("odom", odometry(1, 0), 1)
            raise KeyboardInterrupt

    (tmp_path / "old.mcap").write_text("precious")
    for name, cause in (("old.mcap", "exists already"), ("no/such", "no folder")):
        with pytest.raises(StlPlannerError, match=cause):
            record(tmp_path / name, [])
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
