"""Planning on Nav2's maps, and how its cost grows with their cells."""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.map_missions import NAV2_MAPS, MapMissions, finer, least_gap
from benchmarks.memory import with_peak_memory
from benchmarks.replanning import milliseconds, replan_seconds
from benchmarks.tables import progress, table
from stl_planner import Planner, load_map, plan
from stl_planner.world.occupancy import Grid

ROBOTS = {"depot": (0.22, 1.0), "tb3_sandbox": (0.15, 0.4)}
"""The robot's radius and top speed on each map."""


def missions_on(name: str) -> MapMissions:
    return MapMissions(load_map(NAV2_MAPS / f"{name}.yaml"), *ROBOTS[name])


def _random_row(name: str, count: int) -> list[object]:
    writer = missions_on(name)
    results = [(mission := writer.mission(seed), plan(mission)) for seed in progress(name, range(count))]
    solved = [(mission, result) for mission, result in results if result.satisfied]
    gaps = [least_gap(mission, result.trace) for mission, result in solved]
    first = statistics.median(result.first_plan_time for _, result in solved)
    contacts = sum(gap < 0 for gap in gaps)
    return [
        name,
        f"{len(solved)} of {count}",
        contacts,
        f"{min(gaps):.3f}",
        f"{np.median(gaps):.3f}",
        f"{first:.2f}",
    ]


def _save(grid: Grid, path: Path) -> None:
    Image.fromarray(np.where(grid.blocked, 0, 254).astype(np.uint8)[::-1]).save(path.with_suffix(".pgm"))
    keys = {
        "image": path.with_suffix(".pgm").name,
        "resolution": grid.resolution,
        "origin": list(grid.origin),
    }
    keys.update(negate=0, occupied_thresh=0.65, free_thresh=0.25)
    path.write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))


def three_stops(path: Path) -> list[str]:
    """Loading takes in all that is done once a map: reading it, its walls and its distance field."""
    mission, loads = missions_on("depot").mission(0, stops=3, steps=120), []
    for _ in range(5):
        started = time.perf_counter()
        world = load_map(path)
        world.distance(np.zeros((1, 2)), np.zeros((1, 2)))
        world.approximate_distance(np.zeros((1, 2)))
        loads.append(time.perf_counter() - started)
    first = Planner(mission.replace(map=load_map(path))).plan(first_only=True)
    replans = [step.seconds for step in replan_seconds(mission.replace(map=world), mission.horizon, 2)]
    cells = f"{world.grids[0].cells.size:,}"
    return [
        cells,
        f"{1000 * statistics.median(loads):.0f}",
        f"{first.solve_time:.2f}",
        *milliseconds(replans),
    ]


def run(options: argparse.Namespace) -> str:
    if not (NAV2_MAPS / "depot.yaml").exists():
        return "### Maps\n\nSkipped: Nav2's `depot` and `tb3_sandbox` are not in `../shared/maps`."
    planned = [_random_row(name, 3 if options.quick else 50) for name in ROBOTS]
    sizes = []
    with tempfile.TemporaryDirectory() as folder:
        for factor in (1, 10):
            path = Path(folder, f"depot{factor}.yaml")
            depot = load_map(NAV2_MAPS / "depot.yaml")
            _save((depot if factor == 1 else finer(depot, factor)).grids[0], path)
            row, peak = with_peak_memory(three_stops, path)
            sizes.append([*row, f"{peak:.0f}"])
    return "\n\n".join(
        [
            "### Maps",
            table(
                ["map", "planned", "contacts", "least gap, m", "median least gap", "first plan, median s"],
                planned,
            ),
            "Three stops and 120 steps on `depot`, and on the same map with ten times the cells:",
            table(
                ["cells", "load, ms", "first plan, s", "step, median ms", "99th percentile", "peak MB"],
                sizes,
            ),
        ]
    )
