"""Times the version of the planner in the working directory, for `benchmarks.release`.

It answers each line of JSON on standard input with another, and uses only what the released commit has too.
"""

from __future__ import annotations

import gc
import json
import statistics
import sys
import time

from benchmarks.paper_missions import paper_mission
from benchmarks.replanning import replan_seconds
from stl_planner import Box, Mission, Robot, plan


def cold(name: str, steps: int | None) -> tuple[float, float]:
    """The processor seconds from a loaded mission to its best plan, and that plan's objective."""
    mission = paper_mission(name, steps)
    # What the imports and earlier plans left behind is not this plan's to collect.
    gc.collect()
    started = time.process_time()
    result = plan(mission)
    if not result.satisfied:
        raise RuntimeError(f"{name} was not planned: {result.message}")
    return time.process_time() - started, result.objective


def warm(name: str, seed: int) -> tuple[float, float]:
    """Of one drive at five replans a step: the median reported solve time, and all its processor seconds."""
    mission, started = paper_mission(name), time.process_time()
    replans = replan_seconds(mission, mission.horizon, 5, seed)
    return statistics.median(replan[1] for replan in replans), time.process_time() - started


def serve() -> None:
    # A first plan loads the libraries. It shares no region, spec or horizon with those that are timed.
    regions = {"goal": Box((3.1, 4.1), (0.1, 1.1)), "wall": Box((1.6, 2.1), (-0.9, 0.9))}
    spec = "eventually goal and always not wall and always x^2 + y^2 <= 99"
    plan(Mission(spec, Robot(limits={"v": (0, 1)}), horizon=11, regions=regions))
    for line in sys.stdin:
        measurement, *arguments = json.loads(line)
        print(json.dumps({"cold": cold, "warm": warm}[measurement](*arguments)), flush=True)


if __name__ == "__main__":
    serve()
