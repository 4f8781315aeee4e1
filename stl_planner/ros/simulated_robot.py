"""One simulated base: commands in; odometry, transforms and what it senses out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from stl_planner.execution.messages import set_header, set_pose
from stl_planner.execution.sensor_messages import BASE_FRAME
from stl_planner.geometry.pose import STILL, Pose, Twist
from stl_planner.robots.robot import Robot
from stl_planner.ros.simulated_sensors import SimulatedSensors
from stl_planner.ros.simulated_transforms import SimulatedTransforms
from stl_planner.ros.topics import latched, within
from stl_planner.simulation.actuators import Actuators
from stl_planner.simulation.velocity_base import VelocityBase
from stl_planner.world.frames import frame_name

_LOCALIZATION_PERIOD = 0.5
_ODOMETRY_FRAME = "odom"


class Body(NamedTuple):
    """What is simulated. In a team, `name` goes before the robot's frames, as in `ada/base_link`."""

    name: str
    robot: Robot
    frame: str
    start: Pose
    is_holonomic: bool
    seed: int


class SimulatedRobot:
    """A base that follows commands. Its topics are in `namespace`, and `values` are the node's parameters."""

    def __init__(
        self,
        node: Node,
        namespace: str,
        body: Body,
        values: Mapping[str, Any],
        transforms: SimulatedTransforms | None,
        sensors: SimulatedSensors | None,
    ) -> None:
        self._body, self._values, self._transforms, self._sensors = body, values, transforms, sensors
        linear, angular = (values[name] or math.inf for name in ("max_acceleration", "max_turn_acceleration"))
        self._base = VelocityBase(Actuators(np.array([linear, linear, angular]), values["delay"]), body.robot)
        self._random = np.random.default_rng(body.seed)
        self._pose, self._command = body.start, STILL
        self._commanded_at = self._localized_at = -math.inf
        self._odometry = node.create_publisher(Odometry, within(namespace, "odom"), 10)
        self._origin, self._localization, self._frame = Pose(*values["odom_origin"]), None, body.frame
        if any(self._origin):
            self._frame, topic = within(body.name, _ODOMETRY_FRAME), within(namespace, "localization")
            self._localization = node.create_publisher(PoseWithCovarianceStamped, topic, latched())
            if transforms is not None and frame_name(body.frame) != self._frame:
                set_pose(origin := PoseMessage(), *self._origin)
                transforms.place_frame(body.frame, self._frame, origin)

    def obey(self, message: Any, stamp: float) -> None:
        """Takes a Twist or a TwistStamped, at the simulated time `stamp`."""
        twist, gain = getattr(message, "twist", message), 1 + self._values["speed_error"]
        left = twist.linear.y * self._body.is_holonomic
        command = (gain * twist.linear.x, gain * left, gain * twist.angular.z)
        self._command, self._commanded_at = command if all(map(math.isfinite, command)) else STILL, stamp

    def step(self, stamp: float, seconds: float) -> None:
        """Moves for the `seconds` up to the simulated time `stamp`, and publishes."""
        is_fresh = stamp - seconds - self._commanded_at <= self._values["command_timeout"]
        twist = self._base.advance(self._command if is_fresh else STILL, seconds)
        push = self._random.normal(0, self._values["noise"] * math.sqrt(seconds), 3)
        self._pose = self._pose.advanced(twist, seconds).compose(Pose(*push.tolist()))
        self._publish(stamp, twist)
        if self._sensors is not None:
            self._sensors.update(stamp, self._pose)

    def _publish(self, stamp: float, twist: Twist) -> None:
        odometry, reading = Odometry(child_frame_id=within(self._body.name, BASE_FRAME)), self._pose
        if self._values["pose_noise"]:
            reading = reading.compose(Pose(*self._random.normal(0, self._values["pose_noise"], 3).tolist()))
        set_header(odometry.header, self._frame, stamp)
        set_pose(odometry.pose.pose, *self._origin.inverse().compose(reading))
        speeds = odometry.twist.twist
        speeds.linear.x, speeds.linear.y, speeds.angular.z = twist
        if self._transforms is not None:
            self._transforms.place_robot(odometry)
        self._odometry.publish(odometry)
        # At rest it comes with every step, or a node that starts while time crawls would wait long for it.
        is_due = stamp - self._localized_at >= _LOCALIZATION_PERIOD or twist == STILL
        if self._localization is not None and is_due:
            self._localized_at, fix = stamp, PoseWithCovarianceStamped()
            set_header(fix.header, self._body.frame, stamp)
            set_pose(fix.pose.pose, *reading)
            self._localization.publish(fix)
