"""Derives where the odometry's frame lies from a localiser's poses, for when no transform says so."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from stl_planner.geometry.pose import Twist
from stl_planner.geometry.transform import Transform
from stl_planner.world.transform_tree import StampedTransform, interpolated

_ODOMETRY_KEPT = 4000
"""Messages kept to look up the odometry at a late localisation's stamp: 40 s at 100 Hz."""
_LOCALIZATIONS_HELD = 100
"""Localisations that may wait for the odometry to catch up."""
_AT_REST = 0.02
"""The speed, in m/s and rad/s, below which the robot stands still."""
_JUST_BEFORE_MOVING, _JUST_BEFORE_AT_REST = 0.05, 0.5
"""Seconds by which a localisation may precede the oldest odometry and still count as current."""


class Fix(NamedTuple):
    """A localiser's pose, paired with the odometry."""

    stamp: float
    frame: str
    origin: Transform
    """Where the odometry's frame lies in `frame`."""
    odometry: Transform
    """Where the robot was in the odometry's frame."""
    age: float = 0.0
    """Seconds by which an old pose precedes all odometry, and 0 for a current one."""

    @property
    def warning(self) -> str:
        """What to tell the user if an old pose is used."""
        return (
            f"the robot is placed by a latched pose that is {self.age:.1f} s old, as there is no transform "
            "or newer pose; it is off by however far the robot moved in that time"
        )


class OdometryMatcher:
    """Pairs each of a localiser's poses with the odometry at its stamp. `fix` is the newest pair."""

    def __init__(self) -> None:
        self.frame = ""
        """That of the odometry."""
        self.fix: Fix | None = None
        self._odometry: deque[StampedTransform] = deque(maxlen=_ODOMETRY_KEPT)
        self._is_at_rest: deque[bool] = deque(maxlen=_ODOMETRY_KEPT)
        self._held: deque[tuple[str, StampedTransform]] = deque(maxlen=_LOCALIZATIONS_HELD)

    @property
    def stamp(self) -> float:
        """That of the newest odometry, in seconds. It is infinite before the first."""
        return self._odometry[-1].stamp if self._odometry else math.inf

    def add_odometry(self, frame: str, pose: StampedTransform, twist: Twist | None) -> None:
        """Keeps it for localisations to come, and pairs any that waited for it. A late one is ignored."""
        if frame != self.frame:
            self.frame, self.fix = frame, None
            self._odometry.clear()
            self._is_at_rest.clear()
        if self._odometry and pose.stamp <= self._odometry[-1].stamp:
            return
        self._odometry.append(pose)
        self._is_at_rest.append(twist is not None and max(map(abs, twist)) < _AT_REST)
        for due in [held for held in self._held if held[1].stamp <= pose.stamp]:
            self._held.remove(due)
            self.add_localization(*due)

    def add_localization(self, frame: str, pose: StampedTransform) -> bool:
        """Tells whether it gave a new `fix`. A pose ahead of the odometry is held until that arrives."""
        if not self._odometry or pose.stamp > self._odometry[-1].stamp:
            self._held.append((frame, pose))
            return False
        if self.fix is not None and self.fix.frame == frame and pose.stamp < self.fix.stamp:
            return False
        age, is_at_rest = self._odometry[0].stamp - pose.stamp, self._is_at_rest[0]
        if age <= (_JUST_BEFORE_AT_REST if is_at_rest else _JUST_BEFORE_MOVING):
            age = 0.0
        # AMCL publishes only while the robot moves, so a robot at rest has nothing but an old pose.
        elif not is_at_rest:
            return False
        odometry = interpolated(self._odometry, pose.stamp)
        self.fix = Fix(pose.stamp, frame, pose.transform.compose(odometry.inverse()), odometry, age)
        return True
