"""Random missions of 2 to 6 robots, each written round a drive that satisfies it without contact."""

from __future__ import annotations

import argparse
import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import shapely

from benchmarks.teams.drives import CLEARANCE, DT, Stop, TeamDrive, random_drive
from benchmarks.teams.judge import TeamMotion, plan_faults
from benchmarks.teams.runs import attempt, summary
from stl_planner import Box, Circle, Mission, Trace, parse
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify
from stl_planner.world.occupancy import Grid, OccupancyMap
from stl_planner.world.regions import Region

COUNT = 200
DEADLINES = {"snug": 1.05, "fair": 1.3, "ample": 1.8}
"""A deadline as a multiple of the time that the drive takes."""
_SIZES = (2, 3, 4, 5, 6)
_MARGIN = 0.05
"""By which the drive meets each task."""
_RESOLUTION = 0.05
"""Metres a cell, of a map."""
_TIME_LIMIT = 30.0


def deadlines_of(seed: int) -> str:
    return list(DEADLINES)[seed % len(DEADLINES)]


def mission_and_drive(seed: int) -> tuple[Mission, Trace]:
    """Seeds take the sizes and the deadlines in turn. Both the verifier and the judge pass the drive."""
    random = np.random.default_rng(seed)
    drive = random_drive(random, size := _SIZES[seed % len(_SIZES)])
    # A robot that is boxed in leaves a drive with little to write about.
    while len(drive.stops) + len(drive.meetings) <= size:
        drive = random_drive(random, size)
    writer = Writer(random, drive, DEADLINES[deadlines_of(seed)])
    writer.add_tasks()
    writer.add_rules()
    mission = writer.mission(f"random-{seed}", has_map=random.random() < 0.4)
    verdict = verify(PlanningProblem.of(mission), drive.table(writer.steps))
    assert verdict.satisfied, f"{mission.name}: the verifier refuses the drive, as {verdict.fault}"
    faults = plan_faults(mission, verdict.trace)
    assert not faults, f"{mission.name}: the judge refuses the drive, as {faults}"
    return mission, verdict.trace


def missions(count: int = COUNT, first: int = 0) -> Iterator[Mission]:
    return (mission_and_drive(seed)[0] for seed in range(first, first + count))


class Writer:
    """Keeps the proposed clauses that a drive satisfies. Deadlines are `slack` times the drive's own."""

    def __init__(self, random: np.random.Generator, drive: TeamDrive, slack: float) -> None:
        self._random, self._drive, self._slack = random, drive, slack
        self._regions: dict[str, Region] = {}
        self._clauses: list[str] = []
        self.steps = self._allowed(drive.steps) + 2
        self._blank = Mission("true", robots=drive.robots, dt=DT, horizon=self.steps * DT)
        trace = verify(PlanningProblem.of(self._blank), drive.table(self.steps)).trace
        self._values = TeamMotion.of_plan(self._blank, trace).values

    def add_tasks(self) -> None:
        """A clause for each meeting, and one for each stop or pair of stops."""
        for guest, host in self._drive.meetings:
            self._propose(self._meeting(guest, host))
        stops = sorted(self._drive.stops, key=lambda stop: stop.first)
        while stops:
            stop, chance = stops.pop(0), self._random.random()
            later = [other for other in stops if other.first > stop.last]
            if later and chance < 0.35:
                other = later[self._random.integers(len(later))]
                write = self._sequence if chance < 0.23 else self._key
                if self._propose(write(stop, other)):
                    stops.remove(other)
                    continue
            if not (chance > 0.8 and self._propose(self._parking(stop))):
                self._propose(self._visit(stop))

    def add_rules(self) -> None:
        """Zones for one robot at a time, and at times a distance to keep."""
        random, drive = self._random, self._drive
        zones = [Box((x - 0.8, x + 0.8), (y - 0.8, y + 0.8)) for x, y, _ in drive.floor.doors]
        zones.append(self._shape(drive.floor.random_point(random), random.uniform(0.8, 1.6)))
        for zone in zones:
            if random.random() < 0.5:
                self._propose(f"always count({self._name('zone', zone)}) <= 1")
        if random.random() < 0.25:
            a, b = random.choice(list(drive.robots), 2, replace=False)
            self._propose(f"always distance({a}, {b}) >= {random.choice([1, 1.5, 2]):g}")

    def mission(self, name: str, has_map: bool) -> Mission:
        """With the floor's walls and up to 10 obstacles, as a map or as regions."""
        shapes, clauses, world = self._drive.floor.walls + self._obstacles(), list(self._clauses), None
        if has_map:
            world = self._map(shapes)
        else:
            boxes = [Box(*np.reshape(shape.bounds, (2, 2)).T.round(3).tolist()) for shape in shapes]
            clauses += [f"all(always not {self._name('wall', box)})" for box in boxes]
        spec = " and ".join(clauses)
        used = {key: region for key, region in self._regions.items() if re.search(rf"\b{key}\b", spec)}
        return self._blank.replace(spec=spec, regions=used, map=world, name=name)

    def _propose(self, clause: str) -> bool:
        motion = TeamMotion(self._blank.replace(regions=self._regions), self._values)
        is_met = bool(motion.margin(parse(clause)) >= _MARGIN)
        self._clauses += [clause] * is_met
        return is_met

    def _allowed(self, steps: int) -> int:
        return math.ceil(self._slack * steps) + 1

    def _window(self, step: int, spare: int = 0) -> str:
        """An interval round `step` that leaves `spare` steps before the horizon."""
        first = int(step / self._slack) - 2 if self._random.random() < 0.2 else 0
        return f"[{max(first, 0) * DT:g},{min(self._allowed(step), self.steps - spare) * DT:g}]"

    def _shape(self, centre: complex, size: float) -> Region:
        x, y, size = round(centre.real, 2), round(centre.imag, 2), round(size, 2)
        if self._random.random() < 0.5:
            return Circle((x, y), size)
        return Box((round(x - size, 2), round(x + size, 2)), (round(y - size, 2), round(y + size, 2)))

    def _name(self, kind: str, region: Region) -> str:
        name = f"{kind}{len(self._regions)}"
        self._regions[name] = region
        return name

    def _at(self, stop: Stop) -> str:
        centre = stop.point + complex(*self._random.uniform(-0.1, 0.1, 2))
        return self._name("place", self._shape(centre, self._random.uniform(0.3, 0.7)))

    def _reach(self, stop: Stop, condition: str) -> str:
        stay = stop.last - stop.first
        dwell = f"always[0,{stay * DT:g}] " if stay else ""
        return f"eventually{self._window(stop.first, stay)} {dwell}{condition}"

    def _visit(self, stop: Stop) -> str:
        if self._random.random() < 0.6:
            return f"any({self._reach(stop, self._at(stop))})"
        return self._reach(stop, f"{self._at(stop)}({stop.robot})")

    def _parking(self, stop: Stop) -> str:
        return f"eventually{self._window(stop.first)} always {self._at(stop)}({stop.robot})"

    def _meeting(self, guest: Stop, host: Stop) -> str:
        apart, kind = abs(guest.point - host.point), self._random.integers(3)
        if kind == 0:
            return self._reach(guest, f"(distance({guest.robot}, {host.robot}) <= {apart + 0.2:.2f})")
        place = self._name("place", self._shape((guest.point + host.point) / 2, apart / 2 + 0.3))
        both = f"({place}({guest.robot}) and {place}({host.robot}))"
        return self._reach(guest, both if kind == 1 else f"(count({place}) >= 2)")

    def _sequence(self, stop: Stop, later: Stop) -> str:
        """One robot's two stops in order, or a relay between two robots."""
        gap = min(self._allowed(later.first - stop.first), self.steps - stop.first)
        form = f"eventually{self._window(stop.first, gap)} ({{}} and eventually[0,{gap * DT:g}] {{}})"
        first, second = self._at(stop), self._at(later)
        if stop.robot == later.robot and self._random.random() < 0.7:
            return f"any({form.format(first, second)})"
        return form.format(f"{first}({stop.robot})", f"{second}({later.robot})")

    def _key(self, stop: Stop, later: Stop) -> str:
        """The later place is closed until a robot has been at the earlier."""
        key, closed = self._at(stop), self._at(later)
        if self._random.random() < 0.5:
            sides = f"all(not {closed})", f"any({key})"
        else:
            sides = f"(not {closed}({later.robot}))", f"{key}({stop.robot})"
        rule = f" until[0,{self._allowed(stop.first) * DT:g}] ".join(sides)
        return f"({rule}) and {self._reach(later, f'{closed}({later.robot})')}"

    def _obstacles(self) -> list[shapely.Polygon]:
        random, drive = self._random, self._drive
        lines = {
            name: shapely.multipoints(np.column_stack([p.real, p.imag])) for name, p in drive.paths.items()
        }
        count, found = random.integers(0, 11), []
        for _ in range(10 * count):
            centre = random.uniform(0, [drive.floor.width, drive.floor.height])
            half = random.uniform(0.15, 0.9, 2)
            box = shapely.box(*(centre - half).round(2), *(centre + half).round(2))
            if all(
                box.distance(line) > drive.robots[name].radius + CLEARANCE for name, line in lines.items()
            ):
                found.append(box)
        return found[:count]

    def _map(self, shapes: list[shapely.Polygon]) -> OccupancyMap:
        floor = self._drive.floor
        x, y = np.meshgrid(
            *[np.arange(_RESOLUTION / 2, side, _RESOLUTION) for side in (floor.width, floor.height)]
        )
        return OccupancyMap(Grid(100 * shapely.contains_xy(shapely.union_all(shapes), x, y), _RESOLUTION))


def run(options: argparse.Namespace) -> str:
    sizes, kinds = defaultdict(list), defaultdict(list)
    count = options.runs or (3 if options.quick else COUNT)
    for seed, mission in enumerate(missions(count, options.first), options.first):
        tried = attempt(mission, _TIME_LIMIT)
        sizes[f"{len(mission.robots)} robots"].append(tried)
        kinds[f"{deadlines_of(seed)} deadlines"].append(tried)
        kinds["on a map" if mission.map else "on regions"].append(tried)
    groups = dict(sorted(sizes.items())) | dict(sorted(kinds.items(), key=lambda item: item[0].split()[::-1]))
    return (
        f"### Random teams\n\n{summary('missions', groups | {'all': [t for g in sizes.values() for t in g]})}"
    )
