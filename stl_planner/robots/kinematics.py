"""How fast a robot gets about, roughly: enough to time a route, which the optimiser then makes exact."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.robots import names
from stl_planner.robots.names import SPEEDS

if TYPE_CHECKING:
    from stl_planner.robots.robot import Robot

_UNLIMITED = 1e3
"""Stands in for a speed without a limit."""
_TINY = 1e-6
"""Stands in for a limit of zero, by which times are divided."""
_SAMPLING_SECONDS = 0.01
_MOST_CORNERS = 256
_LEAST_SAMPLED_RATE = 0.1
_USABLE_GEAR = 0.7
"""The share of the faster gear's speed from which the slower one is worth using to save a turn."""
_HEADING_SMOOTHING = (0.3, 0.4, 0.3)


@dataclass(frozen=True)
class KinematicLimits:
    """Speeds in m/s, the turn rate in rad/s and the acceleration in m/s²; infinite without such a limit."""

    forward: float
    backward: float
    along_axes: tuple[float, float]
    turn_rate: float
    acceleration: float
    steers: bool
    """Whether the robot moves along its heading."""

    @classmethod
    def of(cls, robot: Robot) -> KinematicLimits:
        return robot.kinematic_limits

    @property
    def top_speed(self) -> float:
        return max(self.forward, self.backward, _TINY)

    def seconds(self, offsets: Floats, cap: Floats) -> Floats:
        """The time for straight moves at top speed, or at `cap` where that is lower."""
        dx, dy = offsets.T
        by_axes = np.maximum(np.abs(dx) / self.along_axes[0], np.abs(dy) / self.along_axes[1])
        return np.maximum(by_axes, np.hypot(dx, dy) / np.clip(cap, _TINY, self.top_speed))

    def setting_off(
        self, heading: float, speed: float, bearing: float, length: float, cruise: float
    ) -> float:
        """The seconds lost in turning and gathering speed towards `bearing`, for a leg of `length`."""
        turn = abs(math.remainder(bearing - heading, math.tau))
        lost = 0.0
        if self.steers:
            if self.backward >= _USABLE_GEAR * self.forward:
                turn = (
                    min(turn, math.pi - turn)
                    if self.forward >= _USABLE_GEAR * self.backward
                    else math.pi - turn
                )
            # A robot makes headway through the last part of a turn.
            lost = max(turn - math.sin(min(turn, math.pi / 2)), 0) / self.turn_rate
        if self.acceleration < math.inf:
            cruise = min(cruise, math.sqrt(2 * self.acceleration * length) + speed) + 1e-9
            speed = min(speed, cruise)
            swerve = 2 * speed * math.sin(turn / 2) ** 2
            lost += (swerve + (cruise - speed) ** 2 / cruise) / (2 * self.acceleration)
        return lost


def estimated_limits(robot: Robot) -> KinematicLimits:
    """From the limits of conventionally named variables, and else from the dynamics."""

    def most(name: str) -> float:
        return max(map(abs, robot.limit(name))) if name in robot.variables else math.inf

    along_x, along_y = (min(most(name), _UNLIMITED) for name in names.AXIS_SPEEDS)
    if names.FORWARD_SPEED in robot.variables:
        low, high = robot.limit(names.FORWARD_SPEED)
        forward, backward = min(high, _UNLIMITED), min(-low, _UNLIMITED)
    elif names.AXIS_SPEEDS[0] in robot.variables:
        forward = backward = math.hypot(along_x, along_y)
    else:
        forward = backward = _sampled_rate(robot, ["x", "y"])
    turn_rate = most(names.TURN_RATE)
    if robot.heading is not None and names.TURN_RATE not in robot.variables:
        turn_rate = _sampled_rate(robot, [robot.heading])
    return KinematicLimits(
        forward=max(forward, 0),
        backward=max(backward, 0),
        along_axes=(max(along_x, _TINY), max(along_y, _TINY)),
        turn_rate=max(turn_rate, _TINY),
        acceleration=max(min(map(most, (*names.AXIS_ACCELERATIONS, names.FORWARD_ACCELERATION))), _TINY),
        steers=robot.heading is not None,
    )


def _sampled_rate(robot: Robot, changing: list[str]) -> float:
    """For a rate that no limit names: the fastest that some states change, at the limits' corners."""
    free = [name for name in robot.variables if name in robot.model.inputs or name in SPEEDS]
    pairs = [np.clip(robot.limit(name), -_UNLIMITED, _UNLIMITED) for name in free]
    corners = np.array(list(itertools.islice(itertools.product(*pairs), _MOST_CORNERS)))
    table = np.tile(np.append(robot.start_state, np.zeros(len(robot.model.inputs))), (len(corners), 1))
    table[:, [robot.variables.index(name) for name in free]] = corners
    states, inputs = np.hsplit(table, [len(robot.model.states)])
    change = robot.dynamics.step(states, inputs, np.full(len(table), _SAMPLING_SECONDS)) - states
    rates = np.linalg.norm(change[:, [robot.variables.index(name) for name in changing]], axis=1)
    return float(np.clip(np.nan_to_num(rates).max() / _SAMPLING_SECONDS, _LEAST_SAMPLED_RATE, _UNLIMITED))


def cruising(robot: Robot, speed: Floats, direction: Floats) -> dict[str, Floats]:
    """The heading and speeds, by name, of a robot that drives at `speed` m/s towards `direction` radians."""
    values = dict(zip(names.AXIS_SPEEDS, (speed * np.cos(direction), speed * np.sin(direction)), strict=True))
    values[names.FORWARD_SPEED] = speed
    if robot.heading is not None:
        values[robot.heading] = direction
    return values


def conventional_guess(
    robot: Robot, start: Floats, velocity: Floats, backwards: Bools, durations: Floats
) -> dict[str, Floats]:
    """The heading and the conventionally named rates along a path, as `Model.guess_along_path` states."""

    def rate(values: Floats) -> Floats:
        return np.append(np.diff(values), 0) / durations

    gear = np.where(backwards, -1, 1)
    columns = {names.FORWARD_SPEED: np.hypot(*velocity.T) * gear}
    columns.update(zip(names.AXIS_SPEEDS, velocity.T, strict=True))
    columns.update(zip(names.AXIS_ACCELERATIONS, map(rate, velocity.T), strict=True))
    if robot.heading is not None and robot.kinematic_limits.steers:
        facing = (velocity[:, 0] + 1j * velocity[:, 1]) * gear
        headings = _headings(robot.pose_at(start).yaw, facing, robot.kinematic_limits.turn_rate * durations)
        columns.update({robot.heading: headings, names.TURN_RATE: rate(headings)})
    return columns


def _headings(start: float, facing: np.ndarray, most_turn: Floats) -> Floats:
    """Headings along the complex `facing`. They turn during waits, by at most `most_turn` a step."""
    moving = np.flatnonzero(np.abs(facing) > _TINY)
    if len(moving) == 0:
        return np.full(len(facing), start)
    angles = np.unwrap(np.concatenate([[start], np.angle(facing[moving])]))
    wanted = np.interp(np.arange(len(facing)), np.concatenate([[-0.5], moving]), angles)
    wanted = np.convolve(np.pad(wanted, 1, mode="edge"), _HEADING_SMOOTHING, mode="valid").tolist()
    limits = most_turn.tolist()
    early = list(wanted)
    for k in reversed(range(len(wanted) - 1)):
        early[k] = min(max(wanted[k], early[k + 1] - limits[k]), early[k + 1] + limits[k])
    headings = [start]
    for k in range(1, len(wanted)):
        aim = (wanted[k] + early[k]) / 2
        headings.append(min(max(aim, headings[-1] - limits[k - 1]), headings[-1] + limits[k - 1]))
    return np.array(headings)
