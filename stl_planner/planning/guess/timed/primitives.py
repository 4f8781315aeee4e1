"""Motion primitives: the states that a robot can have a short time later, by its kinematic limits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.timed.options import COSTS, TIMED
from stl_planner.robots.kinematics import UNLIMITED, KinematicLimits

KINDS = 8
_CHANGES = np.array([0.0, -1.0, -0.4, 0.4, 1.0])
_TURNS = np.array([0.0, -1.0, -0.25, 0.25, 1.0])
"""The shares of the greatest change of speed, and of heading, that are tried."""
_PUSHES = np.append(0, np.outer([0.35, 1.0], np.exp(1j * np.arange(8) * math.tau / 8)))
"""The same for the velocity of a robot that can move in any direction."""
_MOST_CHANGE = 0.5
"""The share of the top speed by which one primitive changes the speed at most."""


class States(NamedTuple):
    """n states: complex positions in metres, headings in radians, and signed speeds along them in m/s.

    For a robot that can move in any direction, the heading is that of its velocity.
    """

    position: np.ndarray
    heading: Floats
    speed: Floats

    def take(self, indices: Ints) -> States:
        return States(self.position[indices], self.heading[indices], self.speed[indices])


class Primitives:
    """For a robot that uses the share `effort` of its limits, in an area that is `size` metres across."""

    def __init__(self, problem: PlanningProblem, kinematics: KinematicLimits, effort: float, size: float):
        self._problem, self._limits, self._effort = problem, kinematics, effort
        self.steers = kinematics.steers and not problem.mission.robot.structure.is_holonomic
        top = kinematics.top_speed
        if top >= UNLIMITED:
            top = TIMED.unlimited_crossings * size / float(problem.times[-1] - problem.times[0])
        self.top_speed = effort * top
        self._turn_rate = effort * kinematics.turn_rate

    def start(self) -> States:
        """The problem's, as one state."""
        problem, robot = self._problem, self._problem.mission.robot
        rates = np.nan_to_num(robot.dynamics.rates(problem.start[None], problem.inputs_before[None])[0])
        velocity = complex(*rates[robot.position])
        heading = robot.pose_at(problem.start).yaw if self.steers else np.angle(velocity)
        speed = (velocity * np.exp(-1j * heading)).real
        return States(
            *[np.array([each]) for each in (complex(*problem.start[robot.position]), heading, speed)]
        )

    def successors(self, states: States, seconds: float) -> tuple[States, Ints, Floats]:
        """The states after each primitive, the index of each one's parent, and the cost of its motion."""
        top = self.top_speed
        change = min(self._effort * self._limits.acceleration * seconds, _MOST_CHANGE * top)
        position, heading, speed = (column[:, None] for column in states)
        way, after, speeds, cost = (self._steered if self.steers else self._pushed)(
            heading, speed, change, seconds
        )
        cost = cost + np.abs(way) / top * (COSTS.distance + COSTS.reversing * (speeds < 0))
        parents = np.repeat(np.arange(len(position)), way.shape[1])
        return States((position + way).ravel(), after.ravel(), speeds.ravel()), parents, cost.ravel()

    def _mean(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The mean speed or velocity during a primitive."""
        return (before + after) / 2 if self._limits.acceleration < math.inf else after

    def _steered(self, heading: Floats, speed: Floats, change: float, seconds: float) -> tuple[Floats, ...]:
        limits, top = self._limits, self.top_speed
        speeds = speed + change * np.repeat(_CHANGES, len(_TURNS))
        speeds[speeds * speed < 0] = 0.0
        slowest = limits.least_speed or -min(self._effort * limits.backward, top)
        speeds = np.clip(speeds, slowest, max(min(self._effort * limits.forward, top), slowest))
        length = self._mean(speed, speeds) * seconds
        most = np.full(speeds.shape, min(self._turn_rate * seconds, TIMED.widest_turn))
        if limits.turning_radius > 0:
            most = np.minimum(most, min(self._effort, 1.0) * np.abs(length) / limits.turning_radius)
        turn = most * np.tile(_TURNS, len(_CHANGES))
        way = length * np.sinc(turn / math.tau) * np.exp(1j * (heading + turn / 2))
        cost = COSTS.speed_change * ((speeds - speed) / top) ** 2 + COSTS.turn * turn**2 / seconds
        return way, heading + turn, speeds, cost

    def _pushed(self, heading: Floats, speed: Floats, change: float, seconds: float) -> tuple[Floats, ...]:
        before = speed * np.exp(1j * heading)
        braked = np.maximum(speed - change, 0) * np.exp(1j * heading)
        after = np.hstack([before + change * _PUSHES, braked])
        along_x, along_y = (self._effort * limit for limit in self._limits.along_axes)
        after = after.real.clip(-along_x, along_x) + 1j * after.imag.clip(-along_y, along_y)
        after *= self.top_speed / np.maximum(np.abs(after), self.top_speed)
        cost = COSTS.speed_change * (np.abs(after - before) / self.top_speed) ** 2
        return self._mean(before, after) * seconds, np.angle(after), np.abs(after), cost

    def seconds_lost(self, states: States, ways: np.ndarray) -> Floats:
        """About the time that turning and gathering speed add to some complex `ways`, from each state."""
        limits, top = self._limits, self.top_speed
        askew = np.abs(np.angle(ways * np.exp(-1j * states.heading)))
        lost = np.zeros(len(askew))
        if self.steers:
            rate = min(self._turn_rate, top / limits.turning_radius if limits.turning_radius else math.inf)
            lost += (askew - np.sin(np.minimum(askew, math.pi / 2)) / 2) / rate
        lost += (top - states.speed * np.cos(askew)) ** 2 / (2 * top * limits.acceleration)
        return np.minimum(np.abs(ways) / top, 1.0) * lost

    def kinds(self, states: States) -> Ints:
        """Numbers below KINDS, for states in one place that cannot stand in for each other.

        They tell rest from motion, and for a robot with a turning circle, the quarter that it faces.
        """
        quarters = np.round(states.heading / (math.pi / 2)).astype(np.intp) % 4
        return (states.speed == 0) + 2 * quarters * (self._limits.turning_radius > 0)

    def cells(self, states: States, metres: float) -> Ints:
        """For each state, a number that those with nearly the same position, heading and speed share."""
        headings = np.round(states.heading * TIMED.headings / math.tau).astype(np.int64) % TIMED.headings
        speeds = np.ceil(np.abs(states.speed) * TIMED.speeds / self.top_speed) * np.sign(states.speed)
        motion = (speeds.astype(np.int64) % (4 * TIMED.speeds)) * TIMED.headings + headings
        return squares_of(states.position, metres) * (4 * TIMED.speeds * TIMED.headings) + motion


def squares_of(positions: np.ndarray, metres: float) -> Ints:
    """For each complex position, the number of its square in a grid with sides of so many metres."""
    x, y = (((axis - axis.min()) // metres).astype(np.int64) for axis in (positions.real, positions.imag))
    return x * (y.max() + 1) + y
