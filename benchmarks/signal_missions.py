"""Random missions with signals, each written round a drive that reacts in time, and their judge.

The judge goes by the true motion and the true times of the changes, and shares no code with the product.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from benchmarks.errands import PERIOD, World, furnished, named, random_places, random_world, with_rate_limits
from benchmarks.flat_out import PurePursuit, Stop, short_route
from benchmarks.judge import Region
from benchmarks.mobile_base import STEP, KinematicBase
from stl_planner import Mission, Robot

_SPARE = 8.0
"""Seconds by which each deadline lies after the time that the reacting drive took."""
_DT = 0.5
_LONGEST_LEG, _LEAST_GAP = 30.0, 0.08
_DOOR_GAP = 0.15
"""Metres from a shut door at which the reacting drive stands."""
_LOW, _FULL = 0.2, 0.9


class Timeline(NamedTuple):
    """A signal's first value, and its changes as (seconds, value)."""

    first: bool | float
    changes: list[tuple[float, bool | float]]

    def at(self, times: np.ndarray) -> np.ndarray:
        starts, values = zip((-math.inf, self.first), *self.changes, strict=True)
        return np.array(values)[np.searchsorted(starts, times + 1e-9) - 1]


class Record(NamedTuple):
    """The true motion, at `times` in seconds."""

    times: np.ndarray
    x: np.ndarray
    y: np.ndarray

    def inside(self, region: Region) -> np.ndarray:
        return region.depth(self.x, self.y) >= 0

    def since(self, events: np.ndarray) -> np.ndarray:
        """The seconds from each time to the next at which `events` is true, or infinity."""
        return np.minimum.accumulate(np.where(events, self.times, math.inf)[::-1])[::-1] - self.times


class Task(NamedTuple):
    """One clause. `holds` judges it."""

    kind: str
    text: str
    holds: Callable[[Record], bool]


class Case(NamedTuple):
    mission: Mission
    tasks: list[Task]
    signals: dict[str, Timeline]
    blocked: shapely.Geometry
    cues: list[float]
    """The times of changes at which the reacting drive stood, and then set off."""

    def faults(self, record: Record) -> list[str]:
        """The clauses that a record fails."""
        path = shapely.LineString(np.column_stack([record.x, record.y]))
        touches = path.distance(self.blocked) < self.mission.robot.radius
        return [task.text for task in self.tasks if not task.holds(record)] + ["an obstacle"] * touches


class _UnfitError(Exception):
    """The drive cannot be made in this world."""


class _Script:
    """Drives errands one after another, and draws each signal's change while the drive waits for it."""

    def __init__(
        self, seed: int, random: np.random.Generator, robot: Robot, world: World, start: complex
    ) -> None:
        self.random, self.robot, self.world, self.place = random, robot, world, start
        self.base = KinematicBase([robot.start[name] for name in ("x", "y", "theta")], seed, noise=0.0)
        self.tasks: list[Task] = []
        self.signals: dict[str, Timeline] = {}
        self.regions: list[Region] = []
        self.cues: list[float] = []
        self._opens_at: float | None = None

    def visit(self, name: str, place: complex) -> None:
        region = self._region(name, place)
        deadline = _deadline(self._drive(region))
        self._add(
            "visit", f"eventually[0,{deadline:g}] {name}", lambda r: r.since(r.inside(region))[0] <= deadline
        )

    def load(self, name: str, place: complex) -> None:
        """Waits where the robot is until it is loaded, and then delivers."""
        bay, desk = self._region(f"{name}_bay", self.place), self._region(name, place)
        by, loaded_at = _deadline(self.base.time), self._cue()
        patience = _deadline(loaded_at) - by + _SPARE
        signal = self._signal(f"{name}_loaded", False, (loaded_at, True))
        within = _deadline(self._drive(desk) - loaded_at)
        loading = f"{bay.name} until[0,{patience:g}] ({name}_loaded and eventually[0,{within:g}] {name})"

        def holds(r: Record) -> bool:
            is_in_bay, is_done = r.inside(bay), signal.at(r.times) & (r.since(r.inside(desk)) <= within)
            # As in the manual, the step that ends an until may leave the bay.
            waits = np.minimum(r.since(~is_in_bay) + _DT, patience)
            return bool(np.any(is_in_bay & (r.times <= by) & (r.since(is_done) <= waits)))

        self._add("loading", f"eventually[0,{by:g}] ({bay.name} and ({loading}))", holds)

    def call(self, name: str, place: complex) -> None:
        """The button is held for less than a step, or for a few seconds."""
        region, called_at = self._region(name, place), self._cue()
        length = self.random.choice([0.1, 0.2, self.random.uniform(0.5, 3)])
        signal = self._signal(f"{name}_called", False, (called_at, True), (_tick(called_at + length), False))
        within = _deadline(self._drive(region) - called_at)
        self._add(
            "call",
            f"always ({name}_called implies eventually[0,{within:g}] {name})",
            lambda r: bool(np.all(r.since(r.inside(region))[signal.at(r.times)] <= within)),
        )

    def charge(self, name: str, place: complex) -> None:
        """The charge falls until it is low, and is full some time after the drive has reached the charger."""
        region, low_at = self._region(name, place), self._cue()
        within = _deadline(self._drive(region) - low_at)
        full_at, times = self._cue(is_cue=False), np.arange(1.0, low_at, 1.0).tolist()
        falling = [(time, _LOW + 0.001 * (low_at - time) + 0.001) for time in times]
        signal = self._signal(
            f"{name}_level", _LOW + 0.001 * low_at + 0.01, *falling, (low_at, 0.19), (full_at, 0.95)
        )
        patience = _deadline(full_at - low_at)
        charging = f"{name} and ({name} until[0,{patience:g}] {name}_level >= {_FULL})"

        def holds(r: Record) -> bool:
            levels, is_there = signal.at(r.times), r.inside(region)
            is_charged = is_there & (
                r.since(levels >= _FULL) <= np.minimum(r.since(~is_there) + _DT, patience)
            )
            return bool(np.all(r.since(is_charged)[levels < _LOW] <= within))

        self._add(
            "battery", f"always ({name}_level < {_LOW} implies eventually[0,{within:g}] ({charging}))", holds
        )

    def finish(self) -> None:
        """Adds the door's clause, and checks that the drive has kept clear of all."""
        if self._opens_at is not None:
            door = Region("door", self.world.door)
            self.regions.append(door)
            signal, radius = self._signal("open", False, (self._opens_at, True)), self.robot.radius
            self._add(
                "door",
                "always (door implies open)",
                lambda r: bool(np.all(signal.at(r.times) | (-door.depth(r.x, r.y) >= radius))),
            )
        if shapely.LineString(np.array(self.base.log)[:, :2]).distance(self.world.blocked) < (
            self.robot.radius + _LEAST_GAP
        ):
            raise _UnfitError

    def _add(self, *task: object) -> None:
        self.tasks.append(Task(*task))

    def _region(self, name: str, place: complex) -> Region:
        radius = round(self.random.uniform(0.4, 0.7), 2)
        self.regions.append(Region(name, shapely.Point(round(place.real, 2), round(place.imag, 2)), radius))
        return self.regions[-1]

    def _signal(self, name: str, first: bool | float, *changes: tuple[float, bool | float]) -> Timeline:
        self.signals[name] = Timeline(first, list(changes))
        return self.signals[name]

    def _cue(self, is_cue: bool = True) -> float:
        """Stands for a random time, and gives the time at which that ends."""
        self.base.drive((0.0, 0.0), _tick(self.random.uniform(3, 12)))
        self.cues += [self.base.time] * is_cue
        return self.base.time

    def _drive(self, region: Region) -> float:
        """Goes there, with a wait before the door if that is on the way and shut. Gives the arrival."""
        goal = complex(region.shape.x, region.shape.y)
        route = short_route(self.world.blocked, self.world.size, self.robot.radius, self.place, goal)
        if route is None:
            raise _UnfitError
        if self.world.door is not None and self._opens_at is None:
            gaps = shapely.distance(self.world.door, shapely.points(route.real, route.imag))
            if (is_near := gaps < self.robot.radius + _DOOR_GAP + 0.4).any():
                if is_near[0] or gaps.min() > self.robot.radius:
                    raise _UnfitError
                stop = route[is_near.argmax()]
                self._follow(
                    route[: is_near.argmax() + 1], Region("", shapely.Point(stop.real, stop.imag), 0.3)
                )
                self._opens_at = self._cue()
        return self._follow(route, region)

    def _follow(self, route: np.ndarray, region: Region) -> float:
        base, began = self.base, self.base.time
        driver = PurePursuit(
            [route], [Stop(region, 0.0)], (self.robot.limits["v"][1], self.robot.limits["omega"][1])
        )
        while not (driver.has_finished and base.is_at_rest):
            if base.time > began + _LONGEST_LEG or len(route) < 4:
                raise _UnfitError
            base.drive(driver.command(base.time, *base.read()), PERIOD)
        self.place = complex(*base.log[-1][:2])
        return driver.arrivals[0]


def _tick(seconds: float) -> float:
    return round(PERIOD * round(seconds / PERIOD), 6)


def _deadline(seconds: float) -> float:
    return _DT * round((seconds + _SPARE) / _DT)


def record_of(base: KinematicBase) -> Record:
    log = np.array(base.log)
    return Record(STEP * np.arange(len(log)), log[:, 0], log[:, 1])


def random_case(seed: int) -> Case:
    """One to three errands, of which at least one turns on a signal, with a door in 60% of the worlds."""
    random = np.random.default_rng([seed, 5])
    speed, turn = round(random.uniform(0.5, 1.0), 2), float(random.choice([1.0, 1.5, 2.0]))
    size = round(4 + 6 * speed)
    limits = {
        "v": (float(random.choice([0, -speed / 2])), speed),
        "omega": (-turn, turn),
        "x": (0, size),
        "y": (0, size),
    }
    robot = Robot(limits=limits, radius=float(random.choice([0.15, 0.2, 0.25, 0.3])))
    has_wall, is_map = random.random() < 0.6, random.random() < 0.5
    kinds = random.choice(["visit", "load", "call", "charge"], random.integers(1, 4)).tolist()
    while True:
        world = random_world(random, size, robot.radius, has_wall or set(kinds) == {"visit"})
        start, *places = random_places(random, world, robot.radius, len(kinds) + 1) or [0j]
        pose = {"x": start.real, "y": start.imag, "theta": round(random.uniform(-math.pi, math.pi), 2)}
        script = _Script(seed, random, robot.replace(start=pose), world, start)
        try:
            for index, (kind, place) in enumerate(zip(kinds, places, strict=False)):
                getattr(script, kind)(f"stop{index}", place)
            script.finish()
        except _UnfitError:
            continue
        spec = " and ".join(task.text for task in script.tasks)
        if len(places) < len(kinds) or not script.signals:
            continue
        arguments = {
            "regions": named(script.regions),
            "signals": {n: s.first for n, s in script.signals.items()},
        }
        mission = Mission(spec, script.robot, dt=_DT, horizon=math.inf, name=f"signals-{seed}", **arguments)
        # Every response that the drive's signals trigger is due before the horizon, so none is left open.
        reach = max(_deadline(script.base.time), _DT * mission.term.horizon)
        longest = max([clause.term.horizon for clause in mission.clauses]) * _DT
        horizon = max(reach, max([*script.cues, 0.0]) + longest + 4 * _DT)
        script.base.drive((0.0, 0.0), _tick(horizon - script.base.time + _DT))
        mission = with_rate_limits(
            furnished(mission.replace(horizon=_DT * math.ceil(horizon / _DT)), world, is_map)
        )
        case = Case(mission, script.tasks, script.signals, world.solids, script.cues)
        if not case.faults(record_of(script.base)):
            return case
