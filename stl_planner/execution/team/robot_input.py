"""Takes the states of one robot of a team, and puts them on the team's clock."""

from __future__ import annotations

from collections import deque
from typing import Protocol

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.preprocessing import StatePreprocessor
from stl_planner.execution.status import ErrorCode, Fault
from stl_planner.execution.team.tuning import TEAM
from stl_planner.execution.watchdog import Observation, StateWatchdog
from stl_planner.geometry.measurement import Measurement
from stl_planner.robots.robot import Robot
from stl_planner.world.frames import FrameError, FrameTracker

_INSTANT = 1e-3
"""The least seconds that pass across a jump of the clock."""


class Listener(Protocol):
    """What the robots of one team report to."""

    options: ExecutionOptions

    @property
    def inputs(self) -> dict[str, RobotInput]: ...

    def reject(self, code: ErrorCode, message: str) -> None: ...

    def merge_states(self, now: float) -> None: ...


class RobotInput:
    """The `StateSink` of the robot `name`. The times of its `history` are on the team's clock."""

    def __init__(self, name: str, robot: Robot, frame: str, listener: Listener) -> None:
        self.name, self.robot, self._listener = name, robot, listener
        self._preprocessor = StatePreprocessor(frame)
        self._watchdog = StateWatchdog(listener.options.state_timeout)
        self.history: deque[Observation] = deque()
        """The last state that the team's samples have passed, and all later ones."""
        self.arrived_at = 0.0
        """When the newest came, on the caller's clock."""
        self._offset: float | None = None
        self._localization_error = ""

    @property
    def frames(self) -> FrameTracker:
        return self._preprocessor.frames

    @property
    def stamp(self) -> float | None:
        """That of the newest state, on the robot's own clock."""
        return self.history[-1].stamp if self.history else None

    @property
    def measurement(self) -> Measurement | None:
        """The newest, in the mission's frame."""
        return self.history[-1].measurement if self.history else None

    def fault(self, now: float) -> Fault | None:
        """Why the robot has no usable state, or None."""
        self._watchdog.timeout = self._listener.options.state_timeout
        self._watchdog.follow_clock(now)
        return self._watchdog.fault(now)

    def change_frame(self, frame: str) -> None:
        """Forgets the states so far, and places later ones in `frame`."""
        self._preprocessor.change_frame(frame)
        self._watchdog = StateWatchdog(self._watchdog.timeout)
        self.history.clear()

    def measure(self, measurement: Measurement, now: float) -> None:
        try:
            reading = self._preprocessor.read(measurement, now)
        except FrameError as error:
            self.reject_state(str(error), ErrorCode.FRAME_MISMATCH)
            return
        if reading is None:
            return
        if reading.clock_jumped:
            self._offset = None
            self.reject(ErrorCode.CLOCK_JUMP, "the clock has jumped; the mission's time goes on")
        self._watchdog.stale_transform = self.frames.why_stale(self._listener.options.transform_timeout)
        placed = reading.measurement
        self.observe(
            Observation(reading.time, placed.stamp, reading.variables, reading.pose_jumped, placed), now
        )

    def observe(self, observation: Observation, now: float) -> None:
        """Takes a state that is already in order and in the mission's frame."""
        if not np.isfinite([*observation.variables(self.robot), observation.time, observation.stamp]).all():
            self.reject_state("the robot's state is not finite")
            return
        if self._offset is None:
            self._offset = self._team_time(observation, now) - observation.time
        self.history.append(observation._replace(time=observation.time + self._offset))
        self._watchdog.accept(observation, now)
        self.arrived_at = now
        self._listener.merge_states(now)

    def localize(self, measurement: Measurement) -> None:
        before, self._localization_error = self._localization_error, ""
        try:
            self.frames.add_localization(measurement)
        except FrameError as error:
            self._localization_error = str(error)
            if self._localization_error != before:
                self.reject(ErrorCode.FRAME_MISMATCH, self._localization_error)

    def reject_state(self, message: str, code: ErrorCode = ErrorCode.BAD_STATE) -> None:
        if self._watchdog.refuse(Fault(code, message)):
            self.reject(code, message)

    def reject(self, code: ErrorCode, message: str) -> None:
        self._listener.reject(code, f"{self.name}: {message}")

    def _team_time(self, first: Observation, now: float) -> float:
        """By the stamps where another robot is on the same clock, and else by when the states arrived."""
        heard = [each for each in self._listener.inputs.values() if each.history]
        if not heard:
            return first.time
        heard.sort(key=lambda each: -each.arrived_at)
        time = heard[0].history[-1].time + max(now - heard[0].arrived_at, 0.0)
        for other in heard:
            newest = other.history[-1]
            ahead = first.stamp - newest.stamp
            if other is not self and -TEAM.same_clock <= ahead <= now - other.arrived_at + TEAM.same_clock:
                time = newest.time + ahead
                break
        return max(time, self.history[-1].time + _INSTANT) if self.history else time


def at_rest(robot: Robot, variables: Floats) -> Floats:
    """One robot's (variables,) with the same pose and steering, and no speed."""
    size = len(robot.model.states)
    inputs = np.where(robot.structure.steering_inputs, variables[size:], robot.rest_inputs)
    return np.append(np.where(np.isin(robot.model.states, robot.speeds), 0.0, variables[:size]), inputs)
