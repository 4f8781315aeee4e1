"""The three nodes in a ROS domain of their own, with a client that hears them over DDS."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from stl_planner.geometry.measurement import Measurement, measurement_of
from stl_planner.msg import PlanStatus
from stl_planner.ros import children
from stl_planner.ros.topics import latched

T = TypeVar("T")
PATIENCE = 90.0
"""Wall seconds after which what is waited for counts as lost."""


class Client:
    """A node with a DDS participant of its own, as a new process has."""

    def __init__(self, name: str) -> None:
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = Node(name, context=self._context, start_parameter_services=False)
        self.executor = SingleThreadedExecutor(context=self._context)
        self.executor.add_node(self.node)

    def close(self) -> None:
        self.executor.shutdown()
        for waitable in list(self.node.waitables):
            if hasattr(waitable, "send_goal_async"):
                waitable.destroy()
        self.node.destroy_node()
        self._context.try_shutdown()


class LiveRobot:
    """A simulated robot with the mission file `text`. Each of its states, commands and statuses is kept."""

    def __init__(self, folder: Path, stack: ExitStack, text: str, speed: float) -> None:
        self.file, self._folder, self._stack = folder / "mission.yaml", folder, stack
        self.file.write_text(text, encoding="utf-8")
        self._children: list[children.Child] = []
        stack.callback(children.stop, self._children)
        self.states: list[Measurement] = []
        self.statuses: list[PlanStatus] = []
        self.commands: list[tuple[float, bool]] = []
        """When each came, and whether it moves the robot."""
        self._clients = [Client("listener")]
        stack.callback(lambda: [client.close() for client in self._clients])
        self.node = node = self._clients[0].node
        node.create_subscription(Odometry, "odom", lambda m: self.states.append(measurement_of(m)), 1000)
        node.create_subscription(PlanStatus, "status", self._take_status, latched(1000))
        node.create_subscription(
            Twist, "cmd_vel", lambda m: self.commands.append((time.monotonic(), m != Twist())), 1000
        )
        self._start("simulator_node", mission=str(self.file), real_time_factor=speed)
        self._start("controller_node")
        self.start_planner()

    def start_planner(self) -> None:
        self.planner = self._start("planner_node", mission=str(self.file), wait_for_controller=True)

    def kill_planner(self) -> None:
        self.planner.process.kill()
        self.planner.process.wait()

    @contextmanager
    def new_client(self) -> Iterator[Node]:
        """A node that has yet to discover the others."""
        client = Client(f"client_{len(self._clients)}")
        self._clients.append(client)
        try:
            yield client.node
        finally:
            self._clients.remove(client)
            client.close()

    def until(self, condition: Callable[[], T], seconds: float = PATIENCE) -> T:
        """Spins until `condition` gives something true. Raises TimeoutError after so many wall seconds."""
        deadline = time.monotonic() + seconds
        while not (outcome := condition()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"the last status: {self.statuses[-1:]}\n{self.planner.output[-2000:]}")
            for client in self._clients:
                client.executor.spin_once(timeout_sec=0.002)
        return outcome

    def answer(self, future: Any) -> Any:
        self.until(future.done)
        return future.result()

    def call(self, node: Node, service: str) -> Any:
        """The response of a Trigger service."""
        client = node.create_client(Trigger, service)
        self.until(client.service_is_ready)
        return self.answer(client.call_async(Trigger.Request()))

    def run_to(self, stamp: float) -> None:
        """Spins until the robot's clock has reached `stamp`."""
        self.until(lambda: self.states and self.states[-1].stamp >= stamp)

    def _take_status(self, status: PlanStatus) -> None:
        self.statuses.append(status)

    def _start(self, name: str, **parameters: object) -> children.Child:
        log = self._folder / f"{name}_{len(self._children)}.log"
        self._children.append(children.Child(name, parameters, log, {}))
        return self._children[-1]


@contextmanager
def live_robot(text: str, speed: float = 1.0) -> Iterator[LiveRobot]:
    """Starts the nodes, with `speed` simulated seconds in a wall second, and leaves none behind."""
    with tempfile.TemporaryDirectory(prefix="stl_planner_") as folder, ExitStack() as stack:
        before = dict(os.environ)
        stack.callback(lambda: (os.environ.clear(), os.environ.update(before)))
        os.environ.update(children.private_network(Path(folder)))
        robot = LiveRobot(Path(folder), stack, text, speed)
        robot.until(lambda: robot.statuses and robot.states)
        yield robot
