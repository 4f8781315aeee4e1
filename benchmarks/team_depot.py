"""Four robots in Nav2's depot in closed loop, on bases with inertia, one of which is held up for 5 s."""

from __future__ import annotations

import argparse
import math
from functools import cache
from itertools import combinations
from time import process_time
from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import distance_transform_edt
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from benchmarks.errands import PERIOD
from benchmarks.map_missions import NAV2_MAPS
from benchmarks.mobile_base import ACCELERATIONS, COLUMNS, STEP, KinematicBase
from benchmarks.tables import report, table
from benchmarks.teams.judge import TeamMotion
from stl_planner import Circle, ExecutionState, Mission, Navigator, Robot, Trace, load_map

NAMES = ("a", "b", "c", "d")
HOLD_UP = 5.0
"""Seconds."""
_RADIUS, _TOP_SPEED, _GOAL_RADIUS, _DWELL = 0.25, 1.0, 0.4, 2.0
_ROOM = 0.2
"""Metres that a route keeps from the map, beyond the robot's radius."""
_LEG = (6.0, 14.0)
"""The least and most metres of the route to a robot's own goal."""
_APART, _SITE = 1.5, 7.0
"""All places are so many metres apart, and within so many of one point."""
_SHARED_TASKS = 3
_PACE, _PER_LEG, _SPARE = 0.8, 3.0, 12.0
"""A deadline allows the route at this share of the top speed, so many seconds a leg, and so many to spare."""
_MOVING = 0.3
"""The m/s from which a robot may be held up."""


class HeldBase(KinematicBase):
    """After `hold`, it halts at once and ignores its commands for `HOLD_UP`."""

    _held_until = -math.inf

    def hold(self) -> None:
        self._held_until = self.time + HOLD_UP

    def _move(self, v: float, omega: float) -> tuple[float, ...]:
        if self.time < self._held_until - STEP / 2:
            v, omega = self._setpoint = (0.0, 0.0)
        return super()._move(v, omega)


class Depot:
    """The map, with a grid of the points at which a robot has room."""

    def __init__(self) -> None:
        self.world = load_map(NAV2_MAPS / "depot.yaml", unknown_is_free=True)
        grid = self.world.grids[0]
        room = (distance_transform_edt(np.pad(~grid.blocked, 1))[1:-1, 1:-1] - 1) * grid.resolution
        cells = 2 * np.argwhere(room[::2, ::2] > _RADIUS + _ROOM)
        self.points = grid.to_world(cells[:, ::-1] + 0.5)
        pairs = cKDTree(cells).query_pairs(3.0, output_type="ndarray")
        lengths = np.linalg.norm(np.subtract(*self.points[pairs.T]), axis=1)
        self._graph = coo_matrix((lengths, pairs.T), shape=(len(cells),) * 2).tocsr()
        self._open = np.isfinite(dijkstra(self._graph, False, int(room[tuple(cells.T)].argmax())))

    def mission(self, seed: int) -> Mission:
        """Any robot makes each of three picks, and each ends at a goal of its own. Their routes cross.

        The deadlines are those of the best way to give the picks to three different robots, if none had to
        mind the others.
        """
        random, count = np.random.default_rng([seed, 2]), len(NAMES)
        while True:
            places = self._places(random, 2 * count + _SHARED_TASKS)
            if places is None:
                continue
            starts, goals, picks = np.split(places, [count, 2 * count])
            metres, before = dijkstra(self._graph, False, places, return_predecessors=True)
            legs = metres[np.arange(count), goals]
            routes = [self._route(before[index], goal) for index, goal in enumerate(goals)]
            crossings = sum(one.intersects(other) for one, other in combinations(routes, 2))
            if legs.min() > _LEG[0] and legs.max() < _LEG[1] and crossings >= 2:
                break
        there, back = metres[:count][:, picks], metres[count : 2 * count][:, picks]
        tasks = np.arange(_SHARED_TASKS)
        robots = min(
            map(list, np.ndindex(*[count] * _SHARED_TASKS)),
            key=lambda each: (there + back)[each, tasks].max() if len(set(each)) == len(each) else math.inf,
        )
        speed = _PACE * _TOP_SPEED
        picked = math.ceil(there[robots, tasks].max() / speed + _PER_LEG + _SPARE)
        ended = math.ceil(max(*(there + back)[robots, tasks], *legs) / speed + 2 * _PER_LEG + _DWELL + _SPARE)
        regions = {f"pick{index}": place for index, place in enumerate(picks)}
        clauses = [f"any(eventually[0,{picked}] always[0,{_DWELL:g}] {name})" for name in regions]
        regions |= {f"goal_{name}": place for name, place in zip(NAMES, goals, strict=True)}
        clauses += [f"eventually[0,{ended}] always goal_{name}({name})" for name in NAMES]
        limits = {"v": (float(random.choice([0, -_TOP_SPEED / 2])), _TOP_SPEED), "omega": (-1.5, 1.5)}
        poses = np.column_stack([self.points[starts], random.uniform(-math.pi, math.pi, count)]).round(2)
        return Mission(
            " and ".join(clauses),
            robots={
                name: Robot(
                    start=dict(zip(COLUMNS, pose, strict=False)),
                    limits=limits,
                    rate_limits=ACCELERATIONS,
                    radius=_RADIUS,
                )
                for name, pose in zip(NAMES, poses.tolist(), strict=True)
            },
            horizon=ended + _DWELL,
            regions={name: Circle(self.points[at].tolist(), _GOAL_RADIUS) for name, at in regions.items()},
            map=self.world,
            name=f"depot-{seed}",
        )

    def _places(self, random: np.random.Generator, count: int) -> np.ndarray | None:
        centre = self.points[random.choice(np.flatnonzero(self._open))]
        near = np.flatnonzero(self._open & (np.linalg.norm(self.points - centre, axis=1) < _SITE))
        places: list[int] = []
        for place in random.choice(near, 10 * count):
            if all(math.dist(self.points[place], self.points[other]) > _APART for other in places):
                places.append(place)
        return np.array(places[:count]) if len(places) >= count else None

    def _route(self, before: np.ndarray, goal: int) -> shapely.LineString:
        nodes = [goal]
        while before[nodes[-1]] >= 0:
            nodes.append(before[nodes[-1]])
        return shapely.LineString(self.points[nodes])


@cache
def depot() -> Depot:
    return Depot()


class Drive(NamedTuple):
    """What the judge found of the true motion, and what the navigator said."""

    trace: Trace
    faults: list[str]
    least_gap: float
    state: ExecutionState
    was_held: bool
    load: float
    """The processor's seconds in the navigator for each second of the mission."""

    @property
    def has_contact(self) -> bool:
        return any("touch" in fault for fault in self.faults)


def drive(mission: Mission, seed: int) -> Drive:
    """From a random time in the first half of the mission on, the first robot that moves is held up."""
    random, horizon = np.random.default_rng([seed, 3]), mission.steps * mission.dt
    bases = {
        name: HeldBase([robot.start[key] for key in COLUMNS[:3]], len(NAMES) * seed + index)
        for index, (name, robot) in enumerate(mission.robots.items())
    }
    navigator, hold_at, seconds = Navigator(mission, seed=seed), random.uniform(1, horizon / 2 - HOLD_UP), 0.0
    for tick in range(round(horizon / PERIOD) + 2):
        time = tick * PERIOD
        moving = [base for base in bases.values() if abs(base.log[-1][3]) > _MOVING]
        if time >= hold_at and moving:
            moving[random.integers(len(moving))].hold()
            hold_at = math.inf
        poses, velocities = zip(*[base.read() for base in bases.values()], strict=True)
        began = process_time()
        commands = navigator.step(
            time, *[dict(zip(bases, each, strict=True)) for each in (poses, velocities)]
        )
        seconds += process_time() - began
        for name, base in bases.items():
            base.drive((commands[name].v, commands[name].omega), PERIOD)
    logs = {name: np.array(base.log) for name, base in bases.items()}
    states, inputs = (
        {f"{name}.{COLUMNS[column]}": log[:, column] for name, log in logs.items() for column in columns}
        for columns in ((0, 1, 2), (3, 4))
    )
    trace = Trace(STEP * np.arange(len(logs[NAMES[0]])), states, inputs)
    motion = TeamMotion.of_drive(mission, trace)
    return Drive(
        trace, motion.faults, motion.least_gap, navigator.status.state, hold_at == math.inf, seconds / horizon
    )


def run(options: argparse.Namespace) -> str:
    title = "### A team in the depot"
    if not (NAV2_MAPS / "depot.yaml").exists():
        return f"{title}\n\nSkipped: Nav2's `depot` is not in `../shared/maps`."
    drives = []
    for seed in range(options.first, options.first + (options.runs or (2 if options.quick else 50))):
        drives.append(each := drive(depot().mission(seed), seed))
        verdict = "; ".join(each.faults) or "satisfied"
        report(f"depot-{seed}: {verdict}, {each.state.name}, least gap {each.least_gap:.2f} m")
    row = [
        len(drives),
        sum(each.was_held for each in drives),
        sum(not each.faults for each in drives),
        sum(each.has_contact for each in drives),
        sum(bool(each.faults) and each.state is ExecutionState.SUCCEEDED for each in drives),
        f"{min(each.least_gap for each in drives):.2f}",
        f"{np.mean([each.load for each in drives]):.2f}",
    ]
    header = ["runs", "held up", "satisfied", "with a contact", "false successes", "least gap (m)", "cores"]
    return f"{title}\n\n{table(header, [row])}"
