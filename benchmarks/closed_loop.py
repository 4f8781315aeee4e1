"""Random missions driven under noise, lag and pushes, with replanning and without."""

from __future__ import annotations

import argparse
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.random_missions import random_mission
from benchmarks.tables import progress, table
from stl_planner import ExecutionState, Mission, Navigator, Trace
from stl_planner.execution.controller import Controller
from stl_planner.execution.status import PlanCommand, StatusReport
from stl_planner.mission.motion import Motion
from stl_planner.monitoring.verifier import judge
from stl_planner.robots.tracking import Tracker
from stl_planner.simulation.base import Disturbances, SimulatedBase
from stl_planner.simulation.simulate import drive

_TICKS = 5
_LAG = 0.1
_REPLAN_PERIOD = 0.2


class Outcomes(NamedTuple):
    """Whether each way of driving satisfied the mission, and whether the navigator `claimed` success."""

    replanned: bool
    claimed: bool
    tracked: bool
    open_loop: bool


def trial(seed: int) -> tuple[Mission, Disturbances]:
    """A mission whose hidden drive keeps 0.15 of margin, with two pushes of 5 to 15 cm."""
    mission, random = random_mission(seed, effort=0.7, margin=0.15), np.random.default_rng(seed)
    shoves = random.uniform(0.05, 0.15, 2) * np.exp(1j * random.uniform(0, math.tau, 2))
    pushes = {int(random.integers(2, mission.steps)): (shove.real, shove.imag) for shove in shoves}
    return mission, Disturbances(random.uniform(0.01, 0.03), _LAG, pushes, _TICKS)


def outcomes(mission: Mission, disturbances: Disturbances, seed: int) -> Outcomes:
    navigator = Navigator(mission, replan_period=_REPLAN_PERIOD, seed=seed)
    states, first_plan = set(), []

    def note(report: StatusReport) -> None:
        states.add(report.state)
        if not first_plan and navigator.plan is not None:
            first_plan.append(navigator.plan)

    trace = drive(
        navigator, SimulatedBase(mission, disturbances, seed), mission.steps * disturbances.ticks, note
    )
    tracked, open_loop = (
        any(_drives_once(mission, plan, disturbances, seed, feedback) for plan in first_plan)
        for feedback in (True, False)
    )
    return Outcomes(judge(mission, trace).satisfied, ExecutionState.SUCCEEDED in states, tracked, open_loop)


def _drives_once(
    mission: Mission, plan: Trace, disturbances: Disturbances, seed: int, feedback: bool
) -> bool:
    """Whether the first plan alone gets the robot through, with the tracking controller or without."""
    robot, base, controller = mission.robot, SimulatedBase(mission, disturbances, seed), Controller()
    controller.follow(PlanCommand("", 0.0, mission.frame, robot, plan, math.inf))
    planned, rows = Motion(robot, plan), []
    for _ in range(mission.steps * disturbances.ticks + 1):
        if feedback:
            inputs = controller.inputs(base.time, base.state, base.period)
        else:
            inputs = planned.table_at(np.array([base.time]))[0, len(base.state) :].tolist()
        rows.append(base.tick(inputs or Tracker(robot).braking(base.state, base.period)))
    return judge(mission, Trace.of(robot, base.period * np.arange(len(rows)), np.array(rows))).satisfied


def _trial_outcomes(seed: int) -> Outcomes:
    return outcomes(*trial(seed), seed)


def run(options: argparse.Namespace) -> str:
    seeds = range(4 if options.quick else 200)
    # Nothing here is timed, so all cores may be used.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        futures = [pool.submit(_trial_outcomes, seed) for seed in seeds]
        runs = [future.result() for future in progress("closed loop", futures)]
    rows = [
        ["with replanning", sum(r.replanned for r in runs), sum(r.claimed and not r.replanned for r in runs)],
        ["first plan only, tracked by the controller", sum(r.tracked for r in runs), "-"],
        ["first plan only, open loop", sum(r.open_loop for r in runs), "-"],
    ]
    header = [f"{len(runs)} runs", "satisfied by the executed trace", "falsely reported"]
    return f"### Closed loop\n\n{table(header, rows)}"
