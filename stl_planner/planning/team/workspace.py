"""The grid on which a team's routes are sought."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.region import MovingRegion
from stl_planner.logic.term import Term
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.sampler import deepest_near
from stl_planner.planning.team.conditions import is_position, margin, placed, plain_atoms, robots_of

_USUAL_CELLS, _MOST_CELLS = 10_000, 400_000
_CELLS_PER_RADIUS = 2.2
"""Among obstacles. It resolves a door that a robot just fits."""
_FINEST = 0.1
"""Metres. A smaller robot gets no finer grid on that account."""
_BORDER = 0.1, 1.0
"""Room to pass outside the outermost regions: a share of the area's size, and metres added to it."""
_PROBES = 41
_MOST_REACH = 300.0
"""Metres from its start within which a robot's comparisons are probed, at so many points a side."""


class Workspace:
    """A lattice of complex `points`, `spacing` metres apart, over all that matters to a problem.

    Its outermost cells count as blocked. `fineness` divides the spacing.
    """

    def __init__(self, problem: PlanningProblem, fineness: int) -> None:
        mission = problem.mission
        low, high = _area(problem)
        area = float(np.prod(high - low))
        spacing = math.sqrt(area / _USUAL_CELLS)
        radius = min(robot.radius for robot in mission.robots.values())
        is_cluttered = any(x.atom.negated and x.atom.is_about_a_region for x in plain_atoms(problem.term))
        if mission.map is not None or is_cluttered:
            finest = max(radius / _CELLS_PER_RADIUS, _FINEST)
            spacing = min(spacing, finest if mission.map is not None else max(finest, spacing / 2))
        self.spacing = max(spacing / fineness, math.sqrt(area / _MOST_CELLS), (high - low).max() / 2000)
        self.shape = tuple(np.ceil((high - low) / self.spacing).astype(int) + 5)
        self._corner = complex(*(low - 2 * self.spacing))
        columns, rows = np.indices(self.shape)
        self.points = (self._corner + self.spacing * (columns + 1j * rows)).ravel()
        self.size = float(np.hypot(*(high - low)))
        """The metres from corner to corner."""

    def coordinates(self, points: np.ndarray) -> Floats:
        """The (2, ...) places of complex points in the lattice, not rounded."""
        scaled = (points - self._corner) / self.spacing
        return np.array([scaled.real, scaled.imag])

    def cells(self, points: np.ndarray) -> Ints:
        """The index of the lattice point that is nearest to each."""
        column, row = np.rint(self.coordinates(points)).astype(np.intp)
        return np.asarray(np.ravel_multi_index((column, row), self.shape, mode="clip"))


def _area(problem: PlanningProblem) -> tuple[Floats, Floats]:
    """The low and the high corner."""
    mission, robots = problem.mission, problem.mission.robots.values()
    starts = as_rows(problem.team.positions(problem.start))
    limits = np.array([[robot.limit(axis) for axis in "xy"] for robot in robots])
    lower, upper = limits[:, :, 0].min(axis=0), limits[:, :, 1].max(axis=0)
    reach = max(robot.kinematic_limits.top_speed for robot in robots) * float(np.ptp(problem.times))
    if mission.map is not None and mission.map.bounds is not None:
        low, high = mission.map.bounds
    else:
        grids = mission.map.grids if mission.map else ()
        extents = _extents(problem, plain_atoms(problem.term), min(reach, _MOST_REACH))
        points = np.vstack([starts, *[grid.extent for grid in grids], *extents])
        points = np.clip(points, starts.min(axis=0) - reach, starts.max(axis=0) + reach)
        turning = max(robot.kinematic_limits.turning_radius + robot.radius for robot in robots)
        border = _BORDER[0] * np.ptp(points, axis=0).max() + _BORDER[1] + 3 * turning
        low, high = points.min(axis=0) - border, points.max(axis=0) + border
    low = np.maximum(np.maximum(low, lower), starts.min(axis=0) - reach)
    high = np.minimum(np.minimum(high, upper), starts.max(axis=0) + reach)
    low, high = np.minimum(low, starts.min(axis=0)), np.maximum(high, starts.max(axis=0))
    return low, np.maximum(high, low + _FINEST)


def _extents(problem: PlanningProblem, atoms: Iterable[Term], reach: float) -> Iterator[Floats]:
    """(n, 2) points that span the regions, and the nearest places at which comparisons hold."""
    mission = problem.mission
    starts = dict(zip(mission.robots, problem.team.positions(problem.start), strict=True))
    for leaf in dict.fromkeys(atoms):
        region = leaf.atom.region(mission.environment)
        if isinstance(region, MovingRegion):
            offsets = region.timetable.offsets(problem.times)
            yield from (
                () if leaf.atom.negated else (region.outline + end(offsets, 0) for end in (np.min, np.max))
            )
        elif region is not None:
            yield region.outline
        elif all(map(is_position, leaf.atom.variables)) and not leaf.atom.is_imposed:
            for robot in robots_of(leaf):
                yield _nearest_where_true(problem, leaf, robot, starts, reach)


def _nearest_where_true(
    problem: PlanningProblem, atom: Term, robot: str, starts: dict[str, np.ndarray], reach: float
) -> Floats:
    """Where one robot could go to make a comparison true, if the others stay."""
    others = {key: value for name, start in starts.items() for key, value in placed(name, start).items()}

    def depth(rows: Floats) -> Floats:
        return margin(problem.mission, atom, problem.times[-1], {**others, **placed(robot, rows @ [1, 1j])})

    start = as_rows(starts[robot])
    for size in reach / np.array([64, 8, 1]):
        line = np.linspace(-size, size, _PROBES)
        offsets = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
        values = depth(start + offsets)
        if (values > 0).any():
            return np.asarray(start + offsets[np.where(values > 0, np.hypot(*offsets.T), np.inf).argmin()])
    return deepest_near(depth, start + offsets[values.argmax()], line[1] - line[0])
