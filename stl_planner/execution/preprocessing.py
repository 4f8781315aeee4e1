"""Makes real measurements fit for planning: in order, in the mission's frame, and with speeds."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from stl_planner.arrays import Floats
from stl_planner.execution.clock import StateClock
from stl_planner.geometry.measurement import Measurement, with_twist
from stl_planner.robots.robot import Robot
from stl_planner.robots.state import variables_of_measurement
from stl_planner.world.frames import FrameTracker, frame_name

_JUMP = 0.1
"""Metres by which a new localisation must move the robot for that not to count as driving."""
_SOURCE_TIMEOUT = 0.5
"""Seconds for which the last good source of the state shuts out those in other frames."""


class Reading(NamedTuple):
    """A measurement in the mission's frame, and the one before. `time`, in seconds, never goes back."""

    time: float
    measurement: Measurement
    previous: Measurement | None
    clock_jumped: bool
    pose_jumped: bool

    def variables(self, robot: Robot) -> Floats:
        return variables_of_measurement(robot, self.measurement, self.previous)


class StatePreprocessor:
    """Turns a stream of measurements into Readings in `frame`, and notes jumps of the clock and the pose."""

    def __init__(self, frame: str) -> None:
        self.frames = FrameTracker(frame)
        self._clock = StateClock()
        self._previous: Measurement | None = None
        self._previous_placed: Measurement | None = None
        self._clock_jumped = False
        self._source, self._source_heard_at = "", -math.inf

    def change_frame(self, frame: str) -> None:
        """Gives later Readings in `frame`. What is known about the frames is kept."""
        self.frames.change_mission_frame(frame)
        self._previous = self._previous_placed = None
        self._source_heard_at = -math.inf

    def read(self, measurement: Measurement, now: float) -> Reading | None:
        """None for a measurement that is out of order, or from a second source. Raises FrameError."""
        source = frame_name(measurement.frame)
        if source != self._source and 0 <= now - self._source_heard_at < _SOURCE_TIMEOUT:
            return None
        tick = self._clock.read(measurement.stamp, now)
        if tick is None:
            return None
        if tick.has_jumped:
            self.frames.reset()
            self._previous, self._clock_jumped = None, True
        previous = self._previous if self._previous and self._previous.frame == measurement.frame else None
        self._previous = measurement = replace(measurement, stamp=tick.stamp)
        self.frames.add_odometry(with_twist(measurement, previous))
        # Both are placed by the same transform, so a correction does not count towards the speeds.
        before = None if previous is None else self.frames.to_mission(previous)
        placed = with_twist(self.frames.to_mission(measurement), before)
        as_it_was, self._previous_placed = self._previous_placed, placed
        if before is not None and as_it_was is not None and as_it_was.stamp == before.stamp:
            before = replace(before, twist=as_it_was.twist)
        self._source, self._source_heard_at = source, now
        shift = math.dist((before or placed).pose[:2], as_it_was.pose[:2]) if as_it_was else 0.0
        clock_jumped, self._clock_jumped = self._clock_jumped, False
        return Reading(tick.time, placed, before, clock_jumped, clock_jumped or shift > _JUMP)
