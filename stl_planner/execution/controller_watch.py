"""Adds to the planner's status what becomes of its plans: whether they are followed, and the robot obeys."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stl_planner.execution.status import (
    DRIVING,
    ErrorCode,
    ExecutionState,
    ExecutionStatus,
    Fault,
    PlanCommand,
    StatusReport,
)
from stl_planner.geometry.pose import Pose, wrapped

_PATIENCE = 3.0
"""Seconds, of the caller's and of the mission's, for which no controller may report or the robot stand."""
_BRIEF_STOP = 1.0
"""Seconds for which a controller may be stopped, as one is until a new plan reaches it."""
_METRES_PER_RADIAN = 1 / 3
_PLANNED_MOTION, _MOTION = 0.05, 0.1
"""Metres. A plan asks for motion with the first in a second, and a robot has moved after the second."""


class ControllerWatch:
    """Goes by the controller's own status. A controller that sends none is judged by the robot's motion.

    `has_listener` tells whether anyone subscribes to the plans. `now` is the caller's clock, in seconds.
    In a team, the robot's `name` goes before each reason.
    """

    def __init__(self, has_listener: Callable[[], bool], name: str = "") -> None:
        self._has_listener, self._label = has_listener, f"{name}: " if name else ""
        self._status: ExecutionStatus | None = None
        self._heard_at = self._stopped_since = -math.inf
        self._silent_since: tuple[float, float] | None = None
        """The caller's time and the robot's, from which a plan has been in force with no word of it."""
        self._stamp = 0.0
        self._anchor: Pose | None = None
        self._moved_at = self._idle_at = 0.0
        """The stamps at which the robot last moved, and at which the plan last had it stand."""

    def hear(self, status: ExecutionStatus, now: float) -> None:
        """Takes the controller's status."""
        if self._status is None or status.state is not self._status.state:
            self._stopped_since = now
        self._status, self._heard_at = status, now
        if self._silent_since is not None:
            self._silent_since = now, self._stamp

    def note_command(self, command: PlanCommand, now: float) -> None:
        """Takes each command that is published."""
        self._stamp = command.stamp
        if command.trace is None or command.robot is None:
            self._silent_since = self._anchor = None
            return
        if self._silent_since is None:
            self._silent_since, self._stopped_since = (now, command.stamp), now
        times, states = command.trace.times, command.trace.states
        names = [name for name in ("x", "y", command.robot.heading) if name is not None]
        here, ahead = (
            Pose(*[float(np.interp(t, times, states[name])) for name in names]) for t in (0.0, 1.0)
        )
        if self._anchor is None or _distance(here, self._anchor) > _MOTION:
            self._anchor, self._moved_at = here, command.stamp
        if _distance(here, ahead) < _PLANNED_MOTION:
            self._idle_at = command.stamp

    def explained(self, report: StatusReport, now: float) -> StatusReport:
        """`report`, with any reason why the robot is not driving the plan in force."""
        fault = self._fault(now) if report.state in DRIVING and not report.code.is_refusal else None
        if fault is None or fault.code is report.code:
            return report
        code = fault.code if report.code in (ErrorCode.NONE, ErrorCode.BLOCKED) else report.code
        reason = self._label + fault.message
        message = reason if code is fault.code else f"{report.message}; {reason}"
        return report.with_status(ExecutionStatus(report.state, code, message))

    def _fault(self, now: float) -> Fault | None:
        status, since = self._status, self._silent_since
        if since is None:
            return None
        if status is not None and now - self._heard_at <= _PATIENCE:
            if status.state is not ExecutionState.STOPPED:
                return None if status.code is ErrorCode.NONE else Fault(status.code, status.message)
            is_lasting = self._heard_at - self._stopped_since > _BRIEF_STOP
            message = f"the controller is not following the plan: {status.message}"
            return Fault(ErrorCode.NO_CONTROLLER, message) if is_lasting else None
        if min(now - since[0], self._stamp - since[1]) <= _PATIENCE:
            return None
        if not self._has_listener():
            cause = "nothing subscribes to trajectory or plan"
        elif status is not None and self._stamp - self._moved_at > _BRIEF_STOP:
            cause = "controller_node has fallen silent"
        elif self._stamp - max(self._moved_at, self._idle_at) > _PATIENCE:
            cause = "the robot stands still, and none reports on controller_status"
        else:
            return None
        return Fault(ErrorCode.NO_CONTROLLER, f"no controller is following the plan: {cause}")


def _distance(one: Pose, other: Pose) -> float:
    return math.hypot(one.x - other.x, one.y - other.y, _METRES_PER_RADIAN * wrapped(one.yaw - other.yaw))
