"""The mission files in `missions/`, each a use of a team. Those in `missions/impossible/` have no plan."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.tables import report, table
from benchmarks.teams.runs import attempt, summary
from stl_planner import Mission, load_mission

FOLDER = Path(__file__).parent / "missions"
IMPOSSIBLE = FOLDER / "impossible"
_TIME_LIMIT = 30.0
_TIME_LIMIT_IF_IMPOSSIBLE = 10.0
_MAP = re.compile(r"^map: (?:\{file: )?([^,\n]+)", re.MULTILINE)


def missions(folder: Path = FOLDER) -> Iterator[Mission]:
    """Those whose map is absent are skipped."""
    for path in sorted(folder.glob("*.yaml")):
        if absent := [name for name in _MAP.findall(path.read_text()) if not (folder / name).exists()]:
            report(f"{path.stem}: skipped, as there is no {absent[0]}")
        else:
            yield load_mission(path)


def run(options: argparse.Namespace) -> str:
    every = 15 if options.quick else 1
    possible = [attempt(mission, _TIME_LIMIT) for mission in list(missions())[::every]]
    impossible = [
        attempt(mission, _TIME_LIMIT_IF_IMPOSSIBLE) for mission in list(missions(IMPOSSIBLE))[::every]
    ]
    rows = [[each.name, each.status.value, f"{each.seconds:.2f}"] for each in impossible]
    tables = (
        summary("missions", {"use cases": possible}),
        table(["impossible mission", "answer", "seconds"], rows),
    )
    return "\n\n".join(["### Use cases", *tables])
