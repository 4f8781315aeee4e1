"""One drive of a mission on a base, its outcome by the judge, and many such drives at once."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from benchmarks import judge
from benchmarks.dense import margin
from benchmarks.drivers import Driver, Velocity
from benchmarks.errands import PERIOD
from benchmarks.map_missions import least_gap_along
from benchmarks.mobile_base import ACCELERATIONS, COLUMNS, STEP, MobileBase
from benchmarks.tables import progress, report
from stl_planner import ExecutionState, Mission, Trace

T = TypeVar("T")

_VERDICTS = (ExecutionState.SUCCEEDED, ExecutionState.VIOLATED)
_MOVING = (ExecutionState.EXECUTING, ExecutionState.RECOVERING)
_GRACE = 2.0
"""Seconds past the horizon that a driver gets to give its verdict."""
_RATE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Outcome:
    """What came of a drive. Times are in seconds from its start."""

    mission: Mission
    trace: Trace
    """The true motion."""
    faults: list[str]
    """What the judge holds against it."""
    reports: list[tuple[float, ExecutionState, str]]
    """The time, state and message of each change of the reported state."""
    rate_breaks: list[float]
    """When a command differed from the one before by more than the rate limits, but for emergency stops."""
    contacts: int
    held_at: float | None

    @property
    def satisfied(self) -> bool:
        return not self.faults

    @property
    def claimed(self) -> bool:
        return any(state is ExecutionState.SUCCEEDED for _, state, _ in self.reports)

    @property
    def stops(self) -> list[float]:
        """When the robot lost its plan before the verdict."""
        changes = zip(self.reports, self.reports[1:], strict=False)
        return [
            now[0] for before, now in changes if before[1] in _MOVING and now[1] not in _MOVING + _VERDICTS
        ]

    def __str__(self) -> str:
        reported = self.reports[-1][1].name if self.reports else "nothing"
        verdict = "satisfied" if self.satisfied else f"NOT satisfied ({'; '.join(self.faults)})"
        return f"{verdict}, reported {reported}, {len(self.stops)} stops, {len(self.rate_breaks)} rate breaks"


def faults_of(mission: Mission, log: np.ndarray) -> list[str]:
    """The clauses that a base's log fails, and any touch of the map. After its log, the base stands."""
    parts = round(mission.dt / STEP)
    standing = np.tile([*log[-1, :3], 0.0, 0.0], (max((mission.steps + 1) * parts + 1 - len(log), 0), 1))
    rows = np.vstack([log, standing])[parts * np.arange(mission.steps + 1)[:, None] + np.arange(parts + 1)]
    values = dict(zip(COLUMNS, np.moveaxis(rows, 2, 0), strict=True))
    drive = judge.RecordedDrive(values, mission.robot.radius)
    margins = {clause.formula.text: margin(mission, clause.formula, drive) for clause in mission.clauses}
    if mission.map is not None:
        margins["the map"] = least_gap_along(mission, log[: mission.steps * parts + 1, :2] @ [1, 1j])
    return [f"{name} by {-value:.3f}" for name, value in margins.items() if value < -judge.ROUNDING]


class Run:
    """A driver that commands a base every `period` seconds, until there is a verdict and the base stands."""

    def __init__(self, mission: Mission, base: MobileBase, driver: Driver, period: float = PERIOD) -> None:
        self.mission, self.base, self.driver, self._period = mission, base, driver, period
        self.command: Velocity = (0.0, 0.0)
        self._reports: list[tuple[float, ExecutionState, str]] = []
        self._rate_breaks: list[float] = []

    @property
    def has_verdict(self) -> bool:
        return bool(self._reports) and self._reports[-1][1] in _VERDICTS

    @property
    def is_over(self) -> bool:
        is_late = self.base.time > self.mission.steps * self.mission.dt + _GRACE
        return is_late or (self.has_verdict and self.base.is_at_rest)

    def tick(self) -> None:
        time, before = self.base.time, self.command
        self.command = self.driver.command(time, *self.base.read())
        status = self.driver.status
        if status is not None and not (self._reports and self._reports[-1][1] is status.state):
            self._reports.append((time, status.state, status.message))
        is_emergency = status is not None and status.state is ExecutionState.STOPPED and not any(self.command)
        changes = zip(self.command, before, ACCELERATIONS.values(), strict=True)
        if not is_emergency and any(
            abs(a - b) > rate * self._period + _RATE_TOLERANCE for a, b, rate in changes
        ):
            self._rate_breaks.append(time)
        self.base.drive(self.command, self._period)

    def finish(self) -> Outcome:
        """Drives to the end, and judges."""
        while not self.is_over:
            self.tick()
        log, contacts = np.array(self.base.log), self.base.contacts
        faults = faults_of(self.mission, log) + [f"{contacts} contacts"] * (contacts > 0)
        trace = Trace.of(self.mission.robot, STEP * np.arange(len(log)), log)
        return Outcome(
            self.mission, trace, faults, self._reports, self._rate_breaks, contacts, self.base.held_at
        )


@dataclass(frozen=True)
class Score:
    """The counts that a table shows of one outcome, and its description."""

    satisfied: bool
    claimed: bool
    rate_breaks: int
    stops: int
    contacts: int
    text: str

    @classmethod
    def of(cls, outcome: Outcome) -> Score:
        counts = len(outcome.rate_breaks), len(outcome.stops), outcome.contacts
        return cls(outcome.satisfied, outcome.claimed, *counts, str(outcome))


SCORE_HEADER = ("satisfied", "falsely reported", "commands over the rate limits", "unplanned stops")


def score_cells(name: str, scores: Sequence[Score]) -> list[object]:
    """The cells under `SCORE_HEADER` for seeds from 0. Seeds with any flaw are listed on standard error."""
    for seed, score in enumerate(scores):
        if not (score.satisfied and score.claimed) or score.rate_breaks or score.stops:
            report(f"{name} {seed}: {score.text}")
    if failed := [str(seed) for seed, score in enumerate(scores) if not score.satisfied]:
        report(f"{name}, failing seeds: {' '.join(failed)}")
    return [
        f"{len(scores) - len(failed)} of {len(scores)}",
        sum(score.claimed and not score.satisfied for score in scores),
        sum(score.rate_breaks for score in scores),
        sum(score.stops for score in scores),
    ]


def for_seeds(name: str, function: Callable[[int], T], seeds: int | Sequence[int]) -> list[T]:
    """`function` of each seed, or of that many seeds from 0, on all cores."""
    seeds = range(seeds) if isinstance(seeds, int) else seeds
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        futures = [pool.submit(function, seed) for seed in seeds]
        for seed, future in zip(seeds, progress(name, futures), strict=True):
            if future.exception() is not None:
                pool.shutdown(cancel_futures=True)
                raise RuntimeError(f"{name} {seed} raised an error") from future.exception()
        return [future.result() for future in futures]
