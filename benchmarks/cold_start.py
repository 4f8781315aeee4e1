"""Cold starts beyond the paper's missions: random ones, many targets, a long horizon and mazes."""

from __future__ import annotations

import argparse
import statistics

import numpy as np

from benchmarks.dense import satisfies
from benchmarks.memory import with_peak_memory
from benchmarks.random_missions import random_mission
from benchmarks.scenarios import errand, key_maze, many_targets
from benchmarks.tables import progress, table
from stl_planner import Mission, Planner, plan


def first_plan_seconds(mission: Mission) -> float:
    result = Planner(mission).plan(first_only=True)
    return result.solve_time if result.satisfied else float("nan")


def errand_seconds(dt: float) -> float:
    seconds = statistics.median(first_plan_seconds(errand(dt)) for _ in range(5))
    plan(errand(dt))
    return seconds


def _row(label: str, missions: list[Mission]) -> list[object]:
    results = [plan(mission) for mission in progress(label, missions)]
    solved = [(m, r) for m, r in zip(missions, results, strict=True) if r.satisfied]
    firsts, totals = [r.first_plan_time for _, r in solved], [r.solve_time for r in results]
    seconds = [f"{statistic(times):.2f}" for times in (firsts, totals) for statistic in (np.median, np.max)]
    false = sum(not satisfies(mission, result.trace) for mission, result in solved)
    return [label, f"{len(solved)} of {len(missions)}", false, *seconds]


def run(options: argparse.Namespace) -> str:
    count = 10 if options.quick else 300
    rows = [
        _row("random", [random_mission(seed) for seed in range(count)]),
        _row("random, tight", [random_mission(1000 + seed, 1.0, 0.02) for seed in range(count // 3)]),
        _row("12 targets, 150 steps", [many_targets(seed) for seed in range(count // 30 + 1)]),
        _row("maze with 5 keys, 110 steps", [key_maze(seed) for seed in range(count // 30 + 1)]),
    ]
    header = [
        "missions",
        "solved",
        "falsely",
        "first plan, median s",
        "most s",
        "best plan, median s",
        "most s",
    ]
    (short, _), (long, megabytes) = (with_peak_memory(errand_seconds, dt) for dt in (1.0, 0.1))
    scaling = (
        f"The errand takes {short:.2f} s to a first plan at T=50 and {long:.2f} s at T=500, which is "
        f"{long / short:.1f}× as long. The process that plans it at T=500 peaks at {megabytes:.0f} MB."
    )
    return "\n\n".join(["### Cold starts", table(header, rows), scaling])
