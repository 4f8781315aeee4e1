"""How fast a robot gets about, roughly: enough to time a route, which the optimiser then makes exact."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.pose import wrapped
from stl_planner.robots import names
from stl_planner.robots.names import SPEEDS

if TYPE_CHECKING:
    from stl_planner.robots.robot import Robot

UNLIMITED = 1e3
"""Stands in for a speed without a limit."""
_TINY = 1e-6
"""Stands in for a limit of zero, by which times are divided."""
_SAMPLING_SECONDS = 0.01
_MOST_CORNERS = 256
_LEAST_SAMPLED_RATE = 0.1
_USABLE_GEAR = 0.7
"""The share of the faster gear's speed from which the slower one is worth using to save a turn."""
_GAUSS_NEWTON_STEPS, _DAMPING = 3, 1e-4
"""Of the fit of a steering angle to a path. The damping leaves it at 0 where the robot stands still."""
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
    turning_radius: float = 0.0
    """Metres: that of its tightest turn, which is 0 if it can turn on the spot."""
    least_speed: float = 0.0
    """That which it cannot go below, which is 0 if it can stop."""
    turn_acceleration: float = math.inf
    """In rad/s²."""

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
        turn = abs(wrapped(bearing - heading))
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

    def cornering(self, turns: Floats, room: Floats, cruise: float) -> Floats:
        """The seconds lost at corners of `turns` radians, each of which may be cut by `room` metres."""
        cosines = np.cos(turns / 2)
        radii = np.maximum(room, 0) * cosines / (1 - cosines + _TINY)
        lost = np.maximum(turns / self.turn_rate - turns * radii / cruise, 0) * self.steers
        if self.acceleration < math.inf:
            slowing = np.maximum(cruise - np.sqrt(self.acceleration * radii), 0)
            lost += slowing**2 / (self.acceleration * cruise)
        return lost


def estimated_limits(robot: Robot) -> KinematicLimits:
    """From the limits of conventionally named variables, and else from the dynamics."""

    def most(name: str) -> float:
        return max(map(abs, robot.limit(name))) if name in robot.variables else math.inf

    along_x, along_y = (min(most(name), UNLIMITED) for name in names.AXIS_SPEEDS)
    if names.FORWARD_SPEED in robot.variables:
        low, high = robot.limit(names.FORWARD_SPEED)
        forward, backward = min(high, UNLIMITED), min(-low, UNLIMITED)
    elif names.AXIS_SPEEDS[0] in robot.variables:
        forward = backward = math.hypot(along_x, along_y)
    else:
        forward = backward = _sampled_rate(robot, ["x", "y"])
    turn_rate = most(names.TURN_RATE)
    if robot.heading is not None and names.TURN_RATE not in robot.variables:
        turn_rate = _sampled_rate(robot, [robot.heading])
    turning_radius, least_speed = (0.0, 0.0) if robot.structure.is_holonomic else _tightest_turn(robot)
    accelerations = [most(name) for name in (*names.AXIS_ACCELERATIONS, names.FORWARD_ACCELERATION)]
    speeding_up, turn_acceleration = _rate_limited_accelerations(robot)
    return KinematicLimits(
        forward=max(forward, 0),
        backward=max(backward, 0),
        along_axes=(max(along_x, _TINY), max(along_y, _TINY)),
        turn_rate=max(turn_rate, _TINY),
        acceleration=max(min(*accelerations, speeding_up), _TINY),
        steers=robot.heading is not None,
        turning_radius=turning_radius,
        least_speed=least_speed,
        turn_acceleration=max(turn_acceleration, _TINY),
    )


def _rate_limited_accelerations(robot: Robot) -> tuple[float, float]:
    """The linear and the angular acceleration that the rate limits allow.

    Where no name tells, as for two wheels or a steering angle, they follow from the dynamics at top speed.
    """
    if not robot.rate_limits:
        return math.inf, math.inf
    size = len(robot.model.states)
    point = np.append(robot.start_state, np.zeros(len(robot.model.inputs)))
    if names.FORWARD_SPEED in robot.variables:
        point[robot.variables.index(names.FORWARD_SPEED)] = robot.nominal_speed
    slopes = np.nan_to_num(robot.dynamics.rate_jacobians(point[None, :size], point[None, size:])[0, :, size:])

    def fastest(gains: Floats) -> float:
        acts = gains > _TINY
        return float(gains[acts] @ robot.input_rates[acts]) if acts.any() else math.inf

    named = [rate for name, rate in robot.rate_limits.items() if name in SPEEDS]
    linear = min(named) if named else fastest(np.hypot(*slopes[robot.position]))
    if robot.heading is None:
        return linear, math.inf
    return linear, fastest(np.abs(slopes[robot.model.states.index(robot.heading)]))


def _tightest_turn(robot: Robot) -> tuple[float, float]:
    """The least turning radius and speed, with each variable at a limit or as near 0 as it may be."""
    pose, free = robot.structure.pose, _moving_variables(robot)
    lower, upper = np.clip(robot.bounds, -UNLIMITED, UNLIMITED)
    levels = [(lower[index], upper[index], np.clip(0, lower[index], upper[index])) for index in free]
    settings = np.array(list(itertools.islice(itertools.product(*levels), _MOST_CORNERS)))
    table = np.tile(np.append(robot.start_state, np.zeros(len(robot.model.inputs))), (len(settings), 1))
    table[:, free] = settings
    rates = np.nan_to_num(robot.dynamics.rates(*np.hsplit(table, [len(robot.model.states)])))[:, pose]
    speeds, turn_rates = np.hypot(rates[:, 0], rates[:, 1]), np.abs(rates[:, 2])
    radii = speeds[turn_rates > _TINY] / turn_rates[turn_rates > _TINY]
    return float(radii.min()) if len(radii) else 0.0, float(speeds.min())


def _sampled_rate(robot: Robot, changing: list[str]) -> float:
    """For a rate that no limit names: the fastest that some states change, at the limits' corners."""
    free = [name for name in robot.variables if name in robot.model.inputs or name in SPEEDS]
    pairs = [np.clip(robot.limit(name), -UNLIMITED, UNLIMITED) for name in free]
    corners = np.array(list(itertools.islice(itertools.product(*pairs), _MOST_CORNERS)))
    table = np.tile(np.append(robot.start_state, np.zeros(len(robot.model.inputs))), (len(corners), 1))
    table[:, [robot.variables.index(name) for name in free]] = corners
    states, inputs = np.hsplit(table, [len(robot.model.states)])
    change = robot.dynamics.step(states, inputs, np.full(len(table), _SAMPLING_SECONDS)) - states
    rates = np.linalg.norm(change[:, [robot.variables.index(name) for name in changing]], axis=1)
    return float(np.clip(np.nan_to_num(rates).max() / _SAMPLING_SECONDS, _LEAST_SAMPLED_RATE, UNLIMITED))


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
        if robot.kinematic_limits.turning_radius > 0:
            columns[names.FORWARD_ACCELERATION] = rate(columns[names.FORWARD_SPEED])
            columns.update(_steering(robot, start, columns, np.column_stack([velocity, rate(headings)])))
    return columns


def _steering(robot: Robot, start: Floats, columns: dict[str, Floats], wanted: Floats) -> dict[str, Floats]:
    """The variables not in `columns` that bring the pose's rates nearest to the (samples, 3) `wanted`.

    With its wheels straight, a car's dynamics are linearised so badly that the optimiser leaves the path.
    """
    pose, (lower, upper) = robot.structure.pose, robot.bounds
    table = np.tile(np.append(start, np.zeros(len(robot.model.inputs))), (len(wanted), 1))
    known = [index for index, name in enumerate(robot.variables) if name in columns]
    table[:, known] = np.column_stack([columns[robot.variables[index]] for index in known])
    free = [index for index in _moving_variables(robot) if index not in known]
    for _ in range(_GAUSS_NEWTON_STEPS if free else 0):
        states, inputs = np.hsplit(table, [len(start)])
        error = np.nan_to_num(wanted - robot.dynamics.rates(states, inputs)[:, pose])
        slopes = np.nan_to_num(robot.dynamics.rate_jacobians(states, inputs)[:, pose][:, :, free])
        normal = slopes.transpose(0, 2, 1) @ slopes + _DAMPING * np.eye(len(free))
        change = np.linalg.solve(normal, slopes.transpose(0, 2, 1) @ error[:, :, None])[:, :, 0]
        table[:, free] = np.clip(table[:, free] + change, lower[free], upper[free])
    return {robot.variables[index]: table[:, index] for index in free}


def _moving_variables(robot: Robot) -> list[int]:
    """Where the variables stand that the pose's rates depend on, apart from the pose itself."""
    pose = robot.structure.pose
    return sorted(set(np.flatnonzero(robot.structure.depends[pose].any(axis=0)).tolist()) - set(pose))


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
