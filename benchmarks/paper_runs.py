"""One timed and verified solve of a paper mission, by each of the methods."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import peer
from benchmarks.capped import run_capped
from benchmarks.paper_missions import paper_mission
from stl_planner.arrays import Floats
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.methods import METHODS
from stl_planner.planning.planner import plan
from stl_planner.planning.solvers.interface import Guess, SolverOptions

SHARPNESS = 25.0
_UNLIMITED = {"x": (0.0, 10.0), "y": (0.0, 10.0), "theta": (-math.pi, math.pi)}
"""Where random starts are drawn from for the unicycle's states, which have no limits."""


class Run(NamedTuple):
    """Without a verified plan there is no objective. A capped run's `seconds` are a lower bound."""

    seconds: float
    is_capped: bool
    objective: float | None = None
    robustness: float | None = None
    gap: float | None = None
    variables: Floats | None = None


def cold_run(
    name: str, steps: int | None, method: str, cap: float, seed: int = 0, guess: Floats | None = None
) -> Run:
    """Timed from the loaded mission to the verified plan."""
    mission = paper_mission(name, steps)
    trace = None if guess is None else Trace.of(mission.robot, PlanningProblem.of(mission).times, guess)
    started = time.perf_counter()
    result = plan(mission, method=method, guess=trace, time_limit=cap, seed=seed)
    seconds = time.perf_counter() - started
    if not result.satisfied or result.trace is None:
        return Run(seconds, seconds >= cap)
    variables = result.trace.table(mission.robot)
    return Run(seconds, seconds >= cap, result.objective, result.robustness, result.gap, variables)


def nlp_runs(mission: Mission, method: str, guesses: list[Floats], cap: float) -> Iterator[Run]:
    """`exact` or `smooth` from each guess. As for the peer, the solve is timed and the build is not."""
    stage, problem = Stage(mission), PlanningProblem.of(mission)
    solver = METHODS[method].solver(stage, SolverOptions(sharpness=SHARPNESS))
    for guess in map(Guess, guesses):
        # The NLP is built on first use. A cancelled solve does that, and takes no step.
        solver.solve(problem, guess, Deadline(cancelled=lambda: True))
        deadline = Deadline(cap)
        outcome = solver.solve(problem, guess, deadline)
        yield _judged(problem, outcome.variables, deadline.elapsed, deadline.has_passed)


def peer_run(name: str, steps: int, guess: Floats, cap: float) -> Run:
    try:
        outcome, seconds = run_capped(peer.prepare, (name, steps, guess), cap)
    except RuntimeError:
        # The child has printed why. Its time is unknown, and the other rows are still worth having.
        return Run(math.nan, False)
    if outcome is None:
        return Run(seconds, True)
    return _judged(
        PlanningProblem.of(paper_mission(name, steps)), outcome.variables, seconds, False, peer.TOLERANCE
    )


def random_guesses(mission: Mission, count: int) -> list[Floats]:
    """Every state and input drawn uniformly and on its own, the same on each run."""
    robot = mission.robot
    low, high = np.array([robot.limits.get(name) or _UNLIMITED[name] for name in robot.variables]).T
    shape = PlanningProblem.of(mission).steps + 1, len(low)
    return [np.random.default_rng(seed).uniform(low, high, shape) for seed in range(count)]


def _judged(
    problem: PlanningProblem, variables: Floats | None, seconds: float, is_capped: bool, slack: float = 0.0
) -> Run:
    """The verifier's reading of the inputs. With `slack`, spec and limits may be missed by that much."""
    verdict = None if variables is None else verify(problem, variables[:, len(problem.start) :])
    if verdict is None or verdict.trace is None:
        return Run(seconds, is_capped)
    driven = verdict.trace.table(problem.mission.robot)
    lower, upper = problem.mission.robot.bounds
    miss = max(-verdict.robustness, np.max(lower - driven), np.max(driven - upper))
    if not (verdict.satisfied or miss < slack):
        return Run(seconds, is_capped)
    objective = problem.mission.objective.value(driven, verdict.robustness)
    return Run(seconds, is_capped, objective, verdict.robustness, variables=driven)
