"""Lets the planner node and the controller node, as processes, drive a base in real time."""

from __future__ import annotations

import math
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import rclpy
import yaml
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time

from stl_planner import ExecutionState, Mission
from stl_planner.msg import PlanStatus
from stl_planner.resources import config_directory
from stl_planner.ros import children
from stl_planner.ros.topics import latched

ODOMETRY_PERIOD = 0.05
"""Seconds."""
_START_TIMEOUT = 60.0
"""Seconds that the nodes get to start and to find the bridge."""


class Bridge(Node):
    """A base's driver: `odom` out, and `cmd_vel` in. Its clock is the wall's, and waits for no one."""

    def __init__(self, frame: str, context: rclpy.Context) -> None:
        super().__init__("base", context=context)
        self.status: SimpleNamespace | None = None
        self._frame, self._velocity, self._origin = frame, (0.0, 0.0), math.nan
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._commands = self.create_subscription(Twist, "cmd_vel", self._obey, 1)
        self.create_subscription(PlanStatus, "status", self._note, latched(100))
        self._spinner = SingleThreadedExecutor(context=context)
        self._spinner.add_node(self)

    def wait_for(self, nodes: Sequence[children.Child]) -> None:
        """The mission starts with the first odometry, so none is sent until all can hear it."""
        deadline = time.monotonic() + _START_TIMEOUT
        while not (
            self.status
            and self._commands.get_publisher_count()
            and self._odometry.get_subscription_count() >= len(nodes)
        ):
            if time.monotonic() > deadline or any(node.process.poll() is not None for node in nodes):
                raise RuntimeError("\n".join(["the nodes did not start:", *(node.output for node in nodes)]))
            self._spinner.spin_once(timeout_sec=0.1)
        self._origin = time.time()

    def command(self, now: float, pose: Sequence[float], velocity: Sequence[float]) -> tuple[float, float]:
        """Publishes the reading when it is due, and gives the newest command. That answers an earlier one."""
        while (left := self._origin + now - time.time()) > 0:
            self._spinner.spin_once(timeout_sec=left)
        self._spinner.spin_once(timeout_sec=0.0)
        message = Odometry(child_frame_id="base_link")
        message.header.frame_id = self._frame
        message.header.stamp = Time(nanoseconds=round(1e9 * self._origin) + round(1e9 * now)).to_msg()
        place, twist = message.pose.pose, message.twist.twist
        place.position.x, place.position.y = pose[:2]
        place.orientation.z, place.orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
        twist.linear.x, twist.angular.z = velocity
        self._odometry.publish(message)
        return self._velocity

    def _obey(self, message: Twist) -> None:
        self._velocity = message.linear.x, message.angular.z

    def _note(self, message: PlanStatus) -> None:
        self.status = SimpleNamespace(state=ExecutionState(message.state), message=message.message)


def _with_rate_limits(file: Path, mission: Mission) -> str:
    """The text of a mission file with a map, given the rate limits of `mission`, to be saved anywhere."""
    keys = yaml.safe_load(file.read_text())
    keys["map"] = str(file.parent / keys["map"])
    keys["robot"]["rate_limits"] = dict(mission.robot.rate_limits)
    return yaml.safe_dump(keys)


@contextmanager
def running_nodes(file: Path, mission: Mission) -> Iterator[Bridge]:
    """Starts both nodes on `file`, with the shipped parameters, in a domain that stays on this machine."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        os.environ.update(children.private_network(Path(folder)))
        copy, nodes = Path(folder, file.name), []
        copy.write_text(_with_rate_limits(file, mission))
        stack.callback(children.stop, nodes)
        shipped = ["--params-file", str(config_directory() / "params.yaml")]
        for name, parameters in (("planner_node", {"mission": str(copy)}), ("controller_node", {})):
            nodes.append(children.Child(name, parameters, Path(folder, f"{name}.log"), {}, shipped))
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(context.try_shutdown)
        bridge = Bridge(mission.frame, context)
        stack.callback(bridge.destroy_node)
        bridge.wait_for(nodes)
        yield bridge
