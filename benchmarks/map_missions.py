"""Random feasible missions on occupancy maps, and a contact check that shares no code with the planner."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from stl_planner import Circle, Mission, Robot, Trace
from stl_planner.world.occupancy import Grid, OccupancyMap

NAV2_MAPS = Path(__file__).resolve().parents[2] / "shared" / "maps"
"""Where Nav2's `depot` and `tb3_sandbox` are looked for. They are not part of this project."""
_SPARE = 0.08


class MapMissions:
    """Stops lie where the robot's disc can get, on a grid search of the cells, with time to spare."""

    def __init__(self, world: OccupancyMap, radius: float, speed: float) -> None:
        self.world, self.radius, self.speed = world, radius, speed
        grid = world.grids[0]
        room = (
            distance_transform_edt(np.pad(~grid.blocked, 1))[1:-1, 1:-1] * grid.resolution - grid.resolution
        )
        cells = np.argwhere(room > radius + _SPARE)
        self._points, self._room = grid.to_world(cells[:, ::-1] + 0.5), room[tuple(cells.T)] - radius
        pairs = cKDTree(cells).query_pairs(1.5, output_type="ndarray")
        lengths = np.linalg.norm(np.subtract(*self._points[pairs.T]), axis=1)
        self._graph = coo_matrix((lengths, pairs.T), shape=(len(cells),) * 2).tocsr()
        self._open = np.flatnonzero(np.isfinite(dijkstra(self._graph, False, int(self._room.argmax()))))
        # In an aisle, no point nearby has much room either.
        widest = self._room[cKDTree(self._points).query(self._points[self._open], k=100)[1]].max(axis=1)
        self._tight = self._open[widest <= np.quantile(widest, 0.08)]

    def mission(self, seed: int, stops: int | None = None, steps: int | None = None) -> Mission:
        """Two to five stops, about half of them in the tightest aisles, some with a wait or a deadline."""
        random = np.random.default_rng(seed)
        here = start = int(random.choice(self._open))
        regions, clauses, clock = {}, [], 0.0
        for number in range(stops or int(random.integers(2, 6))):
            stop = int(random.choice(self._tight if random.random() < 0.5 else self._open))
            clock += 1.25 * dijkstra(self._graph, False, here)[stop] / self.speed + 5
            regions[name := f"stop{number}"] = Circle(self._points[stop].tolist(), 0.3)
            wait = int(random.choice([0, 0, 2]))
            deadline = f"[0,{math.ceil(clock)}]" if random.random() < 0.5 and not steps else ""
            clauses.append(f"F{deadline} G[0,{wait}] {name}")
            here, clock = stop, clock + wait
        dt = 0.5 if steps is None or clock < steps / 2 else 1.0
        pose = dict(zip(("x", "y", "theta"), [*self._points[start], random.uniform(-3, 3)], strict=True))
        limits = {"v": (float(random.choice([0, -self.speed / 2])), self.speed), "omega": (-1.5, 1.5)}
        robot = Robot(start=pose, limits=limits, radius=self.radius)
        horizon = math.ceil(clock) + 2 if steps is None else steps * dt
        return Mission(" and ".join(clauses), robot, dt=dt, horizon=horizon, regions=regions, map=self.world)


def finer(world: OccupancyMap, factor: float) -> OccupancyMap:
    """The same map with `factor` times the cells."""
    grid = world.grids[0]
    rows, columns = (np.arange(0.5, size * factor**0.5 - 0.5) / factor**0.5 for size in grid.cells.shape)
    cells = grid.cells[np.ix_(rows.astype(int), columns.astype(int))]
    return OccupancyMap(Grid(cells, grid.resolution / factor**0.5, grid.origin))


def least_gap(mission: Mission, trace: Trace) -> float:
    """The least gap between a unicycle's disc and any blocked cell, by 200 small steps of its own a step."""
    speed, turn = (np.repeat(trace.inputs[name][:-1], 200) * mission.dt / 200 for name in ("v", "omega"))
    heading = trace.states["theta"][0] + np.cumsum(turn) - turn / 2
    path = complex(trace.states["x"][0], trace.states["y"][0]) + np.cumsum(speed * np.exp(1j * heading))
    return least_gap_along(mission, path)


def least_gap_along(mission: Mission, path: np.ndarray) -> float:
    """The least gap between any blocked cell and the robot's disc at the points x + iy of `path`."""
    assert mission.map is not None
    grid = mission.map.grids[0]
    path = (path - complex(*grid.origin[:2])) * np.exp(-1j * grid.origin[2]) / grid.resolution
    points = np.column_stack([path.real, path.imag])
    blocked = np.pad((grid.cells < 0) | (grid.cells >= 65), 1, constant_values=True)
    centres = np.argwhere(blocked)[:, ::-1] - 0.5
    nearest = centres[cKDTree(centres).query(points, k=6)[1]]
    gaps = np.linalg.norm(np.maximum(np.abs(nearest - points[:, None]) - 0.5, 0), axis=2)
    return float(gaps.min()) * grid.resolution - mission.robot.radius
