"""Three scenarios of Sun, Chen, Mitra and Fan (RA-L 2022), for unicycles with bodies."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator

import yaml

from benchmarks.tables import table
from benchmarks.teams.runs import DATA, attempt, skipped
from stl_planner import Box, Mission, Robot

FILE = DATA / "sun2022.yaml"
STRETCHES = (1.0, 1.25, 1.5, 2.0)
_TITLE = "### Sun et al."
_TURN_RATE = 4.0
"""In rad/s. The paper's robots have no heading."""
_DT = 0.125
"""Seconds. Every stretched window is a multiple of it."""
_TIME_LIMIT = 5.0
_CUT = "-cut"
_WINDOW = re.compile(r"\[0,(\d+)\]")


def missions(stretch: float = 1.0) -> Iterator[Mission]:
    """Every window is `stretch` times as long as in the paper.

    A response in `rover-2` may come after `tmax`, so its horizon is longer. In `rover-2-cut` it may not.
    """
    for name, scenario in yaml.safe_load(FILE.read_text()).items():
        yield _mission(name, scenario, stretch, _overhang(scenario))
        if _overhang(scenario):
            yield _mission(name + _CUT, scenario, stretch, 0.0)


def _overhang(scenario: dict) -> float:
    """The seconds of the window of a response that is longer than `tmax`, or else 0."""
    longest = max(float(end) for spec in scenario["specs"] for end in _WINDOW.findall(spec))
    return longest if longest > scenario["tmax"] else 0.0


def _mission(name: str, scenario: dict, stretch: float, overhang: float) -> Mission:
    def stretched(window: re.Match) -> str:
        is_cut = float(window[1]) > scenario["tmax"] and not overhang
        return "" if is_cut else f"[0,{stretch * float(window[1]):g}]"

    speed, robots, clauses = scenario["vmax_L1"], {}, []
    limits = {"v": (-speed, speed), "omega": (-_TURN_RATE, _TURN_RATE)}
    for robot, (x, y), spec in zip("abcd", scenario["starts"], scenario["specs"], strict=False):
        robots[robot] = Robot(start={"x": x, "y": y}, limits=limits, radius=scenario["size"])
        # Walls stand up to the horizon, also where that is past `tmax`.
        walled = re.sub(r"always\[0,\d+\](?= \(not)", "always", spec)
        clauses.append(re.sub(r"\br\d+", rf"\g<0>({robot})", walled))
    clauses += [f"any({task})" for task in scenario.get("tasks_for_any_one_robot", ())]
    regions = {key: Box(value["box"]["x"], value["box"]["y"]) for key, value in scenario["regions"].items()}
    spec, horizon = _WINDOW.sub(stretched, " and ".join(clauses)), stretch * (scenario["tmax"] + overhang)
    return Mission(spec, robots=robots, regions=regions, dt=_DT, horizon=horizon, name=f"{name}-x{stretch:g}")


def _row(versions: tuple[Mission, ...]) -> list[object]:
    """For one scenario at each of `STRETCHES`."""
    start, falsely = [versions[0].name.rpartition("-x")[0], len(versions[0].robots)], 0
    for stretch, mission in zip(STRETCHES, versions, strict=True):
        tried = attempt(mission, _TIME_LIMIT)
        falsely += bool(tried.faults)
        if tried.is_planned:
            return [*start, f"{stretch:g}", falsely, f"{tried.seconds:.2f}", f"{tried.least_gap:.3f}"]
    return [*start, "none", falsely, "", ""]


def run(options: argparse.Namespace) -> str:
    if not FILE.exists():
        return skipped(_TITLE, FILE)
    scenarios = list(zip(*map(missions, STRETCHES), strict=True))
    header = ["scenario", "robots", "least stretch", "falsely", "first plan, s", "least gap, m"]
    return f"{_TITLE}\n\n{table(header, map(_row, scenarios[1:3] if options.quick else scenarios))}"
