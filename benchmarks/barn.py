"""The BARN challenge's fields of posts, crossed with a laser and no map."""

from __future__ import annotations

import argparse
import json
import statistics
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

from benchmarks.runs import for_seeds
from benchmarks.scene import Scene, SceneError, shared_text
from benchmarks.scene_runs import SceneOutcome, SceneScore, Sensors, Trial, drive, reach_trial
from benchmarks.tables import report, table
from stl_planner import Robot

DT = 0.2
TOP_SPEED = 2.0
TOLERANCE = 1.0
"""Metres from the goal at which a run ends."""
TIMEOUT = 100.0
_TEST_STRIDE = 6
_POST_RADIUS = 0.075
_FIRST_POST = complex(-4.425, 0.075)
_LOW_SCORE = 0.44
"""Worlds that score less are listed."""


def jackal(start: Sequence[float]) -> Robot:
    """A disc round BARN's robot, at the pose `start`."""
    return Robot(
        start=dict(zip(("x", "y", "theta"), start, strict=True)),
        limits={"v": (-0.5, TOP_SPEED), "omega": (-2, 2)},
        rate_limits={"v": 2, "omega": 4},
        radius=0.27,
    )


@cache
def _data() -> dict[str, Any]:
    return json.loads(shared_text("worlds/barn_300.json"))


def barn_trial(world: int, dt: float = DT) -> Trial:
    data = _data()
    if not 0 <= world < len(data["worlds"]):
        raise SceneError(f"BARN's worlds are 0 to {len(data['worlds']) - 1}, not {world}")
    rows = data["worlds"][world]["rows"]
    cells = [complex(i, j) for j, row in enumerate(rows) for i, mark in enumerate(row) if mark == "#"]
    scene = Scene([_FIRST_POST + 2 * _POST_RADIUS * cell for cell in cells], _POST_RADIUS)
    goal = complex(*data["goal"])
    return reach_trial(f"BARN world {world}", scene, jackal(data["start"]), goal, TOLERANCE, TIMEOUT, dt)


def barn_outcome(world: int, dt: float = DT, sensors: Sensors = Sensors.LASER) -> SceneOutcome:
    return drive(barn_trial(world, dt), sensors, world, is_race=True)


def has_finished(score: SceneScore) -> bool:
    return score.arrived and not score.contacts


def points(score: SceneScore, path_length: float) -> float:
    """BARN's score, from 0 to 0.5, in a world whose reference path has `path_length` metres."""
    optimal = path_length / TOP_SPEED
    return optimal / min(max(score.arrival, 2 * optimal), 8 * optimal) if has_finished(score) else 0.0


def race_cells(scores: Sequence[SceneScore]) -> list[object]:
    """The arrivals without a contact, the runs with one, and the median seconds of the arrivals."""
    times = [score.arrival for score in scores if has_finished(score)]
    median = f"{statistics.median(times):.1f}" if times else "-"
    return [f"{len(times)} of {len(scores)}", sum(bool(score.contacts) for score in scores), median]


def _score(dt: float, world: int) -> SceneScore:
    return barn_outcome(world, dt).score


def row(worlds: Sequence[int], dt: float = DT) -> list[object]:
    """The table's row for any worlds. Those with a low score are listed on standard error."""
    scores, earned = for_seeds(f"barn, dt {dt:g}", partial(_score, dt), worlds), []
    for world, score in zip(worlds, scores, strict=True):
        earned.append(points(score, _data()["worlds"][world]["path_length"]))
        if earned[-1] < _LOW_SCORE:
            report(f"barn {world}, dt {dt:g}: score {earned[-1]:.3f}; {score}")
    return [f"{dt:g}", *race_cells(scores), f"{statistics.mean(earned):.3f}"]


def run(options: argparse.Namespace) -> str:
    try:
        worlds = range(options.first, len(_data()["worlds"]), _TEST_STRIDE)
    except SceneError as error:
        return f"### BARN\n\nSkipped: {error}."
    worlds = worlds[: options.runs or (4 if options.quick else None)]
    header = ["`dt`", "arrivals", "contacts", "median seconds", "mean score"]
    return "\n\n".join(["### BARN", table(header, [row(worlds, dt) for dt in (DT, 0.5)])])
