"""A simulated robot that moves by its own model, with imperfect actuators and sensors, and is disturbed."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.execution.navigator import Navigator
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from stl_planner.mission.mission import Mission
from stl_planner.robots.twist import command_from_dynamics
from stl_planner.simulation.actuators import Actuators
from stl_planner.simulation.sensors import Sensors
from stl_planner.simulation.signal_player import SignalPlayer

_MOST_NOISE = 1e3


@dataclass(frozen=True)
class Disturbances:
    """How a simulated robot differs from its model. Raises MissionError."""

    noise: float = 0.0
    """Each tick pushes x, y and the heading by a Gaussian of this times the root of the tick's length."""
    ticks: int = 1
    """How many commands the robot takes in one step of the mission."""
    delay: float = 0.0
    """The seconds after which a command begins to act."""
    speed_error: float = 0.0
    """The share by which the inputs exceed their commands, within their limits. Steering is exact."""
    pose_noise: float = 0.0
    """The standard deviation of each reading of x, y and the heading, in metres and radians."""
    hold_up: tuple[float, float] = (0.0, 0.0)
    """The seconds from which and until which the robot is held still, whatever it is told."""

    def __post_init__(self) -> None:
        if not 0 <= self.noise <= _MOST_NOISE:
            raise MissionError(f"the noise must be a number from 0 to {_MOST_NOISE:g}, not {self.noise}")


class SimulatedBase:
    """A mission's robot, from its start. It takes the model's inputs, and holds each for `period` seconds.

    The inputs that act keep the robot's rate limits, except as a hold-up begins. In a team it is `name`.
    """

    def __init__(self, mission: Mission, disturbances: Disturbances, seed: int, name: str = "") -> None:
        self.robot, self._disturbances = mission.robot.members[name], disturbances
        self._random = np.random.default_rng(seed)
        self.period = mission.dt / disturbances.ticks
        self.state = self.robot.start_state
        self._actuators = Actuators(self.robot.input_rates, disturbances.delay)
        self.sensors = Sensors(mission, seed)
        self.signals = SignalPlayer(mission)
        self._ticks = 0

    @property
    def time(self) -> float:
        return self._ticks * self.period

    @property
    def inputs(self) -> Floats:
        """Those that acted in the last tick."""
        return self._actuators.values

    def end_noise(self) -> None:
        """From now on nothing pushes the robot."""
        self._disturbances = replace(self._disturbances, noise=0.0)

    def read(self) -> tuple[Measurement, Floats]:
        """A new reading: the pose with its noise and the true velocity, and the variables at that pose."""
        robot, pose = self.robot, self.robot.pose_at(self.state)
        if noise := self._disturbances.pose_noise:
            error = self._random.normal(0, noise, 3) * (1, 1, robot.heading is not None)
            pose = Pose(*(pose + error).tolist())
        velocity = command_from_dynamics(robot, self.state, self.inputs, 0.0)[:3]
        return Measurement(self.time, "", pose, velocity), np.append(
            robot.placed(self.state, pose), self.inputs
        )

    def obey(self, navigator: Navigator) -> Floats:
        """Tells the navigator every variable and all that is sensed, and returns `tick` of its command."""
        reading, variables = self.read()
        values = dict(zip(self.robot.variables, variables.tolist(), strict=True))
        command = navigator.step(
            self.time,
            reading.pose,
            reading.twist,
            states=values,
            scan=self.sensors.scan(self.time, self.robot.pose_at(self.state)),
            obstacles=self.sensors.obstacles(self.time),
            signals=self.signals.due(self.time),
        )
        return self.tick(command.inputs.values())

    def tick(self, command: Iterable[float]) -> Floats:
        """Moves on by one period. Returns a trace's row: the state before, and the inputs that acted."""
        disturbances, robot, before = self._disturbances, self.robot, self.state
        wanted, is_steering = np.array(list(command)), robot.structure.steering_inputs
        if disturbances.speed_error:
            lower, upper = (bound[len(before) :] for bound in robot.bounds)
            wanted = np.clip(wanted * (1 + disturbances.speed_error * ~is_steering), lower, upper)
        self._actuators.advance(wanted, self.period)
        if disturbances.hold_up[0] <= self.time < disturbances.hold_up[1]:
            self._actuators.values = self.inputs * is_steering
            before = np.where(np.isin(robot.model.states, robot.speeds), 0.0, before)
        self.state = robot.dynamics.step(before[None], self.inputs[None], np.array([self.period]))[0]
        noise = self._random.normal(0, disturbances.noise * math.sqrt(self.period), len(before))
        self.state[robot.structure.pose] += noise[robot.structure.pose]
        self._ticks += 1
        return np.concatenate([before, self.inputs])
