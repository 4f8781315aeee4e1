"""Errands and `delivery` on a base with delay, limited acceleration, a speed error and noisy poses."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import judge
from benchmarks.drivers import PlanTracker, SlowComputer, TimedNavigator
from benchmarks.errands import Errand, delivery, random_errand, start_of, top_speeds
from benchmarks.flat_out import Stop, fastest_times
from benchmarks.mobile_base import KinematicBase
from benchmarks.runs import SCORE_HEADER, Outcome, Run, Score, for_seeds, score_cells
from benchmarks.tables import report, table
from stl_planner import Mission, Trace, plan

SLOWDOWN = 10.0
_HELD_BETWEEN = 0.05, 0.85
"""Where the hold-up may come, in shares of the flat-out drive's distance. A plan's way may be shorter."""


class Arrivals(NamedTuple):
    """Seconds until the last stop is reached: flat out on the plan's path, by the plan, and by the robot."""

    flat_out: float
    planned: float
    driven: float


def held_up_base(errand: Errand, seed: int) -> KinematicBase:
    share = np.random.default_rng([seed, 2]).uniform(*_HELD_BETWEEN)
    return KinematicBase(start_of(errand.mission), seed, held_after=share * errand.distance)


def _navigated(mission: Mission, base: KinematicBase, seed: int) -> Outcome:
    return Run(mission, base, TimedNavigator(mission, seed=seed)).finish()


def errand_outcome(seed: int) -> Outcome:
    errand = random_errand(seed)
    return _navigated(errand.mission, held_up_base(errand, seed), seed)


def undisturbed_outcome(seed: int) -> Outcome:
    """The same errand without its hold-up."""
    mission = random_errand(seed).mission
    return _navigated(mission, KinematicBase(start_of(mission), seed), seed)


def delivery_outcome(seed: int) -> Outcome:
    mission = delivery()
    return _navigated(mission, KinematicBase(start_of(mission), seed), seed)


def slow_outcome(seed: int) -> Outcome:
    """It depends on measured CPU times, so the same seed gives a similar run, not the same one."""
    mission = delivery()
    return Run(
        mission, KinematicBase(start_of(mission), seed), SlowComputer(mission, SLOWDOWN, seed)
    ).finish()


def with_first_plan_alone(mission: Mission, bases: Sequence[KinematicBase], seed: int) -> tuple[Score, bool]:
    """The navigator's score on one base, and whether its first plan satisfies the mission on the other."""
    navigator = TimedNavigator(mission, seed=seed)
    score, first = Score.of(Run(mission, bases[0], navigator).finish()), navigator.first_plan
    return score, first is not None and Run(mission, bases[1], PlanTracker(mission, first)).finish().satisfied


def arrivals(errand: Errand, outcome: Outcome, seed: int) -> Arrivals:
    """What does not arrive takes infinitely long. Without a plan, there is no flat-out time either."""
    mission, result = errand.mission, plan(errand.mission, seed=seed)
    if not result.satisfied:
        return Arrivals(math.nan, math.inf, math.inf)
    dense = judge.Drive(mission.robot.start, result.inputs, mission.dt).values
    path = {name: np.append(rows[:-1, :-1], rows[-1, 0]) for name, rows in dense.items()}
    *earlier, (end, _, _) = _stays(errand.stops, path["t"], path["x"], path["y"])
    distance = np.append(0.0, np.cumsum(path["v"][:-1] * np.diff(path["t"])))
    times = fastest_times(distance[: end + 1], path["theta"][: end + 1], top_speeds(mission.robot))
    waits = sum(max(dwell - times[min(last, end)] + times[first], 0.0) for first, last, dwell in earlier)
    driven = _arrival(errand.stops, outcome.trace) if outcome.satisfied else math.inf
    return Arrivals(float(times[-1] + waits), float(path["t"][end]), driven)


def _stays(
    stops: list[Stop], times: np.ndarray, x: np.ndarray, y: np.ndarray
) -> list[tuple[int, int, float]]:
    """The first index, the last index and the dwell of the stay at each stop, in the order of the drive."""
    return sorted((*stop.stay(times, x, y), stop.dwell) for stop in stops)


def _arrival(stops: list[Stop], trace: Trace) -> float:
    # The robot stands where its trace ends.
    x, y = (np.append(trace.states[name], trace.states[name][-1]) for name in "xy")
    return float(trace.times[_stays(stops, np.append(trace.times, math.inf), x, y)[-1][0]])


def _errand_scores(seed: int) -> tuple[Score, bool]:
    errand = random_errand(seed)
    bases = [held_up_base(errand, seed) for _ in range(2)]
    scores = with_first_plan_alone(errand.mission, bases, seed)
    if scores[0].satisfied and bases[0].held_at is None:
        report(f"errand {seed}: it ended before its hold-up")
    return scores


def _delivery_scores(seed: int) -> tuple[Score, bool]:
    mission = delivery()
    return with_first_plan_alone(mission, [KinematicBase(start_of(mission), seed) for _ in range(2)], seed)


def _slow_score(seed: int) -> Score:
    return Score.of(slow_outcome(seed))


def _arrivals(seed: int) -> Arrivals:
    return arrivals(random_errand(seed), undisturbed_outcome(seed), seed)


def _arrival_table(count: int) -> str:
    runs = for_seeds("undisturbed", _arrivals, count)
    ratios = np.nan_to_num(
        [(run.planned / run.flat_out, run.driven / run.flat_out) for run in runs],
        nan=math.inf,
        posinf=math.inf,
    )
    for seed in np.argsort(-ratios[:, 1])[:5]:
        report(f"undisturbed {seed}, among the latest: {runs[seed]}")
    quantiles = np.quantile(ratios, [0.5, 0.9, 1.0], axis=0, method="higher").T
    rows = [
        [name, *(f"{ratio:.2f}×" if ratio < math.inf else "never" for ratio in row)]
        for name, row in zip(("as planned", "as driven"), quantiles, strict=True)
    ]
    return table([f"arrival over flat out, {count} errands", "median", "90th percentile", "most"], rows)


def run(options: argparse.Namespace) -> str:
    errands, deliveries, slow, undisturbed = (8, 2, 2, 4) if options.quick else (200, 50, 10, 50)
    rows = []
    for name, title, function, count in (
        ("errand", "errands with a hold-up", _errand_scores, errands),
        ("delivery", "`delivery`", _delivery_scores, deliveries),
    ):
        scores, alone = zip(*for_seeds(name, function, options.runs or count), strict=True)
        rows.append([title, *score_cells(name, scores), f"{sum(alone)} of {len(alone)}"])
    scores = for_seeds("slow", _slow_score, options.runs or slow)
    rows.append([f"`delivery`, solves {SLOWDOWN:g} times as slow", *score_cells("slow", scores), "-"])
    header = ["missions", *SCORE_HEADER, "satisfied by the first plan alone"]
    return "\n\n".join(["### Closed loop", table(header, rows), _arrival_table(options.runs or undisturbed)])
