"""Points spread over the part of the plane that matters, each joined to its neighbours."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from stl_planner.arrays import Bools, Floats
from stl_planner.logic.term import Term, atoms_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor
from stl_planner.planning.guess.sampler import PredicateSampler, is_about_place
from stl_planner.robots.kinematics import KinematicLimits

START = 0
_LINK = 2.3
"""Spacings within which points are joined: sixteen directions on a plain grid."""
_MOST_POINTS = 60_000
_FARTHEST = 500.0


class Roadmap:
    """`fineness` multiplies the number of points. Point 0 is the robot's start."""

    def __init__(
        self,
        problem: PlanningProblem,
        monitor: BooleanMonitor,
        sampler: PredicateSampler,
        kinematics: KinematicLimits,
        fineness: int,
    ) -> None:
        self._problem, self._monitor, self._sampler = problem, monitor, sampler
        conditions = [condition.term for condition in monitor.conditions]
        atoms = [a for term in [monitor.permanent, *conditions] for a in atoms_of(term) if is_about_place(a)]
        start = problem.start[problem.mission.robot.position]
        reach = min(kinematics.top_speed * float(problem.times[-1] - problem.times[0]) + 1e-3, _FARTHEST)
        self._area = low, high = self._bounds(atoms, start, reach, fineness)
        area = float(np.prod(high - low))
        count = min(600 + 50 * len(atoms), 5000)
        if problem.mission.map:
            count = max(count, min(int(area / 0.3**2), 12_000))
        self.spacing = max(
            math.sqrt(area / min(count * fineness, _MOST_POINTS)), (high - low).max() / 2000, 1e-6
        )
        points = self._freest_in_cell(_lattice(low, high, self.spacing))
        points = np.vstack([start, points, *self._small_places(points)])
        keep = (
            self.clearance(points) > -self.spacing
            if problem.mission.map
            else np.ones(len(points), dtype=bool)
        )
        keep[START] = True
        self.points = points[keep]
        self.tails, self.heads = (
            cKDTree(self.points).query_pairs(_LINK * self.spacing, output_type="ndarray").T
        )
        self.offsets = self.points[self.heads] - self.points[self.tails]
        self.lengths = np.hypot(*self.offsets.T)
        numbers = np.tile(np.arange(1, len(self.heads) + 1), 2)
        ends = np.concatenate([self.tails, self.heads]), np.concatenate([self.heads, self.tails])
        self._links = csr_matrix((numbers, ends), shape=(len(self.points),) * 2)

    def weighted(self, weights: Floats) -> csr_matrix:
        """The graph with a weight for each link, in both directions."""
        links = self._links
        return csr_matrix((weights[links.data - 1], links.indices, links.indptr), shape=links.shape)

    def clearance(self, points: Floats) -> Floats:
        """How deeply the permanent requirements and the map hold."""
        return np.minimum(self._sampler.depth(self._monitor.permanent, points), self.map_clearance(points))

    def map_clearance(self, points: Floats) -> Floats | float:
        mission = self._problem.mission
        return mission.map.rough_distance(points) - mission.robot.radius if mission.map else math.inf

    def clear_of_map(self) -> Bools:
        """Which links keep the robot's disc off the map's walls."""
        world = self._problem.mission.map
        if world is None:
            return np.ones(len(self.lengths), dtype=bool)
        depth = np.asarray(self.map_clearance(self.points))
        depth[START] = max(depth[START], 0.0)
        clear = np.minimum(depth[self.tails], depth[self.heads]) >= 0
        close = np.flatnonzero(clear & (depth[self.tails] + depth[self.heads] < self.lengths + 0.1))
        stride = max(
            min(grid.rough_resolution for grid in world.grids) / 2, self._problem.mission.robot.radius / 2
        )
        for share in np.linspace(0, 1, min(math.ceil(_LINK * self.spacing / stride), 60) + 2)[1:-1]:
            inner = self.points[self.tails[close]] + share * self.offsets[close]
            clear[close[self.map_clearance(inner) < 0]] = False
        return clear

    def _bounds(self, atoms: list[Term], start: Floats, reach: float, fineness: int) -> tuple[Floats, Floats]:
        mission = self._problem.mission
        lower, upper = (bound[mission.robot.position] for bound in self._problem.state_bounds)
        lower, upper = np.maximum(lower, start - reach), np.minimum(upper, start + reach)
        if mission.map and mission.map.bounds is not None:
            low, high = mission.map.bounds
            return np.minimum(np.maximum(low, lower), start), np.maximum(np.minimum(high, upper), start)
        places = [start[None], *[grid.extent for grid in (mission.map.grids if mission.map else ())]]
        for leaf in {leaf.atom.positive: leaf for leaf in atoms}.values():
            region = leaf.atom.region(mission.environment)
            places.append(self._edge_of(leaf, start, lower, upper) if region is None else region.outline)
        points = np.clip(np.vstack(places), lower, upper)
        low, high = points.min(axis=0), points.max(axis=0)
        border = (0.08 if fineness == 1 else 0.25) * (high - low).max() + 2 * mission.robot.radius + 0.7
        return np.maximum(low - border, lower), np.minimum(high + border, upper)

    def _edge_of(self, atom: Term, start: Floats, lower: Floats, upper: Floats) -> Floats:
        """Points that span a general predicate's boundary, or its nearest part where that is unbounded."""
        spacing = float((upper - lower).max()) / 40 + 1e-9
        points = _lattice(lower, upper, spacing)
        values = self._sampler.depth(atom, points)
        on_rim = np.any((points < lower + spacing) | (points > upper - spacing), axis=1)
        for sign in (1.0, -1.0):
            inside = sign * values > 0
            if not inside[on_rim].any():
                peak = self._sampler.deepest_near(
                    lambda at, sign=sign: sign * self._sampler.depth(atom, at),  # type: ignore[misc]
                    points[np.argmax(sign * values)],
                    spacing,
                )
                found = np.vstack([points[inside], peak])
                return np.vstack([found - spacing / 2, found + spacing / 2])
        others = points[(values > 0) != (self._sampler.depth(atom, start[None]) > 0)]
        if len(others) == 0:
            return start[None]
        nearest = others[np.hypot(*(others - start).T).argmin()]
        return np.array([nearest - spacing, nearest + spacing])

    def _freest_in_cell(self, points: Floats) -> Floats:
        """Moves each point that is near an obstacle to the freest spot of its cell, to find narrow gaps."""
        close = np.flatnonzero(np.abs(self.clearance(points)) < 0.6 * self.spacing)
        shifts = np.array([(x, y) for x in (0, -1, 1) for y in (0, -1, 1)]) * self.spacing / 3
        choices = np.clip(points[close, None] + shifts, *self._area)
        clearance = self.clearance(choices.reshape(-1, 2)).reshape(-1, len(shifts))
        points[close] = choices[np.arange(len(close)), clearance.argmax(axis=1)]
        return points

    def _small_places(self, points: Floats) -> list[Floats]:
        """The middles of the goals, which a coarse lattice may miss."""
        environment, found = self._problem.mission.environment, []
        clearance = self.clearance(points)

        def depth(condition: Term, at: Floats) -> Floats:
            return np.minimum(self._sampler.depth(condition, at), self.clearance(at))

        for condition in self._monitor.conditions:
            regions = [a.atom.region(environment) for a in atoms_of(condition.term) if not a.atom.negated]
            found += [np.array(region.anchor) for region in regions if region is not None]
            depths = np.minimum(self._sampler.depth(condition.term, points), clearance)
            if depths.max() < self.spacing / 4:
                found.append(
                    self._sampler.deepest_near(
                        partial(depth, condition.term), points[depths.argmax()], self.spacing
                    )
                )
        return [np.clip(point, *self._area) for point in found]


def _lattice(low: Floats, high: Floats, spacing: float) -> Floats:
    counts = np.maximum(np.ceil((high - low) / spacing), 1)
    axes = [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
