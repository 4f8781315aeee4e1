"""Poses in the plane."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from stl_planner.errors import TraceError
from stl_planner.limits import COORDINATE

Twist = tuple[float, float, float]
"""A velocity in a robot's own axes: forward and to the left in m/s, and anticlockwise in rad/s."""
STILL: Twist = (0.0, 0.0, 0.0)


class Pose(NamedTuple):
    """A position in metres and a heading in radians; also the transform from its frame to the parent's."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def rotate(self, x: float, y: float) -> tuple[float, float]:
        """A vector given along this pose's axes, along its parent's."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return cos * x - sin * y, sin * x + cos * y

    def compose(self, other: Pose) -> Pose:
        """`other`, given relative to this pose, in this pose's parent frame."""
        x, y = self.rotate(other.x, other.y)
        return Pose(self.x + x, self.y + y, wrapped(self.yaw + other.yaw))

    def inverse(self) -> Pose:
        return Pose(*Pose(yaw=-self.yaw).rotate(-self.x, -self.y), -self.yaw)

    def advanced(self, twist: Twist, seconds: float) -> Pose:
        """Where a constant twist leads from this pose."""
        forward, left, turn = (seconds * rate for rate in twist)
        chord = math.sin(turn / 2) / (turn / 2) if turn else 1.0
        return self.compose(Pose(*Pose(yaw=turn / 2).rotate(chord * forward, chord * left), turn))


def wrapped(angle: float) -> float:
    """The same direction, from -π to π."""
    return math.remainder(angle, math.tau)


def yaw_of(quaternion: Any) -> float:
    """The heading of anything with x, y, z and w, of any length. Raises TraceError if it is zero or NaN."""
    parts = [float(getattr(quaternion, name)) for name in "xyzw"]
    length = math.hypot(*parts)
    if not 1e-9 < length < math.inf:
        cause = "zero" if length <= 1e-9 else "not finite"
        raise TraceError(f"the orientation's quaternion is {cause}, so it gives no heading")
    x, y, z, w = (part / length for part in parts)
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def pose_of(position: Any, quaternion: Any) -> Pose:
    """From the two halves of a ROS Pose or Transform. Raises TraceError."""
    if not (abs(position.x) <= COORDINATE and abs(position.y) <= COORDINATE):
        raise TraceError(f"the position ({position.x:g}, {position.y:g}) is not finite, or is far too large")
    return Pose(float(position.x), float(position.y), yaw_of(quaternion))
