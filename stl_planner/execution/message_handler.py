"""Feeds messages to the executive. They may be rclpy's or a bag's: only their fields are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from stl_planner.errors import StlPlannerError
from stl_planner.execution.assignment import FramedMap
from stl_planner.execution.executive import Executive
from stl_planner.execution.map_messages import MapOptions, MapReader
from stl_planner.execution.sensor_messages import SensorReader
from stl_planner.execution.status import ErrorCode, StatusReport
from stl_planner.geometry.transform import spatial_measurement_of
from stl_planner.io.spec_request import NAME_CHARACTERS, SpecRequest, request_of_spec, request_of_text
from stl_planner.mission.mission import Mission
from stl_planner.mission.speed_limits import mask_fault
from stl_planner.world.frames import FrameError, frame_name


class Refusal(NamedTuple):
    """A message that cannot be used. With no `spec_id`, it is reported under the running mission's."""

    code: ErrorCode
    message: str
    spec_id: str | None = None


T = TypeVar("T")
Prepared = SpecRequest | FramedMap | Refusal
_TRANSFORM_WAIT = 2.0
"""Seconds for which a sensor's frame may be unknown before that is reported, as transforms may be late."""


class _SensorFault(NamedTuple):
    """Why a sensor's messages are refused, and since when on the executive's clock."""

    message: str
    since: float
    is_reported: bool = False


class MessageHandler:
    """Reads messages for an executive. Bad input is reported, never raised, and the running mission goes on.

    `spec`, `spec_text`, `map` and `speed_mask` can be slow. Each is a `read_` method, for any thread,
    followed by `apply` on the executive's. `base` gives the robot and the world that a formula is read in,
    and map files that a text names are looked for in `directory`. `sensors` places scans and obstacles.
    """

    def __init__(
        self,
        executive: Executive,
        base: Mission | None,
        directory: Path | None = None,
        sensors: SensorReader | None = None,
        maps: MapOptions | None = None,
    ) -> None:
        self._executive, self._base, self._directory = executive, base, directory
        self._maps = MapReader(base, maps or MapOptions())
        self._sensors = sensors or SensorReader(lambda: executive.frames)
        self._sensor_faults: dict[ErrorCode, _SensorFault] = {}

    def spec(self, message: Any, now: float) -> None:
        self.apply(self.read_spec(message), now)

    def spec_text(self, text: str, now: float) -> None:
        self.apply(self.read_spec_text(text), now)

    def map(self, message: Any, now: float) -> None:
        self.apply(self.read_map(message), now)

    def speed_mask(self, message: Any, now: float) -> None:
        self.apply(self.read_speed_mask(message), now)

    def state(self, message: Any, now: float) -> None:
        """Takes an Odometry or a PoseStamped."""
        try:
            measurement = spatial_measurement_of(message)
        except StlPlannerError as error:
            self._executive.reject_state(f"the robot's state is refused: {error}")
        else:
            self._executive.measure(measurement, now)
            self._sensors.note_state(message)

    def scan(self, message: Any, now: float) -> None:
        """Takes a LaserScan."""
        if scan := self._sensed(lambda: self._sensors.scan(message), ErrorCode.BAD_SCAN, now):
            self._executive.add_scan(scan, now)

    def obstacles(self, message: Any, now: float) -> None:
        """Takes an ObstacleArray."""
        if tracked := self._sensed(lambda: self._sensors.obstacles(message), ErrorCode.BAD_OBSTACLES, now):
            self._executive.set_obstacles(*tracked, now)

    def explained(self, report: StatusReport) -> StatusReport:
        """`report`, which says why scans are missing if they do come but are refused here."""
        fault = self._sensor_faults.get(ErrorCode.BAD_SCAN)
        if report.code is ErrorCode.NO_SCAN and fault is not None:
            return replace(report, message=f"{report.message}: {fault.message}")
        return report

    def _sensed(self, read: Callable[[], T], code: ErrorCode, now: float) -> T | None:
        """What `read` gives, or None. A run of messages that are refused is reported once."""
        try:
            result = read()
        except StlPlannerError as error:
            fault = self._sensor_faults.get(code, _SensorFault("", now))._replace(message=str(error))
            is_frame = isinstance(error, FrameError)
            if not fault.is_reported and not (is_frame and 0 <= now - fault.since < _TRANSFORM_WAIT):
                self._executive.reject(ErrorCode.FRAME_MISMATCH if is_frame else code, fault.message)
                fault = fault._replace(is_reported=True)
            self._sensor_faults[code] = fault
            return None
        self._sensor_faults.pop(code, None)
        return result

    def transforms(self, message: Any, is_static: bool) -> None:
        """Takes a TFMessage, from `/tf` or `/tf_static`."""
        try:
            self._executive.frames.add_transforms(message.transforms, is_static)
        except StlPlannerError as error:
            self._executive.reject(ErrorCode.BAD_STATE, f"the transform is refused: {error}")

    def localization(self, message: Any) -> None:
        """Takes a localiser's pose, such as a PoseWithCovarianceStamped."""
        try:
            measurement = spatial_measurement_of(message)
        except StlPlannerError as error:
            self._executive.reject(ErrorCode.BAD_STATE, f"the localisation is refused: {error}")
        else:
            self._executive.localize(measurement)

    def read_spec(self, message: Any) -> Prepared:
        return _guarded(
            lambda: request_of_spec(message, self._base), ErrorCode.BAD_SPEC, message.id[:NAME_CHARACTERS]
        )

    def read_spec_text(self, text: str) -> Prepared:
        return _guarded(lambda: request_of_text(text, self._base, self._directory), ErrorCode.BAD_SPEC, "")

    def read_map(self, message: Any) -> Prepared:
        return _guarded(
            lambda: FramedMap(message.header.frame_id, self._maps.map(message)), ErrorCode.BAD_MAP, None
        )

    def read_speed_mask(self, message: Any) -> Prepared:
        return _guarded(
            lambda: FramedMap(message.header.frame_id, speed_mask=self._maps.speed_mask(message)),
            ErrorCode.BAD_MAP,
            None,
        )

    def apply(self, prepared: Prepared, now: float) -> None:
        """Hands what a `read_` method gave to the executive."""
        executive = self._executive
        if isinstance(prepared, Refusal):
            executive.reject(*prepared)
        elif isinstance(prepared, FramedMap):
            if refusal := _refusal_of(prepared, executive):
                executive.reject(*refusal)
            else:
                executive.set_map(prepared.world, now, prepared.speed_mask)
        elif prepared.mission is None:
            executive.cancel(now)
        else:
            executive.set_mission(prepared.spec_id, prepared.mission, now, prepared.is_anonymous)


def _refusal_of(grids: FramedMap, executive: Executive) -> Refusal | None:
    mask, mission, frame = grids.speed_mask, executive.mission, executive.frames.mission_frame
    if frame_name(grids.frame) != frame:
        where = f"is in the frame '{grids.frame[:NAME_CHARACTERS]}', but the mission is in '{frame}'"
        return Refusal(ErrorCode.FRAME_MISMATCH, f"the {'map' if mask is None else 'speed mask'} {where}")
    fault = "" if mask is None or mission is None else mask_fault(mask, mission.robot)
    return Refusal(ErrorCode.BAD_MAP, fault) if fault else None


def _guarded(read: Callable[[], Prepared], code: ErrorCode, spec_id: str | None) -> Prepared:
    try:
        return read()
    except StlPlannerError as error:
        return Refusal(code, str(error), spec_id)
    # A robot's loop must outlive even input that the readers did not foresee.
    except Exception as error:
        return Refusal(code, f"the message cannot be read: {error!r:.200}", spec_id)
