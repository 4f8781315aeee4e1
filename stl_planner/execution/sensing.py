"""Feeds the surroundings with scans and lists of obstacles, and tells when scans are missing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from stl_planner.errors import TraceError
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.pose_history import EARLIEST, PoseHistory
from stl_planner.execution.status import ErrorCode, Fault
from stl_planner.geometry.measurement import Measurement
from stl_planner.mission.mission import Mission
from stl_planner.perception.obstacle import Obstacle, Report, Tracks, checked_obstacles
from stl_planner.perception.scan import Scan, checked_scan, finite_number
from stl_planner.perception.surroundings import Surroundings


class Sensing:
    """Places what is sensed by the robot's states. It gives `reject` the first of each run of bad input.

    The newest scan and list wait until there is a state for them, and the scan also for a mission, whose
    robot tells which hits are on its own body. `now` is the caller's clock, in seconds.
    """

    def __init__(self, options: ExecutionOptions, reject: Callable[[ErrorCode, str], None]) -> None:
        self.surroundings = Surroundings()
        self.timeout, self._reject = options.scan_timeout, reject
        self._poses = PoseHistory()
        self._offset = 0.0
        """The surroundings' time, less the stamp."""
        self._scan: tuple[Scan, float] | None = None
        self._obstacles: tuple[Tracks, float | None, float] | None = None
        """Both with when they arrived."""
        self._expects_scans, self._scan_stamp = options.needs_scan, -math.inf
        self._state_arrived_at = self._scan_arrived_at = -math.inf
        self._refusals: dict[ErrorCode, str] = {}

    def restart(self) -> None:
        """Forgets all that was placed, as when the frame has changed or the clock has jumped."""
        self.surroundings.clear()
        self._poses, self._scan_stamp, self._scan_arrived_at = PoseHistory(), -math.inf, -math.inf
        self._obstacles = None

    def observe(self, time: float, state: Measurement, has_jumped: bool, now: float) -> None:
        """Takes the robot's state in the mission's frame, at `time` on the surroundings' clock."""
        self._poses.add(state, has_jumped)
        self.surroundings.time, self._offset, self._state_arrived_at = time, time - state.stamp, now

    def add_scan(self, scan: Scan, now: float) -> None:
        self._expects_scans = True
        with self._refusing(ErrorCode.BAD_SCAN):
            self._scan = checked_scan(scan), now

    def set_obstacles(self, obstacles: Iterable[Obstacle], stamp: float | None, now: float) -> None:
        with self._refusing(ErrorCode.BAD_OBSTACLES):
            stamp = None if stamp is None else finite_number("the obstacles' stamp", stamp, math.inf)
            self._obstacles = Tracks.of(checked_obstacles(obstacles)), stamp, now

    def update(self, mission: Mission | None, now: float) -> None:
        """Brings the surroundings up to date with what has come."""
        self._scan_arrived_at = min(self._scan_arrived_at, now)
        if self._poses.stamp is None or not (self._scan or self._obstacles or self.surroundings.is_sensing):
            return
        if (shift := self._poses.update()) is not None:
            self.surroundings.shift(shift)
        if self._obstacles is not None and not self._awaits_state(*self._obstacles[1:]):
            (tracks, stamp, arrived_at), self._obstacles = self._obstacles, None
            if now - arrived_at <= self.timeout:
                self._place_obstacles(tracks, stamp)
        if mission is not None and self._scan and not self._awaits_state(self._scan[0].stamp, self._scan[1]):
            (scan, arrived_at), self._scan = self._scan, None
            if now - arrived_at <= self.timeout:
                self._place_scan(scan, arrived_at, mission)

    def fault(self, now: float) -> Fault | None:
        """Why the robot must not drive for want of scans, or None."""
        if not self._expects_scans or now - self._scan_arrived_at <= self.timeout + 1e-9:
            return None
        is_first = self._scan_arrived_at == -math.inf
        message = "waiting for a usable scan" if is_first else f"no usable scan for over {self.timeout:g} s"
        cause = self._refusals.get(ErrorCode.BAD_SCAN)
        return Fault(ErrorCode.NO_SCAN, f"{message}: {cause}" if cause else message)

    def _awaits_state(self, stamp: float | None, arrived_at: float) -> bool:
        """Whether it is the state that is late, so that the stamp may well be right."""
        silence = arrived_at - self._state_arrived_at
        if stamp is None:
            return silence > EARLIEST
        return EARLIEST < stamp - (self._poses.stamp or 0.0) <= EARLIEST + silence

    def _place_obstacles(self, tracks: Tracks, stamp: float | None) -> None:
        with self._refusing(ErrorCode.BAD_OBSTACLES):
            time = self._poses.checked_stamp("the obstacles", stamp) + self._offset
            self.surroundings.set_obstacles(Report(tracks, time))
            self._refusals.pop(ErrorCode.BAD_OBSTACLES, None)

    def _place_scan(self, scan: Scan, arrived_at: float, mission: Mission) -> None:
        with self._refusing(ErrorCode.BAD_SCAN):
            stamp = self._poses.checked_stamp("the scan", scan.stamp)
            if stamp < self._scan_stamp or scan.stamp == self._scan_stamp:
                return
            placed = self._poses.placed(scan, mission.robot.radius, self._offset)
            if placed.is_blind:
                raise TraceError("the scan has no valid ray")
            self.surroundings.add_scan(placed, None if mission.map is None else mission.map.static)
            self._scan_stamp, self._scan_arrived_at = stamp, arrived_at
            self._refusals.pop(ErrorCode.BAD_SCAN, None)

    @contextmanager
    def _refusing(self, code: ErrorCode) -> Iterator[None]:
        try:
            yield
        except TraceError as error:
            if code not in self._refusals:
                self._refusals[code] = str(error)
                self._reject(code, str(error))
