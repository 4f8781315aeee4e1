"""What is reported of a mission in progress: its status, its figures and its outcome."""

from __future__ import annotations

import math
from typing import NamedTuple

from stl_planner.execution import phases
from stl_planner.execution.phases import Following, Holding, Outcome
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus
from stl_planner.mission.result import PreferenceReport
from stl_planner.text import joined

_TIME_IS_UP = ExecutionStatus(
    ExecutionState.WAITING, message="the time is up, and the next state decides the mission"
)


class Figures(NamedTuple):
    """The numbers of a `StatusReport`."""

    robustness: float
    margin: float
    solve_time: float
    mission_time: float
    preferences: tuple[PreferenceReport, ...]


class RobustnessForecast:
    """The whole mission's robustness, with a plan as its future.

    It takes work in proportion to the mission, so it is computed less often for each further `steps`.
    """

    def __init__(self, progress: MissionProgress, steps: int) -> None:
        self._progress, self._steps = progress, steps
        self._robustness, self._computed_at = math.nan, -math.inf

    def expire(self) -> None:
        self._computed_at = -math.inf

    def in_phase(self, phase: phases.Phase) -> float:
        """NaN unless the plan in force meets the spec."""
        monitor = self._progress.monitor
        if not isinstance(phase, Following) or phase.plan.scope.wait is not None:
            self._robustness, self._computed_at = math.nan, -math.inf
            return math.nan
        period = 1 + (self._progress.mission.steps or phase.plan.steps) // self._steps
        if monitor.step >= self._computed_at + period and phase.plan.problem.first_step == monitor.step:
            self._robustness, self._computed_at = monitor.robustness(phase.plan.leaves(0.0)), monitor.step
        return self._robustness


def status_in(
    phase: phases.Phase, plan: Plan | None, progress: MissionProgress, notice: ExecutionStatus | None
) -> ExecutionStatus:
    """The phase's status, with what the measured trace, the plan and a `notice` of obstacles add to it."""
    if isinstance(phase, Holding) and progress.monitor.steps_left <= 0:
        return _TIME_IS_UP
    status = phases.status_of(phase)
    if isinstance(phase, Following) and (touch := progress.map_touch()):
        return status._replace(message=f"{touch}, so the mission cannot succeed")
    if plan is not None and (wait := plan.scope.wait) is not None:
        message = joined(wait.message(progress.monitor.time), status.message)
        status = status._replace(code=ErrorCode.AWAITING_SIGNAL, message=message)
    if not isinstance(phase, Following):
        return status
    status = notice or status
    return status._replace(message=joined(status.message, progress.preferences.summary()))


def outcome_of(progress: MissionProgress, is_satisfied: bool) -> Outcome:
    """What was never measured counts against the verdict, so the robustness has the verdict's sign."""
    if not is_satisfied:
        status = ExecutionStatus(ExecutionState.VIOLATED, ErrorCode.SPEC_VIOLATED, progress.violation())
        return Outcome(status, progress.monitor.robustness(unknown=math.inf))
    message = joined(
        "the measured trace satisfies the spec",
        *[f"a response of {clause} is left open" for clause in progress.left_open()],
        progress.preferences.summary(),
        f"the planner was down for {progress.unmeasured:.1f} s of it" if progress.unmeasured else "",
    )
    status = ExecutionStatus(ExecutionState.SUCCEEDED, message=message)
    return Outcome(status, progress.monitor.robustness(unknown=-math.inf))
