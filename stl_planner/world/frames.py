"""Brings measurements into the mission's frame, from tf2's transforms or from a localiser's poses."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose, pose_of

_ODOMETRY_KEPT = 4000
"""Messages kept to look up the odometry at a late localisation's stamp: 40 s at 100 Hz."""
_LOCALIZATIONS_HELD = 100
"""Localisations that may wait for the odometry to catch up."""
_AT_REST = 0.02
"""The speed, in m/s and rad/s, below which the robot stands still."""
_JUST_BEFORE = 0.05
"""Seconds by which a localisation may precede the oldest odometry and still be paired with it."""


class FrameError(TraceError):
    """A measurement in a frame that cannot be related to the mission's."""


def frame_name(frame: str) -> str:
    """A frame's name as tf2 spells it. ROS 1 wrote a slash before it."""
    return frame.strip().lstrip("/")


class FrameTracker:
    """Knows where other frames lie in the mission's.

    An empty frame is never taken for the mission's: odometry with no name is still odometry, and drifts.
    """

    def __init__(self, mission_frame: str) -> None:
        self.mission_frame = frame_name(mission_frame)
        self._transforms: dict[str, Pose] = {}
        self._odometry: deque[Measurement] = deque(maxlen=_ODOMETRY_KEPT)
        self._held: deque[Measurement] = deque(maxlen=_LOCALIZATIONS_HELD)
        self._localized_at: float | None = None

    def add_odometry(self, measurement: Measurement) -> None:
        """Keeps it for localisations to come, and applies any that waited for it. A late one is ignored."""
        if self._odometry and frame_name(measurement.frame) != frame_name(self._odometry[-1].frame):
            self._odometry.clear()
        if self._odometry and measurement.stamp <= self._odometry[-1].stamp:
            return
        self._odometry.append(measurement)
        for due in [held for held in self._held if held.stamp <= measurement.stamp]:
            self._held.remove(due)
            self._localize(due)

    def add_localization(self, measurement: Measurement) -> bool:
        """Derives the odometry frame's place from the robot's pose, and tells whether it could do so now.

        A pose ahead of the odometry is held until that arrives. Raises FrameError for one in another frame.
        """
        if frame_name(measurement.frame) != self.mission_frame:
            raise FrameError(
                f"the localisation is in the frame '{measurement.frame}', "
                f"but the mission is in '{self.mission_frame}'"
            )
        if not self._odometry or measurement.stamp > self._odometry[-1].stamp:
            self._held.append(measurement)
            return False
        return self._localize(measurement)

    def add_transforms(self, transforms: Iterable[Any]) -> None:
        """Reads geometry_msgs/TransformStamped messages, from tf2 or a bag.

        Only those whose parent is the mission's frame are used. Raises TraceError if one of them is not a
        valid pose, after the others have been taken.
        """
        errors = []
        for link in transforms:
            if frame_name(link.header.frame_id) == self.mission_frame:
                try:
                    pose = pose_of(link.transform.translation, link.transform.rotation)
                except TraceError as error:
                    errors.append(error)
                else:
                    self.set_transform(link.child_frame_id, pose)
        if errors:
            raise errors[0]

    def set_transform(self, source_frame: str, pose: Pose) -> None:
        """`pose` is where the origin of `source_frame` lies in the mission's frame."""
        frame = frame_name(source_frame)
        if frame not in ("", self.mission_frame):
            self._transforms[frame] = pose

    def to_mission(self, measurement: Measurement) -> Measurement:
        """The same measurement in the mission's frame. Raises FrameError, which names both frames."""
        frame = frame_name(measurement.frame)
        if frame == self.mission_frame:
            return replace(measurement, frame=frame)
        if not frame:
            raise FrameError(
                f"the robot's state has an empty frame_id, and the mission is in '{self.mission_frame}'; "
                "name the frame in the message's header"
            )
        if frame not in self._transforms:
            raise FrameError(
                f"the robot's state is in the frame '{frame}' and the mission in '{self.mission_frame}', and "
                f"no transform or localisation relates them; provide one, or plan with 'frame: {frame}'"
            )
        pose = self._transforms[frame].compose(measurement.pose)
        return replace(measurement, frame=self.mission_frame, pose=pose)

    def reset(self) -> None:
        """Forgets everything, as when the clock has jumped back and the odometry may have restarted."""
        self._transforms.clear()
        self._odometry.clear()
        self._held.clear()
        self._localized_at = None

    def _localize(self, localization: Measurement) -> bool:
        frame = frame_name(self._odometry[-1].frame)
        is_superseded = self._localized_at is not None and localization.stamp < self._localized_at
        if frame in ("", self.mission_frame) or is_superseded:
            return False
        index = bisect_left(self._odometry, localization.stamp, key=lambda kept: kept.stamp)
        after = self._odometry[index]
        if index > 0:
            before = self._odometry[index - 1]
            share = (localization.stamp - before.stamp) / (after.stamp - before.stamp)
            odometry = before.pose.towards(after.pose, share)
        else:
            # AMCL publishes only while the robot moves, so a robot at rest has nothing but an old pose.
            is_at_rest = after.twist is not None and max(map(abs, after.twist)) < _AT_REST
            is_recent = after.stamp - localization.stamp <= _JUST_BEFORE
            if not (is_recent or (is_at_rest and frame not in self._transforms)):
                return False
            odometry = after.pose
        self._localized_at = localization.stamp
        self.set_transform(frame, localization.pose.compose(odometry.inverse()))
        return True
