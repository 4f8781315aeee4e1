"""Rigid transforms in space. Frames need not be level, so a pose is projected to the plane last."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import Measurement, measurement_of
from stl_planner.geometry.pose import Pose, pose_of
from stl_planner.limits import COORDINATE

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
"""x, y, z and w, of unit length."""


class Transform(NamedTuple):
    """Where a frame lies in its parent: a translation in metres, and a rotation."""

    translation: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @classmethod
    def level(cls, pose: Pose) -> Transform:
        """The transform of a pose in the plane."""
        return cls((pose.x, pose.y, 0.0), (0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)))

    @property
    def pose(self) -> Pose:
        """Its origin and the direction of its x axis, projected to the parent's x-y plane."""
        x, y, z, w = self.rotation
        return Pose(*self.translation[:2], math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))

    @property
    def is_upside_down(self) -> bool:
        """Whether its z axis points below the parent's x-y plane."""
        return self.rotate((0.0, 0.0, 1.0))[2] < 0

    def rotate(self, vector: Vector) -> Vector:
        """A vector given along this frame's axes, along its parent's."""
        return _product(_product(self.rotation, (*vector, 0.0)), _conjugate(self.rotation))[:3]

    def compose(self, other: Transform) -> Transform:
        """`other`, given relative to this frame, in this frame's parent."""
        (x, y, z), (dx, dy, dz) = self.translation, self.rotate(other.translation)
        return Transform((x + dx, y + dy, z + dz), _product(self.rotation, other.rotation))

    def inverse(self) -> Transform:
        rotation, (x, y, z) = _conjugate(self.rotation), self.translation
        return Transform(Transform(rotation=rotation).rotate((-x, -y, -z)), rotation)

    def towards(self, other: Transform, share: float) -> Transform:
        """The transform `share` of the way to `other`: linear in translation, and slerp in rotation."""
        x, y, z = (a + share * (b - a) for a, b in zip(self.translation, other.translation, strict=True))
        i, j, k, w = _product(_conjugate(self.rotation), other.rotation)
        sine = math.hypot(i, j, k)
        half_angle = share * math.copysign(math.atan2(sine, abs(w)), w)
        scale = math.sin(half_angle) / sine if sine else 0.0
        turn = (scale * i, scale * j, scale * k, math.cos(half_angle))
        return Transform((x, y, z), _product(self.rotation, turn))


def transform_of(position: Any, quaternion: Any) -> Transform:
    """From the two halves of a ROS Pose or Transform. Raises TraceError unless they are valid."""
    x, y, _ = pose_of(position, quaternion)
    if not abs(position.z) <= COORDINATE:
        raise TraceError(f"the height {position.z:g} is not finite, or is far too large")
    length = math.hypot(quaternion.x, quaternion.y, quaternion.z, quaternion.w)
    i, j, k, w = (float(getattr(quaternion, name)) / length for name in "xyzw")
    return Transform((x, y, float(position.z)), (i, j, k, w))


@dataclass(frozen=True)
class SpatialMeasurement(Measurement):
    """A measurement that keeps the height and tilt of `body`, of which `pose` is the projection."""

    body: Transform = Transform()  # noqa: RUF009


def spatial_measurement_of(message: Any) -> Measurement:
    """As `measurement_of`, with the height and tilt unless the height is invalid. Raises TraceError."""
    planar, pose = measurement_of(message), getattr(message.pose, "pose", message.pose)
    try:
        body = transform_of(pose.position, pose.orientation)
    except TraceError:
        return planar
    return SpatialMeasurement(planar.stamp, planar.frame, planar.pose, planar.twist, body)


def body_of(measurement: Measurement) -> Transform:
    """Where the robot lies in the measurement's frame."""
    if isinstance(measurement, SpatialMeasurement):
        return measurement.body
    return Transform.level(measurement.pose)


def _conjugate(rotation: Quaternion) -> Quaternion:
    x, y, z, w = rotation
    return -x, -y, -z, w


def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    (x, y, z, w), (i, j, k, r) = first, second
    return (
        w * i + x * r + y * k - z * j,
        w * j - x * k + y * r + z * i,
        w * k + x * j - y * i + z * r,
        w * r - x * i - y * j - z * k,
    )
