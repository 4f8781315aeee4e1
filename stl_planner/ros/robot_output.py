"""What the planner publishes for one robot's controller, and what it hears back."""

from __future__ import annotations

import time

from nav_msgs.msg import Path

from stl_planner.execution.controller_watch import ControllerWatch
from stl_planner.execution.messages import fill_robot_model, fill_trajectory
from stl_planner.execution.status import PlanCommand
from stl_planner.msg import RobotModel, Trajectory
from stl_planner.robots.robot import Robot
from stl_planner.ros.controller_status import subscribe_to_controller
from stl_planner.ros.path_bytes import path_bytes
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import latched, within


class RobotOutput:
    """`plan`, `trajectory` and `robot_model`, in the namespace `name`. `watch` tells if they are followed."""

    def __init__(self, node: BaseNode, name: str, robot: Robot) -> None:
        self._path = node.create_publisher(Path, within(name, "plan"), latched())
        self.trajectory = node.create_publisher(Trajectory, within(name, "trajectory"), latched())
        self._robot_model = node.create_publisher(RobotModel, within(name, "robot_model"), latched())
        self._described: Robot | None = None
        self._describe(robot)
        self._newest, self._sent_at = Trajectory(), time.monotonic()
        self.watch = ControllerWatch(
            lambda: self.has_controller or bool(self._path.get_subscription_count()), name
        )
        subscribe_to_controller(node, name, lambda status: self.watch.hear(status, time.monotonic()))

    @property
    def has_controller(self) -> bool:
        return bool(self.trajectory.get_subscription_count())

    def send(self, command: PlanCommand) -> None:
        self._describe(command.robot)
        self.watch.note_command(command, time.monotonic())
        self._newest, self._sent_at = fill_trajectory(Trajectory(), command), time.monotonic()
        self.trajectory.publish(self._newest)
        if command.is_whole:
            self._path.publish(path_bytes(command))

    def repeat(self, period: float) -> None:
        """Sends a plan again, with the same expiry, if nothing has been sent for `period` wall seconds."""
        if len(self._newest.times) and time.monotonic() - self._sent_at > period:
            self._sent_at = time.monotonic()
            self.trajectory.publish(self._newest)

    def _describe(self, robot: Robot | None) -> None:
        if robot is not None and robot != self._described:
            self._described = robot
            self._robot_model.publish(fill_robot_model(RobotModel(), robot))
