"""The executive's output: commands for a controller, and reports for people."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from stl_planner.mission.result import PreferenceReport
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot


class ExecutionState(enum.IntEnum):
    """The reported state of a mission. The numbers are those of the PlanStatus message."""

    IDLE = 0
    WAITING = 1
    PLANNING = 2
    EXECUTING = 3
    STOPPED = 4
    BEST_EFFORT = 5
    RECOVERING = 6
    SUCCEEDED = 7
    VIOLATED = 8
    CANCELLED = 9


DRIVING = (ExecutionState.EXECUTING, ExecutionState.BEST_EFFORT, ExecutionState.RECOVERING)
"""The states in which a plan is in force."""


class ErrorCode(enum.IntEnum):
    """The cause of a stop or a refusal. The numbers are those of the PlanStatus message."""

    NONE = 0
    BAD_SPEC = 100
    BAD_MAP = 101
    BAD_STATE = 102
    FRAME_MISMATCH = 103
    BAD_SCAN = 104
    BAD_OBSTACLES = 105
    BAD_JOURNAL = 106
    BAD_SIGNAL = 107
    NO_STATE = 200
    STALE_STATE = 201
    CLOCK_JUMP = 202
    NO_MAP = 203
    NO_SCAN = 204
    STALE_TRANSFORM = 205
    NO_CONTROLLER = 206
    BASE_FAULT = 207
    NO_PLAN = 300
    PLAN_INVALID = 301
    IN_MARGIN = 302
    SOLVER_FAILED = 303
    BLOCKED = 304
    AWAITING_SIGNAL = 305
    SPEC_VIOLATED = 400
    PAUSED = 500
    PREEMPTED = 501
    SHUT_DOWN = 502
    BUSY = 503

    @property
    def is_refusal(self) -> bool:
        """Whether it is about an input that was refused."""
        return 100 <= self < 200


class Fault(NamedTuple):
    """Why an input is missing or cannot be used."""

    code: ErrorCode
    message: str


class ExecutionStatus(NamedTuple):
    """What the executive is doing, and why."""

    state: ExecutionState
    code: ErrorCode = ErrorCode.NONE
    message: str = ""


PLANNING = ExecutionStatus(ExecutionState.PLANNING)
CANCELLED = ExecutionStatus(ExecutionState.CANCELLED, message="the mission was cancelled")
SHUT_DOWN = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.SHUT_DOWN, "the planner has shut down")


@dataclass(frozen=True)
class StatusReport:
    """A mission's status with its figures, as the PlanStatus message carries it.

    `robustness` is the whole mission's, with the plan as its future; `margin` is that of what is left.
    `solve_time` is the last solve's wall seconds, and `mission_time` the seconds since the mission's first
    state. A figure that is not known, as without a plan, is NaN.
    """

    spec_id: str
    state: ExecutionState
    code: ErrorCode = ErrorCode.NONE
    message: str = ""
    robustness: float = math.nan
    margin: float = math.nan
    solve_time: float = math.nan
    mission_time: float = 0.0
    preferences: tuple[PreferenceReport, ...] = ()
    """The message has no field for these, and gives them in `message` alone."""

    @property
    def status(self) -> ExecutionStatus:
        return ExecutionStatus(self.state, self.code, self.message)

    def with_status(self, status: ExecutionStatus) -> StatusReport:
        """The same figures under another status."""
        return replace(self, state=status.state, code=status.code, message=status.message)


@dataclass(frozen=True)
class PlanCommand:
    """A plan for a controller, or with no `trace` a command to stop.

    `stamp` and `valid_until` are on the clock of the robot's state. The trace's times count from `stamp`.
    """

    spec_id: str
    stamp: float
    frame: str
    robot: Robot | None = None
    trace: Trace | None = None
    valid_until: float = 0.0
    is_best_effort: bool = False
    is_whole: bool = True
    """False if the trace is only the first part of a long plan, whose whole is sent less often."""
    name: str = ""
    """In a team, that of the robot that it is for."""
