"""Cold starts among regions that move, on random missions that are known to have a plan."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from benchmarks import judge
from benchmarks.dense import margin
from benchmarks.moving_missions import moving_mission
from benchmarks.tables import progress, report, table
from stl_planner import Mission, Status, Trace, plan


def is_sound(mission: Mission, trace: Trace) -> bool:
    """Whether the judge agrees."""
    robot = mission.robot
    drive = judge.Drive(robot.start, trace.inputs, mission.dt, robot.radius)
    drive = replace(drive, parts=256, wheelbase=robot.parameters.get("wheelbase", 1.0))
    return margin(mission, mission.spec, drive) >= -judge.ROUNDING and drive.keeps(robot.limits, True)


def _row(label: str, missions: list[Mission]) -> list[object]:
    results = [plan(mission) for mission in progress(label, missions)]
    pairs = list(zip(missions, results, strict=True))
    for mission, result in pairs:
        if not result.satisfied:
            report(f"{label}, {mission.name}: {result.message}")
    solved = [(mission, result) for mission, result in pairs if result.satisfied]
    false = sum(not is_sound(mission, result.trace) for mission, result in solved)
    refuted = sum(result.status is Status.INFEASIBLE for result in results)
    robustness = np.median([result.robustness for _, result in solved])
    seconds = np.percentile([result.first_plan_time for _, result in solved], [50, 95, 100])
    figures = [f"{value:.2f}" for value in (robustness, *seconds)]
    return [label, f"{len(solved)} of {len(missions)}", false, refuted, *figures]


def run(options: argparse.Namespace) -> str:
    count = options.runs or (6 if options.quick else 120)
    rows = [
        _row("brisk", [moving_mission(seed) for seed in range(5000, 5000 + count)]),
        _row("thrifty", [moving_mission(seed, "thrifty") for seed in range(6000, 6000 + count // 2)]),
        _row("brisk, tight", [moving_mission(7000 + seed, "brisk", 1.0, 0.02) for seed in range(count // 2)]),
    ]
    header = ["missions", "solved", "falsely", "called infeasible", "median robustness"]
    return "\n\n".join(["### Moving regions", table([*header, "first plan, median s", "95%", "most"], rows)])
