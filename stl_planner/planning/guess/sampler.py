"""Evaluates conditions at points of the plane: whether they hold, how robustly, and up to what speed."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import TOLERANCE
from stl_planner.logic.term import Term
from stl_planner.minmax import fold, minimum
from stl_planner.mission.problem import PlanningProblem
from stl_planner.robots.kinematics import KinematicLimits, cruising
from stl_planner.robots.names import AXIS_SPEEDS, FORWARD_SPEED, SPEEDS

BLOCKED = -1.0
"""The speed limit where a condition fails even at rest."""
_POSITION = frozenset("xy")
_DIRECTIONS = np.arange(8) * math.tau / 8
"""The headings, in radians, at which an atom that depends on direction is sampled."""
_MAX_SAMPLED_SPEED = 20.0
"""Metres a second. It stands in for the top speed of a robot that is faster, or has no limit."""
_SPEED_LEVELS, _SPEED_LEVELS_PER_POINT = 100, 8
"""Speeds tried for an atom on speed alone, and for one that must be sampled at every point."""
_TRAVEL_SHARES = (0.1, 1.0)
"""The shares of the top speed at which a direction of travel is tried."""
_SHARES = np.linspace(0, 1, 6)
"""Where a line is sampled, for an atom that the position does not decide."""
_PARTS, _SUBDIVISIONS, _MOST_PIECES = 12, 5, 20_000
"""A line is cut into so many parts, so often, with so many pieces open in all, before it counts as clear."""
_SEARCH_GRID, _SEARCH_ROUNDS, _SEARCH_ZOOM = 9, 4, 4
"""Points a side, rounds and shrink factor of the grid search. Each grid spans two cells of the last."""
_SEARCH_OFFSETS = np.array(sorted(product(np.linspace(-1, 1, _SEARCH_GRID), repeat=2), key=np.linalg.norm))[
    :, ::-1
]


def depends_on_position(leaf: Term) -> bool:
    """Whether an atom depends on x or y."""
    return not (leaf.atom.variables.isdisjoint(_POSITION) or leaf.atom.is_time_varying)


def is_decided_by_position(leaf: Term) -> bool:
    """Whether an atom depends on x or y, and on nothing else."""
    return depends_on_position(leaf) and leaf.atom.variables <= _POSITION


class PredicateSampler:
    """Evaluates atoms and conditions at points, given as (n, 2) arrays in metres.

    A point's depth is the robustness of a robot at rest there. An atom that neither position nor a speed
    limit decides, such as one on the heading, is taken to hold everywhere. So is one that changes with time,
    unless the sampler `is_snapshot`: its depth is then that at the problem's start.
    """

    def __init__(
        self, problem: PlanningProblem, kinematics: KinematicLimits, is_snapshot: bool = False
    ) -> None:
        self.mission, self._kinematics, self._is_snapshot = problem.mission, kinematics, is_snapshot
        self._time = float(problem.times[0])
        self._speed_limits: dict[Term, float] = {}

    def _robustness(self, leaf: Term, points: Floats, speeds: Floats) -> Floats:
        """An atom's robustness, of shape (speeds, directions, points)."""
        speed, direction = speeds[:, None, None], _DIRECTIONS[:, None]
        ones = np.ones((len(speeds), len(_DIRECTIONS), len(points)))
        values = dict.fromkeys(self.mission.robot.variables, 0 * ones)
        values.update(cruising(self.mission.robot, speed * ones, (direction - math.pi) * ones))
        values.update(x=points[:, 0] * ones, y=points[:, 1] * ones)
        return self.mission.robustness_at(leaf, Samples(self._time, values))

    def atom_depth(self, leaf: Term, points: Floats) -> Floats | float:
        """An atom's (n,) robustness at rest, in the best direction. Infinite if it ignores position."""
        if is_decided_by_position(leaf) or (self._is_snapshot and leaf.atom.variables <= _POSITION):
            return self.mission.robustness_at(leaf, Samples.at_points(points, self._time))
        if not depends_on_position(leaf):
            return math.inf
        return self._robustness(leaf, points, np.zeros(1))[0].max(axis=0)

    def depth(self, condition: Term, points: Floats) -> Floats:
        """A condition's (n,) robustness at rest."""
        return np.full(len(points), fold(condition, lambda leaf: self.atom_depth(leaf, points)))

    def robustness_facing(self, condition: Term, point: Floats, headings: Floats) -> Floats:
        """A condition's robustness at rest at a (2,) `point`, with each of the (n,) `headings`."""
        robot, zeros = self.mission.robot, np.zeros(len(headings))
        values = {**dict.fromkeys(robot.variables, zeros), **cruising(robot, zeros, headings)}
        values.update(x=point[0] + zeros, y=point[1] + zeros)
        return np.nan_to_num(
            self.mission.robustness_at(condition, Samples(self._time, values)), nan=-math.inf
        )

    def is_assumed(self, leaf: Term) -> bool:
        """Whether an atom is left to the optimiser, as neither the position nor a speed limit decides it."""
        return not is_decided_by_position(leaf) and bool(
            np.isinf(self.speed_limit(leaf, np.zeros((1, 2)))).all()
        )

    def is_directional(self, leaf: Term) -> bool:
        """Whether the place and the direction of travel decide an atom, and the direction matters."""
        robot, variables = self.mission.robot, leaf.atom.variables
        turning = {robot.heading if self._kinematics.steers else None, *AXIS_SPEEDS}
        return not (variables.isdisjoint(turning) or leaf.atom.is_time_varying) and variables <= {
            *turning,
            *_POSITION,
            FORWARD_SPEED,
        }

    def holds_towards(self, leaf: Term, points: Floats, directions: Floats) -> Bools:
        """Whether a directional atom can hold at points that are passed in (n,) `directions`, in any gear."""
        kinematics, holds = self._kinematics, np.zeros(len(points), dtype=bool)
        gears = [(kinematics.forward, 0.0), (-kinematics.backward * kinematics.steers, math.pi)]
        for (top_speed, reversal), share, turns in product(gears, _TRAVEL_SHARES, (-1, 0, 1)):
            if top_speed:
                speed = share * float(np.clip(top_speed, -_MAX_SAMPLED_SPEED, _MAX_SAMPLED_SPEED))
                headings = directions + reversal + turns * math.tau
                values = cruising(self.mission.robot, np.full(len(points), speed), headings)
                samples = Samples(self._time, {**values, "x": points[:, 0], "y": points[:, 1]})
                holds |= self.mission.robustness_at(leaf, samples) >= 0
        return holds

    def speed_limit(self, leaf: Term, points: Floats) -> Floats | float:
        """The speed in m/s up to which an atom holds in any direction, given that it holds at rest."""
        if leaf.atom.variables.isdisjoint(SPEEDS):
            return math.inf
        if depends_on_position(leaf):
            return self._highest_speed(leaf, points, _SPEED_LEVELS_PER_POINT)
        if leaf not in self._speed_limits:
            self._speed_limits[leaf] = float(self._highest_speed(leaf, points[:1], _SPEED_LEVELS)[0])
        return self._speed_limits[leaf]

    def _highest_speed(self, leaf: Term, points: Floats, levels: int) -> Floats:
        top_speed = min(self._kinematics.top_speed, _MAX_SAMPLED_SPEED)
        # Quadratic spacing resolves low speeds best.
        speeds = top_speed * np.linspace(0, 1, levels + 1) ** 2
        by_direction = self._robustness(leaf, points, speeds) >= 0
        holds = np.logical_and.accumulate(by_direction.all(axis=1), axis=0)
        # An atom such as `vx <= 0` limits the direction, and not the speed.
        is_one_way = ~holds[1] & by_direction[-1].any(axis=0)
        return np.where(holds[-1] | ~holds[0] | is_one_way, math.inf, speeds[holds.sum(axis=0) - 1])

    def holds_between(self, condition: Term, starts: Floats, ends: Floats) -> Bools:
        """Whether a condition that holds at both ends of straight lines also holds on them.

        A line is subdivided until a point on it fails, or the atoms' bounds settle each piece.
        """
        holds, lines = np.ones(len(starts), dtype=bool), np.arange(len(starts))
        for _ in range(_SUBDIVISIONS):
            if not 0 < len(lines) <= max(len(holds), _MOST_PIECES):
                break
            points = np.linspace(starts, ends, _PARTS + 1)
            depths = self.depth(condition, points[1:-1].reshape(-1, 2)).reshape(_PARTS - 1, -1)
            holds[lines[depths.min(axis=0) < 0]] = False
            points, lines = points[:, holds[lines]], np.tile(lines[holds[lines]], _PARTS)
            if len(lines):
                starts, ends = points[:-1].reshape(-1, 2), points[1:].reshape(-1, 2)
                least = fold(condition, partial(self.least_between, starts=starts, ends=ends))
                unsettled = np.full(len(lines), least < -TOLERANCE)
                lines, starts, ends = lines[unsettled], starts[unsettled], ends[unsettled]
        return holds

    def surely_holds_in(self, leaf: Term, low: Floats, high: Floats) -> Bools:
        """Whether plain interval arithmetic shows an atom to hold in boxes with these (n, 2) corners."""
        if not is_decided_by_position(leaf):
            return np.zeros(len(low), dtype=bool)
        ranges = {"x": (low[:, 0], high[:, 0]), "y": (low[:, 1], high[:, 1])}
        negation = (~leaf.atom).upper_bound(np.full(len(low), self._time), ranges, self.mission.environment)
        return np.broadcast_to(negation < 0, len(low))

    def least_between(self, leaf: Term, starts: Floats, ends: Floats) -> Floats | float:
        """A lower bound on `atom_depth` along straight lines; or an estimate, if more than x and y count."""
        if is_decided_by_position(leaf):
            lines = Segments.straight(starts, ends, self._time)
            return leaf.atom.least_on(lines, self.mission.environment)
        return minimum([self.atom_depth(leaf, starts + share * (ends - starts)) for share in _SHARES])


def deepest_near(depth: Callable[[Floats], Floats], point: Floats, radius: float) -> Floats:
    """A local maximum of `depth` within about `radius` metres of `point`, by grid search."""
    for _ in range(_SEARCH_ROUNDS):
        points = point + radius * _SEARCH_OFFSETS
        point, radius = points[depth(points).argmax()], radius / _SEARCH_ZOOM
    return point
