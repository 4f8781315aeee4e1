"""The roadmap: a lattice over the relevant part of the plane, points in its gaps, and links between them."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.region import MovingRegion
from stl_planner.geometry.samples import Samples
from stl_planner.geometry.sets import SLACK
from stl_planner.logic.term import Term, atoms_of
from stl_planner.minmax import fold, minimum
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor
from stl_planner.planning.guess.free_space import FreeSpace, sides_of
from stl_planner.planning.guess.gaps import gap_points, open_walls
from stl_planner.planning.guess.pieces import PositionPieces
from stl_planner.planning.guess.sampler import PredicateSampler, deepest_near, depends_on_position
from stl_planner.robots.kinematics import KinematicLimits

START = 0
"""The index of the point at which the robot starts."""
_LINK_RADIUS = 2.3
"""Spacings within which points are joined: sixteen directions on a plain grid."""
_MAX_POINTS = 60_000
"""Bounds the time of each shortest-path search, however fine the roadmap."""
_MAX_REACH = 500.0
"""Metres from the start within which a comparison's boundary is sought, however fast the robot."""
_BASE_POINTS, _POINTS_PER_ATOM, _MAX_POINTS_FOR_ATOMS = 600, 50, 5000
"""The coarsest lattice grows with the number of atoms, since more regions leave narrower gaps."""
_MAP_SPACING, _MAX_POINTS_FOR_MAP = 0.3, 12_000
"""On a map it aims at this spacing in metres, which resolves a doorway, up to so many points."""
_MAX_POINTS_PER_SIDE = 2000
"""Bounds the lattice of a long and thin area."""
_COARSE_BORDER, _FINE_BORDER, _MIN_BORDER = 0.08, 0.25, 0.7
"""Room to pass outside the outermost regions: fractions of the area's size, and metres added to either."""
_MAX_WALLS = 25_000
"""The gaps of a map with more wall segments take seconds to find, and are left to the finer roadmaps."""
_GAP_NEIGHBOURS = 32
"""How many other points in gaps one is joined to, at most. They can be far denser than the lattice."""
_MAX_CHECKS_PER_LINK = 60
"""Bounds the collision checks on the long links of a large map."""
_BOUNDARY_CELLS = 40
"""Cells a side of the lattice on which a comparison's boundary is located."""
_TIMES_SPANNED = 5
"""The times at which that is done for a comparison with the time in it."""
_NEAR_OBSTACLE = 0.6
"""Spacings from an obstacle's edge within which a point is moved: about half a cell."""
_PATH_WIDTH = 1.5
"""Spacings within which a point counts as on a path."""
_SHALLOW_GOAL = 0.25
"""Spacings of depth below which the lattice has barely hit a goal, so that a point is added for it."""


class Roadmap:
    """An undirected graph of (n, 2) `points`, about `spacing` metres apart. `fineness` multiplies n.

    Link i joins the points `tails[i]` and `heads[i]`. The (links, 2) `offsets` and the (links,) `lengths` are
    in metres.
    """

    def __init__(
        self,
        problem: PlanningProblem,
        monitor: BooleanMonitor,
        sampler: PredicateSampler,
        pieces: PositionPieces,
        kinematics: KinematicLimits,
        fineness: int,
    ) -> None:
        self._problem, self._monitor, self._sampler = problem, monitor, sampler
        self._free_space = FreeSpace(pieces)
        conditions = [condition.term for condition in monitor.conditions]
        self._kept = [monitor.invariant, *[each.term for each in monitor.conditions if each.is_held]]
        """The conditions that a route may have to keep."""
        atoms = [
            a for term in [monitor.invariant, *conditions] for a in atoms_of(term) if depends_on_position(a)
        ]
        start = problem.start[problem.mission.robot.position]
        reach = kinematics.top_speed * float(problem.times[-1] - problem.times[0]) + 1e-3
        self._area = low, high = self._bounds(atoms, start, reach, fineness, kinematics.turning_radius)
        area = float(np.prod(high - low))
        count = min(_BASE_POINTS + _POINTS_PER_ATOM * len(atoms), _MAX_POINTS_FOR_ATOMS)
        if problem.mission.map:
            count = max(count, min(int(area / _MAP_SPACING**2), _MAX_POINTS_FOR_MAP))
        count = min(count * fineness, _MAX_POINTS)
        self.spacing = max(math.sqrt(area / count), (high - low).max() / _MAX_POINTS_PER_SIDE, 1e-6)
        points = self._moved_to_clearance(_lattice(low, high, self.spacing))
        points = np.vstack([start, points, *self._goal_points(points)])
        if problem.mission.map:
            keep = (self.clearance(points) > -self.spacing) & ~problem.mission.map.blocks(points)
            keep[START] = True
            points = points[keep]
        gaps = self._gap_points(fineness)
        self.points = np.vstack([points, gaps])
        self.in_gap: Bools = np.arange(len(self.points)) >= len(points)
        """Which points were added in gaps and at corners."""
        self.tails, self.heads = _neighbours(points, gaps, _LINK_RADIUS * self.spacing).T.copy()
        self.offsets = self.points.take(self.heads, axis=0) - self.points.take(self.tails, axis=0)
        self.lengths = np.hypot(*self.offsets.T)
        rows, columns = np.concatenate([self.tails, self.heads]), np.concatenate([self.heads, self.tails])
        # NumPy sorts short integers in linear time.
        self._order = rows.astype(np.min_scalar_type(len(self.points))).argsort(kind="stable")
        self._columns, self._rows = columns[self._order].astype(np.int32), rows[self._order]

    def weighted(self, weights: Floats) -> csr_matrix:
        """The (n, n) adjacency matrix, given (links,) `weights`, or (2, links): to the head, and back.

        A link of infinite weight is left out.
        """
        both = weights.take(self._order, mode="wrap")
        kept, count = (both < math.inf).nonzero()[0], len(self.points)
        starts = self._rows[kept].searchsorted(np.arange(count + 1)).astype(np.int32)
        return csr_matrix((both[kept], self._columns[kept], starts), shape=(count, count))

    def components(self, points: Bools, links: Bools) -> Ints:
        """For each point, the number of its connected component, if only some points and links are there."""
        graph = self.weighted(np.where(links & points[self.tails] & points[self.heads], 1.0, math.inf))
        # The matrix is symmetric, so these are the same as the weak ones, and need no transpose.
        return connected_components(graph, connection="strong")[1]

    def ends_of(self, links: Ints) -> tuple[Floats, Floats]:
        """The (k, 2) tails and heads of some links."""
        return self.points.take(self.tails[links], axis=0), self.points.take(self.heads[links], axis=0)

    def clearance(self, points: Floats) -> Floats:
        """At (k, 2) `points`, the lesser of the permanent condition's depth and `map_clearance`."""
        return np.minimum(self._sampler.depth(self._monitor.invariant, points), self.map_clearance(points))

    def map_clearance(self, points: Floats) -> Floats | float:
        """The approximate gap in metres between the robot's disc and the map. Infinite without a map."""
        mission = self._problem.mission
        return mission.map.approximate_distance(points) - mission.robot.radius if mission.map else math.inf

    def clearance_between(self, condition: Term, starts: Floats, ends: Floats) -> Floats:
        """Along lines, about the least of a condition's depth and the clearance from the map and limits."""
        mission, middles = self._problem.mission, (starts + ends) / 2
        lower, upper = (bound[mission.robot.position] for bound in self._problem.state_bounds)
        least = np.minimum(
            fold(condition, partial(self._sampler.least_between, starts=starts, ends=ends)),
            np.minimum(ends - lower, upper - ends).min(axis=1),
        )
        if mission.map:
            clearance, halves = np.asarray(self.map_clearance(middles)), np.hypot(*(ends - middles).T)
            unsure = (clearance > 0) & (clearance < halves - mission.robot.radius)
            clearance[unsure] = mission.map.distance(starts[unsure], ends[unsure]) - mission.robot.radius
            least = np.minimum(least, clearance)
        return least

    @cached_property
    def index(self) -> cKDTree:
        """For finding the point nearest to any other."""
        return cKDTree(self.points)

    @cached_property
    def is_on_present_path(self) -> Bools:
        """Which points lie on the way that the robot is taking already."""
        path, is_near = self._problem.present_path, np.zeros(len(self.points), dtype=bool)
        if path is not None:
            is_near[
                np.concatenate(self.index.query_ball_point(path, _PATH_WIDTH * self.spacing)).astype(int)
            ] = True
        return is_near

    @cached_property
    def map_depth(self) -> Floats:
        """Each point's `map_clearance`, which is exact in the gaps."""
        mission, gaps = self._problem.mission, self.points[self.in_gap]
        depth = np.full(len(self.points), self.map_clearance(self.points))
        if mission.map:
            depth[self.in_gap] = mission.map.distance(gaps, gaps) - mission.robot.radius
        return depth

    def clear_of_map(self) -> Bools:
        """Which links keep the robot's disc off the map's walls.

        The distance field decides where it can. In a gap its error matters, and so does the distance between
        its samples if a wall fits there. Such links are measured exactly.
        """
        world, radius = self._problem.mission.map, self._problem.mission.robot.radius
        if world is None:
            return np.ones(len(self.lengths), dtype=bool)
        depth = self.map_depth.copy()
        depth[START] = max(depth[START], 0.0)
        error = max(grid.field_resolution for grid in world.grids)
        clear = np.minimum(depth[self.tails], depth[self.heads]) >= 0
        close = np.flatnonzero(clear & (depth[self.tails] + depth[self.heads] < self.lengths + 2 * error))
        longest = _LINK_RADIUS * self.spacing
        checks = min(math.ceil(2 * longest / max(error, radius)), _MAX_CHECKS_PER_LINK)
        stride, (starts, ends) = longest / (checks + 1), self.ends_of(close)
        shares = np.linspace(0, 1, checks + 2)[1:-1]
        offsets = ends - starts
        least = minimum([self.map_clearance(starts + share * offsets) for share in shares])
        clear[close] = least >= 0
        is_coarse = stride > radius
        doubtful = close[(least > -error) & (least < error + is_coarse * stride / 2)]
        doubtful = doubtful[is_coarse | self.in_gap[self.heads[doubtful]]]
        clear[doubtful] = world.is_clear(*self.ends_of(doubtful), radius)
        return clear

    def _gap_points(self, fineness: int) -> Floats:
        mission, area = self._problem.mission, np.array(self._area)
        sides = self._sides(self._kept, area)
        walls = open_walls(mission.map, area, mission.robot.radius) if mission.map else sides[:0]
        walls = walls if len(walls) <= _MAX_WALLS * fineness**2 else walls[:0]
        points = gap_points(sides, mission.map, walls, mission.robot.radius, self.spacing)
        points = points[np.all((points >= area[0]) & (points <= area[1]), axis=1)]
        points = points[self._sampler.depth(self._monitor.invariant, points) >= 0]
        return points[~mission.map.blocks(points)] if mission.map else points

    def _sides(self, conditions: list[Term], area: Floats) -> Floats:
        return np.concatenate([sides_of(self._free_space.of(term, area)) for term in conditions])

    def _bounds(
        self, atoms: list[Term], start: Floats, reach: float, fineness: int, turning_radius: float
    ) -> tuple[Floats, Floats]:
        """The low and high corners of the area to cover."""
        mission = self._problem.mission
        lower, upper = (bound[mission.robot.position] for bound in self._problem.state_bounds)
        lower, upper = np.maximum(lower, start - reach), np.minimum(upper, start + reach)
        if mission.map and mission.map.bounds is not None:
            low, high = mission.map.bounds
            return np.minimum(np.maximum(low, lower), start), np.maximum(np.minimum(high, upper), start)
        extents = [start[None], *[grid.extent for grid in (mission.map.grids if mission.map else ())]]
        near = np.clip([start - _MAX_REACH, start + _MAX_REACH], lower, upper)
        atoms = [leaf for leaf in atoms if not leaf.atom.is_imposed]
        regions = {leaf.atom.positive: (leaf, leaf.atom.region(mission.environment)) for leaf in atoms}
        for leaf, region in regions.values():
            extents.append(self._boundary_points(leaf, start, *near) if region is None else region.outline)
        extents += self._timed_extents(start, *near)
        unbounded = {leaf.atom.positive for leaf, region in regions.values() if region is None}
        if crossing := [
            term for term in self._kept if any(a.atom.positive in unbounded for a in atoms_of(term))
        ]:
            # The boundaries of comparisons make corners where they cross.
            corners = self._sides(crossing, near)[:, 0]
            extents.append(corners[np.all((corners > near[0] + SLACK) & (corners < near[1] - SLACK), axis=1)])
        points = np.clip(np.vstack(extents), lower, upper)
        low, high = points.min(axis=0), points.max(axis=0)
        fraction = _COARSE_BORDER if fineness == 1 else _FINE_BORDER
        border = fraction * (high - low).max() + 2 * mission.robot.radius + _MIN_BORDER
        border += 2 * turning_radius
        return np.maximum(low - border, lower), np.minimum(high + border, upper)

    def _timed_extents(self, start: Floats, lower: Floats, upper: Floats) -> list[Floats]:
        """Points that span where the time-varying conditions on the position lie, at a few of the times."""
        problem, environment, extents = self._problem, self._problem.mission.environment, []
        times = np.linspace(problem.times[0], problem.times[-1], _TIMES_SPANNED)
        for leaf in atoms_of(problem.term):
            if isinstance(region := leaf.atom.region(environment), MovingRegion):
                offsets = region.timetable.offsets(problem.times)
                # A robot passes an obstacle wherever it is, so only its size counts.
                if leaf.atom.negated:
                    extents.append(start + np.ptp(region.outline, axis=0) * np.array([[-0.5], [0.5]]))
                else:
                    extents += [region.outline + corner for corner in (offsets.min(0), offsets.max(0))]
            elif leaf.atom.is_time_varying and leaf.atom.variables and leaf.atom.variables <= set("xy"):
                extents += [self._boundary_points(leaf, start, lower, upper, time) for time in times]
        return extents

    def _boundary_points(
        self, atom: Term, start: Floats, lower: Floats, upper: Floats, time: float | None = None
    ) -> Floats:
        """Points that span a general predicate's boundary, or its nearest part where that is unbounded."""

        def depth(at: Floats) -> Floats:
            if time is None:
                return self._sampler.depth(atom, at)
            return self._problem.mission.robustness_at(atom, Samples.at_points(at, time))

        spacing = float((upper - lower).max()) / _BOUNDARY_CELLS + 1e-9
        points = _lattice(lower, upper, spacing)
        values = depth(points)
        on_border = np.any((points < lower + spacing) | (points > upper - spacing), axis=1)
        for sign in (1.0, -1.0):
            inside = sign * values > 0
            if not inside[on_border].any():
                peak = deepest_near(
                    lambda at, sign=sign: sign * depth(at),  # type: ignore[misc]
                    points[np.argmax(sign * values)],
                    spacing,
                )
                found = np.vstack([points[inside], peak])
                return np.vstack([found - spacing / 2, found + spacing / 2])
        others = points[(values > 0) != (depth(start[None]) > 0)]
        if len(others) == 0:
            return start[None]
        nearest = others[np.hypot(*(others - start).T).argmin()]
        return np.array([nearest - spacing, nearest + spacing])

    def _moved_to_clearance(self, points: Floats) -> Floats:
        """Moves each point near an obstacle to the clearest spot of its cell, to find narrow gaps."""
        close = np.flatnonzero(np.abs(self.clearance(points)) < _NEAR_OBSTACLE * self.spacing)
        shifts = np.array([(x, y) for x in (0, -1, 1) for y in (0, -1, 1)]) * self.spacing / 3
        choices = np.clip(points[close, None] + shifts, *self._area)
        clearance = self.clearance(choices.reshape(-1, 2)).reshape(-1, len(shifts))
        points[close] = choices[np.arange(len(close)), clearance.argmax(axis=1)]
        return points

    def _goal_points(self, points: Floats) -> list[Floats]:
        """The middles of the goals, which a coarse lattice may miss."""
        environment, found = self._problem.mission.environment, []
        clearance = self.clearance(points)

        def depth(condition: Term, at: Floats) -> Floats:
            return np.minimum(self._sampler.depth(condition, at), self.clearance(at))

        for condition in self._monitor.conditions:
            regions = [a.atom.region(environment) for a in atoms_of(condition.term) if not a.atom.negated]
            found += [np.array(region.anchor) for region in regions if region is not None]
            depths = np.minimum(self._sampler.depth(condition.term, points), clearance)
            if depths.max() < _SHALLOW_GOAL * self.spacing:
                best = points[depths.argmax()]
                found.append(deepest_near(partial(depth, condition.term), best, self.spacing))
        return [np.clip(point, *self._area) for point in found]


def _neighbours(lattice: Floats, gaps: Floats, radius: float) -> Ints:
    """The (n, 2) pairs of points to link, the lower index first. Those in `gaps` are numbered last."""
    coarse, fine, first = cKDTree(lattice, balanced_tree=False), cKDTree(gaps), len(lattice)
    across = coarse.sparse_distance_matrix(fine, radius, output_type="ndarray")
    nearest = fine.query(gaps, _GAP_NEIGHBOURS + 1, distance_upper_bound=radius)[1]
    own, rank = np.nonzero((nearest < len(gaps)) & (nearest != np.arange(len(gaps))[:, None]))
    other = nearest[own, rank]
    within = np.divmod(np.unique(np.minimum(own, other) * len(gaps) + np.maximum(own, other)), len(gaps))
    return np.vstack(
        [
            coarse.query_pairs(radius, output_type="ndarray"),
            np.column_stack([across["i"], across["j"] + first]),
            np.column_stack(within) + first,
        ]
    )


def _lattice(low: Floats, high: Floats, spacing: float) -> Floats:
    counts = np.maximum(np.ceil((high - low) / spacing), 1)
    axes = [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
