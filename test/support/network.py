"""Real nodes in a ROS domain of their own, and a node of the test's that talks to them over DDS."""

import time
from collections import defaultdict

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")
pytest.importorskip("stl_planner.msg", exc_type=ImportError)

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry, Path
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from stl_planner.action import ExecuteMission
from stl_planner.execution.messages import set_header, set_pose
from stl_planner.msg import PlanStatus, Region, Spec, Trajectory
from stl_planner.ros import children
from stl_planner.ros.topics import best_effort, latched
from test.support.forked_nodes import ForkedChild
from test.support.statuses import contradiction_in

PATIENCE = 90.0
"""Only a failing test waits this long."""
PATIENT_PLANNER = {"state_timeout": PATIENCE}
PATIENT_CONTROLLER = {"state_timeout": PATIENCE, "planner_timeout": PATIENCE}
ROOM = """
name: room
robot: {model: unicycle, radius: 0.1, limits: {v: [-1, 1], omega: [-1.5, 1.5]}}
regions:
  near: {circle: {center: [1.5, 0], radius: 0.5}}
  far: {circle: {center: [4, 0], radius: 0.5}}
  pit: {box: {x: [1, 2], y: [2, 3]}}
"""
PAIR = """
name: pair
robots:
  a: {model: unicycle, radius: 0.2, start: {x: 0, y: 0}, limits: {v: [0, 1], omega: [-2, 2]}}
  b: {model: unicycle, radius: 0.3, start: {x: 0, y: 2}, limits: {v: [0, 1], omega: [-2, 2]}}
regions:
  near: {circle: {center: [2, 0], radius: 0.5}}
  far: {circle: {center: [2, 2], radius: 0.5}}
"""
_OUTPUTS = {
    "status": (PlanStatus, latched(1000)),
    "plan": (Path, latched(1000)),
    "trajectory": (Trajectory, latched(1000)),
    "cmd_vel": (Twist, 1000),
    "odom": (Odometry, 1000),
    "/diagnostics": (DiagnosticArray, 1000),
}


class Network:
    """`heard` has every message of each topic that is listened to."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.children, self.heard, self.chores = folder, [], defaultdict(list), []
        for name, value in children.private_network(folder).items():
            monkeypatch.setenv(name, value)
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = Node("test", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._publishers, self._clients = {}, {}
        self._chores_done_at = 0.0

    def close(self):
        children.stop(self.children)
        self._executor.shutdown()
        for client in self._clients.values():
            client.destroy() if isinstance(client, ActionClient) else self.node.destroy_client(client)
        self.node.destroy_node()
        self._context.try_shutdown()
        for child in self.children:
            print(f"--- {child.name}\n{child.output[-5000:]}")
            assert "Traceback" not in child.output
        for status in self.heard["status"]:
            assert not contradiction_in(status.state, status.error_code, status), status

    def file(self, text, name="mission.yaml"):
        (self.folder / name).write_text(text)
        return str(self.folder / name)

    def start(self, name, *arguments, links=(), **parameters):
        log = self.folder / f"{name}_{len(self.children)}.log"
        self.children.append(ForkedChild(name, parameters, log, {}, arguments, links))
        return self.children[-1]

    def planner(self, mission=ROOM, **parameters):
        """A planner that has discovered every subscription so far, so that none misses a message."""
        self.listen("plan", "trajectory", "status")
        given = {"mission": self.file(mission)} if mission else {}
        child = self.start("planner_node", **given, **{**PATIENT_PLANNER, **parameters})
        self._await_planner()
        return child

    def _await_planner(self):
        """DDS announces a node's readers in order, so when a new one is served, the older ones are known."""
        heard = []
        probe = self.node.create_subscription(PlanStatus, "status", _appender(heard), latched())
        self.until(lambda: heard)
        self.node.destroy_subscription(probe)

    def listen(self, *topics, kind=None, quality=None):
        for topic in topics:
            usual = _OUTPUTS.get(topic) or _OUTPUTS.get(topic.rpartition("/")[2], (None, 1000))
            heard = self.heard[topic]
            self.node.create_subscription(kind or usual[0], topic, _appender(heard), quality or usual[1])

    def publisher(self, topic, kind, quality=None):
        """Latched by default, so that no message is lost to discovery."""
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, quality or latched())
        return self._publishers[topic]

    def send(self, topic, message):
        self.publisher(topic, type(message)).publish(message)

    def until(self, condition):
        """Spins, and does the `chores` twenty times a second, until `condition` gives something true."""
        deadline = time.monotonic() + PATIENCE
        while not (outcome := condition()):
            assert time.monotonic() < deadline, f"in vain; the last status: {self.heard['status'][-1:]}"
            if time.monotonic() - self._chores_done_at >= 0.05:
                self._chores_done_at = time.monotonic()
                for chore in list(self.chores):
                    chore()
            self._executor.spin_once(timeout_sec=0.02)
        return outcome

    def next(self, topic, condition=lambda _: True):
        """The first message from now on that meets `condition`."""
        heard = self.heard[topic]
        start = len(heard)
        return self.until(lambda: next(filter(condition, heard[start:]), None))

    def status(self, topic="status", **fields):
        return self.next(topic, lambda status: all(getattr(status, k) == v for k, v in fields.items()))

    def answer(self, future):
        self.until(future.done)
        return future.result()

    def call(self, service):
        """The response of a Trigger service."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(Trigger, service)
            # A server drops its reply to a client that it has not discovered.
            self._await_planner()
        self.until(self._clients[service].service_is_ready)
        return self.answer(self._clients[service].call_async(Trigger.Request()))

    def goal(self, kind=ExecuteMission, **fields):
        """An accepted goal. Its feedback goes to `heard["feedback"]`."""
        if kind not in self._clients:
            name = "execute_mission" if kind is ExecuteMission else "plan_mission"
            self._clients[kind] = ActionClient(self.node, kind, name)
            self._await_planner()
        self.until(self._clients[kind].server_is_ready)
        goal = self.answer(
            self._clients[kind].send_goal_async(kind.Goal(**fields), self.heard["feedback"].append)
        )
        assert goal.accepted
        goal.ended = goal.get_result_async()
        return goal

    def result(self, goal):
        """The goal's last state, and its result."""
        response = self.answer(goal.ended)
        return response.status, response.result

    def diagnostic(self, node, words):
        def is_it(array):
            return array.status[0].name == node and words in array.status[0].message

        return self.next("/diagnostics", is_it).status[0]


def _appender(heard):
    def append(message):
        heard.append(message)

    return append


class Dummy:
    """A robot that stands where it is put, and tells so best-effort. Its clock goes by `step` a message."""

    def __init__(self, network, pose=(0.0, 0.0, 0.0), frame="map", topic="odom", step=0.02, stamp=100.0):
        self.pose, self.frame, self.step, self.stamp = pose, frame, step, stamp
        self._kind = PoseStamped if topic == "pose" else Odometry
        self._publisher = network.publisher(topic, self._kind, best_effort())
        network.chores.append(self.publish)

    def publish(self):
        self.stamp += self.step
        self._publisher.publish(stamped(self._kind, self.frame, self.stamp, self.pose))


def stamped(kind, frame, stamp, pose):
    message = kind()
    set_header(message.header, frame, stamp)
    set_pose(message.pose.pose if kind in (Odometry, PoseWithCovarianceStamped) else message.pose, *pose)
    return message


def spec(name, formula, **circles):
    regions = [
        Region(name=key, points=[Point(x=float(x), y=float(y))], radius=0.5)
        for key, (x, y) in circles.items()
    ]
    return Spec(id=name, formula=formula, regions=regions)


def tour(stops):
    """A mission of 15 minutes, whose search takes longer the more stops it has."""
    numbers = range(1, stops + 1)
    regions = [f"  s{n}: {{circle: {{center: [{n % 6 * 3}, {n // 6 * 3}], radius: 0.4}}}}\n" for n in numbers]
    visits = [f"eventually[0,900] always[0,2] s{n}" for n in numbers]
    return f"{ROOM}{''.join(regions)}spec: {' and '.join(visits)}\n"


def points(path):
    return [(entry.pose.position.x, entry.pose.position.y) for entry in path.poses]


def place_of(state):
    return state.pose.pose.position.x, state.pose.pose.position.y


def is_moving(twist):
    return abs(twist.linear.x) > 0.01
