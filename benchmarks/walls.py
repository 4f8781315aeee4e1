"""Random walls with one gap, in anything from a room to a yard. Each has a plan, through the gap."""

from __future__ import annotations

import argparse
import cmath
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from benchmarks.judge import ROUNDING, Drive
from benchmarks.tables import progress, table
from stl_planner import Circle, Mission, Planner, Polygon, Result, Robot
from stl_planner.geometry.region import Region
from stl_planner.world.occupancy import Grid, OccupancyMap

KINDS = ("square jambs", "pointed jambs", "round posts", "one polygon", "comparisons", "at a limit", "map")
LEAST_SPARE = 0.02
"""Metres by which the gap is wider than the robot, in half of the missions. The others have up to 0.5."""
_MAP_CELLS = 400


class Wall(NamedTuple):
    """A mission, and what the robot's centre must keep from: shapes, each with a distance in metres."""

    mission: Mission
    kind: str
    size: float
    obstacles: list[tuple[BaseGeometry, float]]


def random_wall(seed: int) -> Wall:
    """The wall runs along the imaginary axis of a frame that has the gap's middle at its origin."""
    random = np.random.default_rng(seed)
    kind, size = KINDS[seed % len(KINDS)], 5 * 100 ** random.uniform()
    radius = random.uniform(0.1, 0.3) * (size / 5) ** 0.3
    half = radius + (LEAST_SPARE if random.uniform() < 0.5 else random.uniform(LEAST_SPARE, 0.5)) / 2
    depth = 0.005 * (20 * size) ** random.uniform()
    is_upright = kind in ("at a limit", "map") or random.uniform() < 0.2
    turn = 1j ** random.integers(4) if is_upright else cmath.exp(1j * random.uniform(0, math.tau))
    origin = complex(*random.uniform(-size, size, 2))
    start, goal = (
        size * complex(side * random.uniform(0.3, 0.5), random.uniform(-0.4, 0.4)) for side in (-1, 1)
    )
    if kind == "at a limit":
        start, goal = (complex(point.real, -abs(point.imag)) for point in (start, goal))

    def placed(*points: complex) -> list[tuple[float, float]]:
        return [(point.real, point.imag) for point in origin + turn * np.array(points)]

    def jamb(side: int, edge: float, tip: float = 0.0) -> list[complex]:
        near, far = 1j * side * (edge + tip), 3j * side * size
        return [near - depth, *([1j * side * edge] if tip else []), near + depth, far + depth, far - depth]

    regions: dict[str, Region] = {}
    limits: dict[str, tuple[float, float]] = {}
    outlines, world, clause = [jamb(1, half), jamb(-1, half)], None, ""
    if kind == "pointed jambs":
        outlines = [jamb(side, half, depth * random.uniform(0.2, 3)) for side in (1, -1)]
    elif kind == "round posts":
        post = depth * 1.5
        outlines = [jamb(side, half + post) for side in (1, -1)]
        regions = {f"post{k}": Circle(placed(1j * s * (half + post))[0], post) for k, s in enumerate((1, -1))}
    elif kind == "one polygon":
        # The wall goes on round the start, as a room.
        inner, outer, back = 0.6j * size, 0.7j * size, -0.7 * size
        side = [1j * half - depth, inner - depth, inner + back, outer + back * 1.1, outer + depth]
        upper = [side[2], side[1], side[0], 1j * half + depth, side[4], side[3]]
        outlines = [[*upper, *np.conj(upper[::-1]).tolist()]]
    elif kind == "at a limit":
        outlines, axis = outlines[1:], 1j * turn
        edge = ((origin + axis * (half - radius)) / axis).real
        bounds = sorted([edge * (axis.real + axis.imag), (edge - 2 * size) * (axis.real + axis.imag)])
        limits["x" if abs(axis.real) > 0.5 else "y"] = (bounds[0], bounds[1])
    elif kind == "map":
        turn, room = turn * 1j ** random.uniform(), half - radius
        world, half, depth = _wall_map(size, half, depth, origin, cmath.phase(turn))
        radius = half - room
        outlines = [jamb(1, half), jamb(-1, half)]
    keep_off = radius
    if kind == "comparisons":
        across, along = (
            f"({way.real!r} * (x - {origin.real!r}) + {way.imag!r} * (y - {origin.imag!r}))"
            for way in (complex(turn), complex(1j * turn))
        )
        clause = f" and always (abs{across} >= {depth!r} or abs{along} <= {half - radius!r})"
        outlines, keep_off = [jamb(1, half - radius), jamb(-1, half - radius)], 0.0
    obstacles = [(shapely.Polygon(placed(*outline)), keep_off) for outline in outlines]
    obstacles += [(shapely.Point(post.anchor), depth * 1.5 + radius) for post in regions.values()]
    if world is None and not clause:
        regions |= {f"wall{k}": Polygon(placed(*outline)) for k, outline in enumerate(outlines)}
    clause += "".join(f" and always not {name}" for name in regions)

    speed, (x, y) = random.uniform(0.5, 1.5) * (size / 5) ** 0.4, placed(start)[0]
    if seed % 2:
        model, state = "unicycle", {"theta": random.uniform(-math.pi, math.pi)}
        limits |= {"v": (random.choice([0, -speed]), speed), "omega": (-1, 1)}
    else:
        model, state = "double_integrator", {}
        limits |= dict.fromkeys(("vx", "vy"), (-speed, speed)) | dict.fromkeys(
            ("ax", "ay"), (-speed / 2, speed / 2)
        )
    robot = Robot(model, start={"x": x, "y": y, **state}, limits=limits, radius=radius)
    length = abs(start + depth) + 2 * depth + abs(goal - depth)
    seconds, steps = random.uniform(1.2, 2) * length / speed + 10, random.integers(30, 90)
    regions["goal"] = Circle(placed(goal)[0], max(0.3, size / 100))
    dt = round(seconds / steps, 2)
    mission = Mission(
        f"eventually goal{clause}", robot, dt=dt, horizon=dt * steps, regions=regions, map=world
    )
    return Wall(mission, kind, size, obstacles)


def _wall_map(
    size: float, half: float, depth: float, origin: complex, yaw: float
) -> tuple[OccupancyMap, float, float]:
    """The map, with half the gap's width and half the wall's thickness as its cells make them."""
    cell = max(0.05, 1.2 * size / _MAP_CELLS)
    middle, gap, thick = (math.ceil(metres / cell) for metres in (0.6 * size, half, depth))
    cells = np.zeros((2 * middle, 2 * middle))
    cells[:, middle - thick : middle + thick] = 100
    cells[middle - gap : middle + gap] = 0
    corner = origin - middle * cell * (1 + 1j) * cmath.exp(1j * yaw)
    return OccupancyMap(Grid(cells, cell, (corner.real, corner.imag, yaw))), gap * cell, thick * cell


def is_valid(wall: Wall, result: Result) -> bool:
    """Whether a plan's inputs take the robot to the goal, within its limits and clear of the wall."""
    assert result.trace is not None
    robot, goal = wall.mission.robot, wall.mission.regions["goal"]
    assert isinstance(goal, Circle)
    drive = Drive(robot.start, result.trace.inputs, wall.mission.dt)
    x, y = drive.values["x"][:-1], drive.values["y"][:-1]
    path = shapely.LineString(np.column_stack([x.ravel(), y.ravel()]))
    # The path is drawn in chords, which cut its curves by up to an eighth of their second differences.
    chord_error = np.abs(np.diff(x + 1j * y, 2)).max() / 8 + ROUNDING
    return (
        path.distance(shapely.Point(goal.center)) <= goal.radius + ROUNDING
        and not any(path.intersects(shape.buffer(gap - chord_error, 64)) for shape, gap in wall.obstacles)
        and drive.keeps(robot.limits, is_continuous=True)
    )


def run(options: argparse.Namespace) -> str:
    groups = defaultdict[str, list[tuple[Wall, Result]]](list)
    for seed in progress("walls", range(2 * len(KINDS) if options.quick else 500)):
        wall = random_wall(seed)
        groups[wall.kind].append((wall, Planner(wall.mission).plan(first_only=True)))
    rows = []
    groups["all"] = [each for group in groups.values() for each in group]
    for kind, runs in groups.items():
        planned = [(wall, result) for wall, result in runs if result.satisfied]
        false, seconds = sum(not is_valid(*run) for run in planned), [result.solve_time for _, result in runs]
        rows.append(
            [
                kind,
                f"{len(planned)} of {len(runs)}",
                false,
                f"{np.median(seconds):.2f}",
                f"{max(seconds):.2f}",
            ]
        )
    header = ["gap", "planned", "falsely", "first plan, median s", "most s"]
    return "\n\n".join(["### Walls with one gap", table(header, rows)])
