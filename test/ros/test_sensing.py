"""`scan` and `obstacles` on the three nodes."""

import math

import numpy as np
import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PATIENCE, PATIENT_CONTROLLER, ROOM, Dummy, is_moving

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped, Twist
from rclpy.duration import Duration
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import MarkerArray

from stl_planner.execution.messages import set_header
from stl_planner.geometry.measurement import seconds_of
from stl_planner.msg import Obstacle, ObstacleArray, PlanStatus, RobotModel
from stl_planner.ros.topics import best_effort, latched
from test.ros.test_driving import straight_on
from test.support.bags import matrix, set_matrix
from test.support.sensing import fill_obstacles, fill_scan

TO_FAR = ROOM + "spec: eventually[0,300] far\n"
LASER = {"use_scan": True, "scan_timeout": PATIENCE}


class Scanner:
    """Publishes best-effort, a little behind the robot's clock."""

    def __init__(self, network, robot, frame, **content):
        self.frame, self.content = frame, content
        publisher = network.publisher("scan", LaserScan, best_effort())
        network.chores.append(
            lambda: publisher.publish(fill_scan(LaserScan(), robot.stamp - 0.05, self.frame, **self.content))
        )


def shown(network, namespace, topic="markers"):
    array = network.next(topic, lambda array: namespace in [marker.ns for marker in array.markers])
    return next(marker for marker in array.markers if marker.ns == namespace)


def places(marker):
    return np.array([(point.x, point.y) for point in marker.points])


def test_the_planner_waits_for_scans_that_it_can_place_and_says_why(network):
    network.planner(TO_FAR, **LASER)
    scanner = Scanner(network, Dummy(network), "laser")
    refusal = network.status(error_code=PlanStatus.FRAME_MISMATCH)
    assert "'laser'" in refusal.message
    assert "scan_pose" in refusal.message
    assert refusal.message in network.status(error_code=PlanStatus.NO_SCAN, state=PlanStatus.WAITING).message
    scanner.frame = "base_link"
    network.status(state=PlanStatus.EXECUTING)
    assert [status.error_code for status in network.heard["status"]].count(PlanStatus.FRAME_MISMATCH) == 1


@pytest.mark.parametrize("source", ["scan_pose", "tf2"])
def test_the_markers_show_hits_and_tracks_where_their_frames_put_them(network, source):
    frame, options = "base_link", {"scan_pose": [0.2, 0.0, 0.0, math.pi]}
    if source == "tf2":
        tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")
        mount = TransformStamped(child_frame_id="laser")
        mount.header.frame_id, frame, options = "base_link", "laser", {}
        set_matrix(mount.transform.translation, mount.transform.rotation, matrix(0.2, roll=math.pi))
        broadcaster = tf2_ros.StaticTransformBroadcaster(network.node)
        broadcaster.sendTransform(mount)
    network.planner(TO_FAR, **LASER, **options)
    network.listen("markers", kind=MarkerArray, quality=latched())
    robot = Dummy(network, (0, 1, math.pi / 2))
    Scanner(network, robot, "laser", hits=dict.fromkeys((-91, -90, -89), 2.0))
    assert places(shown(network, "obstacle_layer")).mean(axis=0) == pytest.approx([-2, 1.2], abs=0.05)
    ahead = 3 if source == "scan_pose" else 2.8

    def track():
        network.send("obstacles", fill_obstacles(ObstacleArray(), Obstacle, 0, frame, (ahead, 0, 0.5, 0)))

    network.chores.append(track)
    assert np.allclose(places(shown(network, "forecasts")), [(0, 4), (0, 5)], atol=0.2)
    assert shown(network, "tracks").scale.x == pytest.approx(0.6)


def test_without_use_scan_a_laser_is_left_alone_and_bad_obstacles_are_refused_once(network):
    network.planner(TO_FAR)
    Dummy(network, step=0.1)
    network.status(state=PlanStatus.EXECUTING)
    bad = fill_obstacles(ObstacleArray(), Obstacle, 0, "map", (math.nan, 0, 0, 0))
    network.chores.append(lambda: network.send("obstacles", bad))
    assert network.status(error_code=PlanStatus.BAD_OBSTACLES).state == PlanStatus.EXECUTING
    for _ in range(3):
        network.status(state=PlanStatus.EXECUTING, error_code=PlanStatus.NONE)
    assert [status.error_code for status in network.heard["status"]].count(PlanStatus.BAD_OBSTACLES) == 1
    assert network.node.count_subscribers("scan") == 0


def test_the_controller_brakes_without_scans_and_for_a_hit_and_says_which(network):
    child = network.start("controller_node", **LASER, **PATIENT_CONTROLLER, scan_zero_is_free=True)
    network.listen("cmd_vel", "/diagnostics")
    robot = Dummy(network, step=0.002)
    network.send("robot_model", RobotModel(model="unicycle", radius=0.5))
    network.chores.append(lambda: network.send("trajectory", straight_on(robot.stamp)))
    scanner = Scanner(network, robot, "laser", nothing=0)
    assert network.diagnostic("/controller_node", "scan_pose").level == DiagnosticStatus.WARN
    assert not any(map(is_moving, network.heard["cmd_vel"]))
    scanner.frame = "base_link"
    network.next("cmd_vel", is_moving)
    scanner.content["hits"] = dict.fromkeys(range(-20, 21), 0.51)
    network.next("cmd_vel", lambda twist: not is_moving(twist))
    braking = network.diagnostic("/controller_node", "obstacle")
    cause = {entry.key: entry.value for entry in braking.values}["braking_cause"]
    assert cause == braking.message
    assert cause in child.output


@pytest.mark.parametrize("has_laser", [True, False])
def test_the_simulator_s_timetables_start_with_the_mission(network, has_laser):
    section = "simulation:\n  people: {ada: {path: [[0, 2, 0], [2, 0, 0]]}}\n"
    section += "  laser: {rays: 3, field_of_view: 1, noise: 0}\n" * has_laser
    topic, kind = ("scan", LaserScan) if has_laser else ("obstacles", ObstacleArray)

    def distance(message):
        return message.ranges[1] + 0.25 if has_laser else message.obstacles[0].position.x

    network.listen(topic, kind=kind)
    network.listen("simulation_markers", kind=MarkerArray)
    child = network.start("simulator_node", mission=network.file(ROOM + section), lockstep=True)
    # In lockstep, the clock runs to the middle of a trajectory's lifetime, by one step for each command.
    network.chores.append(lambda: network.send("cmd_vel", Twist()))
    network.send("trajectory", straight_on(1.0, lifetime=1.4))
    waiting = network.next(topic, lambda message: seconds_of(message.header.stamp) > 1.5)
    assert distance(waiting) == shown(network, "people", "simulation_markers").pose.position.x == 2
    status, started = (
        PlanStatus(state=PlanStatus.EXECUTING, mission_time=5.0),
        seconds_of(waiting.header.stamp) + 0.5,
    )
    set_header(status.header, "map", started + 5)
    publisher = network.publisher("status", PlanStatus)
    network.until(lambda: publisher.get_subscription_count() == 2)
    publisher.publish(status)
    assert publisher.wait_for_all_acked(Duration(seconds=PATIENCE))
    network.send("trajectory", straight_on(1.0))
    walking = network.next(topic, lambda message: distance(message) < 1.9)
    assert distance(walking) == pytest.approx(2 - (seconds_of(walking.header.stamp) - started), abs=1e-4)
    network.until(lambda: "the robot touches 'ada' at 1." in child.output)
