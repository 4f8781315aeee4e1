"""A robot's measured state, from a live ROS message or a recorded one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from stl_planner.errors import TraceError
from stl_planner.geometry.pose import Pose, Twist, pose_of, wrapped
from stl_planner.limits import COORDINATE


@dataclass(frozen=True)
class Measurement:
    """A robot's pose in `frame` at `stamp` seconds, and its velocity if that was measured."""

    stamp: float
    frame: str
    pose: Pose
    twist: Twist | None = None


def seconds_of(stamp: Any) -> float:
    """From a builtin_interfaces/Time."""
    return int(stamp.sec) + int(stamp.nanosec) / 1e9


def measurement_of(message: Any) -> Measurement:
    """From an Odometry, a PoseStamped or a PoseWithCovarianceStamped. Raises TraceError unless finite."""
    pose = getattr(message.pose, "pose", message.pose)
    twist = None
    if hasattr(message, "twist"):
        motion = message.twist.twist
        twist = (float(motion.linear.x), float(motion.linear.y), float(motion.angular.z))
        if not all(abs(rate) <= COORDINATE for rate in twist):
            raise TraceError(f"the twist {twist} is not finite, or is far too large")
    header = message.header
    return Measurement(
        seconds_of(header.stamp), header.frame_id, pose_of(pose.position, pose.orientation), twist
    )


def with_twist(measurement: Measurement, previous: Measurement | None) -> Measurement:
    """`measurement`, given the steady twist that leads to it from `previous` if it has none of its own."""
    if measurement.twist is not None or previous is None or measurement.stamp <= previous.stamp:
        return measurement
    elapsed, moved = measurement.stamp - previous.stamp, previous.pose.inverse().compose(measurement.pose)
    half_turn = wrapped(moved.yaw) / 2
    # An arc's chord points half the turn aside, and is shorter than the arc.
    scale = (half_turn / math.sin(half_turn) if half_turn else 1.0) / elapsed
    ahead, aside = Pose(yaw=-half_turn).rotate(moved.x, moved.y)
    return replace(measurement, twist=(scale * ahead, scale * aside, 2 * half_turn / elapsed))


def values_of(measurement: Measurement) -> dict[str, float]:
    """The `conventional_values` of a measurement."""
    return conventional_values(measurement.pose, measurement.twist)


def conventional_values(pose: Pose, twist: Twist | None) -> dict[str, float]:
    """x, y and theta; with a twist also v, omega, and vx and vy along the frame's axes."""
    values = dict(zip(("x", "y", "theta"), pose, strict=True))
    if twist is not None:
        forward, left, values["omega"] = twist
        values["v"], (values["vx"], values["vy"]) = forward, pose.rotate(forward, left)
    return values
