"""Decides which commands and reports go out, so that nothing is missed and nothing is said twice."""

from __future__ import annotations

import math
from dataclasses import replace

from stl_planner.mission.trace import Trace
from stl_planner.runtime.job import Purpose
from stl_planner.runtime.pilot import Pilot
from stl_planner.runtime.replanner import Plan
from stl_planner.runtime.reports import Code, Command, Report, Standing, State

_REPORT_PERIOD = 1.0
_FINAL = (State.SUCCEEDED, State.VIOLATED, State.CANCELLED)


class Outbox:
    def __init__(self, plan_lifetime: float) -> None:
        self.report = Report("", State.IDLE)
        """The last report, not counting refusals."""
        self._plan_lifetime = plan_lifetime
        self._events: list[Command | Report] = []
        self._reported_at = -math.inf
        self._sent: Plan | None = None
        self._has_stopped = False

    def drain(self) -> list[Command | Report]:
        events, self._events = self._events, []
        return events

    def refuse(self, spec_id: str, code: Code, message: str) -> None:
        report = self.report
        # The sender of a refused spec must not take an earlier mission's outcome for its own.
        if spec_id != report.spec_id and report.state in _FINAL:
            report = Report(spec_id, State.IDLE)
        self._events.append(replace(report, spec_id=spec_id, code=code, message=message))

    def post(self, stop: Command, standing: Standing, pilot: Pilot | None, now: float) -> None:
        """Sends what has changed. `stop` is the order to stop, as it would be sent now."""
        plan = None if pilot is None else pilot.plan
        is_new_plan = plan is not self._sent
        if pilot is not None and plan is not None:
            if is_new_plan:
                self._events.append(self._command(stop, pilot, plan))
            self._has_stopped = False
        elif not self._has_stopped and (is_new_plan or standing.state > State.PLANNING):
            self._events.append(stop)
            self._has_stopped = True
        self._sent, last = plan, self.report
        has_changed = (stop.spec_id, *standing) != (last.spec_id, last.state, last.code, last.message)
        if has_changed or is_new_plan or not 0 <= now - self._reported_at < _REPORT_PERIOD:
            self.report = Report(stop.spec_id, *standing, *(pilot.figures() if pilot else ()))
            self._reported_at = now
            self._events.append(self.report)

    def _command(self, stop: Command, pilot: Pilot, plan: Plan) -> Command:
        run, trace = pilot.run, plan.verdict.trace
        assert trace is not None
        robot, shown = run.mission.robot, slice(None if run.window is None else run.window + 1)
        return replace(
            stop,
            stamp=stop.stamp - (run.ledger.time - float(trace.times[0])),
            robot=robot,
            trace=Trace.of(robot, trace.times[shown] - trace.times[0], trace.table(robot)[shown]),
            valid_until=stop.stamp + self._plan_lifetime,
            is_best_effort=pilot.purpose is not Purpose.MISSION,
        )
