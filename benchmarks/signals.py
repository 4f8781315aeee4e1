"""Missions with signals on the closed loop's base, and preferences against an exhaustive search."""

from __future__ import annotations

import argparse
import itertools
import math
import statistics
from typing import NamedTuple

import numpy as np

from benchmarks.errands import PERIOD, start_of
from benchmarks.mobile_base import KinematicBase
from benchmarks.runs import for_seeds
from benchmarks.signal_missions import Case, random_case, record_of
from benchmarks.tables import report, table
from stl_planner import Circle, ExecutionState, Mission, Navigator, Robot, plan

_STANDING = 0.01
"""In m/s and rad/s."""


class Outcome(NamedTuple):
    case: Case
    base: KinematicBase
    reports: list[tuple[float, str]]
    claimed: bool
    answers: list[int]
    """For each cue that found the robot standing and made it set off, the steps until its first command."""


def signal_outcome(seed: int) -> Outcome:
    case = random_case(seed)
    mission, base = case.mission, KinematicBase(start_of(case.mission), seed)
    changes = sorted((t, name, x) for name, line in case.signals.items() for t, x in line.changes)
    navigator, reports, claimed, is_moving = Navigator(mission, seed=seed), [], False, []
    while base.time <= mission.horizon + PERIOD:
        due = [(name, value) for time, name, value in changes if 0 <= base.time - time + 1e-6 < PERIOD]
        command = navigator.step(base.time, *base.read(), signals=due)
        for status in navigator.reports:
            claimed |= status.state is ExecutionState.SUCCEEDED
            text = f"{status.state.name} {status.message.partition('; it can afford')[0]}"
            reports += [(base.time, text)] * (not reports or reports[-1][1] != text)
        is_moving.append(max(abs(command.v), abs(command.omega)) > _STANDING)
        base.drive((command.v, command.omega), PERIOD)
    ticks = [round(time / PERIOD) for time in case.cues]
    after = [
        is_moving[tick : tick + round(2 / PERIOD)] for tick in ticks if not any(is_moving[tick - 5 : tick])
    ]
    return Outcome(case, base, reports, claimed, [moves.index(True) for moves in after if any(moves)])


def _score(seed: int) -> tuple[list[str], bool, list[int], str]:
    case, base, reports, claimed, answers = signal_outcome(seed)
    return case.faults(record_of(base)), claimed, answers, reports[-1][1]


def wishful_mission(seed: int) -> Mission:
    """One visit that is due, and four wishes that cannot all be had: visits, a place to avoid, a speed."""
    random = np.random.default_rng([seed, 6])
    regions = {f"p{k}": Circle(tuple(random.uniform(-4, 4, 2).round(1).tolist()), 0.5) for k in range(5)}
    deadline = int(random.integers(12, 24))
    wishes = [f"eventually[0,{random.integers(5, deadline + 1)}] p{k}" for k in range(1, 5)]
    if random.random() < 0.5:
        wishes[random.integers(4)] = f"always abs(v) <= {random.choice([0.4, 0.6, 0.8])}"
    if random.random() < 0.5:
        regions["rug"] = Circle(regions[f"p{random.integers(1, 5)}"].center, 1.2)
        wishes[random.integers(4)] = "always not rug"
    robot = Robot(limits={"v": (0, 1), "omega": (-2, 2)}, radius=0.2)
    return Mission(f"eventually[0,{deadline}] p0", robot, regions=regions, preferences=wishes)


def exhaustive_choice(mission: Mission) -> tuple[bool, ...]:
    """The first subset of the preferences, by falling priority, that has a plan as a part of the spec."""
    for choice in itertools.product([True, False], repeat=len(mission.preferences)):
        clauses = [mission.spec, *itertools.compress(mission.preferences, choice)]
        spec = " and ".join(f"({clause})" for clause in clauses)
        if plan(mission.replace(spec=spec, preferences=(), horizon=mission.steps * mission.dt)).satisfied:
            return choice
    return ()


def _choices(seed: int) -> tuple[tuple[bool, ...], tuple[bool, ...]]:
    mission = wishful_mission(seed)
    return tuple(each.met for each in plan(mission).preferences), exhaustive_choice(mission)


def run(options: argparse.Namespace) -> str:
    seeds = range(options.first, options.first + (options.runs or (4 if options.quick else 200)))
    scores = for_seeds("signals", _score, seeds)
    for seed, (faults, claimed, _, last) in zip(seeds, scores, strict=True):
        if faults or not claimed:
            report(f"signals {seed}: fails {faults}; reported {last}")
    answers = [steps for score in scores for steps in score[2]] or [math.nan]
    drives = [
        f"{sum(claimed and not faults for faults, claimed, *_ in scores)} of {len(seeds)}",
        sum(claimed and bool(faults) for faults, claimed, *_ in scores),
        f"{sum(steps <= 2 for steps in answers)} of {len(answers)}",
        f"{statistics.median(answers):g}",
    ]
    choices = for_seeds("preferences", _choices, seeds[: max(len(seeds) // 4, 1)])
    for seed, (kept, best) in zip(seeds, choices, strict=False):
        if kept != best:
            report(f"preferences {seed}: kept {kept}, and the exhaustive search {best}")
    chosen = [
        len(choices),
        f"{statistics.mean(sum(kept) for kept, _ in choices):.1f} of 4",
        sum(kept == best for kept, best in choices),
    ]
    return "\n\n".join(
        [
            "### Signals and preferences",
            table(
                ["satisfied", "falsely reported", "answers within two periods", "median periods"], [drives]
            ),
            table(["missions", "preferences kept, in the mean", "as in the exhaustive search"], [chosen]),
        ]
    )
