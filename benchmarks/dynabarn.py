"""DynaBARN's hall of moving cylinders, crossed with a laser and no map."""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from benchmarks.barn import DT, TIMEOUT, TOLERANCE, has_finished, jackal, race_cells
from benchmarks.runs import for_seeds
from benchmarks.scene import Mover, Scene, SceneError, repeated, shared_text
from benchmarks.scene_runs import SceneOutcome, SceneScore, Sensors, Trial, drive, reach_trial
from benchmarks.tables import report, table

_RADIUS = 0.5
_WALLS = ((-10.25 - 10j, -9.75 + 10j), (-10 + 9.75j, 10 + 10.25j), (-10 - 10.25j, 10 - 9.75j))


@cache
def _data() -> dict[str, Any]:
    return json.loads(shared_text("worlds/dynabarn_60.json"))


def dynabarn_trial(world: int, dt: float = DT) -> Trial:
    data, movers = _data(), []
    if not 0 <= world < len(data["worlds"]):
        raise SceneError(f"DynaBARN's worlds are 0 to {len(data['worlds']) - 1}, not {world}")
    for index, name in enumerate(data["worlds"][world]):
        keys, period = np.array(data["obstacles"][name]["keys"]), data["obstacles"][name]["period"]
        first_lap = Mover(f"cylinder {index}", keys[:, 0], keys[:, 1:] @ [1, 1j], _RADIUS)
        movers += repeated(first_lap, period, TIMEOUT)
    scene, goal = Scene(walls=_WALLS, movers=movers), complex(*data["goal"])
    return reach_trial(f"DynaBARN world {world}", scene, jackal(data["start"]), goal, TOLERANCE, TIMEOUT, dt)


def dynabarn_outcome(world: int, dt: float = DT, sensors: Sensors = Sensors.LASER) -> SceneOutcome:
    return drive(dynabarn_trial(world, dt), sensors, world, is_race=True)


def _scores(world: int) -> tuple[SceneScore, SceneScore]:
    return dynabarn_outcome(world).score, dynabarn_outcome(world, sensors=Sensors.NONE).score


def rows(worlds: Sequence[int]) -> list[list[object]]:
    """The table's rows for any worlds. Failures with the laser are listed on standard error."""
    seeing, blind = zip(*for_seeds("dynabarn", _scores, worlds), strict=True)
    for world, score in zip(worlds, seeing, strict=True):
        if not has_finished(score):
            report(f"dynabarn {world}: {score}")
    return [
        [name, *race_cells(scores), sum(any(c.is_at_fault for c in score.contacts) for score in scores)]
        for name, scores in (("with the laser", seeing), ("blind", blind))
    ]


def run(options: argparse.Namespace) -> str:
    try:
        worlds = range(options.first, len(_data()["worlds"]))
    except SceneError as error:
        return f"### DynaBARN\n\nSkipped: {error}."
    worlds = worlds[:: 15 if options.quick else 1][: options.runs]
    header = ["robot", "arrivals", "contacts", "median seconds", "contacts that it drove into"]
    return "\n\n".join(["### DynaBARN", table(header, rows(worlds))])
