"""Random drives that obey a robot's dynamics and limits, round which feasible missions are written."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stl_planner import Robot, Trace
from stl_planner.mission.motion import Motion


@dataclass(frozen=True)
class Drive:
    robot: Robot
    dt: float
    table: np.ndarray
    """States and inputs, a row for each sample."""

    @property
    def steps(self) -> int:
        return len(self.table) - 1

    @property
    def trace(self) -> Trace:
        return Trace.of(self.robot, self.dt * np.arange(len(self.table)), self.table)

    @property
    def points(self) -> np.ndarray:
        return self.table[:, :2]

    @property
    def speeds(self) -> np.ndarray:
        return np.abs(self.table[:, 3]) if "v" in self.robot.variables else np.hypot(*self.table[:, 2:4].T)

    def dense_points(self) -> np.ndarray:
        times = np.linspace(0, self.steps * self.dt, 10 * self.steps + 1)
        return Motion(self.robot, self.trace).table_at(times)[:, :2]


def random_robot(random: np.random.Generator, size: float) -> Robot:
    speed = float(random.choice([0.6, 1.0, 1.5]))
    start = dict(zip("xy", random.uniform(1, size - 1, 2).round(2).tolist(), strict=True))
    limits = {"x": (0, size), "y": (0, size)}
    radius = float(random.choice([0.0, 0.1, 0.2, 0.3]))
    if random.random() < 0.4:
        push = float(random.choice([0.5, 1.0]))
        limits.update(vx=(-speed, speed), vy=(-speed, speed), ax=(-push, push), ay=(-push, push))
        return Robot("double_integrator", start=start, limits=limits, radius=radius)
    turn = float(random.choice([0.8, 1.0, 1.5]))
    limits.update(v=(-speed * float(random.choice([0, 0, 0.5, 1])), speed), omega=(-turn, turn))
    return Robot(
        "unicycle", start={**start, "theta": round(random.uniform(-3, 3), 2)}, limits=limits, radius=radius
    )


def random_drive(random: np.random.Generator, effort: float = 0.8) -> Drive:
    """From waypoint to waypoint at up to `effort` of top speed, with pauses, crawls and returns."""
    size = float(random.choice([8, 10, 14]))
    robot, dt, steps = random_robot(random, size), 0.5, int(random.integers(40, 101))
    top = robot.limit("v" if "v" in robot.variables else "vx")[1]
    lower, upper = (bound[len(robot.model.states) :] for bound in robot.bounds)
    state, rows, visited = robot.start_state, [], [robot.start_state[:2]]
    goal, pause, cruise = None, 0, top
    for _ in range(steps + 1):
        if goal is None or np.linalg.norm(goal - state[:2]) < 0.4:
            pause = int(random.integers(4, 12)) if goal is not None and random.random() < 0.45 else 0
            returns = len(visited) > 2 and random.random() < 0.35
            goal = (
                visited[random.integers(len(visited) - 1)] if returns else random.uniform(1.2, size - 1.2, 2)
            )
            visited.append(goal)
            cruise = top * (
                random.uniform(0.25, 0.4) if random.random() < 0.2 else effort * random.uniform(0.7, 1)
            )
        control = np.clip(_towards(robot, state, goal, 0.0 if pause else cruise, dt), lower, upper)
        pause = max(pause - 1, 0)
        rows.append(np.concatenate([state, control]))
        state = robot.dynamics.step(state[None], control[None], np.array([dt]))[0]
    return Drive(robot, dt, np.array(rows))


def _towards(robot: Robot, state: np.ndarray, goal: np.ndarray, cruise: float, dt: float) -> np.ndarray:
    away = goal - state[:2]
    distance = np.linalg.norm(away) + 1e-9
    if "v" not in robot.variables:
        speed = min(cruise, math.sqrt(robot.limit("ax")[1] * distance))
        return (away / distance * speed - state[2:]) / dt
    askew = math.remainder(math.atan2(away[1], away[0]) - state[2], math.tau)
    return np.array([min(cruise, distance / dt) * max(math.cos(askew), 0) ** 3, 1.5 * askew * (cruise > 0)])
