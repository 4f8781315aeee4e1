"""The laser's tracker against the truth: among UCY's recorded people, and past BARN's posts."""

from __future__ import annotations

import argparse
import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import laser
from benchmarks.barn import TOP_SPEED, barn_trial
from benchmarks.crowds import SCENES, crossing
from benchmarks.errands import PERIOD, start_of
from benchmarks.mobile_base import POSE_NOISE
from benchmarks.scene import SceneError
from benchmarks.scene_runs import Trial
from benchmarks.tables import table
from stl_planner import Scan
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.sensing import Sensing
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from stl_planner.perception.obstacle import Tracks

_SCANS = 100
_NEAR = 5.0
"""Metres from the robot within which people and tracks are judged."""
_IN_VIEW = 3
"""A person is in view with so many hits in each of so many scans in a row."""
_WALKING = 0.3
"""In m/s."""
_MATCH, _STRAY = 0.3, 0.4
"""A track is a person's within so many metres, and nobody's beyond so many."""


class Sweep(NamedTuple):
    """One scan's time, the robot's true position and hits, the tracks after it, and its CPU seconds."""

    time: float
    here: complex
    hits: np.ndarray
    tracks: Tracks
    seconds: float


def _sweeps(trial: Trial, speed: float, noise: float, seed: int) -> Iterator[Sweep]:
    """Of a robot that weaves straight on at `speed`, and passes through whatever is there."""
    random, pose = np.random.default_rng(seed), Pose(*start_of(trial.mission))
    sensing = Sensing(ExecutionOptions(), lambda code, message: None)
    for now in (PERIOD * np.arange(_SCANS / speed)).tolist():
        twist = speed, 0.0, speed / 2 * math.cos(speed * now)
        pose = pose.advanced(twist, PERIOD)
        ranges, here = laser.measured_ranges(trial.scene, now, pose, random), complex(*pose[:2])
        reading, begun = Pose(*(pose + random.normal(0, noise, 3))), time.process_time()
        sensing.observe(now, Measurement(now, "", reading, twist), False, now)
        sensing.add_scan(Scan(ranges, laser.ANGLE_MIN, laser.INCREMENT, laser.RANGE), now)
        sensing.update(trial.mission, now)
        tracks, seconds = sensing.surroundings.tracks, time.process_time() - begun
        rays = np.flatnonzero(np.isfinite(ranges))
        hits = here + ranges[rays] * np.exp(1j * (pose.yaw + laser.ANGLE_MIN + laser.INCREMENT * rays))
        yield Sweep(now, here, hits, tracks, seconds)


def _crowd_row(name: str, noise: float, runs: int) -> list[object]:
    errors, strays, seconds, walkers = [], [], [], 0
    for seed in range(list(SCENES).index(name), runs * len(SCENES), len(SCENES)):
        trial, streaks = crossing(seed), Counter[str]()
        for now, here, hits, tracks, cost in _sweeps(trial, 1.0, noise, seed):
            people = trial.scene.present(now)
            places = np.array([each.at(now) for each in people], dtype=complex)
            apart = np.abs(tracks.positions[:, None] - places)
            strays += list(
                apart.min(axis=1, initial=math.inf)[np.abs(tracks.positions - here) < _NEAR] > _STRAY
            )
            seconds.append(cost)
            for person, place, distances in zip(people, places, apart.T, strict=True):
                is_seen = np.sum(np.abs(hits - place) < person.radius + 3 * laser.NOISE) >= _IN_VIEW
                streaks[person.name] = (streaks[person.name] + 1) * is_seen
                velocity = (place - person.at(now - PERIOD)) / PERIOD
                if (
                    streaks[person.name] >= _IN_VIEW
                    and abs(place - here) < _NEAR
                    and abs(velocity) > _WALKING
                ):
                    walkers += 1
                    if distances.min(initial=math.inf) < _MATCH:
                        errors.append(
                            (distances.min(), abs(tracks.velocities[distances.argmin()] - velocity))
                        )
    position, velocity = (
        " / ".join(f"{each:.2f}" for each in np.percentile(column, [50, 95]))
        for column in np.transpose(errors)
    )
    shares = f"{len(errors) / walkers:.1%}", f"{np.mean(strays):.1%}"
    return [name, f"{noise:g}", *shares, position, velocity, f"{1e3 * np.median(seconds):.1f}"]


def _worlds_with_tracks(noise: float, worlds: range) -> int:
    """A drive ends where the robot first touches a post."""
    count = 0
    for world in worlds:
        trial = barn_trial(world)
        for sweep in _sweeps(trial, TOP_SPEED, noise, world):
            if (
                np.abs(trial.scene.posts - sweep.here).min()
                < trial.mission.robot.radius + trial.scene.post_radius
            ):
                break
            if sweep.tracks.ids:
                count += 1
                break
    return count


def run(options: argparse.Namespace) -> str:
    runs, noises = options.runs or (1 if options.quick else 8), (0.0, POSE_NOISE)
    worlds = range(0, 300, 6)[: 7 * runs]
    try:
        rows = [_crowd_row(name, noise, runs) for noise in noises for name in SCENES]
        exact, noisy = (_worlds_with_tracks(noise, worlds) for noise in noises)
    except SceneError as error:
        return f"### Tracking\n\nSkipped: {error}."
    header = [
        "scene",
        "pose noise",
        "walkers tracked",
        "stray tracks",
        "position, m",
        "velocity, m/s",
        "CPU ms a scan",
    ]
    posts = (
        f"Of {len(worlds)} BARN worlds, {exact} give a track with true poses, and {noisy} with noisy ones."
    )
    return "\n\n".join(["### Tracking", table(header, rows), posts])
