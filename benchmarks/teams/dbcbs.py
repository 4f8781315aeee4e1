"""The unicycle discs of db-CBS (IMRCLab/db-CBS), as "reach the goal and stay"."""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import yaml

from benchmarks.teams.runs import DATA, attempt, skipped, summary
from stl_planner import Box, Circle, Mission, Robot

FOLDER = DATA / "dbcbs"
_TITLE = "### db-CBS"
_RADIUS, _SPEED, _TURN_RATE = 0.4, 0.5, 2.0
_GOAL_RADIUS = 0.15
_HORIZON, _STAY = 60.0, 2.0
"""Seconds: of the mission, and the least that a robot stays at its goal."""
_QUICK = ("alcove", "window4", "gen_p10_n8_0")


def mission_of(path: Path) -> Mission:
    """As in db-CBS, the environment's bounds hold for a robot's centre. A goal's heading is left free."""
    problem = yaml.safe_load(path.read_text())
    world = problem["environment"]
    limits = dict(zip("xy", zip(world["min"], world["max"], strict=True), strict=True))
    limits.update(v=(-_SPEED, _SPEED), omega=(-_TURN_RATE, _TURN_RATE))
    regions = {
        f"box{number}": Box(
            *[(c - s / 2, c + s / 2) for c, s in zip(box["center"], box["size"], strict=True)]
        )
        for number, box in enumerate(world["obstacles"])
    }
    clauses, robots = [f"all(always not {name})" for name in regions], {}
    for number, entry in enumerate(problem["robots"]):
        start = dict(zip(("x", "y", "theta"), entry["start"], strict=True))
        robots[f"r{number}"] = Robot(start=start, limits=limits, radius=_RADIUS)
        regions[f"goal{number}"] = Circle(entry["goal"][:2], _GOAL_RADIUS)
        clauses.append(f"eventually[0,{_HORIZON - _STAY:g}] always goal{number}(r{number})")
    name = path.stem.removesuffix("_unicycle_sphere")
    return Mission(" and ".join(clauses), robots=robots, regions=regions, horizon=_HORIZON, name=name)


def missions() -> Iterator[Mission]:
    """From the smallest team to the largest."""
    found = map(mission_of, sorted(FOLDER.glob("*.yaml")))
    yield from sorted(found, key=lambda mission: len(mission.robots))


def run(options: argparse.Namespace) -> str:
    if not FOLDER.exists():
        return skipped(_TITLE, FOLDER)
    groups = defaultdict(list)
    for mission in missions():
        if not options.quick or mission.name in _QUICK:
            is_random = mission.name.startswith("gen_")
            groups[f"random, {len(mission.robots)} robots" if is_random else mission.name].append(
                attempt(mission)
            )
    return f"{_TITLE}\n\n{summary('scenario', groups)}"
