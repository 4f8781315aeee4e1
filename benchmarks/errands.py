"""Random errands whose deadlines leave a known time to spare, and other missions for a real base."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import shapely
from shapely import affinity

from benchmarks.flat_out import PurePursuit, Stop, short_route
from benchmarks.judge import Region
from benchmarks.mobile_base import ACCELERATIONS, KinematicBase
from stl_planner import Circle, Mission, Polygon, Robot, load_mission
from stl_planner.resources import mission_path
from stl_planner.world.occupancy import Grid, OccupancyMap

SPARE = 10.0
"""Seconds by which each deadline lies after the flat-out drive's arrival."""
PERIOD = 0.1
"""Seconds between two commands."""
_DT = 0.5
_RESOLUTION = 0.05
"""Metres a cell, where the obstacles are a map."""
_LEAST_GAP = 0.08
"""Metres that the flat-out drive must keep from the obstacles. It is more than a cell's edge adds to them."""
_LONGEST = 45.0
"""Seconds that the flat-out drive may take. It bounds the time that the suite needs."""


class Errand(NamedTuple):
    """A mission, with the flat-out drive's route to each stop, and the metres that it drove to the last."""

    mission: Mission
    stops: list[Stop]
    routes: list[np.ndarray]
    distance: float


class World(NamedTuple):
    """Obstacles in the square from 0 to `size`. `door` fills the doorway, if there is a wall with one."""

    size: float
    obstacles: list[Region]
    door: shapely.Polygon | None

    @property
    def solids(self) -> shapely.Geometry:
        return shapely.union_all([obstacle.shape.buffer(obstacle.radius) for obstacle in self.obstacles])

    @property
    def blocked(self) -> shapely.Geometry:
        return shapely.union(self.solids, shapely.box(0, 0, self.size, self.size).exterior)


def with_rate_limits(mission: Mission) -> Mission:
    """The mission, for a robot that accelerates as the benchmarks' bases do."""
    return mission.replace(robot=mission.robot.replace(rate_limits=ACCELERATIONS))


def delivery() -> Mission:
    return with_rate_limits(load_mission(mission_path("delivery")))


def start_of(mission: Mission) -> list[float]:
    return [mission.robot.start[name] for name in ("x", "y", "theta")]


def top_speeds(robot: Robot) -> tuple[float, float]:
    return robot.limits["v"][1], robot.limits["omega"][1]


def random_errand(seed: int) -> Errand:
    """One to three stops, with `SPARE` seconds over a flat-out drive on the `KinematicBase` of this seed."""
    random = np.random.default_rng([seed, 1])
    speed, turn = round(random.uniform(0.3, 1.0), 2), float(random.choice([1.0, 1.5, 2.0]))
    limits = {"v": (float(random.choice([0, -speed / 2])), speed), "omega": (-turn, turn)}
    robot = Robot(limits=limits, radius=float(random.choice([0.15, 0.2, 0.25, 0.3])))
    # These are drawn once, so that the worlds which are drawn again do not shift their shares.
    count, has_wall, is_map = int(random.integers(1, 4)), random.random() < 0.6, random.random() < 0.5
    is_locked = has_wall and count > 1 and random.random() < 0.5
    while True:
        world = random_world(random, round(4 + 6 * speed), robot.radius, has_wall)
        places = random_places(random, world, robot.radius, count + 1)
        if len(places) <= count:
            continue
        start = {
            "x": places[0].real,
            "y": places[0].imag,
            "theta": round(random.uniform(-math.pi, math.pi), 2),
        }
        stops = [_random_stop(random, f"stop{index}", place) for index, place in enumerate(places[1:])]
        errand = _timed(seed, robot.replace(start=start), world, places, stops, is_locked)
        if errand is not None:
            return errand._replace(mission=with_rate_limits(furnished(errand.mission, world, is_map)))


def random_world(random: np.random.Generator, size: float, radius: float, has_wall: bool) -> World:
    shapes, door = [], None
    for _ in range(random.integers(3, 8)):
        (x, y), (a, b) = random.uniform(0.5, size - 0.5, 2), random.uniform(0.15, 0.1 * size, 2)
        box = affinity.rotate(
            shapely.box(x - a, y - b, x + a, y + b), random.choice([0, random.uniform(0, 90)])
        )
        shapes.append((shapely.Point(x, y), a) if random.random() < 0.4 else (box, 0.0))
    if has_wall:
        (x, y), half = size * random.uniform([0.4, 0.2], [0.6, 0.8]), radius + random.uniform(0.15, 0.35)
        spans = (y - half, y + half), (-size / 2, y - half), (y + half, 1.5 * size)
        angle, middle = random.uniform(0, 360), (size / 2, size / 2)
        door, *jambs = (
            affinity.rotate(shapely.box(x - 0.08, a, x + 0.08, b), angle, middle) for a, b in spans
        )
        shapes += [(jamb, 0.0) for jamb in jambs]
    return World(size, [Region(f"obstacle{index}", *shape) for index, shape in enumerate(shapes)], door)


def random_places(random: np.random.Generator, world: World, radius: float, count: int) -> list[complex]:
    """Up to `count` places with room to stand, each at least a third of the world from the others."""
    points, places = random.uniform(0, world.size, (60, 2)).round(2), []
    blocked = shapely.union_all([world.blocked, world.door])
    for place in points[shapely.distance(blocked, shapely.points(points)) > radius + 0.3] @ [1, 1j]:
        if all(abs(place - other) > world.size / 3 for other in places):
            places.append(complex(place))
    return places[:count]


def _random_stop(random: np.random.Generator, name: str, place: complex) -> Stop:
    centre, size = shapely.Point(place.real, place.imag), round(random.uniform(0.3, 0.6), 2)
    region = (
        Region(name, centre, size) if random.random() < 0.6 else Region(name, centre.buffer(size).envelope)
    )
    return Stop(region, float(random.choice([0, 0, 2, 3, 5])))


def _timed(
    seed: int, robot: Robot, world: World, places: list[complex], stops: list[Stop], is_locked: bool
) -> Errand | None:
    """The errand without its obstacles. None if the flat-out drive fails, or has no use for a doorway.

    A door that `is_locked` opens at the first stop.
    """
    blocked, routes = [world.blocked] * len(stops), []
    if is_locked:
        blocked[0] = shapely.union(blocked[0], world.door)
    for obstacles, start, goal in zip(blocked, places, places[1:], strict=False):
        routes.append(short_route(obstacles, world.size, robot.radius, start, goal))
        if routes[-1] is None:
            return None
    base = KinematicBase([robot.start[name] for name in ("x", "y", "theta")], seed, noise=0.0)
    driver, distance = PurePursuit(routes, stops, top_speeds(robot)), 0.0
    while not (driver.has_finished and base.is_at_rest):
        if base.time > _LONGEST:
            return None
        base.drive(driver.command(base.time, *base.read()), PERIOD)
        distance = base.distance if len(driver.arrivals) < len(stops) else distance
    times, log = np.linspace(0, base.time, len(base.log)), np.array(base.log)[:, :2]
    for obstacles, end in ((blocked[0], driver.arrivals[0]), (world.blocked, math.inf)):
        if shapely.LineString(log[times <= end]).distance(obstacles) < robot.radius + _LEAST_GAP:
            return None
    stays = [stop.stay(times, *log.T) for stop in stops]
    if None in stays or (world.door is not None and not shapely.LineString(log).intersects(world.door)):
        return None
    deadlines = [_DT * round((times[first] + SPARE) / _DT) for first, _ in stays]
    clauses = [
        f"eventually[0,{deadline:g}] {f'always[0,{stop.dwell:g}] ' if stop.dwell else ''}{stop.region.name}"
        for stop, deadline in zip(stops, deadlines, strict=True)
    ]
    regions = [stop.region for stop in stops]
    if is_locked:
        clauses.append(f"(not door until {stops[0].region.name})")
        regions.append(Region("door", world.door))
    mission = Mission(" and ".join(clauses), robot, dt=_DT, regions=named(regions), name=f"errand-{seed}")
    return Errand(mission, stops, routes, distance)


def furnished(mission: Mission, world: World, is_map: bool) -> Mission:
    """The mission among the world's obstacles, which are the cells of a map or else regions."""
    if is_map:
        y, x = (
            np.mgrid[: round(world.size / _RESOLUTION), : round(world.size / _RESOLUTION)] + 0.5
        ) * _RESOLUTION
        cells = 100 * shapely.contains_xy(world.blocked, x, y)
        return mission.replace(map=OccupancyMap(Grid(cells, _RESOLUTION)))
    spec = " and ".join([mission.spec.text, *(f"always not {region.name}" for region in world.obstacles)])
    return mission.replace(spec=spec, regions={**mission.regions, **named(world.obstacles)})


def named(regions: list[Region]) -> dict[str, Circle | Polygon]:
    """The judge's regions as the product's."""
    points = {region: shapely.get_coordinates(region.shape).tolist() for region in regions}
    return {
        region.name: Circle(ring[0], region.radius) if region.radius else Polygon(ring[:-1])
        for region, ring in points.items()
    }
