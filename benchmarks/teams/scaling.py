"""How the time to a first plan grows with the team, in the open."""

from __future__ import annotations

import argparse
import math
import statistics
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks.teams.runs import attempt, summary
from stl_planner import Circle, Mission, Robot

SIZES = (4, 8, 16, 24, 32)
SEEDS = 3
_RADIUS, _GOAL_RADIUS = 0.3, 0.3
_LIMITS = {"v": (0.0, 1.0), "omega": (-1.5, 1.5)}
_AREA = 9.0
"""Square metres of floor for each robot."""
_SPACING = 1.5
"""The least metres between two starts, or two goals."""
_HORIZON, _STAY = 60.0, 2.0
"""Seconds, whatever the size, so that only the number of robots grows."""


def crossing(size: int, seed: int) -> Mission:
    """Random starts and goals in a square, each goal at least half a side from its start."""
    random, side = np.random.default_rng([size, seed]), math.sqrt(_AREA * size)
    starts, goals = [], []
    while len(starts) < size:
        start, goal = random.uniform(0, side, (2, 2)) @ [1, 1j]
        nearest = np.abs([*np.subtract(starts, start), *np.subtract(goals, goal)]).min(initial=math.inf)
        if abs(goal - start) >= side / 2 and nearest >= _SPACING:
            starts.append(start)
            goals.append(goal)
    return _mission(f"crossing-{size}-{seed}", starts, random.uniform(-math.pi, math.pi, size), goals)


def antipodal(size: int, seed: int) -> Mission:
    """Robots evenly on a circle face its centre, and go to the opposite point. The seed turns the circle."""
    radius = max(_SPACING * size / math.tau, 2 * _SPACING)
    starts = radius * np.exp(1j * (math.tau * np.arange(size) / size + seed))
    return _mission(f"antipodal-{size}-{seed}", starts, np.angle(-starts), -starts)


def _mission(name: str, starts: Sequence[complex], headings: np.ndarray, goals: Sequence[complex]) -> Mission:
    robots, regions, clauses = {}, {}, []
    for number, (start, heading, goal) in enumerate(zip(starts, headings, goals, strict=True)):
        pose = {"x": start.real, "y": start.imag, "theta": heading}
        robots[f"r{number}"] = Robot(start=pose, limits=_LIMITS, radius=_RADIUS)
        regions[f"goal{number}"] = Circle((goal.real, goal.imag), _GOAL_RADIUS)
        clauses.append(f"eventually[0,{_HORIZON - _STAY:g}] always goal{number}(r{number})")
    return Mission(" and ".join(clauses), robots=robots, regions=regions, horizon=_HORIZON, name=name)


def missions() -> Iterator[Mission]:
    for layout in (crossing, antipodal):
        yield from (layout(size, seed) for size in SIZES for seed in range(SEEDS))


def _section(layout: Callable[[int, int], Mission], sizes: Sequence[int], seeds: int) -> str:
    groups = {size: [attempt(layout(size, seed)) for seed in range(seeds)] for size in sizes}
    text = summary(f"robots, {layout.__name__}", groups)
    if not all(each.is_planned for group in groups.values() for each in group):
        return text
    medians = [statistics.median(each.seconds for each in group) for group in groups.values()]
    power = np.polyfit(np.log(sizes), np.log(medians), 1)[0]
    return f"{text}\n\nThe time grows as the number of robots to the power {power:.2f}."


def run(options: argparse.Namespace) -> str:
    sizes, seeds = (SIZES[:2], 1) if options.quick else (SIZES, options.runs or SEEDS)
    return "\n\n".join(
        ["### Teams in the open", *[_section(each, sizes, seeds) for each in (crossing, antipodal)]]
    )
