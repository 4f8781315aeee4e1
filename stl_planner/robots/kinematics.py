"""How fast a robot gets about, roughly: enough to time a route, which the optimiser then makes exact."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.robots.robot import Robot

SPEEDS = frozenset({"v", "vx", "vy"})
_UNLIMITED = 1e3
_MOMENT = 0.01


@dataclass(frozen=True)
class KinematicLimits:
    """Speeds in m/s, with the turn rate and acceleration infinite where the model has no such limit."""

    forward: float
    backward: float
    along_axes: tuple[float, float]
    turn_rate: float
    acceleration: float
    steers: bool
    """Whether the robot moves along its heading."""

    @classmethod
    def of(cls, robot: Robot) -> KinematicLimits:
        def most(name: str) -> float:
            return max(map(abs, robot.limit(name))) if name in robot.variables else math.inf

        steers = "theta" in robot.model.states
        axes = min(most("vx"), _UNLIMITED), min(most("vy"), _UNLIMITED)
        if "v" in robot.variables:
            low, high = robot.limit("v")
            forward, backward = min(high, _UNLIMITED), min(-low, _UNLIMITED)
        elif "vx" in robot.variables:
            forward = backward = math.hypot(*axes)
        else:
            forward = backward = _sampled_rate(robot, ["x", "y"])
        acceleration = min(most("ax"), most("ay"), most("a"))
        turn_rate = (
            _sampled_rate(robot, ["theta"]) if steers and "omega" not in robot.variables else most("omega")
        )
        tiny = 1e-6
        axes = max(axes[0], tiny), max(axes[1], tiny)
        return cls(
            max(forward, 0), max(backward, 0), axes, max(turn_rate, tiny), max(acceleration, tiny), steers
        )

    @property
    def top_speed(self) -> float:
        return max(self.forward, self.backward, 1e-6)

    def seconds(self, offsets: Floats, cap: Floats) -> Floats:
        """The time for straight moves at top speed, or at `cap` where that is lower."""
        dx, dy = offsets.T
        by_axes = np.maximum(np.abs(dx) / self.along_axes[0], np.abs(dy) / self.along_axes[1])
        return np.maximum(by_axes, np.hypot(dx, dy) / np.clip(cap, 1e-6, self.top_speed))

    def setting_off(
        self, heading: float, speed: float, bearing: float, length: float, cruise: float
    ) -> float:
        """The seconds lost in turning and gathering speed towards `bearing`, for a leg of `length`."""
        turn = abs(math.remainder(bearing - heading, math.tau))
        lost = 0.0
        if self.steers:
            if self.backward >= 0.7 * self.forward:
                turn = min(turn, math.pi - turn) if self.forward >= 0.7 * self.backward else math.pi - turn
            # A robot makes headway through the last part of a turn.
            lost = max(turn - math.sin(min(turn, math.pi / 2)), 0) / self.turn_rate
        if self.acceleration < math.inf:
            cruise = min(cruise, math.sqrt(2 * self.acceleration * length) + speed) + 1e-9
            speed = min(speed, cruise)
            swerve = 2 * speed * math.sin(turn / 2) ** 2
            lost += (swerve + (cruise - speed) ** 2 / cruise) / (2 * self.acceleration)
        return lost


def _sampled_rate(robot: Robot, names: list[str]) -> float:
    """For a rate that no limit names: the fastest that some states change, at the limits' corners."""
    free = [name for name in robot.variables if name in robot.model.inputs or name in SPEEDS]
    pairs = [np.clip(robot.limit(name), -_UNLIMITED, _UNLIMITED) for name in free]
    corners = np.array(list(itertools.islice(itertools.product(*pairs), 256)))
    table = np.tile(np.append(robot.start_state, np.zeros(len(robot.model.inputs))), (len(corners), 1))
    table[:, [robot.variables.index(name) for name in free]] = corners
    states, inputs = np.hsplit(table, [len(robot.model.states)])
    change = robot.dynamics.step(states, inputs, np.full(len(table), _MOMENT)) - states
    rates = np.linalg.norm(change[:, [robot.variables.index(name) for name in names]], axis=1) / _MOMENT
    return float(np.clip(np.nan_to_num(rates).max(), 0.1, _UNLIMITED))
