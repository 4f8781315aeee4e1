"""Crossings of UCY's recorded pedestrians against a deadline: from tracks, from the laser, and blind."""

from __future__ import annotations

import argparse
import math
import statistics
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from benchmarks.runs import for_seeds
from benchmarks.scene import Mover, Scene, SceneError, shared_text
from benchmarks.scene_runs import SceneOutcome, SceneScore, Sensors, Trial, drive, reach_trial
from benchmarks.tables import report, table
from stl_planner import Robot

SCENES = {"zara01": 2, "zara02": 2, "students03": 3}
"""Each recording's deadline, in straight drives."""
SENSORS = {"tracks": Sensors.TRACKS, "laser": Sensors.LASER, "blind": Sensors.NONE}
DT = 0.5
_SPEED = 1.0
_ROBOT_RADIUS = 0.3
_PERSON_RADIUS = 0.25
_GOAL_RADIUS = 0.5
_LENGTHS = (8, 12)
"""The least and the most whole metres from the start to the goal's centre."""
_START_CLEARANCE = 1.5
"""Metres from the robot's centre to the nearest person's, at the start."""
_WALKING = 0.5
"""The speed in m/s from which a person shows the direction of the flow."""
_DIRECTIONS = {"along": [0], "against": [4], "across": [-2, 2], "oblique to": [-3, -1, 1, 3]}
"""Headings relative to the flow, in eighths of a turn."""
_HEADING_SPREAD = 0.15
"""Radians either way."""


@cache
def recording(name: str) -> Scene:
    rows = np.loadtxt(shared_text(f"people/{name}.csv").splitlines(), delimiter=",", skiprows=1)
    walks = [rows[rows[:, 1] == person] for person in np.unique(rows[:, 1])]
    return Scene(
        movers=[
            Mover(f"person {walk[0, 1]:g}", walk[:, 0], walk[:, 2:] @ [1, 1j], _PERSON_RADIUS)
            for walk in walks
        ]
    )


def pedestrian_robot(position: complex, heading: float) -> Robot:
    return Robot(
        start={"x": position.real, "y": position.imag, "theta": heading},
        limits={"v": (0, _SPEED), "omega": (-2, 2)},
        rate_limits={"v": 1, "omega": 4},
        radius=_ROBOT_RADIUS,
    )


@cache
def _busy_samples(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, positions and velocities of walkers in the fuller half of the frames, and the inner half."""
    people = recording(name).movers
    times = np.concatenate([person.times[1:] for person in people])
    points = np.concatenate([person.points[1:] for person in people])
    velocities = np.concatenate([np.diff(person.points) / np.diff(person.times) for person in people])
    _, frames, counts = np.unique(times, return_inverse=True, return_counts=True)
    distances = np.abs(points - complex(np.median(points.real), np.median(points.imag)))
    is_busy = (counts[frames] >= np.median(counts)) & (distances <= np.median(distances))
    is_busy &= np.abs(velocities) >= _WALKING
    return times[is_busy], points[is_busy], velocities[is_busy]


def _clearance(scene: Scene, time: float, point: complex) -> float:
    return float(np.abs(scene.discs(time)[0] - point).min(initial=math.inf))


def scene_of(seed: int) -> str:
    return list(SCENES)[seed % len(SCENES)]


def crossing(seed: int, dt: float = DT) -> Trial:
    """A straight line whose middle a recorded walker passes when a robot at top speed would."""
    if seed < 0:
        raise SceneError(f"a seed must not be negative, as {seed} is")
    name, direction = scene_of(seed), list(_DIRECTIONS)[seed // len(SCENES) % len(_DIRECTIONS)]
    whole, (times, points, velocities) = recording(name), _busy_samples(name)
    random = np.random.default_rng([seed, 4])
    while True:
        sample, length = random.integers(len(times)), int(random.integers(*_LENGTHS, endpoint=True))
        turn = random.choice(_DIRECTIONS[direction]) * math.pi / 4 + random.uniform(-1, 1) * _HEADING_SPREAD
        heading = math.remainder(np.angle(velocities[sample]) + turn, math.tau)
        start, goal = (complex(points[sample] + side * length * np.exp(1j * heading)) for side in (-0.5, 0.5))
        straight = length / _SPEED
        begin, deadline = times[sample] - straight / 2, SCENES[name] * straight
        if begin < 0 or begin + deadline > times.max() or _clearance(whole, begin, start) < _START_CLEARANCE:
            continue
        # Some people stand on one spot for minutes, and no robot could reach a goal beneath them.
        at_goal = [_clearance(whole, begin + time, goal) for time in np.arange(straight, deadline)]
        if np.median(at_goal) > _ROBOT_RADIUS + _PERSON_RADIUS:
            break
    scene = Scene(movers=[person._replace(times=person.times - begin) for person in whole.movers])
    title = f"{name} from {begin:.1f} s, {length} m {direction} the flow"
    return reach_trial(title, scene, pedestrian_robot(start, heading), goal, _GOAL_RADIUS, deadline, dt)


def crossing_outcome(seed: int, sensors: Sensors, dt: float = DT) -> SceneOutcome:
    return drive(crossing(seed, dt), sensors, seed)


def _score(sensors: Sensors, dt: float, seed: int) -> tuple[SceneScore, float]:
    """The score, and the arrival over the straight drive."""
    outcome = crossing_outcome(seed, sensors, dt)
    return outcome.score, outcome.score.arrival / outcome.trial.deadline * SCENES[scene_of(seed)]


def column(name: str, seeds: Sequence[int], dt: float = DT) -> dict[str, object]:
    """The table's column for a key of `SENSORS` and any seeds. Flawed runs are listed on standard error."""
    scores, ratios = zip(*for_seeds(name, partial(_score, SENSORS[name], dt), seeds), strict=True)
    faults = [sum(contact.is_at_fault for contact in score.contacts) for score in scores]
    for seed, score, at_fault in zip(seeds, scores, faults, strict=True):
        if SENSORS[name] and (at_fault or not (score.arrived and score.claimed)):
            report(f"{name} {seed}: {score}")
    others = [len(score.contacts) - at_fault for score, at_fault in zip(scores, faults, strict=True)]
    median = statistics.median(ratios)
    return {
        "crossings in which it drove into a person": f"{np.count_nonzero(faults)} of {len(seeds)}",
        "people that it drove into": sum(faults),
        "other contacts": f"{sum(others)}, in {np.count_nonzero(others)} crossings",
        "deadlines kept": f"{sum(score.arrived for score in scores)} of {len(seeds)}",
        "falsely reported": sum(score.claimed and not score.arrived for score in scores),
        "median time over the straight drive": f"{median:.2f}×" if median < math.inf else "never",
    }


def run(options: argparse.Namespace) -> str:
    try:
        for name in SCENES:
            recording(name)
    except SceneError as error:
        return f"### Crowds\n\nSkipped: {error}."
    seeds = range(options.first, options.first + (options.runs or (6 if options.quick else 100)))
    columns = [column(name, seeds) for name in SENSORS]
    rows = [[label, *(cells[label] for cells in columns)] for label in columns[0]]
    return "\n\n".join(["### Crowds", table(["", "from tracks", "from the laser", "blind"], rows)])
