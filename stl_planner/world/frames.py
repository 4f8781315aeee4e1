"""Brings measurements into the mission's frame, from tf2's transforms or from a localiser's poses."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import Measurement, seconds_of
from stl_planner.geometry.transform import Transform, body_of, transform_of
from stl_planner.world.localization import Fix, OdometryMatcher
from stl_planner.world.renewal import TransformRenewal
from stl_planner.world.transform_tree import StampedTransform, TransformTree

_TAKEOVER_DELAY = 5.0
"""Seconds by which a localiser's poses must outlast the transforms to take their place."""


class FrameError(TraceError):
    """A measurement in a frame that cannot be related to the mission's."""


def frame_name(frame: str) -> str:
    """A frame's name as tf2 spells it. ROS 1 wrote a slash before it."""
    return frame.strip().lstrip("/")


class FrameTracker:
    """Knows where other frames lie in the mission's.

    It takes the first of these that it has: a chain of transforms, a localiser's current pose, where the
    frame last lay, and a localiser's old pose. An empty frame is never taken for the mission's: odometry
    with no name is still odometry, and drifts.
    """

    def __init__(self, mission_frame: str) -> None:
        self.mission_frame = frame_name(mission_frame)
        self.tree = TransformTree()
        self.accepts_old_pose = True
        """Switch it off while something better may still arrive."""
        self._matcher = OdometryMatcher()
        self._origins: dict[str, Transform] = {}
        self._applied: Fix | None = None
        self._chained: set[str] = set()
        self._renewals: dict[str, TransformRenewal] = {}
        """For each frame that a chain has placed, until a localiser's pose does."""
        self._warnings: list[str] = []

    @property
    def fix(self) -> Fix | None:
        """The localiser's newest pose that could be paired with the odometry, in the mission's frame."""
        fix = self._matcher.fix
        if fix is None or fix.frame == self.mission_frame:
            return fix
        chain = self.tree.lookup(self.mission_frame, fix.frame)
        if chain is None:
            return None
        return fix._replace(frame=self.mission_frame, origin=chain.transform.compose(fix.origin))

    def change_mission_frame(self, frame: str) -> None:
        """Keeps the transforms and the localiser's pose, which may not be published again."""
        self.mission_frame, self._applied = frame_name(frame), None
        self._forget_origins()

    def add_odometry(self, measurement: Measurement) -> None:
        """Keeps it to pair with a localiser's poses."""
        pose = StampedTransform(measurement.stamp, body_of(measurement))
        self._matcher.add_odometry(frame_name(measurement.frame), pose, measurement.twist)

    def add_localization(self, measurement: Measurement) -> bool:
        """Takes a localiser's pose of the robot, and tells whether it could be paired with the odometry now.

        Raises FrameError if it is needed, and is in a frame that no transform relates to the mission's.
        """
        frame, pose = frame_name(measurement.frame), StampedTransform(measurement.stamp, body_of(measurement))
        is_paired = self._matcher.add_localization(frame, pose)
        if self._matcher.frame in self._chained or self.tree.lookup(self.mission_frame, frame):
            return is_paired
        raise FrameError(
            f"the localisation is in the frame '{measurement.frame}', "
            f"but the mission is in '{self.mission_frame}'"
        )

    def add_transforms(self, transforms: Iterable[Any], is_static: bool = False) -> None:
        """Reads geometry_msgs/TransformStamped messages, from tf2 or a bag.

        Invalid ones are skipped. If one may have placed the robot, TraceError is raised after the others
        have been taken.
        """
        errors = []
        for link in transforms:
            parent, child = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
            try:
                transform = transform_of(link.transform.translation, link.transform.rotation)
            except TraceError as error:
                if self.mission_frame in (parent, child) or child in self.tree.lineage(self._matcher.frame):
                    errors.append(error)
            else:
                stamp = math.inf if is_static else seconds_of(link.header.stamp)
                self.tree.add(parent, child, StampedTransform(stamp, transform))
        if errors:
            raise errors[0]

    def assume(self, frame: str, origin: Transform) -> None:
        """Takes `frame` to lie at `origin` until a transform or a localiser's current pose says otherwise."""
        self._origins[frame_name(frame)] = origin

    def origin_of(self, frame: str) -> Transform:
        """Where `frame` lies in the mission's. Raises FrameError, which names both frames."""
        frame = frame_name(frame)
        if frame == self.mission_frame:
            return Transform()
        if not frame:
            raise FrameError(
                f"the robot's state has an empty frame_id, and the mission is in '{self.mission_frame}'; "
                "name the frame in the message's header"
            )
        self._update(frame)
        if frame not in self._origins:
            raise FrameError(
                f"the robot's state is in the frame '{frame}' and the mission in '{self.mission_frame}', and "
                f"no transform or localisation relates them; provide one, or plan with 'frame: {frame}'"
            )
        return self._origins[frame]

    def to_mission(self, measurement: Measurement) -> Measurement:
        """The same measurement in the plane of the mission's frame. Raises FrameError."""
        body, twist = self.origin_of(measurement.frame).compose(body_of(measurement)), measurement.twist
        if twist is not None and body.is_upside_down:
            twist = (twist[0], -twist[1], -twist[2])
        pose = measurement.pose if frame_name(measurement.frame) == self.mission_frame else body.pose
        return Measurement(measurement.stamp, self.mission_frame, pose, twist)

    def why_stale(self, timeout: float) -> str | None:
        """None unless the transform that places the robot has not been renewed for `timeout` seconds.

        They are counted by the odometry's stamps, and 0 means no limit. A localiser's poses are never stale,
        since AMCL publishes none while the robot is at rest.
        """
        frame = self._matcher.frame
        if (
            not timeout
            or frame not in self._renewals
            or self._renewals[frame].age(self._matcher.stamp) <= timeout
        ):
            return None
        return (
            f"the transform from '{self.mission_frame}' to '{frame}' has not been renewed for over "
            f"{timeout:g} s: is the localiser running?"
        )

    def drain_warnings(self) -> list[str]:
        """What the user should know about how the robot was placed since the last call."""
        warnings, self._warnings = self._warnings, []
        return warnings

    def reset(self) -> None:
        """Forgets all but static transforms, as when the clock has jumped back and the odometry restarted."""
        self.tree.clear_dynamic()
        self._matcher = OdometryMatcher()
        self._forget_origins()

    def _forget_origins(self) -> None:
        self._origins.clear()
        self._chained.clear()
        self._renewals.clear()

    def _update(self, frame: str) -> None:
        chain = self.tree.lookup(self.mission_frame, frame)
        fix = self.fix if frame == self._matcher.frame else None
        if chain is not None and (fix is None or fix.stamp <= chain.stamp + _TAKEOVER_DELAY):
            self._origins[frame], self._applied = chain.transform, fix
            self._chained.add(frame)
            self._renewals.setdefault(frame, TransformRenewal()).note(chain.stamp, self._matcher.stamp)
            return
        if frame in self._chained:
            self._chained.remove(frame)
            self._warnings.append(
                f"the transforms from '{self.mission_frame}' to '{frame}' have stopped; the robot is placed "
                "by the last one, or by any newer pose of the localiser"
            )
        if fix is None or fix == self._applied:
            return
        if fix.age:
            if frame in self._origins or not self.accepts_old_pose:
                return
            self._warnings.append(fix.warning)
        self._renewals.pop(frame, None)
        self._origins[frame], self._applied = fix.origin, fix
