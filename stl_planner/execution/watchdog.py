"""The robot's newest state, and whether it is fresh enough to plan from."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from stl_planner.arrays import Floats
from stl_planner.execution.status import ErrorCode, Fault
from stl_planner.geometry.measurement import Measurement
from stl_planner.robots.robot import Robot


class Observation(NamedTuple):
    """The robot's state in the mission's frame."""

    time: float
    """Seconds from any origin. It only moves forward."""
    stamp: float
    """The same instant on the robot's clock, which may jump. Commands are stamped on that clock."""
    variables: Callable[[Robot], Floats]
    """Gives a robot's states and then the inputs that led to them, shape (states + inputs,)."""
    jumped: bool = False
    """Whether the pose changed by a correction or a jump of the clock, and not by driving."""
    measurement: Measurement | None = None
    """The body's pose and velocity, by which scans are placed. A model need not have its heading."""


class StateWatchdog:
    """A state is stale `timeout` seconds after it arrived. `now` is the caller's clock, not the robot's."""

    def __init__(self, timeout: float) -> None:
        self.latest: Observation | None = None
        self.timeout = timeout
        self.stale_transform: str | None = None
        """Why the transform that placed the newest state cannot be trusted."""
        self._arrived_at = -math.inf
        self._needs_newer = False
        self._refusal: Fault | None = None

    def accept(self, observation: Observation, now: float) -> None:
        self.latest, self._arrived_at = observation, now
        self._needs_newer, self._refusal = False, None

    def refuse(self, fault: Fault) -> bool:
        """Notes a state that cannot be used. True unless the one before was refused with the same code."""
        is_new = self._refusal is None or self._refusal.code is not fault.code
        # The message of a mismatch names the frames, which may have changed.
        if is_new or fault.code is ErrorCode.FRAME_MISMATCH:
            self._refusal = fault
        return is_new

    def require_younger_than(self, age: float, now: float) -> None:
        """If the newest state is over `age` seconds old, there is no usable one until the next arrives."""
        self._needs_newer = now - self._arrived_at > age

    def follow_clock(self, now: float) -> None:
        """If the caller's clock has gone back, the newest state ages from `now`."""
        self._arrived_at = min(self._arrived_at, now)

    def fault(self, now: float) -> Fault | None:
        """Why there is no usable state, or None if there is one."""
        is_stale = self.latest is not None and now - self._arrived_at > self.timeout
        if is_stale:
            return self._refusal or Fault(ErrorCode.STALE_STATE, f"no state for over {self.timeout:g} s")
        if self.latest is None or self._needs_newer:
            return self._refusal or Fault(ErrorCode.NO_STATE, "waiting for the robot's state")
        return Fault(ErrorCode.STALE_TRANSFORM, self.stale_transform) if self.stale_transform else None
