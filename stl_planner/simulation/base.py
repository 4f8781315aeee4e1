"""A simulated robot that moves by its own model, under noise, lag and pushes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.execution.navigator import Navigator
from stl_planner.mission.mission import Mission

_MOST_NOISE = 1e3


@dataclass(frozen=True)
class Disturbances:
    """How a simulated robot differs from its model. Raises MissionError."""

    noise: float = 0.0
    """Each tick pushes x, y and the heading by a Gaussian of this times the root of the tick's length."""
    lag: float = 0.0
    """The time constant, in seconds, with which the inputs follow their commands."""
    pushes: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """Displacements in metres, by the step during which they come."""
    ticks: int = 1
    """How many commands the robot takes in one step of the mission."""

    def __post_init__(self) -> None:
        if not 0 <= self.noise <= _MOST_NOISE:
            raise MissionError(f"the noise must be a number from 0 to {_MOST_NOISE:g}, not {self.noise}")


class SimulatedBase:
    """A mission's robot, from its start. It takes the model's inputs, and holds each for `period` seconds."""

    def __init__(self, mission: Mission, disturbances: Disturbances, seed: int) -> None:
        self.robot, self._disturbances = mission.robot, disturbances
        self._random = np.random.default_rng(seed)
        self.period = mission.dt / disturbances.ticks
        self.state = mission.robot.start_state
        self.inputs = np.zeros(len(mission.robot.model.inputs))
        self._ticks = 0

    @property
    def time(self) -> float:
        return self._ticks * self.period

    def obey(self, navigator: Navigator) -> Floats:
        """Tells the navigator every variable, and moves by its command. Returns what `tick` does."""
        values = dict(zip(self.robot.variables, np.append(self.state, self.inputs).tolist(), strict=True))
        command = navigator.step(self.time, self.robot.pose_at(self.state), states=values)
        return self.tick(command.inputs.values())

    def tick(self, command: Iterable[float]) -> Floats:
        """Moves on by one period. Returns a trace's row: the state before, and the inputs that acted."""
        disturbances, robot, before = self._disturbances, self.robot, self.state
        wanted = np.array(list(command))
        kept = math.exp(-self.period / disturbances.lag) if disturbances.lag else 0.0
        self.inputs = wanted + kept * (self.inputs - wanted)
        self.state = robot.dynamics.step(before[None], self.inputs[None], np.array([self.period]))[0]
        noise = self._random.normal(0, disturbances.noise * math.sqrt(self.period), len(before))
        self.state[robot.structure.pose] += noise[robot.structure.pose]
        step, part = divmod(self._ticks, disturbances.ticks)
        if part == 0:
            self.state[robot.position] += disturbances.pushes.get(step, (0.0, 0.0))
        self._ticks += 1
        return np.concatenate([before, self.inputs])
