"""The unicycle case R2AMCA of the ten-robot benchmark of Vlahakis et al. (arXiv 2602.17434)."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from itertools import combinations

import yaml

from benchmarks.tables import table
from benchmarks.teams.runs import DATA, attempt, skipped
from stl_planner import Circle, Cost, Mission, Robot

FILE = DATA / "ten_robots.yaml"
_TITLE = "### Ten robots"
_FIRST_X, _SPACING = 1.5, 5.0
_ROWS = {"collect": 1.5, "deliver": 19.0}
"""Robot k's regions are centred at x = `_FIRST_X` + k `_SPACING` and these y. The file has them as prose."""


def missions() -> Iterator[Mission]:
    """The one mission: Euler steps, no limits, the sum of squared inputs, and the spec at samples only."""
    data = yaml.safe_load(FILE.read_text())
    robots = {
        f"r{number}": Robot(start={"x": x, "y": y}, radius=data["separation"] / 2, integrator="euler")
        for number, (x, y) in enumerate(data["starts"])
    }
    obstacles, meet = data["obstacles"], data["meet"]
    regions = {
        f"obstacle{k}": Circle(centre, obstacles["radius"]) for k, centre in enumerate(obstacles["centers"])
    }
    clauses = [f"all(always not {name})" for name in regions]
    for number, robot in enumerate(robots):
        for task, y in _ROWS.items():
            regions[f"{task}{number}"] = Circle((_FIRST_X + _SPACING * number, y), data[task]["radius"])
            clauses.append(f"eventually{data[task]['window']} {task}{number}({robot})")
    for group in meet["groups"]:
        pairs = [f"distance(r{a}, r{b}) <= {meet['distance']}" for a, b in combinations(group, 2)]
        clauses.append(f"eventually{meet['window']} ({' and '.join(pairs)})")
    yield Mission(
        " and ".join(clauses),
        robots=robots,
        regions=regions,
        dt=data["dt"],
        horizon=data["steps"] * data["dt"],
        safety="samples",
        cost=Cost(robustness=0, weights={"v": 1, "omega": 1}),
        name="R2AMCA",
    )


def run(options: argparse.Namespace) -> str:
    if not FILE.exists():
        return skipped(_TITLE, FILE)
    (tried,) = map(attempt, missions())
    published = yaml.safe_load(FILE.read_text())["published_seconds"]["unicycle"][tried.name]
    verdict = "yes" if tried.is_planned else "FALSELY" if tried.faults else "no"
    row = [tried.name, verdict, f"{tried.seconds:.2f}", f"{tried.least_gap:.3f}", published]
    return (
        f"{_TITLE}\n\n{table(['case', 'planned', 'first plan, s', 'least gap, m', 'its authors, s'], [row])}"
    )
