"""Random drives of a team through rooms with narrow doors, in which nothing touches.

A drive grows by one leg at a time, from rest to rest. A robot stands for ever after its last leg, and a new
leg waits until it is clear of all the others, so the drive is free of contact at every stage.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from benchmarks import judge
from stl_planner import Robot

DT = 0.5
CLEARANCE = 0.08
"""The least metres between a disc and a wall, an obstacle or another disc."""
WALL = 0.2
"""The thickness of a wall in metres."""
_PARTS = 8
"""Points of a path in each step."""
_APPROACH = 1.2
"""Metres before and after a door in which a route runs straight."""
_LOOKAHEAD, _ARRIVED = 0.6, 0.2
"""Metres: ahead on the route at which a robot aims, and from its end at which it brakes."""
_LONGEST_LEG = 70
"""In steps."""
_TRIES = 25


class Door(NamedTuple):
    """A gap of `width` metres at (x, y), in a wall that runs along y."""

    x: float
    y: float
    width: float


@dataclass(frozen=True)
class Floor:
    """A rectangle from the origin to (`width`, `height`), in metres, cut by one wall for each door."""

    width: float
    height: float
    doors: tuple[Door, ...]

    @property
    def walls(self) -> list[shapely.Polygon]:
        return [
            shapely.box(x - WALL / 2, low, x + WALL / 2, high)
            for x, y, width in self.doors
            for low, high in ((-1, y - width / 2), (y + width / 2, self.height + 1))
        ]

    def room(self, points: np.ndarray) -> float:
        """The least metres from the points x + iy to a wall or to the edge."""
        x, y = points.real, points.imag
        edge = np.min([x, self.width - x, y, self.height - y])
        return min(
            [edge, *[wall.distance(shapely.multipoints(np.column_stack([x, y]))) for wall in self.walls]]
        )

    def route(self, start: complex, goal: complex) -> list[complex]:
        """Corners of a way that passes each door squarely."""
        way = 1 if goal.real > start.real else -1
        passed = [door for door in self.doors[::way] if (door.x - start.real) * (door.x - goal.real) < 0]
        sides = [complex(door.x + side * way * _APPROACH, door.y) for door in passed for side in (-1, 1)]
        return [start, *sides, goal]

    def random_point(self, random: np.random.Generator) -> complex:
        """One at which a robot may stand without blocking a door."""
        while True:
            point = complex(*random.uniform(0.9, [self.width - 0.9, self.height - 0.9]).round(2))
            is_aside = all(abs(point - complex(door.x, door.y)) > _APPROACH + 0.7 for door in self.doors)
            if is_aside and self.room(np.array([point])) > 0.8:
                return point


class Stop(NamedTuple):
    """A robot stands at `point`, x + iy, from the step `first` to at least the step `last`."""

    robot: str
    point: complex
    first: int
    last: int


class TeamDrive:
    """The inputs of each robot so far, with the `stops` and the `meetings` that they lead to."""

    def __init__(self, random: np.random.Generator, floor: Floor, robots: dict[str, Robot]) -> None:
        self.random, self.floor, self.robots = random, floor, robots
        self.inputs = {name: np.zeros((0, 2)) for name in robots}
        self.paths = {
            name: np.array([complex(each.start["x"], each.start["y"])]) for name, each in robots.items()
        }
        """Each robot's centre as x + iy, `_PARTS` times a step."""
        self.stops: list[Stop] = []
        self.meetings: list[tuple[Stop, Stop]] = []
        self._states = {name: dict(robot.start) for name, robot in robots.items()}

    @property
    def steps(self) -> int:
        return max(map(len, self.inputs.values()))

    def table(self, steps: int) -> np.ndarray:
        """The team's (steps + 1, inputs) inputs."""
        return np.hstack([np.pad(own, ((0, steps + 1 - len(own)), (0, 0))) for own in self.inputs.values()])

    def point(self, name: str, step: int) -> complex:
        return complex(self.paths[name][min(step * _PARTS, len(self.paths[name]) - 1)])

    def add_errand(self, name: str) -> None:
        """Sends a robot somewhere, at times to where another has been, if a free leg is found."""
        for _ in range(_TRIES):
            returns = self.stops and self.random.random() < 0.25
            goal = (
                self.stops[self.random.integers(len(self.stops))].point
                if returns
                else self.floor.random_point(self.random)
            )
            if abs(goal - self.paths[name][-1]) > 2 and self._add_leg(name, goal):
                self.stops.append(
                    self._stand(name, len(self.inputs[name]), int(self.random.choice([0, 0, 2, 4, 6])))
                )
                return

    def add_meeting(self, guest: str, host: str) -> None:
        """Sends a robot to where another stands, and has both stay a while, if a free leg is found."""
        apart = self.robots[guest].radius + self.robots[host].radius + 0.35
        for _ in range(_TRIES):
            if self._add_leg(
                guest, self.paths[host][-1] + apart * np.exp(1j * self.random.uniform(0, math.tau))
            ):
                first, stay = (
                    max(len(self.inputs[guest]), len(self.inputs[host])),
                    int(self.random.integers(0, 7)),
                )
                self.meetings.append((self._stand(guest, first, stay), self._stand(host, first, stay)))
                return

    def _stand(self, name: str, first: int, stay: int) -> Stop:
        self._wait(name, first + stay - len(self.inputs[name]))
        return Stop(name, complex(self.paths[name][-1]), first, first + stay)

    def _wait(self, name: str, steps: int) -> None:
        self.inputs[name] = np.pad(self.inputs[name], ((0, steps), (0, 0)))
        self.paths[name] = np.pad(self.paths[name], (0, steps * _PARTS), "edge")

    def _add_leg(self, name: str, goal: complex) -> bool:
        robot, route = self.robots[name], self.floor.route(self.paths[name][-1], goal)
        inputs = _follow(robot, self._states[name], route, self.random.uniform(0.7, 0.95))
        if inputs is None:
            return False
        values = _rolled_out(robot, self._states[name], inputs)
        path = (values["x"] + 1j * values["y"])[:, 1:].ravel()
        if self.floor.room(path) < robot.radius + CLEARANCE:
            return False
        for delay in range(self.steps - len(self.inputs[name]) + 1):
            if self._is_clear(name, np.append(np.pad(self.paths[name], (0, delay * _PARTS), "edge"), path)):
                self._wait(name, delay)
                self.inputs[name] = np.vstack([self.inputs[name], inputs])
                self.paths[name] = np.append(self.paths[name], path)
                self._states[name] = {state: values[state][-1, -1] for state in robot.model.states}
                return True
        return False

    def _is_clear(self, name: str, path: np.ndarray) -> bool:
        for other in self.robots.keys() - {name}:
            instants = np.arange(max(len(path), len(self.paths[other])))
            offsets = path.take(instants, mode="clip") - self.paths[other].take(instants, mode="clip")
            if np.abs(offsets).min() < self.robots[name].radius + self.robots[other].radius + CLEARANCE:
                return False
        return True


def _rolled_out(robot: Robot, state: dict[str, float], inputs: np.ndarray) -> judge.Values:
    named = dict(zip(robot.model.inputs, inputs.T, strict=True))
    return judge.Drive(state, named, DT, parts=_PARTS, **robot.parameters).values


def _follow(robot: Robot, state: dict[str, float], route: list[complex], effort: float) -> np.ndarray | None:
    """The (steps, 2) inputs of pure pursuit at `effort` of top speed, from rest to rest, if it arrives."""
    line = np.concatenate([np.linspace(a, b, 2 + int(abs(b - a) / 0.05)) for a, b in pairwise(route)])
    along = np.append(0, np.cumsum(np.abs(np.diff(line))))
    low, high = np.array([robot.limit(name) for name in robot.model.inputs]).T
    changes = DT * robot.input_rates
    braking = robot.rate_limits.get("v", robot.limit("ax")[1])
    rows, control, index, has_arrived = [], np.zeros(2), 0, False
    while len(rows) < _LONGEST_LEG:
        here = complex(state["x"], state["y"])
        index += int(
            np.abs(line[index : np.searchsorted(along, along[index] + 2 * _LOOKAHEAD)] - here).argmin()
        )
        left = max(along[-1] - along[index], abs(line[-1] - here))
        has_arrived = has_arrived or left < _ARRIVED
        speed = (
            0.0 if has_arrived else min(effort * robot.nominal_speed, left / DT, math.sqrt(braking * left))
        )
        aim = np.interp(along[index] + max(_LOOKAHEAD, 1.5 * DT * speed), along, line) - here
        change = changes if rows else changes / 2
        control = _steering(robot, state, aim, speed).clip(control - change, control + change).clip(low, high)
        if has_arrived and np.abs(control).max() < 1e-12:
            # Only an input with a rate limit needs a step at rest before the next leg.
            return np.array(rows + [control] * bool(robot.rate_limits)) if rows else None
        rows.append(control)
        values = _rolled_out(robot, state, control[None])
        state = {name: values[name][0, -1] for name in state}
    return None


def _steering(robot: Robot, state: dict[str, float], aim: complex, speed: float) -> np.ndarray:
    """The inputs, not yet limited, with which a robot heads for the offset `aim` at `speed`."""
    if "vx" in state:
        push = (speed * np.exp(1j * np.angle(aim)) - complex(state["vx"], state["vy"])) / DT
        # Scaled as a whole, as clipping each axis would turn it.
        push /= max(1, abs(push) / robot.limit("ax")[1])
        return np.array([push.real, push.imag])
    askew = math.remainder(np.angle(aim) - state["theta"], math.tau) if speed else 0.0
    if "steer" in robot.variables:
        curvature = 2 * math.sin(np.clip(askew, -math.pi / 2, math.pi / 2)) / max(abs(aim), _ARRIVED)
        return np.array(
            [speed * max(math.cos(askew), 0.5), math.atan(robot.parameters["wheelbase"] * curvature)]
        )
    return np.array([speed * max(math.cos(askew), 0) ** 3, 1.5 * askew])


def random_drive(random: np.random.Generator, size: int) -> TeamDrive:
    """Of `size` robots, on a floor with up to two doors that are too narrow for two of the largest."""
    radii = random.choice([0.15, 0.2, 0.25, 0.3, 0.4], size if random.random() < 0.6 else 1) * np.ones(size)
    walls = int(random.choice([0, 1, 1, 2]))
    width, height = float(random.choice([10, 12]) + 2 * walls), float(random.choice([7, 8, 10]))
    doors = [
        Door(
            round(width * (number + 1) / (walls + 1) + random.uniform(-0.5, 0.5), 1),
            round(random.uniform(1.5, height - 1.5), 1),
            round(2 * radii.max() + random.uniform(0.22, max(0.3, 1.5 * radii.max())), 2),
        )
        for number in range(walls)
    ]
    floor, starts = Floor(width, height, tuple(doors)), []
    while len(starts) < size:
        point = floor.random_point(random)
        starts += [point] * all(abs(point - other) > 1.2 for other in starts)
    is_mixed = random.random() < 0.4
    robots = {
        name: _random_robot(random, floor, start, radius, is_mixed)
        for name, start, radius in zip("abcdef", starts, radii, strict=False)
    }
    drive = TeamDrive(random, floor, robots)
    for _ in range(int(random.integers(size + 1, 2 * size + 3))):
        first, second = sorted(robots, key=lambda name: len(drive.inputs[name]))[:2]
        if len(drive.inputs[second]) and random.random() < 0.35:
            drive.add_meeting(first, second)
        else:
            drive.add_errand(first)
    return drive


def _random_robot(
    random: np.random.Generator, floor: Floor, at: complex, radius: float, is_mixed: bool
) -> Robot:
    speed = float(random.choice([0.6, 1.0, 1.0, 1.5]))
    model = str(random.choice(["unicycle", "double_integrator", "car"])) if is_mixed else "unicycle"
    start, limits = {"x": at.real, "y": at.imag}, {"x": (0, floor.width), "y": (0, floor.height)}
    if model == "double_integrator":
        push = float(random.choice([0.5, 1.0]))
        limits.update(vx=(-speed, speed), vy=(-speed, speed), ax=(-push, push), ay=(-push, push))
        return Robot(model, start=start, limits=limits, radius=radius)
    start["theta"] = round(random.uniform(-3, 3), 2)
    limits["v"] = (-speed * float(random.choice([0, 0, 0.5, 1])), speed)
    rates = {"v": float(random.choice([0.5, 1.0]))} if random.random() < 0.3 else {}
    if model == "car":
        wheelbase = float(random.choice([0.3, 0.5]))
        return Robot(model, start=start, limits=limits, radius=radius, rate_limits=rates, wheelbase=wheelbase)
    turn = float(random.choice([1.0, 1.5, 2.0]))
    limits["omega"] = (-turn, turn)
    return Robot(start=start, limits=limits, radius=radius, rate_limits=rates and {**rates, "omega": 3.0})
