"""The loop that the nodes run, as one class for any simulator or robot."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError, TraceError, suggestion
from stl_planner.execution.control.controller import Controller, ControlPeriod
from stl_planner.execution.executive import Executive, Observation
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import DRIVING, ErrorCode, PlanCommand, StatusReport
from stl_planner.geometry.measurement import Measurement, with_twist
from stl_planner.geometry.pose import Pose
from stl_planner.limits import COORDINATE
from stl_planner.mission.mission import Mission
from stl_planner.mission.signal_trace import with_signals
from stl_planner.mission.trace import Trace
from stl_planner.perception.obstacle import Obstacle, checked_obstacles
from stl_planner.perception.scan import Scan, checked_scan
from stl_planner.robots.state import variables_of_measurement
from stl_planner.world.signals import SignalValue, checked_values

_PERIODS_A_PLAN_LASTS = 4
_SAME_INSTANT = 1e-6
"""Seconds within which a step repeats the one before."""


@dataclass(frozen=True)
class Command:
    """What the robot should do until the next step, as a velocity in its own axes and as model inputs."""

    v: float
    """Forward, in m/s."""
    omega: float
    """Anticlockwise, in rad/s."""
    lateral: float
    """To the left, in m/s. It is 0 for a model that cannot move sideways."""
    steer: float | None
    """The steering angle in radians, or None for a model without one."""
    inputs: Mapping[str, float]
    """The model's inputs by name, for a robot that takes those. Without a plan they brake."""


class Navigator:
    """Drives one mission: call `step` with each new pose, and apply the command that it returns.

    It replans by `method` every `replan_period` seconds of the caller's time, inside `step`, and tracks the
    plan in between. `when_lost` is "stop" or "best_effort". The same steps and `seed` give the same commands.
    Once scans have begun, the robot stops after `scan_timeout` seconds without one. Raises MissionError.
    """

    def __init__(
        self,
        mission: Mission,
        method: str = "auto",
        replan_period: float = 0.1,
        when_lost: str = "stop",
        seed: int = 0,
        *,
        scan_timeout: float = ExecutionOptions.scan_timeout,
    ) -> None:
        for name, value, kind, wanted in (
            ("mission", mission, Mission, "a Mission, as from load_mission"),
            ("method", method, str, "a name"),
            ("replan_period", replan_period, Real, "a number of seconds"),
            ("when_lost", when_lost, str, "a name"),
            ("seed", seed, Integral, "a whole number"),
            ("scan_timeout", scan_timeout, Real, "a number of seconds"),
        ):
            if not isinstance(value, kind):
                raise MissionError(f"{name} must be {wanted}, not {value!r:.60}")
        options = ExecutionOptions(
            method=method,
            replan_period=replan_period,
            plan_lifetime=max(ExecutionOptions.plan_lifetime, _PERIODS_A_PLAN_LASTS * replan_period),
            when_lost=when_lost,
            seed=seed,
            scan_timeout=scan_timeout,
        )
        self._robot, self._frame, self._declared = mission.robot, mission.frame, mission.signals
        self._executive = Executive(options, mission.frame)
        self._controller = Controller(mission.robot, scan_timeout=scan_timeout)
        self._executive.set_mission(mission.name, mission, 0.0)
        self._period = ControlPeriod(replan_period)
        self._origin = 0.0
        """The caller's time at the first step. Stamps count from it."""
        self._last: _Step | None = None
        self._reports: tuple[StatusReport, ...] = ()
        self._held_by = ""
        """Why the guard holds the robot at a stand, if it does."""

    @property
    def status(self) -> StatusReport:
        """The newest report, with the fields of the PlanStatus message. Its `state` is an ExecutionState."""
        return self._explained(self._executive.report)

    @property
    def reports(self) -> tuple[StatusReport, ...]:
        """Every report that the last step made, in order. A state may come and go within one step."""
        return self._reports

    @property
    def plan(self) -> Trace | None:
        """The plan in force, with times on the caller's clock, or None while the robot must stand."""
        command = self._controller.command
        if command is None or command.trace is None:
            return None
        trace, supervisor = command.trace, self._executive.supervisor
        if not command.is_whole and supervisor is not None and (plan := supervisor.plan) is not None:
            trace = plan.trace(plan.steps)
        times = self._origin + command.stamp + trace.times - trace.times[0]
        values = {**self._declared, **self._executive.signals}
        return with_signals(self._robot, Trace.of(self._robot, times, trace.table(self._robot)), values)

    def step(
        self,
        time: float,
        pose: Iterable[float],
        velocity: Iterable[float] | None = None,
        *,
        states: Mapping[str, float] | None = None,
        scan: Scan | None = None,
        obstacles: Iterable[Obstacle] | None = None,
        signals: Mapping[str, SignalValue] | Iterable[tuple[str, SignalValue]] | None = None,
    ) -> Command:
        """Takes the robot's state, replans if that is due, and returns the command.

        `time` is in seconds from any origin, and the mission starts at the first. `pose` is (x, y, theta) in
        the mission's frame. `velocity` is (v, omega) or (v, lateral, omega) in the robot's axes; without it,
        it is derived from the poses. `states` gives further measured variables by name, and the model
        predicts the rest. `scan` is a new sweep of the laser, if there is one, and its stamp is on the
        clock of `time`. `obstacles` are all that the caller's tracker follows now. `signals` are new values,
        by name or as (name, value) pairs in the order in which they came; the others keep theirs.

        A repeated time repeats the command. Raises TraceError for a bad argument, and then changes nothing.
        """
        (time,), last = _numbers("time", [time], (1,), "a finite number of seconds", math.inf), self._last
        origin = time if last is None else self._origin
        measurement, given = self._measurement(time - origin, pose, velocity), self._named(states)
        stamp, scan = measurement.stamp, None if scan is None else _restamped(checked_scan(scan), origin)
        obstacles = None if obstacles is None else checked_obstacles(obstacles)
        changes = [] if signals is None else checked_values(signals, self._declared)
        if last is not None and stamp <= last.measurement.stamp + _SAME_INSTANT:
            if stamp < last.measurement.stamp - _SAME_INSTANT:
                raise TraceError(
                    f"the time {time} is before the last step's, {origin + last.measurement.stamp}; "
                    "to start again, make a new Navigator"
                )
            self._executive.set_signals(changes)
            return last.command
        measurement = self._controller.observe(measurement)
        variables = self._variables(measurement, given)
        self._origin = origin
        self._executive.observe(
            Observation(stamp, stamp, lambda _: variables, False, measurement),
            stamp,
            scan,
            obstacles,
            changes,
        )
        if obstacles is not None:
            self._controller.set_obstacles(obstacles)
        if scan is not None:
            self._controller.add_scan(scan)
        events = self._executive.step(stamp, is_live=True)
        for event in events:
            if isinstance(event, PlanCommand):
                self._controller.follow(event)
        state = variables[: len(self._robot.model.states)]
        self._last = _Step(measurement, state, self._command(measurement, variables))
        self._report(events, self._last.command)
        return self._last.command

    def _report(self, events: list[PlanCommand | StatusReport], command: Command) -> None:
        stands = command.v == command.lateral == 0
        before, self._held_by = self.status, self._controller.braking_cause if stands else ""
        reports = [event for event in events if isinstance(event, StatusReport)]
        if self.status.message != before.message and not any(
            each is self._executive.report for each in reports
        ):
            reports.append(self._executive.report)
        self._reports = tuple(
            self._explained(each) if each is self._executive.report else each for each in reports
        )

    def _explained(self, report: StatusReport) -> StatusReport:
        """`report`, which says why the guard holds the robot if the planner knows of no cause."""
        if not self._held_by or report.code is not ErrorCode.NONE or report.state not in DRIVING:
            return report
        return replace(report, code=ErrorCode.BLOCKED, message=self._held_by)

    def _measurement(self, stamp: float, pose: Any, velocity: Any) -> Measurement:
        placed = Pose(*_numbers("pose", pose, (3,), "three finite numbers (x, y, theta)"))
        measurement = Measurement(stamp, self._frame, placed)
        if velocity is None:
            return measurement
        derived = with_twist(measurement, None if self._last is None else self._last.measurement)
        forward, *lateral, turn = _numbers(
            "velocity", velocity, (2, 3), "finite numbers (v, omega) or (v, lateral, omega)"
        )
        if not lateral:
            lateral = [derived.twist[1] if derived.twist and self._robot.structure.is_holonomic else 0.0]
        return replace(derived, twist=(forward, lateral[0], turn))

    def _named(self, states: Any) -> dict[int, float]:
        """The caller's further variables, by their place among the robot's."""
        if states is not None and not isinstance(states, Mapping):
            raise TraceError(f"states must map names to numbers, not {states!r:.60}")
        known, given = self._robot.variables, {}
        for name, value in (states or {}).items():
            if name not in known:
                cause = f"a {self._robot.model.name} has no state or input '{name}'"
                raise TraceError(f"states: {cause}{suggestion(str(name), known)}")
            (given[known.index(name)],) = _numbers(
                f"states: {name}", [value], (1,), "a finite number", math.inf
            )
        return given

    def _variables(self, measurement: Measurement, given: Mapping[int, float]) -> Floats:
        """What is given, else what is measured, else what the model predicts from the last command."""
        robot, last = self._robot, self._last
        if last is None:
            previous, state, inputs = None, robot.start_state, np.zeros(len(robot.model.inputs))
        else:
            previous, inputs = last.measurement, np.array(list(last.command.inputs.values()))
            elapsed = np.array([measurement.stamp - previous.stamp])
            state = robot.dynamics.step(last.state[None], inputs[None], elapsed)[0]
        variables = variables_of_measurement(robot, measurement, previous, np.concatenate([state, inputs]))
        variables[list(given)] = list(given.values())
        return variables

    def _command(self, measurement: Measurement, variables: Floats) -> Command:
        inputs, base = self._controller.step(measurement, self._period.update(measurement.stamp), variables)
        named = dict(zip(self._robot.model.inputs, inputs, strict=True))
        return Command(base.v, base.omega, base.lateral, base.steer, named)


@dataclass(frozen=True)
class _Step:
    measurement: Measurement
    state: Floats
    command: Command


def _restamped(scan: Scan, origin: float) -> Scan:
    return scan if scan.stamp is None else replace(scan, stamp=scan.stamp - origin)


def _numbers(
    name: str, values: Any, sizes: tuple[int, ...], wanted: str, most: float = COORDINATE
) -> list[float]:
    """`values` as floats, of one of the `sizes` and smaller than `most`. Raises TraceError."""
    try:
        array = np.ravel(list(values))
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.dtype.kind not in "fiub" or len(array) not in sizes or not np.all(np.abs(array) < most):
        shown = values[0] if sizes == (1,) else values
        within = f" within ±{most:g}" if most < math.inf else ""
        raise TraceError(f"{name} must be {wanted}{within}, not {shown!r:.80}")
    return array.astype(float).tolist()
