"""The simulator's `tf` and `tf_static`, where tf2's messages are installed."""

from __future__ import annotations

from geometry_msgs.msg import Pose, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node

from stl_planner.ros.topics import latched, within

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

HAS_TF = TFMessage is not None


def link_of(odometry: Odometry) -> TransformStamped:
    """The transform from the odometry's frame to the robot's."""
    link = _link(odometry.child_frame_id, odometry.pose.pose)
    link.header = odometry.header
    return link


def _link(child: str, pose: Pose) -> TransformStamped:
    link, at = TransformStamped(child_frame_id=child), pose.position
    link.transform.translation, link.transform.rotation = Vector3(x=at.x, y=at.y, z=at.z), pose.orientation
    return link


class SimulatedTransforms:
    """Publishes in `namespace`, so that the robots of two simulations do not both claim `base_link`."""

    def __init__(self, node: Node, namespace: str) -> None:
        self._dynamic = node.create_publisher(TFMessage, within(namespace, "tf"), 100)
        self._static = node.create_publisher(TFMessage, within(namespace, "tf_static"), latched())
        self._fixed: list[TransformStamped] = []

    def place_frame(self, parent: str, child: str, origin: Pose) -> None:
        """Adds a static transform."""
        link = _link(child, origin)
        link.header.frame_id = parent
        self._fixed.append(link)
        self._static.publish(TFMessage(transforms=self._fixed))

    def place_robot(self, odometry: Odometry) -> None:
        self._dynamic.publish(TFMessage(transforms=[link_of(odometry)]))
