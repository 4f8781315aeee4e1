"""Random missions with regions that move, each written round a random drive that satisfies it."""

from __future__ import annotations

import math
import re

import numpy as np

from benchmarks.drives import Drive, random_drive
from benchmarks.random_missions import Writer
from stl_planner import Mission, Robot

MOVING_KINDS = ("meet", "follow", "ride", "closure")
STILL_KINDS = ("visit", "order", "wait", "door", "recur", "zone")
_CAR_SHARE = 0.25


def moving_mission(seed: int, pace: str = "brisk", effort: float = 0.8, margin: float = 0.05) -> Mission:
    """1 to 4 tasks, 1 to 4 obstacles that move close by the hidden drive, and up to 6 that stand."""
    random = np.random.default_rng(seed)
    is_car = random.random() < _CAR_SHARE
    while True:
        writer = _MovingWriter(random, (_car_drive if is_car else random_drive)(random, effort), margin)
        if writer.accepts("true"):
            break
    tasks, crossings = random.integers(1, 5, 2)
    while len(writer.clauses) < tasks + crossings:
        kinds = MOVING_KINDS if random.random() < 0.5 else STILL_KINDS
        clause = getattr(writer, str(random.choice(kinds)) if len(writer.clauses) < tasks else "crossing")()
        if clause is not None and writer.accepts(clause):
            writer.clauses.append(clause)
    writer.add_obstacles(int(random.integers(0, 7)))
    mission = writer.mission(" and ".join(f"({clause})" for clause in writer.clauses))
    used = {name: mission.regions[name] for name in re.findall(r"r\d+", mission.spec.text)}
    return mission.replace(name=f"moving-{seed}", regions=used, pace=pace)


def _car_drive(random: np.random.Generator, effort: float) -> Drive:
    """Forwards from waypoint to waypoint, with pauses."""
    size, dt, top = 14.0, 0.5, float(random.choice([0.6, 1.0, 1.5]))
    start = {"x": random.uniform(3, 11), "y": random.uniform(3, 11), "theta": random.uniform(-3, 3)}
    limits = {"x": (0, size), "y": (0, size), "v": (-top * float(random.choice([0, 0.5])), top)}
    robot = Robot("car", start=start, limits=limits, radius=0.3, wheelbase=0.6)
    state, rows, goal, pause = robot.start_state, [], random.uniform(2, size - 2, 2), 0
    for _ in range(int(random.integers(41, 102))):
        if math.dist(goal, state[:2]) < 1.8:
            goal, pause = (
                random.uniform(2, size - 2, 2),
                int(random.integers(4, 12)) * (random.random() < 0.4),
            )
        askew = math.remainder(math.atan2(*(goal - state[:2])[::-1]) - state[2], math.tau)
        control = np.array([0.0 if pause else effort * top, np.clip(askew, -0.6 * effort, 0.6 * effort)])
        rows.append(np.concatenate([state, control]))
        state, pause = robot.dynamics.step(state[None], control[None], np.array([dt]))[0], max(pause - 1, 0)
    return Drive(robot, dt, np.array(rows))


class _MovingWriter(Writer):
    def _passing(self, point: np.ndarray, step: int, size: float, speeds: tuple[float, float]) -> str:
        """A region that is at `point` at a step, on a line: once, to and fro, or again and again."""
        random, time = self.random, step * self.drive.dt + self.random.uniform(-0.1, 0.1)
        velocity = random.uniform(*speeds) * np.exp(1j * random.uniform(0, math.tau))
        leg = random.uniform(4, 12)
        kind = random.integers(3)
        leg = self.drive.steps * self.drive.dt + 1 if kind == 0 else leg
        period = [None, 2 * leg, leg][kind]
        phase = time % (period or math.inf)
        origin = complex(*point) - velocity * min(phase, 2 * leg - phase)
        rows = [(0, 0, 0), (leg, leg * velocity.real, leg * velocity.imag), (2 * leg, 0, 0)][
            : 2 + (kind == 1)
        ]
        return self._name(self._shape(np.array([origin.real, origin.imag]), size).moving(rows, period))

    def _escort(self, first: int, last: int) -> str:
        """A region that goes roughly with the drive between two steps, and comes from and goes elsewhere."""
        drive, random = self.drive, self.random
        steps = np.unique([*range(first, last, 3), last])
        rows = np.column_stack(
            [steps * drive.dt, drive.points[steps] + random.uniform(-0.1, 0.1, (len(steps), 2))]
        )
        before, after = (
            [0, *random.uniform(0, self.size, 2)],
            [rows[-1, 0] + 15, *random.uniform(0, self.size, 2)],
        )
        return self._name(self._shape(np.zeros(2), random.uniform(0.6, 1.0)).moving([before, *rows, after]))

    def crossing(self) -> str:
        step = self._step()
        near = self.drive.points[step] + self.random.uniform(-1.5, 1.5, 2)
        return f"G not {self._passing(near, step, self.random.uniform(0.2, 1.0), (0.2, 2.5))}"

    def meet(self) -> str:
        step = self._step()
        cart = self._passing(self.drive.points[step], step, self.random.uniform(0.4, 0.8), (0.2, 1.2))
        return f"F{self._window(step)} {cart}"

    def follow(self) -> str:
        length = int(self.random.integers(6, 25))
        step = self._step(spare=length)
        return (
            f"F{self._window(step, length)} G{self._interval(0, length)} {self._escort(step, step + length)}"
        )

    def ride(self) -> str:
        length = int(self.random.integers(4, 16))
        step = self._step(spare=length)
        return f"G{self._interval(step, step + length)} {self._escort(step, step + length)}"

    def closure(self) -> str:
        step = self._step(10)
        opens = (step - int(self.random.integers(4, 9))) * self.drive.dt
        return f"G (t <= {opens:g} -> not {self._at(step)}) and F{self._window(step)} {self._at(step)}"
