"""Random missions, each written round a random drive that satisfies it, so that a plan is known to exist."""

from __future__ import annotations

import math
import re

import numpy as np
import shapely

from benchmarks.drives import Drive, random_drive
from stl_planner import Box, Circle, Mission, Polygon
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify
from stl_planner.world.regions import Region

KINDS = ("visit", "choice", "order", "wait", "stay", "door", "recur", "respond", "zone", "closed", "blob")


def random_mission(seed: int, effort: float = 0.8, margin: float = 0.05) -> Mission:
    """2 to 8 tasks and up to 15 obstacles. The hidden drive uses `effort` of top speed and keeps `margin`."""
    random = np.random.default_rng(seed)
    while True:
        writer = Writer(random, random_drive(random, effort), margin)
        if writer.accepts("true"):
            break
    tasks = int(random.integers(2, 9))
    while len(writer.clauses) < tasks:
        clause = getattr(writer, str(random.choice(KINDS)))()
        if clause is not None and writer.accepts(clause):
            writer.clauses.append(clause)
    writer.add_obstacles(int(random.integers(0, 16)))
    mission = writer.mission(" and ".join(f"({clause})" for clause in writer.clauses))
    used = {name: mission.regions[name] for name in re.findall(r"r\d+", mission.spec.text)}
    return mission.replace(name=f"random-{seed}", regions=used)


class Writer:
    """Each task method proposes a clause, which is kept only if the drive satisfies it."""

    def __init__(self, random: np.random.Generator, drive: Drive, margin: float) -> None:
        self.random, self.drive, self.margin = random, drive, margin
        self.regions: dict[str, Region] = {}
        self.clauses: list[str] = []
        self.size = drive.robot.limit("x")[1]

    def mission(self, spec: str) -> Mission:
        drive = self.drive
        return Mission(spec, drive.robot, dt=drive.dt, horizon=drive.steps * drive.dt, regions=self.regions)

    def accepts(self, clause: str) -> bool:
        mission = self.mission(clause)
        verdict = verify(PlanningProblem.of(mission), self.drive.table[:, len(mission.robot.model.states) :])
        return verdict.satisfied and verdict.robustness >= self.margin

    def _step(self, first: int = 3, spare: int = 0) -> int:
        return int(self.random.integers(min(first, self.drive.steps - spare), self.drive.steps - spare + 1))

    def _interval(self, first: int, last: int) -> str:
        return f"[{first * self.drive.dt:g},{last * self.drive.dt:g}]"

    def _window(self, step: int, spare: int = 0) -> str:
        first = 0 if self.random.random() < 0.5 else max(0, step - int(self.random.integers(1, 12)))
        last = step + int(self.random.integers(1, 12)) if self.random.random() < 0.7 else self.drive.steps
        return self._interval(first, min(last, self.drive.steps - spare))

    def _shape(self, centre: np.ndarray, size: float) -> Region:
        random, (x, y) = self.random, centre.round(2).tolist()
        kind = random.integers(4)
        if kind == 0:
            return Circle((x, y), round(size, 2))
        if kind < 3:
            width, height = (size * random.uniform(0.8, 1.3, 2)).round(2).tolist()
            return Box((x - width, x + width), (y - height, y + height))
        corners = int(random.integers(4, 8))
        angles = (
            np.arange(corners) + random.uniform(-0.25, 0.25, corners)
        ) * math.tau / corners + random.random()
        points = centre + size * (random.uniform(0.7, 1.6, corners) * [np.cos(angles), np.sin(angles)]).T
        return Polygon(points.round(2).tolist())

    def _name(self, region: Region) -> str:
        name = f"r{len(self.regions)}"
        self.regions[name] = region
        return name

    def _at(self, step: int, low: float = 0.4, high: float = 0.8) -> str:
        centre = self.drive.points[step] + self.random.uniform(-0.15, 0.15, 2)
        return self._name(self._shape(centre, self.random.uniform(low, high)))

    def _pause(self) -> tuple[int, int]:
        """The start and length of a stretch in which the drive hardly moves."""
        length = int(self.random.integers(2, 9))
        points = self.drive.points
        travel = np.linalg.norm(points[length:] - points[:-length], axis=1)[2:]
        return 2 + int(np.argmin(travel + self.random.uniform(0, 0.3, len(travel)))), length

    def visit(self) -> str:
        step = self._step()
        return f"F{self._window(step)} {self._at(step)}"

    def blob(self) -> str:
        step = self._step()
        (x, y), (a, b) = self.drive.points[step], self.random.uniform(0.4, 1.0, 2)
        return f"F{self._window(step)} (((x - {x:.2f}) / {a:.2f})^2 + ((y - {y:.2f}) / {b:.2f})^2 <= 1)"

    def choice(self) -> str:
        step = self._step()
        decoy = self._name(self._shape(self.random.uniform(0, self.size, 2), 0.6))
        return f"F{self._window(step)} ({decoy} or {self._at(step)})"

    def order(self) -> str:
        first = self._step(spare=8)
        second = self._step(first + 3)
        gap = min(second - first + int(self.random.integers(0, 8)), self.drive.steps - first)
        start = f"F{self._window(first, gap)} ({self._at(first)}"
        return f"{start} and F{self._interval(0, gap)} {self._at(second)})"

    def wait(self) -> str:
        step, length = self._pause()
        return f"F{self._window(step, length)} G{self._interval(0, length)} {self._at(step + length // 2)}"

    def stay(self) -> str:
        step, length = self._pause()
        return f"G{self._interval(step, step + length)} {self._at(step + length // 2)}"

    def door(self) -> str:
        key = self._step(spare=8)
        return f"(not {self._at(self._step(key + 4))}) U{self._interval(0, self.drive.steps)} {self._at(key)}"

    def recur(self) -> str | None:
        name = self._at(self._step(0), 0.7, 1.3)
        inside = np.flatnonzero(self.regions[name].robustness(*self.drive.points.T) >= self.margin)
        period = int(np.diff([-1, *inside, self.drive.steps + 1]).max()) + int(self.random.integers(0, 4))
        if period > 0.6 * self.drive.steps:
            return None
        return f"G{self._interval(0, self.drive.steps - period)} F{self._interval(0, period)} {name}"

    def respond(self) -> str:
        first = self._step(spare=12)
        second = min(first + int(self.random.integers(3, 20)), self.drive.steps - 6)
        delay = second - first + 6
        trigger, last = self._at(first), self.drive.steps - delay
        response = f"G{self._interval(0, last)} ({trigger} -> F{self._interval(0, delay)} {self._at(second)})"
        return f"{response} and F{self._interval(0, last)} {trigger}"

    def zone(self) -> str | None:
        drive, name = self.drive, self._at(self._step(), 0.8, 1.6)
        near = self.regions[name].robustness(*drive.points.T) > -drive.robot.radius - 0.8
        limit = round(max(float(drive.speeds[near].max(initial=0)) + 2 * self.margin, 0.25), 2)
        if limit > 0.8 * drive.speeds.max():
            return None
        slow = (
            f"abs(v) <= {limit}"
            if "v" in drive.robot.variables
            else f"(abs(vx) <= {limit} and abs(vy) <= {limit})"
        )
        return f"G ({name} -> {slow})"

    def closed(self) -> str:
        step = self._step()
        return f"G{self._interval(step // 2, step)} not {self._at(self._step())}"

    def add_obstacles(self, count: int) -> None:
        path = self.drive.dense_points()
        names = []
        for _ in range(30 * count):
            centre = self.random.uniform(0, self.size, 2)
            region = (
                self._wall(centre)
                if self.random.random() < 0.3
                else self._shape(centre, self.random.uniform(0.3, 1.1))
            )
            if (
                len(names) < count
                and -region.robustness(*path.T).max() > self.drive.robot.radius + self.margin + 0.03
            ):
                names.append(self._name(region))
        self.clauses += [f"G not {name}" for name in names]

    def _wall(self, centre: np.ndarray) -> Region:
        half = self.random.uniform(1, 3) * np.exp(1j * self.random.uniform(0, math.pi))
        line = shapely.LineString([centre - (half.real, half.imag), centre + (half.real, half.imag)])  # noqa: RUF005
        return Polygon(shapely.get_coordinates(line.buffer(0.03, cap_style="flat"))[:-1].round(3).tolist())
