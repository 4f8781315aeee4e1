"""The CPU time of the idle planner and controller, side by side with earlier commits, and their reaction.

Each version's two nodes run at once, in a namespace of their own, and hear the same odometry.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from benchmarks.release import RELEASE, unpack
from benchmarks.tables import progress, table

_COMMITS = (RELEASE, "a976e91")
"""The release, and the last commit whose nodes ran on rclpy's own executor."""
_ROOT = Path(__file__).resolve().parents[1]
_RATE, _TRANSFORM_RATE = 50, 10
"""Hz: of the odometry and its transform, and of a localiser's transform."""
_SETTLING, _PATIENCE = 3.0, 120.0
"""Seconds."""
_CASES = {
    "map": "odometry in the mission's frame",
    "localization": "in `odom`, with a latched pose",
    "tf": "in `odom`, with tf at 60 Hz",
}


class _Robot:
    """A node that stands still and publishes its state. `case`, a key of `_CASES`, says how."""

    def __init__(self, node: Any, case: str) -> None:
        from geometry_msgs.msg import PoseWithCovarianceStamped
        from nav_msgs.msg import Odometry
        from rclpy.executors import SingleThreadedExecutor

        from stl_planner.ros.topics import latched

        self.node, self._case, self._count = node, case, 0
        self._odometry = node.create_publisher(Odometry, "/odom", 10)
        if case == "tf":
            from tf2_ros import TransformBroadcaster

            self._broadcaster = TransformBroadcaster(node)
        if case == "localization":
            pose = PoseWithCovarianceStamped()
            pose.header.frame_id, pose.header.stamp = "map", node.get_clock().now().to_msg()
            node.create_publisher(PoseWithCovarianceStamped, "/localization", latched()).publish(pose)
        node.create_timer(1 / _RATE, self._publish)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def _publish(self) -> None:
        from geometry_msgs.msg import TransformStamped

        state = self._odometry.msg_type(child_frame_id="base_link")
        state.header.frame_id = "map" if self._case == "map" else "odom"
        state.header.stamp = self.node.get_clock().now().to_msg()
        self._odometry.publish(state)
        if self._case == "tf":
            self._count += 1
            self._broadcaster.sendTransform(TransformStamped(header=state.header, child_frame_id="base_link"))
            if self._count % (_RATE // _TRANSFORM_RATE) == 0:
                state.header.frame_id = "map"
                self._broadcaster.sendTransform(TransformStamped(header=state.header, child_frame_id="odom"))

    def until(self, condition: Callable[[], object]) -> float:
        """Spins until `condition` holds, and gives the seconds that this took."""
        began = time.monotonic()
        while not condition():
            if time.monotonic() - began > _PATIENCE:
                raise RuntimeError(f"the nodes did not answer within {_PATIENCE:g} s")
            self._executor.spin_once(timeout_sec=0.02)
        return time.monotonic() - began

    def wait(self, seconds: float) -> float:
        end = time.monotonic() + seconds
        return self.until(lambda: time.monotonic() >= end)


class _Version:
    """The planner and the controller from the sources in `tree`."""

    def __init__(self, robot: _Robot, tree: Path, namespace: str, folder: Path, uses_tf: bool) -> None:
        from geometry_msgs.msg import Twist
        from std_msgs.msg import String

        from stl_planner.ros.children import Child

        self._robot, self._is_moving = robot, False
        remaps = (f"__ns:=/{namespace}", "odom:=/odom", "localization:=/localization")
        arguments = [part for remap in remaps for part in ("-r", remap)]
        path = os.pathsep.join(filter(None, [str(tree), os.environ.get("PYTHONPATH")]))
        environment = {"PYTHONPATH": path, "ROS_HOME": str(folder)}
        self.children = [
            Child(name, {"use_tf": uses_tf}, folder / f"{namespace}_{name}.log", environment, arguments)
            for name in ("planner_node", "controller_node")
        ]
        self._specs = robot.node.create_publisher(String, f"/{namespace}/spec_text", 10)
        self._commands = robot.node.create_subscription(Twist, f"/{namespace}/cmd_vel", self._note, 10)

    def _note(self, command: Any) -> None:
        self._is_moving = command.linear.x != 0

    @property
    def is_connected(self) -> bool:
        return bool(
            self._specs.get_subscription_count()
            and self._robot.node.count_publishers(self._commands.topic_name)
        )

    def cpu_seconds(self) -> float:
        """User and system time of both processes, with all their threads."""
        stats = [Path(f"/proc/{child.process.pid}/stat").read_text() for child in self.children]
        ticks = sum(int(field) for stat in stats for field in stat.rpartition(") ")[2].split()[11:13])
        return ticks / os.sysconf("SC_CLK_TCK")

    def reaction(self) -> float:
        """Seconds from sending a mission to the first command that moves the robot. It is then cancelled."""
        self._specs.publish(self._specs.msg_type(data="eventually[0,8] x >= 1"))
        seconds = self._robot.until(lambda: self._is_moving)
        self._specs.publish(self._specs.msg_type(data=""))
        self._robot.until(lambda: not self._is_moving)
        self._robot.wait(0.5)
        return seconds


def _measured(case: str, trees: list[Path], seconds: float, missions: int) -> list[list[float]]:
    """For each version: its share of a core before and after the missions, and its median reaction."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from stl_planner.ros import children

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        os.environ.update(children.private_network(Path(folder)))
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(context.try_shutdown)
        robot = _Robot(rclpy.create_node("robot", context=context), case)
        stack.callback(robot.node.destroy_node)
        versions = []
        for index, tree in enumerate(trees):
            versions.append(_Version(robot, tree, f"version_{index}", Path(folder), case == "tf"))
            stack.callback(children.stop, versions[-1].children)
        robot.until(lambda: all(version.is_connected for version in versions))

        def shares() -> list[float]:
            robot.wait(_SETTLING)
            before = [version.cpu_seconds() for version in versions]
            elapsed = robot.wait(seconds)
            return [
                (each.cpu_seconds() - used) / elapsed for each, used in zip(versions, before, strict=True)
            ]

        fresh = shares()
        reactions = [[version.reaction() for version in versions] for _ in range(missions)]
        return [fresh, shares(), [statistics.median(each) for each in zip(*reactions, strict=True)]]


def _why_not_runnable() -> str | None:
    try:
        import stl_planner.ros.controller_node  # noqa: F401
    except ImportError as error:
        return f"it needs ROS ({error})"
    return None if Path("/proc/self/stat").exists() else "it reads CPU times from Linux's /proc"


def _unpack_with_messages(commit: str, tree: Path) -> str | None:
    """As `unpack`. The released messages never change, so this checkout's compiled ones serve."""
    tree.mkdir()
    if reason := unpack(commit, tree):
        return reason
    package = _ROOT / "stl_planner"
    for compiled in (package / "msg", *package.glob("*.so")):
        (tree / "stl_planner" / compiled.name).symlink_to(compiled)
    return None


def run(options: argparse.Namespace) -> str:
    title = f"### Idle nodes, with odometry at {_RATE} Hz"
    seconds, missions = (5.0, 3) if options.quick else (30.0, 15)
    cases = [case for case in _CASES if case != "tf" or importlib.util.find_spec("tf2_ros")]
    with tempfile.TemporaryDirectory() as folder:
        for commit in _COMMITS:
            if reason := _why_not_runnable() or _unpack_with_messages(commit, Path(folder, commit)):
                return f"{title}\n\nSkipped: {reason}."
        trees = [*(Path(folder, commit) for commit in _COMMITS), _ROOT]
        results = [_measured(case, trees, seconds, missions) for case in progress("idle_load", cases)]
    rows = []
    measures = (("% of a core, at first", 100), ("% of a core, after missions", 100), ("ms to react", 1000))
    for case, result in zip(cases, results, strict=True):
        for (measure, scale), values in zip(measures, result, strict=True):
            ratios = [f"{values[-1] / earlier:.2f}" for earlier in values[:-1]]
            rows.append([_CASES[case], measure, *(f"{scale * value:.1f}" for value in values), *ratios])
    header = ["the robot's state", "both nodes", *_COMMITS, "this version", *(f"to {c}" for c in _COMMITS)]
    return f"{title}\n\n{table(header, rows)}"
