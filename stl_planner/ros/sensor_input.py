"""The topics that tell what is round the robot. The planner and the controller read them alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from stl_planner.execution.messages import set_header
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.sensor_messages import SensorReader
from stl_planner.msg import Obstacle as ObstacleMessage
from stl_planner.msg import ObstacleArray
from stl_planner.perception.obstacle import Obstacle
from stl_planner.ros.parameters import Parameter
from stl_planner.ros.topics import best_effort
from stl_planner.ros.transforms import Transforms
from stl_planner.world.frames import FrameTracker

SENSOR_PARAMETERS = (
    Parameter("use_scan", False, "Whether to read `scan`, and to drive only while scans come."),
    Parameter(
        "scan_timeout",
        ExecutionOptions.scan_timeout,
        "Seconds without a scan before a stop.",
        0.01,
        is_tunable=True,
    ),
    Parameter("scan_pose", [], "The laser's pose on the robot, where tf does not give it.", sizes=(3, 4)),
    Parameter("scan_zero_is_free", False, "Whether a range of 0 means no return, as on a TurtleBot3."),
)


def obstacle_array(obstacles: Iterable[Obstacle], frame: str, stamp: float) -> ObstacleArray:
    message = ObstacleArray()
    set_header(message.header, frame, stamp)
    for each in obstacles:
        at, velocity = Point(x=float(each.x), y=float(each.y)), Vector3(x=float(each.vx), y=float(each.vy))
        entry = ObstacleMessage(id=each.id, position=at, velocity=velocity, radius=float(each.radius))
        message.obstacles.append(entry)
    return message


def sensor_reader(
    parameters: Mapping[str, Any], frames: Callable[[], FrameTracker], transforms: Transforms
) -> SensorReader:
    """Raises MissionError."""
    pose = parameters["scan_pose"] or None
    return SensorReader(frames, transforms.lookup, pose, parameters["scan_zero_is_free"])


def subscribe_to_sensors(
    node: Node,
    parameters: Mapping[str, Any],
    on_scan: Callable[[LaserScan], None],
    on_obstacles: Callable[[ObstacleArray], None],
) -> None:
    """Only the newest message of each waits, so a busy node never works through a backlog."""
    if parameters["use_scan"]:
        node.create_subscription(LaserScan, "scan", on_scan, best_effort())
    node.create_subscription(ObstacleArray, "obstacles", on_obstacles, best_effort())
