"""Feeds messages to the executive. They may be rclpy's or a bag's: only their fields are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from stl_planner.errors import MissionError, StlPlannerError
from stl_planner.execution.assignment import FramedMap
from stl_planner.execution.executive import Executive
from stl_planner.execution.map_messages import MapOptions, MapReader
from stl_planner.execution.sensor_messages import SensorReader
from stl_planner.execution.status import ErrorCode, StatusReport
from stl_planner.geometry.pose import Pose
from stl_planner.geometry.transform import body_of, spatial_measurement_of
from stl_planner.io.goal_request import POSE_GOAL, GoalLimits, request_of_goal, request_of_pose
from stl_planner.io.spec_request import NAME_CHARACTERS, SpecRequest, request_of_spec, request_of_text
from stl_planner.mission.mission import Mission
from stl_planner.mission.speed_limits import mask_fault
from stl_planner.world.frames import FrameError, frame_name
from stl_planner.world.signals import SignalValue, checked_value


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
    `adapt` is applied to each mission that is read.
    """

    def __init__(
        self,
        executive: Executive,
        base: Mission | None,
        directory: Path | None = None,
        sensors: SensorReader | None = None,
        maps: MapOptions | None = None,
        adapt: Callable[[Mission], Mission] = lambda mission: mission,
    ) -> None:
        self._adapt = adapt
        self._executive, self._base, self._directory = executive, base, directory
        self._maps = MapReader(base, maps or MapOptions())
        self._sensors = sensors or SensorReader(lambda: executive.frames)
        self._refused_signals: set[str] = set()
        self._sensor_faults: dict[ErrorCode, _SensorFault] = {}

    def spec(self, message: Any, now: float) -> None:
        self.apply(self.read_spec(message), now)

    def spec_text(self, text: str, now: float) -> None:
        self.apply(self.read_spec_text(text), now)

    def map(self, message: Any, now: float) -> None:
        self.apply(self.read_map(message), now)

    def speed_mask(self, message: Any, now: float) -> None:
        self.apply(self.read_speed_mask(message), now)

    def state(self, message: Any, now: float, robot: str = "") -> None:
        """Takes an Odometry or a PoseStamped. In a team, `robot` is the name of the one that it is of."""
        sink = self._executive.robots[robot]
        try:
            measurement = spatial_measurement_of(message)
        except StlPlannerError as error:
            sink.reject_state(f"the robot's state is refused: {error}")
        else:
            sink.measure(measurement, now)
            if sink is self._executive:
                self._sensors.note_state(message)

    def scan(self, message: Any, now: float) -> None:
        """Takes a LaserScan."""
        if scan := self._sensed(lambda: self._sensors.scan(message), ErrorCode.BAD_SCAN, now):
            self._executive.add_scan(scan, now)

    def obstacles(self, message: Any, now: float) -> None:
        """Takes an ObstacleArray."""
        if tracked := self._sensed(lambda: self._sensors.obstacles(message), ErrorCode.BAD_OBSTACLES, now):
            self._executive.set_obstacles(*tracked, now)

    @property
    def signals(self) -> dict[str, SignalValue]:
        """The first values of the signals of `base`, and of the present mission."""
        missions = [mission for mission in (self._base, self._executive.mission) if mission is not None]
        return {name: value for mission in missions for name, value in mission.signals.items()}

    def signal(self, name: str, message: Any) -> None:
        """Takes a Bool or a Float64. One for a signal that no mission has yet is kept for a later mission."""
        value: Any = getattr(message, "data", None)
        try:
            change = checked_value(name, value, {name: self.signals.get(name, value)})
        except StlPlannerError as error:
            if name in self.signals and name not in self._refused_signals:
                self._executive.reject(ErrorCode.BAD_SIGNAL, f"{error}; it keeps its last value")
            self._refused_signals.add(name)
        else:
            self._refused_signals.discard(name)
            self._executive.set_signals([change])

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

    def transforms(self, message: Any, is_static: bool, robot: str = "") -> None:
        """Takes a TFMessage, from `/tf` or `/tf_static`."""
        sink = self._executive.robots[robot]
        try:
            sink.frames.add_transforms(message.transforms, is_static)
        except StlPlannerError as error:
            sink.reject(ErrorCode.BAD_STATE, f"the transform is refused: {error}")

    def localization(self, message: Any, robot: str = "") -> None:
        """Takes a localiser's pose, such as a PoseWithCovarianceStamped."""
        sink = self._executive.robots[robot]
        try:
            measurement = spatial_measurement_of(message)
        except StlPlannerError as error:
            sink.reject(ErrorCode.BAD_STATE, f"the localisation is refused: {error}")
        else:
            sink.localize(measurement)

    def read_spec(self, message: Any) -> SpecRequest | Refusal:
        return self._request(lambda: request_of_spec(message, self._base), message.id)

    def read_spec_text(self, text: str) -> SpecRequest | Refusal:
        return self._request(lambda: request_of_text(text, self._base, self._directory), "")

    def read_goal(self, goal: Any) -> SpecRequest | Refusal:
        """Reads the goal of an ExecuteMission or a PlanMission."""
        return self._request(lambda: request_of_goal(goal, self._base, self._directory), goal.spec.id)

    def place_goal(self, message: Any) -> Pose | Refusal:
        """A PoseStamped in the frame of `base`. It is for the executive's thread."""
        if self._base is not None and self._base.robots:
            cause = "a pose does not say which robot of the team is to go there; send a spec"
            return Refusal(ErrorCode.BAD_SPEC, f"{POSE_GOAL}: {cause}", POSE_GOAL)
        frames, frame = self._executive.frames, frame_name(self._base.frame if self._base else "")
        try:
            goal = spatial_measurement_of(message)
            if frame_name(goal.frame) == frame:
                return goal.pose
            if frames.mission_frame == frame and (origin := self._sensors.origin_now(frame_name(goal.frame))):
                return origin.compose(body_of(goal)).pose
        except StlPlannerError as error:
            return Refusal(ErrorCode.BAD_SPEC, f"{POSE_GOAL}: {error}", POSE_GOAL)
        where = (
            f"is in the frame '{goal.frame[:NAME_CHARACTERS]}', and no transform relates that to '{frame}'"
        )
        return Refusal(ErrorCode.FRAME_MISMATCH, f"{POSE_GOAL}: the pose {where}", POSE_GOAL)

    def read_pose(self, pose: Pose, allowed: GoalLimits) -> SpecRequest | Refusal:
        """Reads what `place_goal` gave."""
        base = self._base
        assert base is not None
        return self._request(lambda: request_of_pose(pose, base, allowed), POSE_GOAL)

    def _request(self, read: Callable[[], SpecRequest], spec_id: str) -> SpecRequest | Refusal:
        def adapted() -> SpecRequest:
            request = read()
            if request.mission is not None and (cause := self._executive.why_unfit(request.mission)):
                raise MissionError(cause)
            return request._replace(mission=request.mission and self._adapt(request.mission))

        return _guarded(adapted, ErrorCode.BAD_SPEC, spec_id[:NAME_CHARACTERS])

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


def _guarded(read: Callable[[], T], code: ErrorCode, spec_id: str | None) -> T | Refusal:
    try:
        return read()
    except StlPlannerError as error:
        return Refusal(code, str(error), spec_id)
    # A robot's loop must outlive even input that the readers did not foresee.
    except Exception as error:
        return Refusal(code, f"the message cannot be read: {error!r:.200}", spec_id)
