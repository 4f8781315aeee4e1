"""The exact NLP in the loop: what its warm start saves, on the same replanning problems."""

from __future__ import annotations

import argparse
import math
import statistics
import time
from collections.abc import Iterator
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.paper_missions import paper_mission
from benchmarks.tables import progress, table
from stl_planner import Mission, Navigator
from stl_planner.execution.replanner import Replanner
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.solvers.interface import Guess
from stl_planner.simulation.base import Disturbances, SimulatedBase

NOISE = 0.01
WARM, STATES, COLD = "warm: states, ρ, λ and multipliers", "the states alone", "cold: a search's first plan"
_MISSIONS = (("unicycle", 5, 250), ("two-target", 1, 25), ("door-puzzle", 1, 25), ("delivery", 1, 6))
"""Each with its replans a step, and how many of them are solved again at most."""
_QUICK_REPLANS = 10


class Solve(NamedTuple):
    iterations: int
    seconds: float
    is_verified: bool


def replans(mission: Mission, ticks: int, count: int) -> list[tuple[PlanningProblem, Guess]]:
    """The problem and guess of each of the first `count` warm replans, as `exact` drives under noise."""
    base = SimulatedBase(mission, Disturbances(NOISE, ticks=ticks), 0)
    navigator = Navigator(mission, "exact", replan_period=base.period)
    with patch.object(Replanner, "warm", autospec=True, side_effect=Replanner.warm) as warm:
        while warm.call_count < count and base.time < mission.dt * (mission.steps or math.inf):
            base.obey(navigator)
    calls = [call.args for call in warm.call_args_list[:count]]
    return [(problem, previous.shifted(problem)) for _, problem, previous, _ in calls]


def compare(mission: Mission, ticks: int, count: int) -> tuple[dict[str, list[Solve]], list[float]]:
    """The solves of the first `count` replans from each start, interleaved; and the seconds of each build."""
    driver, builds, built = Replanner(mission, method="exact").driver, [], None
    solves: dict[str, list[Solve]] = {WARM: [], STATES: [], COLD: []}
    for problem, guess in replans(mission, ticks, count):
        # A cancelled solve builds the NLP and takes no step. So no start is charged for the build.
        started = time.perf_counter()
        driver.solver.solve(problem, guess, Deadline(cancelled=lambda: True))
        if built is not (built := driver.solver.nlp(problem)):
            builds.append(time.perf_counter() - started)
        driver.solver.solve(problem, Guess(guess.variables), Deadline(cancelled=lambda: True))
        for start, runs in solves.items():
            clock = Deadline()
            if start == COLD:
                outcome = driver.cold(problem, clock, seed=0, improvement=0.0)
            else:
                outcome = driver.warm(problem, guess if start == WARM else Guess(guess.variables), clock)
            # Only the NLP's own plans count, and not the search's plan that a robot falls back on.
            runs.append(
                Solve(outcome.iterations, clock.elapsed, outcome.satisfied and outcome.iterations > 0)
            )
    return solves, builds


def _rows(name: str, solves: dict[str, list[Solve]]) -> Iterator[list[object]]:
    warm = statistics.median(solve.seconds for solve in solves[WARM])
    for start, runs in solves.items():
        seconds = statistics.median(solve.seconds for solve in runs)
        iterations = [solve.iterations for solve in runs if solve.iterations] or [0]
        verified = f"{sum(solve.is_verified for solve in runs)} of {len(runs)}"
        figures = [f"{statistics.median(iterations):g}", max(iterations), f"{seconds:.3f}"]
        yield [name, start, verified, *figures, f"{seconds / warm:.1f}×"]


def run(options: argparse.Namespace) -> str:
    rows, builds = [], []
    for name, ticks, count in progress("warm starts", _MISSIONS[:2] if options.quick else _MISSIONS):
        solves, seconds = compare(paper_mission(name), ticks, _QUICK_REPLANS if options.quick else count)
        rows += _rows(name, solves)
        builds.append(f"{statistics.median(seconds):.3f} s for {name}")
    header = ["mission", "start", "verified", "iterations, median", "most", "median seconds", "over warm"]
    building = f"Building the NLP, once a step, takes a median of {', '.join(builds)}."
    return "\n\n".join(["### The exact NLP in the loop", table(header, rows), building])
