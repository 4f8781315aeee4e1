"""Runs a Navigator against a simulated robot, without ROS and as fast as the solves allow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from stl_planner.errors import MissionError
from stl_planner.execution.navigator import Navigator
from stl_planner.execution.status import ErrorCode, StatusReport
from stl_planner.logic.resolve import to_steps
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Result
from stl_planner.mission.signal_trace import with_signals
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.breakdown import open_responses, preference_reports
from stl_planner.monitoring.verifier import judge, without_final_stop
from stl_planner.simulation.base import Disturbances, SimulatedBase
from stl_planner.simulation.contacts import contacts_of, with_contacts
from stl_planner.simulation.sensors import SENSOR_PERIOD
from stl_planner.simulation.signal_player import with_timetable
from stl_planner.simulation.team import SimulatedTeam
from stl_planner.world.signals import SignalTimetable

_ENDLESS_SECONDS = 120.0
"""How long a mission without a horizon is driven by default."""
_RAMP_PERIOD = 0.1
"""The most seconds between two commands to a robot with rate limits, whose inputs change within a step."""


def drive(
    navigator: Navigator,
    base: SimulatedBase | SimulatedTeam,
    ticks: int,
    on_report: Callable[[StatusReport], None],
) -> Trace:
    """What the robot does in so many ticks, with a sample at both ends of each."""
    rows = []
    # The navigator gets one state more than the trace, as a verdict on the last sample's input needs it.
    for _ in range(ticks + 2):
        rows.append(base.obey(navigator))
        for report in navigator.reports:
            on_report(report)
    return Trace.of(base.robot, base.period * np.arange(ticks + 1), np.array(rows[:-1]))


def simulate(
    mission: Mission,
    *,
    noise: float = 0.0,
    seed: int = 0,
    duration: float | None = None,
    when_lost: str = "stop",
    method: str = "auto",
    signals: SignalTimetable | None = None,
) -> Result:
    """Drives a mission in simulation. The result is the verifier's verdict on what the robot did.

    Each step replans by `method`, and pushes x, y and the heading by a Gaussian of `noise` times √dt. It runs
    for `duration` seconds: by default the horizon, or else two minutes. `when_lost` is "stop" or
    "best_effort". A robot with rate limits is commanded, and sampled, at least every 0.1 s,
    and so is a team, each of whose robots has noise of its own.

    With a `simulation` section it senses and replans that often too, and running into anything there makes
    the result violated. `signals` adds to that section: for each by name, rows of (seconds, its value from
    then on). Raises MissionError.
    """
    if duration is not None and not 0 < duration < math.inf:
        raise MissionError(f"the duration must be a positive number of seconds, not {duration}")
    started, dt, mission = perf_counter(), mission.dt, with_timetable(mission, signals)
    steps = mission.steps if duration is None else to_steps(duration, dt, round_up=True)
    steps = steps or to_steps(_ENDLESS_SECONDS, dt, round_up=True)
    has_guard = mission.simulation is not None or bool(mission.robots)
    replans = to_steps(dt, SENSOR_PERIOD, round_up=True) if has_guard else 1
    navigator = Navigator(mission, method, replan_period=dt / replans, when_lost=when_lost, seed=seed)
    troubles: dict[ErrorCode, str] = {}
    dropped: dict[int, str] = {}

    def note(report: StatusReport) -> None:
        dropped.update({index: each.reason for index, each in enumerate(report.preferences)})
        if report.code not in (ErrorCode.NONE, ErrorCode.NO_STATE):
            troubles.setdefault(report.code, f"at {report.mission_time:g} s: {report.message}")

    ticks = to_steps(dt, _RAMP_PERIOD, round_up=True) if mission.robot.rate_limits else replans
    flaws = Disturbances(noise, ticks=ticks)
    base = (
        SimulatedTeam(mission, dict.fromkeys(mission.robots, flaws), seed)
        if mission.robots
        else SimulatedBase(mission, flaws, seed)
    )
    trace = drive(navigator, base, steps * ticks, note)
    table = trace.table(mission.robot)[::ticks]
    trace = without_final_stop(
        mission, with_signals(mission.robot, trace, mission.signals, base.signals.played)
    )
    table[-1] = trace.table(mission.robot)[-1]
    verdict = judge(mission, trace)
    objective = mission.objective.value(table, verdict.robustness)
    notes = troubles.values() if verdict.monitor is None else open_responses(verdict.monitor)
    message = "; ".join(notes) or verdict.fault
    result = Result(
        verdict.status, verdict.robustness, objective, perf_counter() - started, trace, method, message
    )
    result = replace(result, preferences=preference_reports(mission, trace, dropped))
    return with_contacts(result, contacts_of(mission, trace))
