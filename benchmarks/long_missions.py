"""Whether a ten-minute tour costs more than a 30 s errand: for each step, and until the robot first moves."""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable

import numpy as np

from benchmarks.drivers import TimedNavigator
from benchmarks.errands import PERIOD, start_of, with_rate_limits
from benchmarks.map_missions import NAV2_MAPS
from benchmarks.mobile_base import KinematicBase
from benchmarks.runs import Outcome, Run
from benchmarks.tables import progress, report, table
from stl_planner import Box, Circle, Mission, load_mission

TOUR = NAV2_MAPS.parent / "faults" / "manners" / "willow_tour.yaml"
"""A tour of the Willow Garage office. Neither it nor its map is part of this project."""
_MOVING = 0.01
"""The speed or turn rate, in m/s or rad/s, from which a command sets the robot off."""


def tour() -> Mission:
    """It is loaded anew each time, so that no run profits from what another has computed of the map."""
    return with_rate_limits(load_mission(TOUR))


def errand_on_map() -> Mission:
    """The tour's robot, map and start, with one stop on the way to the tour's first."""
    regions = {"goal": Circle((19.15, 29.75), 0.4)}
    return tour().replace(spec="eventually[0,28] always[0,2] goal", regions=regions, horizon=30)


def errand_in_the_open() -> Mission:
    """The same without the map, round one obstacle."""
    robot = tour().robot.replace(start={})
    regions = {"goal": Circle((8, 0), 0.4), "block": Box((3, 5), (-0.8, 1))}
    return Mission("eventually[0,28] always[0,2] goal and always not block", robot, regions=regions)


_ERRANDS = {"30 s errand on the Willow map": errand_on_map, "30 s errand in the open": errand_in_the_open}
_MISSIONS = {**_ERRANDS, "Willow tour": tour}


def _started(mission: Mission, seed: int) -> Run:
    return Run(mission, KinematicBase(start_of(mission), seed), TimedNavigator(mission, seed=seed))


def tour_outcome(seed: int) -> Outcome:
    return _started(tour(), seed).finish()


def seconds_until_moving(mission: Mission, seed: int) -> float:
    """From the loaded mission to the first command that moves. A step that stands lasts a period at least."""
    started = time.perf_counter()
    run = _started(mission, seed)
    building = time.perf_counter() - started
    while max(map(abs, run.command)) < _MOVING:
        if run.is_over:
            return float("inf")
        run.tick()
    *standing, last = run.driver.seconds
    return building + sum(max(seconds, PERIOD) for seconds in standing) + last


class _Repeated:
    """Drives a mission again and again, with seeds from 0. `seconds` has each step up to a verdict."""

    def __init__(self, name: str, mission: Callable[[], Mission]) -> None:
        self._name, self._mission, self._run = name, mission, None
        self.seconds: list[float] = []
        self.outcomes: list[Outcome] = []

    def tick(self) -> None:
        self._run = self._run or _started(self._mission(), len(self.outcomes))
        self._run.tick()
        self.seconds.append(self._run.driver.seconds[-1])
        if self._run.has_verdict or self._run.is_over:
            outcome, self._run = self._run.finish(), None
            if not outcome.satisfied or outcome.stops:
                report(f"{self._name}, seed {len(self.outcomes)}: {outcome}")
            self.outcomes.append(outcome)


def run(options: argparse.Namespace) -> str:
    if not TOUR.exists():
        return "### Long missions\n\nSkipped: `../shared/faults/manners/willow_tour.yaml` is absent."
    # The first plan of a process also pays for its imports.
    seconds_until_moving(errand_on_map(), 0)
    starts = {name: [] for name in _MISSIONS}
    for seed in progress("setting off", range(1 if options.quick else 5)):
        for name, mission in _MISSIONS.items():
            starts[name].append(seconds_until_moving(mission(), seed))
    drives = {name: _Repeated(name, mission) for name, mission in _MISSIONS.items()}
    # Interleaved, so that a change in the machine's speed affects all alike.
    for _ in progress("long missions", range(310 if options.quick else round(tour().horizon / PERIOD) + 1)):
        if not drives["Willow tour"].outcomes:
            for drive in drives.values():
                drive.tick()
    rows, figures = [], {}
    for name, drive in drives.items():
        median, slow, most = 1000 * np.percentile(drive.seconds, [50, 99, 100])
        start = statistics.median(starts[name])
        figures[name] = median, slow, start
        done = f"{sum(outcome.satisfied for outcome in drive.outcomes)} of {len(drive.outcomes)}"
        rows.append(
            [name, done, len(drive.seconds), f"{median:.1f}", f"{slow:.1f}", f"{most:.0f}", f"{start:.2f}"]
        )
    ratios = [
        [
            name,
            *(
                f"{ratio:.1f}×"
                for ratio in np.divide(figures["Willow tour"], np.take(figures[name], [0, 0, 2]))
            ),
        ]
        for name in _ERRANDS
    ]
    header = [
        "mission",
        "satisfied",
        "steps",
        "step, median ms",
        "99th percentile",
        "most",
        "until it moves, s",
    ]
    over = ["the tour over", "median step", "99th percentile over the errand's median", "time until it moves"]
    return "\n\n".join(["### Long missions", table(header, rows), table(over, ratios)])
