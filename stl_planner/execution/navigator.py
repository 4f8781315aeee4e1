"""The loop that the nodes run, as one class for any simulator or robot."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, overload

from stl_planner.errors import MissionError, TraceError, suggestion
from stl_planner.execution.control.robot_loop import Command, Reading, RobotLoop, checked_numbers
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import DRIVING, ErrorCode, PlanCommand, StatusReport
from stl_planner.execution.team.executive import TeamExecutive, executive_for
from stl_planner.mission.mission import Mission
from stl_planner.mission.signal_trace import with_signals
from stl_planner.mission.trace import Trace
from stl_planner.perception.obstacle import Obstacle, checked_obstacles
from stl_planner.perception.scan import Scan
from stl_planner.text import joined
from stl_planner.world.signals import SignalValue, checked_values

__all__ = ["Command", "Navigator"]
Signals = Mapping[str, SignalValue] | Iterable[tuple[str, SignalValue]]
_PERIODS_A_PLAN_LASTS = 4
_SAME_INSTANT = 1e-6
"""Seconds within which a step repeats the one before."""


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
        self._robot, self._declared = mission.robot, mission.signals
        self._executive = executive_for(mission, options)
        self._loops = {
            name: RobotLoop(robot, mission.frame, options) for name, robot in mission.robot.members.items()
        }
        if isinstance(self._executive, TeamExecutive):
            self._executive.sensors = {
                name: loop.controller.standing_points for name, loop in self._loops.items()
            }
        self._executive.set_mission(mission.name, mission, 0.0)
        self._origin = 0.0
        """The caller's time at the first step. Stamps count from it."""
        self._last: tuple[float, dict[str, Command]] | None = None
        """The last step's stamp and commands."""
        self._reports: tuple[StatusReport, ...] = ()
        self._held_by = ""
        """Why a guard holds its robot at a stand, if one does."""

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
        executive = self._executive
        if isinstance(executive, TeamExecutive):
            trace = executive.plan
        elif (command := self._loops[""].controller.command) is None or command.trace is None:
            trace = None
        else:
            trace, supervisor = command.trace, executive.supervisor
            if not command.is_whole and supervisor is not None and (plan := supervisor.plan) is not None:
                trace = plan.trace(plan.steps)
            trace = replace(trace, times=command.stamp + trace.times - trace.times[0])
        if trace is None:
            return None
        trace = Trace.of(self._robot, self._origin + trace.times, trace.table(self._robot))
        return with_signals(self._robot, trace, {**self._declared, **executive.signals})

    @overload
    def step(
        self,
        time: float,
        pose: Mapping[str, Iterable[float]],
        velocity: Mapping[str, Iterable[float] | None] | None = None,
        *,
        states: Mapping[str, Mapping[str, float]] | None = None,
        scan: Mapping[str, Scan | None] | None = None,
        obstacles: Iterable[Obstacle] | Mapping[str, Iterable[Obstacle]] | None = None,
        signals: Signals | None = None,
    ) -> dict[str, Command]: ...

    @overload
    def step(
        self,
        time: float,
        pose: Iterable[float],
        velocity: Iterable[float] | None = None,
        *,
        states: Mapping[str, float] | None = None,
        scan: Scan | None = None,
        obstacles: Iterable[Obstacle] | None = None,
        signals: Signals | None = None,
    ) -> Command: ...

    def step(
        self,
        time: float,
        pose: Any,
        velocity: Any = None,
        *,
        states: Any = None,
        scan: Any = None,
        obstacles: Any = None,
        signals: Signals | None = None,
    ) -> Command | dict[str, Command]:
        """Takes the robot's state, replans if that is due, and returns the command.

        `time` is in seconds from any origin, and the mission starts at the first. `pose` is (x, y, theta) in
        the mission's frame. `velocity` is (v, omega) or (v, lateral, omega) in the robot's axes; without it,
        it is derived from the poses. `states` gives further measured variables by name, and the model
        predicts the rest. `scan` is a new sweep of the laser, if there is one, and its stamp is on the
        clock of `time`. `obstacles` are all that the caller's tracker follows now. `signals` are new values,
        by name or as (name, value) pairs in the order in which they came; the others keep theirs.

        For a team, `pose`, `velocity`, `states` and `scan` map the robots' names to those, and so does the
        result. `obstacles` may too. A robot that is left out of `pose` keeps its command for half a second
        and then brakes. After a second it is silent, and the others go on round it.

        A repeated time repeats the command. Raises TraceError for a bad argument, and then changes nothing.
        """
        (time,) = checked_numbers("time", [time], (1,), "a finite number of seconds", math.inf)
        origin = time if self._last is None else self._origin
        if "" in self._loops:
            readings = {"": self._loops[""].read(time, origin, pose, velocity, states, scan, obstacles)}
        else:
            readings = self._read_team(time, origin, pose, velocity, states, scan, obstacles)
        stamp, changes = time - origin, [] if signals is None else checked_values(signals, self._declared)
        if self._last is None or stamp > self._last[0] + _SAME_INSTANT:
            self._origin, self._last = origin, (stamp, self._advance(stamp, readings, changes))
        elif stamp >= self._last[0] - _SAME_INSTANT:
            self._executive.set_signals(changes)
        else:
            raise TraceError(
                f"the time {time} is before the last step's, {origin + self._last[0]}; "
                "to start again, make a new Navigator"
            )
        return self._last[1].get("") or dict(self._last[1])

    def _read_team(
        self, time: float, origin: float, pose: Any, velocity: Any, states: Any, scan: Any, obstacles: Any
    ) -> dict[str, Reading]:
        if obstacles is not None and not isinstance(obstacles, Mapping):
            obstacles = dict.fromkeys(self._loops, checked_obstacles(obstacles))
        given = {"velocity": velocity, "states": states, "scan": scan, "obstacles": obstacles}
        given = {"pose": pose, **{key: {} if value is None else value for key, value in given.items()}}
        for key, values in given.items():
            if not isinstance(values, Mapping):
                example = f"{{{next(iter(self._loops))!r}: ...}}"
                raise TraceError(
                    f"for a team, {key} must map robots' names, as in {example}, not {values!r:.60}"
                )
            for name in values.keys() - self._loops.keys():
                raise TraceError(
                    f"{key}: the team has no robot {name!r:.40}{suggestion(str(name), self._loops)}"
                )
        readings = {}
        for name, loop in self._loops.items():
            try:
                if name in pose:
                    readings[name] = loop.read(time, origin, *[values.get(name) for values in given.values()])
            except TraceError as error:
                raise TraceError(f"{name}: {error}") from None
        return readings

    def _advance(
        self, stamp: float, readings: Mapping[str, Reading], changes: list[tuple[str, SignalValue]]
    ) -> dict[str, Command]:
        executive, loops = self._executive, self._loops
        observed = {name: loops[name].observe(reading) for name, reading in readings.items()}
        if isinstance(executive, TeamExecutive):
            for name, observation in observed.items():
                executive.inputs[name].observe(observation, stamp)
            executive.set_signals(changes)
        else:
            executive.observe(observed[""], stamp, readings[""].scan, readings[""].obstacles, changes)
        events = executive.step(stamp, is_live=True)
        for event in events:
            if isinstance(event, PlanCommand):
                loops[event.name].controller.follow(event)
        if isinstance(executive, TeamExecutive):
            for name in observed:
                loops[name].controller.set_teammates(executive.teammates(name))
        commands = {
            name: loop.command(observed[name]) if name in observed else loop.command_unheard(stamp)
            for name, loop in loops.items()
        }
        self._report(events)
        return commands

    def _report(self, events: list[PlanCommand | StatusReport]) -> None:
        causes = [
            f"{name}: " * bool(name) + loop.held_by for name, loop in self._loops.items() if loop.held_by
        ]
        before, self._held_by = self.status, joined(*causes)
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
