"""The Path that NumPy serialises, as rclpy reads it."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message

from stl_planner import Robot, Trace
from stl_planner.execution.messages import fill_path
from stl_planner.execution.status import PlanCommand
from stl_planner.ros.path_bytes import path_bytes


def numbers_of(path):
    poses = [(entry.pose.position, entry.pose.orientation) for entry in path.poses]
    return np.array([(p.x, p.y, p.z, q.x, q.y, q.z, q.w) for p, q in poses])


@pytest.mark.parametrize("model", ["unicycle", "double_integrator"])
@pytest.mark.parametrize("samples", [0, 1, 2, 9])
def test_it_equals_the_message_at_every_alignment_and_stamp(model, samples):
    robot = Robot(model)
    table = np.random.default_rng(0).normal(size=(samples, len(robot.variables)))
    trace = Trace.of(robot, 0.3 * np.arange(samples), table) if samples else None
    for frame in [*("abcdefgh"[:length] for length in range(9)), "größe/map"]:
        for stamp in (-0.5, 12.9999999999, 1.7e9 + 0.123, 2.0**31 - 1, 1e12):
            command = PlanCommand("", stamp, frame, robot, trace)
            read = deserialize_message(path_bytes(command), Path)
            expected = fill_path(Path(), command, PoseStamped)
            assert read.header == expected.header
            assert [pose.header for pose in read.poses] == [pose.header for pose in expected.poses]
            np.testing.assert_allclose(numbers_of(read), numbers_of(expected), atol=1e-15)
