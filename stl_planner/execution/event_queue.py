"""Decides which commands and reports go out, so that nothing is missed and nothing is said twice."""

from __future__ import annotations

import math
from dataclasses import replace

from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.phases import Following
from stl_planner.execution.plan import Plan
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus, PlanCommand, StatusReport
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.mission.trace import Trace

_FINAL = (ExecutionState.SUCCEEDED, ExecutionState.VIOLATED, ExecutionState.CANCELLED)


class EventQueue:
    """The commands and reports that wait to be published."""

    def __init__(self, options: ExecutionOptions) -> None:
        self.report = StatusReport("", ExecutionState.IDLE)
        """The last report, not counting refusals."""
        self.options = options
        self._events: list[PlanCommand | StatusReport] = []
        self._reported_at = -math.inf
        self._sent: Plan | None = None
        self._has_stopped = False
        self._whole: tuple[object, int] = None, 0
        """The origin of the last plan that was sent whole, and the mission's step then."""

    def drain(self) -> list[PlanCommand | StatusReport]:
        """Empties the queue, oldest first."""
        events, self._events = self._events, []
        return events

    def refuse(self, spec_id: str, code: ErrorCode, message: str) -> None:
        """Queues one report of bad input, with the running mission's state and figures."""
        report = self.report
        # The sender of a refused spec must not take an earlier mission's outcome for its own.
        if spec_id != report.spec_id and report.state in _FINAL:
            report = StatusReport(spec_id, ExecutionState.IDLE)
        self._events.append(replace(report, spec_id=spec_id, code=code, message=message))

    def post(
        self, stop: PlanCommand, status: ExecutionStatus, supervisor: PlanSupervisor | None, now: float
    ) -> None:
        """Queues what has changed. `stop` is the command to stop, as it would be sent now."""
        is_new_plan, last = self._post_commands(stop, status, supervisor), self.report
        has_changed = (stop.spec_id, *status) != (last.spec_id, last.state, last.code, last.message)
        is_recent = 0 <= now - self._reported_at < self.options.tuning.report_period
        if has_changed or is_new_plan or not is_recent:
            self.report = StatusReport(stop.spec_id, *status, *(supervisor.figures() if supervisor else ()))
            self._reported_at = now
            self._events.append(self.report)

    def _post_commands(
        self, stop: PlanCommand, status: ExecutionStatus, supervisor: PlanSupervisor | None
    ) -> bool:
        """True if the plan in force has changed."""
        plan = None if supervisor is None else supervisor.plan
        is_new_plan = plan is not self._sent
        if supervisor is not None and plan is not None:
            if is_new_plan:
                self._drop_waiting_plan()
                self._events.append(self._command(stop, supervisor, plan))
            self._has_stopped = False
        elif not self._has_stopped and (is_new_plan or status.state > ExecutionState.PLANNING):
            self._events.append(stop)
            self._has_stopped, self._whole = True, (None, 0)
        self._sent = plan
        return is_new_plan

    def _drop_waiting_plan(self) -> None:
        """A plan that a newer one replaces before either has gone out is never sent."""
        commands = [event for event in self._events if isinstance(event, PlanCommand)]
        if commands and commands[-1].trace is not None:
            self._events = [event for event in self._events if event is not commands[-1]]
            self._whole = (None, 0) if commands[-1].is_whole else self._whole

    def _command(self, stop: PlanCommand, supervisor: PlanSupervisor, plan: Plan) -> PlanCommand:
        progress, tuning = supervisor.progress, self.options.tuning
        part = max(
            tuning.published_steps,
            math.ceil((tuning.published_time + self.options.plan_lifetime) / progress.mission.dt),
        )
        origin, step = self._whole
        is_due = plan.origin is not origin or progress.monitor.step >= step + plan.steps // part
        is_whole = progress.window is not None or plan.steps <= part or is_due
        if is_whole:
            self._whole = plan.origin, progress.monitor.step
        trace, robot = (
            plan.trace(progress.window or (plan.steps if is_whole else part)),
            progress.mission.robot,
        )
        return replace(
            stop,
            stamp=stop.stamp - (progress.monitor.time - plan.start_time),
            robot=robot,
            trace=Trace(trace.times - plan.start_time, trace.states, trace.inputs),
            is_whole=is_whole,
            valid_until=stop.stamp + self.options.plan_lifetime,
            is_best_effort=not isinstance(supervisor.phase, Following),
        )
