"""The short motions of which a robot's route is made. They keep its limits only roughly."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.planning.team.options import Attempt
from stl_planner.robots.robot import Robot

_LENGTH = 1.5, 3.0
"""A primitive at top speed is about so many radii long, and at least so many of the grid's spacings."""
_RAMP_SHARE, _LONGEST_RAMP = 0.45, 1.0
"""It lasts at least this share of the time to reach top speed, up to so many seconds."""
_LONGEST = 10.0
_WIDEST_TURN = 1.4
"""Radians in one primitive."""
_CORNERING = 0.35
"""The share of its speed that a robot loses in a primitive in which it turns as fast as it can."""
_STANDING = 0.55
"""The share of what one primitive can take off the speed, below which that counts as none."""
_LIMIT_SHARE, _MOST_LIMITS = 0.85, 3
"""Of a speed limit in the spec, for the primitives that keep to it; and how many limits get such."""
_STEERED = np.array(
    [(1, turn) for turn in (0, -0.3, 0.3, -1, 1)]
    + [(0.5, turn) for turn in (0, -0.6, 0.6)]
    + [(0, 0), (0, -1), (0, 1), (0.25, 0), (-0.6, 0), (-0.6, -0.7), (-0.6, 0.7)]
).T
"""Speeds and turns, as shares of their limits."""
_FREE = np.array(
    [(1, turn) for turn in (0, -0.12, 0.12, -0.3, 0.3, -0.5, 0.5)]
    + [(0.5, turn) for turn in (0, -0.25, 0.25, -0.6, 0.6, 1)]
    + [(0, 0), (0.25, 0)]
).T
"""The same for a robot that can move in any direction. Its turns are shares of π."""


class States(NamedTuple):
    """Complex positions, headings in radians and signed speeds in m/s, all of one shape.

    The heading of a robot that can move in any direction is that of its last motion.
    """

    position: np.ndarray
    heading: Floats
    speed: Floats

    def take(self, chosen: Ints | slice) -> States:
        return States(self.position[chosen], self.heading[chosen], self.speed[chosen])


class Speeds(NamedTuple):
    """In m/s: a robot's top speed, and the lower limits that apply to it in some places or at some times."""

    top: float
    limits: tuple[float, ...]


class Primitives:
    """For one robot at the pace of one attempt. Each lasts for `stride` steps of `dt` seconds."""

    def __init__(self, robot: Robot, speeds: Speeds, attempt: Attempt, dt: float, spacing: float) -> None:
        limits, effort = robot.kinematic_limits, attempt.effort
        self.steers = limits.steers and not robot.structure.is_holonomic
        self.speed, self.turn_rate = effort * speeds.top, effort * limits.turn_rate
        self.acceleration, self.turning_radius = (
            effort * limits.acceleration,
            limits.turning_radius / min(effort, 1),
        )
        self._gears = -min(effort * limits.backward, self.speed), min(effort * limits.forward, self.speed)
        self._least_speed, self._leads_backwards = limits.least_speed, limits.forward == 0 < limits.backward
        if self._leads_backwards:
            self._gears = 0.0, -self._gears[0]
        seconds = max(_LENGTH[0] * robot.radius / attempt.fineness, _LENGTH[1] * spacing) / self.speed
        seconds = max(
            seconds, min(_RAMP_SHARE * self.speed / self.acceleration, _LONGEST_RAMP) / attempt.fineness
        )
        self.stride = max(round(min(seconds, _LONGEST) / dt), 1)
        self.length = self.speed * self.stride * dt
        """The metres of one at top speed."""
        if limits.turn_acceleration < math.inf:
            self.turn_rate = min(self.turn_rate, effort * math.sqrt(limits.turn_acceleration * math.pi / 4))
        if self.acceleration * self.stride * dt >= 2 * self.speed:
            self.acceleration = math.inf
        table = _STEERED if self.steers else _FREE
        slow = [
            (_LIMIT_SHARE * limit / speeds.top, turn)
            for limit in speeds.limits[:_MOST_LIMITS]
            for turn in (0, -0.3, 0.3)
        ]
        table = np.column_stack([table, *slow])
        useful = (table[0] >= 0) | (self._gears[0] < 0)
        self._table = table[:, useful & ((table[0] != 0) | (table[1] == 0) | (self.turning_radius == 0))]

    @property
    def overhead(self) -> float:
        """The seconds that a trip loses, on average, in turning, setting off and stopping."""
        turning = self.turning_radius / self.speed + 1 / self.turn_rate if self.steers else 0.0
        return turning + self.speed / self.acceleration

    def can_stop(self, speeds: Floats) -> Bools:
        """Whether each speed is so low that it counts as standing."""
        return np.abs(speeds) <= _STANDING * self.acceleration * self.length / self.speed

    def seconds_to_go(self, states: States, metres: Floats, aims: np.ndarray) -> Floats:
        """About the time to drive so many metres and stop, if the way leads through the complex `aims`."""
        states = self._turned_round(states, 1)
        seconds, offsets = metres / self.speed, aims - states.position
        astray = np.abs(np.angle(offsets * np.exp(-1j * states.heading))) * (metres > self.length / 4)
        if self.steers:
            per_radian = max(1 / self.turn_rate, self.turning_radius / self.speed)
            seconds = seconds + (astray - np.sin(astray)) * per_radian
        if self.acceleration < math.inf:
            rate, towards = self.acceleration, states.speed * np.cos(astray)
            peak = np.minimum(np.sqrt(rate * metres + towards**2 / 2), self.speed)
            ramps = (np.maximum(peak - towards, 0) ** 2 + peak**2) / (2 * rate)
            overshoot = np.maximum(states.speed**2 / (2 * rate) - metres, 0)
            seconds = seconds + (
                metres * (self.speed / (peak + 1e-9) - 1) / self.speed + ramps / (peak + 1e-9)
            )
            seconds += 2 * np.sqrt(overshoot / rate)
        return np.asarray(seconds)

    def expand(self, states: States, seconds: float, aims: np.ndarray, metres: Floats) -> States:
        """The (n, k) ends of the primitives from (n,) states.

        Some make straight for the (n, m) complex `aims`, and brake for a goal that is so many metres away.
        """
        position, heading, before = (each[:, None] for each in self._turned_round(states, 1))
        most_turn = min(self.turn_rate * seconds, _WIDEST_TURN) if self.steers else math.pi
        offsets, count = aims - position, len(metres)
        bearings = np.angle(offsets * np.exp(-1j * heading)) * (np.abs(offsets) > 1e-9)
        is_facing = (
            np.abs(bearings) <= most_turn if self.turning_radius == 0 else np.abs(bearings) < math.pi / 2
        )
        aimed = np.minimum(np.abs(offsets) / seconds, self._braking_speed(before, metres[:, None], seconds))
        speeds = np.hstack([np.tile(self._table[0] * self.speed, (count, 1)), aimed * is_facing])
        turns = np.hstack(
            [np.tile(self._table[1] * most_turn, (count, 1)), np.clip(bearings, -most_turn, most_turn)]
        )
        change = self.acceleration * seconds
        if self.steers and self.turning_radius == 0:
            most = self.speed * (1 - _CORNERING * (turns / (self.turn_rate * seconds)) ** 2)
            speeds = np.clip(speeds, -most, most)
        elif not self.steers and change < math.inf:
            turns = np.clip(
                turns, *np.multiply.outer([-1, 1], change / np.maximum(before - change / 2, 1e-9))
            )
        speeds = np.clip(np.clip(speeds, *self._gears), before - change, before + change)
        if self._least_speed:
            speeds = np.maximum(speeds, self._least_speed)
        lengths = speeds * seconds - (speeds - before) * np.abs(speeds - before) / (2 * self.acceleration)
        if self.turning_radius:
            turns = np.clip(turns, *np.multiply.outer([-1, 1], np.abs(lengths) / self.turning_radius))
        bearing = heading + (turns / 2 if self.turning_radius else turns)
        return self._turned_round(
            States(position + lengths * np.exp(1j * bearing), heading + turns, speeds), -1
        )

    def _turned_round(self, states: States, half_turns: int) -> States:
        """A robot that can only reverse is searched for as one that faces the other way."""
        if not self._leads_backwards:
            return states
        return States(states.position, states.heading + half_turns * math.pi, -states.speed)

    def _braking_speed(self, speeds: Floats, metres: Floats, seconds: float) -> Floats | float:
        """The speed at a primitive's end that still allows a stop within so many metres of its start."""
        if self.acceleration == math.inf:
            return math.inf
        half = self.acceleration * seconds / 2
        return np.asarray(
            np.sqrt(np.maximum(half**2 + 2 * (self.acceleration * metres - half * speeds), half**2)) - half
        )
