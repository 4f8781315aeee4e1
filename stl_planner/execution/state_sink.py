"""What takes one robot's state: an executive, or the part of a team's that stands for that robot."""

from __future__ import annotations

from typing import Protocol

from stl_planner.execution.status import ErrorCode
from stl_planner.geometry.measurement import Measurement
from stl_planner.world.frames import FrameTracker


class StateSink(Protocol):
    """Each member is as `Executive` describes it."""

    @property
    def frames(self) -> FrameTracker: ...

    @property
    def stamp(self) -> float | None: ...

    def measure(self, measurement: Measurement, now: float) -> None: ...

    def localize(self, measurement: Measurement) -> None: ...

    def reject_state(self, message: str, code: ErrorCode = ErrorCode.BAD_STATE) -> None: ...

    def reject(self, code: ErrorCode, message: str) -> None: ...
