"""A drive through a scene that the robot knows only by its sensors, and the judge's account of it."""

from __future__ import annotations

import enum
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks import laser
from benchmarks.contacts import Contact, ContactJudge
from benchmarks.drivers import TimedNavigator
from benchmarks.errands import PERIOD, start_of
from benchmarks.mobile_base import STEP, KinematicBase
from benchmarks.scene import Scene
from stl_planner import Circle, ExecutionState, Mission, Obstacle, Robot, Scan

_VERDICTS = (ExecutionState.SUCCEEDED, ExecutionState.VIOLATED)
_GRACE = 2.0
"""Seconds past the deadline that the robot gets to give its verdict and to stop."""
_ROWS = round(PERIOD / STEP) + 1


class Sensors(enum.Flag):
    NONE = 0
    LASER = enum.auto()
    TRACKS = enum.auto()


class Trial(NamedTuple):
    """A robot is to come within `tolerance` metres of `goal` in `deadline` seconds."""

    mission: Mission
    scene: Scene
    goal: complex
    tolerance: float
    deadline: float


def reach_trial(
    name: str, scene: Scene, robot: Robot, goal: complex, tolerance: float, deadline: float, dt: float
) -> Trial:
    """The mission names only the goal and the deadline. It has no map, and no bounds on the position."""
    regions = {"goal": Circle((goal.real, goal.imag), tolerance)}
    mission = Mission(f"eventually[0,{deadline:g}] goal", robot, regions=regions, dt=dt, name=name)
    return Trial(mission, scene, goal, tolerance, deadline)


class SceneRun:
    """A navigator on a base with true poses, which keeps to the robot's limits and rate limits."""

    def __init__(self, mission: Mission, scene: Scene, sensors: Sensors, seed: int) -> None:
        robot = mission.robot
        self.base = KinematicBase(
            start_of(mission), seed, 0.0, speed_error=0.0, accelerations=robot.rate_limits
        )
        self.navigator, self.judge = TimedNavigator(mission, seed=seed), ContactJudge(scene, robot.radius)
        self._scene, self._sensors, self._random = scene, sensors, np.random.default_rng([seed, 3])
        self._limits = np.transpose([robot.limits["v"], robot.limits["omega"]])

    @property
    def position(self) -> complex:
        return complex(*self.base.log[-1][:2])

    def tick(self) -> None:
        """Senses, steps the navigator, drives for one period, and judges that motion."""
        time, (pose, velocity), scan, obstacles = self.base.time, self.base.read(), None, None
        if Sensors.LASER in self._sensors:
            ranges = laser.measured_ranges(self._scene, time, pose, self._random)
            scan = Scan(ranges, laser.ANGLE_MIN, laser.INCREMENT, laser.RANGE)
        if Sensors.TRACKS in self._sensors:
            obstacles = tracks(self._scene, time)
        command = self.navigator.step(time, pose, velocity, scan=scan, obstacles=obstacles)
        self.base.drive(tuple(np.clip([command.v, command.omega], *self._limits).tolist()), PERIOD)
        self.judge.follow(time + STEP * np.arange(_ROWS), np.array(self.base.log[-_ROWS:])[:, :2] @ [1, 1j])


def tracks(scene: Scene, time: float) -> list[Obstacle]:
    """Every mover at its true position, hidden or not."""
    found = [(mover, complex(mover.at(time)), mover.past_velocity(time)) for mover in scene.present(time)]
    return [Obstacle(mover.name, p.real, p.imag, v.real, v.imag, mover.radius) for mover, p, v in found]


class SceneScore(NamedTuple):
    """What the tables need of a drive. `arrival` is in seconds, and infinite if the deadline was missed."""

    arrival: float
    contacts: list[Contact]
    least_gap: float
    claimed: bool
    last_report: str

    @property
    def arrived(self) -> bool:
        return self.arrival < math.inf

    def __str__(self) -> str:
        arrival = f"arrived at {self.arrival:.2f} s" if self.arrived else "did NOT arrive"
        contacts = "; ".join(map(str, self.contacts)) or f"least gap {self.least_gap:.3f} m"
        return f"{arrival}; {contacts}; reported {self.last_report}"


@dataclass(frozen=True)
class SceneOutcome:
    trial: Trial
    score: SceneScore
    log: np.ndarray
    """The base's true motion."""
    reports: list[tuple[float, str]]
    """The time and the text of each change of status."""
    seconds: list[float]
    """The wall time of each step up to the verdict."""


def drive(trial: Trial, sensors: Sensors, seed: int, is_race: bool = False) -> SceneOutcome:
    """Drives until there is a verdict and the base stands. A race also ends at the goal, or at a contact."""
    run = SceneRun(trial.mission, trial.scene, sensors, seed)
    reports, wording, claimed, steps = [], None, False, 0
    while run.base.time < trial.deadline + _GRACE:
        time = run.base.time
        steps += run.navigator.status.state not in _VERDICTS
        run.tick()
        for status in run.navigator.reports:
            claimed |= status.state is ExecutionState.SUCCEEDED
            text = " ".join(
                filter(None, [status.state.name, status.code and status.code.name, status.message])
            )
            # A message whose figures alone change is no news.
            if wording != (wording := re.sub(r"[-\d.]+", "", text)):
                reports.append((time, text))
        if run.navigator.status.state in _VERDICTS and run.base.is_at_rest:
            break
        if is_race and (run.judge.contacts or abs(run.position - trial.goal) <= trial.tolerance):
            break
    log = np.array(run.base.log)
    inside = STEP * np.flatnonzero(np.abs(log[:, :2] @ [1, 1j] - trial.goal) <= trial.tolerance)
    arrival = float(inside[inside <= trial.deadline + 1e-9].min(initial=math.inf))
    last = reports[-1][1] if reports else "nothing"
    score = SceneScore(arrival, run.judge.contacts, run.judge.least_gap, claimed, last)
    return SceneOutcome(trial, score, log, reports, run.navigator.seconds[:steps])
