"""Missions that stress one thing each: many targets, mazes with keys, long horizons."""

from __future__ import annotations

import numpy as np

from stl_planner import Box, Circle, Mission, Robot
from stl_planner.world.regions import Region

Cell = tuple[int, int]
_WALL = 0.05


def many_targets(seed: int, count: int = 12) -> Mission:
    random = np.random.default_rng(seed)
    places = [(1.0 + 2 * (k % 7), 1.0 + 2 * (k // 7)) for k in random.permutation(48)[: count + 6] + 1]
    regions: dict[str, Region] = {f"t{k}": Circle(place, 0.5) for k, place in enumerate(places[:count])}
    regions.update(
        {f"o{k}": Box((x - 0.8, x + 0.8), (y - 0.8, y + 0.8)) for k, (x, y) in enumerate(places[count:])}
    )
    spec = " and ".join(f"F {name}" if name[0] == "t" else f"G not {name}" for name in regions)
    robot = Robot(start={"x": 1, "y": 1}, limits={"v": (0, 1), "omega": (-1.5, 1.5)}, radius=0.2)
    return Mission(spec, robot, dt=0.5, horizon=75, regions=regions, name=f"{count}-targets")


def errand(dt: float) -> Mission:
    """Fifty seconds of visits, a wait, an order and a speed zone, on steps of `dt`."""
    regions = {
        "shelf": Box((7, 8), (8, 9)),
        "desk": Circle((8.5, 2), 0.6),
        "dock": Circle((1, 8), 0.6),
        "aisle": Box((5.5, 9.5), (4.5, 5.5)),
        "lab": Box((3, 5), (3, 7)),
        "pillar": Circle((4.5, 1.5), 0.5),
    }
    spec = """F[0,35] G[0,3] shelf and (not shelf U desk) and F[45,50] dock
        and G (aisle -> v <= 0.5) and G not lab and G not pillar"""
    robot = Robot(start={"x": 1, "y": 1}, limits={"v": (0, 1), "omega": (-1, 1)}, radius=0.2)
    return Mission(spec, robot, dt=dt, horizon=50, regions=regions, name="errand")


def key_maze(seed: int, size: int = 5, keys: int = 5, steps: int = 110) -> Mission:
    """A maze of thin walls and 2 m cells. Each door on the way out needs a key from before it."""
    random = np.random.default_rng(seed)
    while True:
        parents = _spanning_tree(random, size)
        way = _way_to(max(parents, key=lambda cell: len(_way_to(cell, parents))), parents)
        side = {
            cell: sum(step in way for step in _way_to(cell, parents)) - 1
            for cell in parents
            if cell not in way and parents[cell] in way
        }
        branches = sorted({index: cell for cell, index in side.items() if index < len(way) - 1}.items())
        if len(branches) >= keys:
            break
    regions: dict[str, Region] = {"goal": Circle(_centre(way[-1]), 0.5)}
    clauses = ["F goal"]
    for number, (index, cell) in enumerate(branches[:keys]):
        regions[f"key{number}"] = Circle(_centre(cell), 0.4)
        regions[f"door{number}"] = _wall_between(way[index], way[index + 1])
        clauses.append(f"(not door{number} U key{number})")
    for cell in parents:
        for other in ((cell[0] + 1, cell[1]), (cell[0], cell[1] + 1)):
            if other in parents and parents[cell] != other and parents[other] != cell:
                regions[name := f"wall{len(regions)}"] = _wall_between(cell, other)
                clauses.append(f"G not {name}")
    limits = {"x": (0, 2 * size), "y": (0, 2 * size), "v": (0, 1), "omega": (-1.5, 1.5)}
    robot = Robot(start={"x": 1, "y": 1}, limits=limits, radius=0.2)
    return Mission(
        " and ".join(clauses), robot, dt=0.75, horizon=0.75 * steps, regions=regions, name="key-maze"
    )


def _spanning_tree(random: np.random.Generator, size: int) -> dict[Cell, Cell | None]:
    parents: dict[Cell, Cell | None] = {(0, 0): None}
    frontier = [(0, 0)]
    while frontier:
        cell = frontier[-1 if random.random() < 0.7 else random.integers(len(frontier))]
        around = [(cell[0] + dx, cell[1] + dy) for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        fresh = [other for other in around if other not in parents and 0 <= min(other) <= max(other) < size]
        if fresh:
            frontier.append(fresh[random.integers(len(fresh))])
            parents[frontier[-1]] = cell
        else:
            frontier.remove(cell)
    return parents


def _way_to(cell: Cell, parents: dict[Cell, Cell | None]) -> list[Cell]:
    parent = parents[cell]
    return [cell] if parent is None else [*_way_to(parent, parents), cell]


def _centre(cell: Cell) -> tuple[float, float]:
    return 2 * cell[0] + 1.0, 2 * cell[1] + 1.0


def _wall_between(a: Cell, b: Cell) -> Box:
    x, y = (np.add(_centre(a), _centre(b)) / 2).tolist()
    width, height = (_WALL, 1 + _WALL) if a[0] != b[0] else (1 + _WALL, _WALL)
    return Box((x - width, x + width), (y - height, y + height))
