"""Where the nodes take the robot's state from: `pose` beside slam_toolbox, and tf where tf2 is installed."""

import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PATIENT_CONTROLLER, ROOM, Dummy, is_moving, points, stamped

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from rclpy.time import Time
from std_msgs.msg import String

from stl_planner.execution.messages import set_header
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.pose import pose_of
from stl_planner.msg import PlanStatus

TO_FAR = ROOM + "spec: eventually[0,300] far\n"


@pytest.fixture
def tf2_ros():
    return pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")


def test_slam_toolbox_s_pose_keeps_its_one_type_and_can_serve_as_the_localisation(network):
    network.send("pose", stamped(PoseWithCovarianceStamped, "map", 100.0, (0.5, 1.0, 0.0)))
    network.listen("status", "plan")
    planner = network.start("planner_node", "-r", "localization:=pose", mission=network.file(TO_FAR))
    controller = network.start("controller_node", state_source="pose")
    network.status(error_code=PlanStatus.NO_STATE)
    network.until(lambda: "/pose is a geometry_msgs/msg/PoseWithCovarianceStamped" in controller.output)
    Dummy(network, frame="odom", step=0.001)
    assert points(network.next("plan", points))[0] == pytest.approx((0.5, 1.0), abs=0.01)
    types = dict(network.node.get_topic_names_and_types())["/pose"]
    assert types == ["geometry_msgs/msg/PoseWithCovarianceStamped"]
    assert "is not read" not in planner.output


class Localiser:
    """Publishes map to odom as AMCL does: a second ahead of the robot's clock."""

    def __init__(self, network, robot, tf2_ros):
        self.is_alive, self.stamp = True, 0.0
        broadcaster, link = (
            tf2_ros.TransformBroadcaster(network.node),
            TransformStamped(child_frame_id="odom"),
        )

        def broadcast():
            if self.is_alive:
                self.stamp = robot.stamp
                set_header(link.header, "map", robot.stamp + 1)
                broadcaster.sendTransform(link)

        network.chores.append(broadcast)


def test_both_nodes_stop_while_the_localiser_is_dead_and_go_on_by_themselves(network, tf2_ros):
    network.listen("cmd_vel", "/diagnostics")
    network.planner(TO_FAR, transform_timeout=4)
    network.start("controller_node", **PATIENT_CONTROLLER)
    localiser = Localiser(network, Dummy(network, frame="odom", step=0.05), tf2_ros)
    network.next("cmd_vel", is_moving)
    localiser.is_alive = False
    network.diagnostic("/controller_node", "stopped: the transform from 'map' to 'odom' has not been renewed")
    network.next("cmd_vel", lambda twist: not is_moving(twist))
    stop = network.status(state=PlanStatus.STOPPED, error_code=PlanStatus.STALE_TRANSFORM)
    assert seconds_of(stop.header.stamp) > localiser.stamp + 3.5
    localiser.is_alive = True
    network.status(state=PlanStatus.EXECUTING)
    network.next("cmd_vel", is_moving)


def test_no_mission_starts_on_a_localiser_that_died_while_the_robot_drove_in_odom(network, tf2_ros):
    network.planner(TO_FAR + "frame: odom\n")
    robot = Dummy(network, frame="odom", step=0.1)
    localiser = Localiser(network, robot, tf2_ros)
    network.next("status", lambda status: status.mission_time > 3)
    localiser.is_alive = False
    network.until(lambda: robot.stamp > localiser.stamp + 4)
    network.send("spec_text", String(data="frame: map\nspec: eventually[0,30] near"))
    network.status(state=PlanStatus.WAITING, error_code=PlanStatus.STALE_TRANSFORM)


def test_a_static_transform_never_stops_the_robot(network, tf2_ros):
    link, broadcaster = (
        TransformStamped(child_frame_id="odom"),
        tf2_ros.StaticTransformBroadcaster(network.node),
    )
    set_header(link.header, "map", 50.0)
    broadcaster.sendTransform(link)
    network.planner(TO_FAR, transform_timeout=0.1)
    Dummy(network, frame="odom", step=0.1)
    network.next("status", lambda status: status.state == PlanStatus.EXECUTING and status.mission_time > 2)
    assert PlanStatus.STALE_TRANSFORM not in [status.error_code for status in network.heard["status"]]


@pytest.mark.parametrize("origin", [[0, 0, 0], [3, -2, 1]])
def test_the_simulator_s_transforms_place_the_robot_in_the_map(network, tf2_ros, origin):
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, network.node)
    network.start("simulator_node", start=[1.0, 2.0, 0.5], odom_origin=origin)
    network.until(lambda: buffer.can_transform("map", "base_link", Time()))
    found = buffer.lookup_transform("map", "base_link", Time()).transform
    assert pose_of(found.translation, found.rotation) == pytest.approx((1, 2, 0.5))
    assert bool(buffer.can_transform("odom", "base_link", Time())) == any(origin)
    listener.unregister()
