"""One cold plan of a team's mission, what the judge says of it, and a table of many."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.tables import report, table
from benchmarks.teams.judge import TeamMotion, plan_faults
from stl_planner import Mission, Planner, Status

DATA = Path(__file__).resolve().parents[3] / "shared" / "teams"
"""Where other people's scenarios are looked for. They are not part of this project."""
TIME_LIMIT = 60.0
"""Seconds for each mission."""


@dataclass(frozen=True)
class Attempt:
    """What came of planning a mission up to its first verified plan."""

    name: str
    status: Status
    """The planner's answer."""
    faults: tuple[str, ...]
    """What the judge holds against its plan."""
    seconds: float
    """From the loaded mission to the answer, building included."""
    least_gap: float = math.inf
    """Metres between two discs."""

    @property
    def is_planned(self) -> bool:
        return self.status is Status.SATISFIED and not self.faults


def attempt(mission: Mission, time_limit: float = TIME_LIMIT) -> Attempt:
    """Plans and judges, and says on standard error how it went."""
    started = time.perf_counter()
    result = Planner(mission).plan(first_only=True, time_limit=time_limit)
    seconds = time.perf_counter() - started
    if not result.satisfied:
        report(f"{mission.name}: NO PLAN after {seconds:.2f} s ({result.status.value}: {result.message})")
        return Attempt(mission.name, result.status, (), seconds)
    faults = tuple(plan_faults(mission, result.trace))
    report(f"{mission.name}: {seconds:.2f} s" + "".join(f"; FALSE, as {fault}" for fault in faults))
    return Attempt(
        mission.name, result.status, faults, seconds, TeamMotion.of_plan(mission, result.trace).least_gap
    )


def summary(heading: str, groups: Mapping[object, Sequence[Attempt]]) -> str:
    """A table with a row for each group, and the names of the missions that were not planned."""
    header = [heading, "planned", "falsely", "first plan, median s", "slowest", "least gap, m"]
    missed = dict.fromkeys(each.name for group in groups.values() for each in group if not each.is_planned)
    rows = [[label, *_cells(group)] for label, group in groups.items()]
    return table(header, rows) + f"\n\nNot planned: {', '.join(missed)}." * bool(missed)


def _cells(attempts: Sequence[Attempt]) -> list[object]:
    planned = [each for each in attempts if each.is_planned]
    seconds = [each.seconds for each in planned]
    gap = min((each.least_gap for each in planned), default=math.inf)
    return [
        f"{len(planned)} of {len(attempts)}",
        sum(bool(each.faults) for each in attempts),
        *([f"{statistics.median(seconds):.2f}", f"{max(seconds):.2f}"] if planned else ["", ""]),
        f"{gap:.3f}" if gap < math.inf else "",
    ]


def skipped(title: str, path: Path) -> str:
    return f"{title}\n\nSkipped: `{path.name}` is not in `../shared/teams`."
