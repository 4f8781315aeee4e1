"""What a step costs among 40 people, and whether an hour's patrol among people grows in time or memory."""

from __future__ import annotations

import argparse
import gc
import itertools
import math

from benchmarks.crowds import crossing, pedestrian_robot, recording, scene_of
from benchmarks.errands import PERIOD
from benchmarks.memory import megabytes, with_peak_memory
from benchmarks.replanning import milliseconds
from benchmarks.scene import Scene, SceneError, repeated
from benchmarks.scene_runs import SceneRun, Sensors, drive
from benchmarks.tables import report, table
from stl_planner import Circle, Mission

PEOPLE = 40
_CYCLE_SCENE, _PATROL_SCENE = "students03", "zara02"
_CYCLES = {"tracks and the scan": Sensors.TRACKS | Sensors.LASER, "the scan alone": Sensors.LASER}
_STOPS = {"a": -6 - 8j, "b": 2 + 0j}
"""On either side of the patrol scene's pavement."""
_STOP_RADIUS = 0.6


def cycle_rows(steps: int) -> list[list[object]]:
    """Drives crossings until each row has `steps` steps with at least `PEOPLE` in the scene."""
    seconds = {name: [] for name in _CYCLES}
    seeds = (seed for seed in itertools.count() if scene_of(seed) == _CYCLE_SCENE)
    while (done := min(map(len, seconds.values()))) < steps:
        report(f"cycle: {done} of {steps}")
        seed = next(seeds)
        # Interleaved, so that a change in the machine's speed affects both alike.
        for name, sensors in _CYCLES.items():
            trial = crossing(seed)
            taken = enumerate(drive(trial, sensors, seed).seconds)
            seconds[name] += [
                took for step, took in taken if len(trial.scene.present(step * PERIOD)) >= PEOPLE
            ]
    return [
        [name, len(times), *milliseconds(times), f"{1000 * max(times):.0f}"]
        for name, times in seconds.items()
    ]


def patrol_rows(seconds: float, seed: int = 0, sensors: Sensors = Sensors.LASER) -> list[list[object]]:
    """A row for each quarter of a patrol across a recording that repeats."""
    people = recording(_PATROL_SCENE).movers
    period = max(person.times[-1] for person in people)
    scene = Scene(movers=[lap for person in people for lap in repeated(person, period, seconds)])
    regions = {name: Circle((stop.real, stop.imag), _STOP_RADIUS) for name, stop in _STOPS.items()}
    spec, robot = "always (eventually[0,90] a and eventually[0,90] b)", pedestrian_robot(_STOPS["a"], 0.0)
    mission = Mission(spec, robot, horizon=math.inf, lookahead=15, regions=regions, name="patrol")
    run, stops, rows = SceneRun(mission, scene, sensors, seed), itertools.cycle(_STOPS.values()), []
    stop = next(stops)
    for quarter in range(4):
        visits = 0
        for _ in range(round(seconds / 4 / PERIOD)):
            run.tick()
            # The benchmark's own records must not count as growth.
            del run.base.log[:-1]
            if abs(run.position - stop) <= _STOP_RADIUS:
                visits, stop = visits + 1, next(stops)
        times, faults = milliseconds(run.navigator.seconds), [c for c in run.judge.contacts if c.is_at_fault]
        state = run.navigator.status.state.name
        report("; ".join([f"patrol, quarter {quarter + 1}: {state}", *map(str, faults)]))
        counts = [visits, len(faults), len(run.judge.contacts) - len(faults)]
        run.navigator.seconds.clear()
        run.judge.contacts.clear()
        gc.collect()
        minutes = f"{quarter * seconds / 240:g} to {(quarter + 1) * seconds / 240:g}"
        rows.append([minutes, *times, f"{megabytes():.0f}", f"{len(gc.get_objects()):,}", *counts])
    return rows


def run(options: argparse.Namespace) -> str:
    title = "### Time and memory among people"
    try:
        recording(_CYCLE_SCENE), recording(_PATROL_SCENE)
    except SceneError as error:
        return f"{title}\n\nSkipped: {error}."
    times = ["step, median ms", "99th percentile"]
    cycle = table(
        [f"{PEOPLE} people, from", "steps", *times, "most"], cycle_rows(200 if options.quick else 3000)
    )
    rows, _ = with_peak_memory(patrol_rows, 120 if options.quick else 3600)
    header = [
        "patrol, minutes",
        *times,
        "resident MB",
        "live objects",
        "visits",
        "drove into",
        "other contacts",
    ]
    return "\n\n".join([title, cycle, table(header, rows)])
