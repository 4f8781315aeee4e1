"""How long a whole step of the loop takes, with its warm replan, and whether an endless patrol grows."""

from __future__ import annotations

import argparse
import math
import statistics
from typing import NamedTuple

import numpy as np

from benchmarks.drivers import TimedNavigator
from benchmarks.errands import with_rate_limits
from benchmarks.memory import megabytes, with_peak_memory
from benchmarks.paper_missions import paper_mission
from benchmarks.paper_runs import cold_run, random_guesses
from benchmarks.tables import progress, report, table
from stl_planner import Box, Circle, ExecutionState, Mission, Robot
from stl_planner.simulation.base import Disturbances, SimulatedBase


class Step(NamedTuple):
    """A navigator's step: its mission time, the seconds of its replan and of all of it, and the memory."""

    time: float
    solve_time: float
    seconds: float
    megabytes: float


def replan_seconds(mission: Mission, seconds: float, ticks: int, seed: int = 0) -> list[Step]:
    """Each step but the first, under noise 0.01."""
    base = SimulatedBase(mission, Disturbances(0.01, ticks=ticks), seed)
    navigator, replans = TimedNavigator(mission, replan_period=base.period), []
    while base.time < seconds and navigator.status.state is not ExecutionState.SUCCEEDED:
        base.obey(navigator)
        status = navigator.status
        if status.state is ExecutionState.VIOLATED:
            raise RuntimeError(f"{mission.name} was violated at {status.mission_time:g} s: {status.message}")
        replans.append(Step(base.time - base.period, status.solve_time, navigator.seconds.pop(), megabytes()))
    return replans[1:]


def patrol(seconds: float) -> list[Step]:
    regions = {"a": Circle((1, 1), 0.6), "b": Circle((8, 5), 0.6), "wall": Box((4, 4.5), (1, 5))}
    robot = Robot(start={"x": 2, "y": 0}, limits={"v": (0, 1), "omega": (-1, 1)}, radius=0.2)
    spec = "always (eventually[0,30] a and eventually[0,30] b) and always not wall"
    mission = Mission(spec, robot, horizon=math.inf, lookahead=15, regions=regions, name="patrol")
    return replan_seconds(with_rate_limits(mission), seconds, ticks=1)


def milliseconds(times: list[float]) -> list[str]:
    return [f"{1000 * value:.1f}" for value in np.percentile(times, [50, 99])]


def run(options: argparse.Namespace) -> str:
    mission = paper_mission("unicycle")
    warm, cold = [], []
    # Interleaved, so that a change in the machine's speed affects both alike.
    for seed, guess in enumerate(progress("replanning", random_guesses(mission, options.starts))):
        cold.append(cold_run("unicycle", None, "exact", options.cap, guess=guess).seconds)
        warm += [step.seconds for step in replan_seconds(mission, mission.horizon, 5, seed)]
    exact = statistics.median(cold)
    median, slow = milliseconds(warm)
    summary = (
        f"On the unicycle mission at 10 Hz, {len(warm)} steps take {median} ms in the median and "
        f"{slow} ms at the 99th percentile. `exact` from a random start takes {exact:.2f} s, which is "
        f"{exact / statistics.median(warm):.0f}× the median step."
    )
    report("patrol")
    length = 240 if options.quick else 3600
    replans, _ = with_peak_memory(patrol, length)
    rows = []
    for quarter in range(4):
        _, _, times, memory = zip(*[r for r in replans if int(4 * r[0] / length) == quarter], strict=True)
        minutes = f"{quarter * length // 240} to {(quarter + 1) * length // 240}"
        rows.append([minutes, *milliseconds(times), f"{memory[-1]:.0f}"])
    header = ["patrol, minutes", "step, median ms", "99th percentile ms", "resident MB at the end"]
    return "\n\n".join(["### Replanning", summary, table(header, rows)])
