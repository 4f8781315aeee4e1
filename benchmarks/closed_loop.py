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
from stl_planner import Mission, Trace
from stl_planner.execution.controller import Controller
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import ExecutionState, PlanCommand, StatusReport
from stl_planner.monitoring.verifier import judge
from stl_planner.simulation.simulate import Disturbances, SimulatedBase, drive

_TICKS = 5
_LAG = 0.1


class Outcomes(NamedTuple):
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


def outcomes(seed: int) -> Outcomes:
    mission, conditions = trial(seed)
    events: list[PlanCommand | StatusReport] = []
    settings = ExecutionOptions(replan_period=0.2, seed=seed)
    trace = drive(mission, mission.steps, conditions, settings, events.append)
    first = next((event for event in events if isinstance(event, PlanCommand) and event.trace), None)
    return Outcomes(
        judge(mission, trace).satisfied,
        any(isinstance(event, StatusReport) and event.state is ExecutionState.SUCCEEDED for event in events),
        *[first is not None and _drives_once(mission, first, conditions, seed, fed) for fed in (True, False)],
    )


def _drives_once(
    mission: Mission, plan: PlanCommand, conditions: Disturbances, seed: int, feedback: bool
) -> bool:
    """Whether the first plan alone gets the robot through, with the tracking controller or without."""
    plant, controller = SimulatedBase(mission, conditions, seed), Controller()
    controller.follow(PlanCommand("", 0.0, "map", plan.robot, plan.trace, math.inf))
    planned, rows = plan.trace.table(mission.robot)[:, len(plant.state) :], []
    for tick in range(mission.steps * _TICKS + 1):
        state = plant.state
        fed_back = controller.inputs(plant.time, state, plant.period)
        plant.tick(fed_back if feedback else planned[tick // _TICKS].tolist())
        rows.append(np.concatenate([state, plant.inputs]))
    trace = Trace.of(mission.robot, plant.period * np.arange(len(rows)), np.array(rows))
    return judge(mission, trace).satisfied


def run(options: argparse.Namespace) -> str:
    seeds = range(4 if options.quick else 200)
    # Nothing here is timed, so all cores may be used.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        futures = [pool.submit(outcomes, seed) for seed in seeds]
        runs = [future.result() for future in progress("closed loop", futures)]
    rows = [
        ["with replanning", sum(r.replanned for r in runs), sum(r.claimed and not r.replanned for r in runs)],
        ["first plan only, tracked by the controller", sum(r.tracked for r in runs), "-"],
        ["first plan only, open loop", sum(r.open_loop for r in runs), "-"],
    ]
    header = [f"{len(runs)} runs", "satisfied by the executed trace", "falsely reported"]
    return f"### Closed loop\n\n{table(header, rows)}"
