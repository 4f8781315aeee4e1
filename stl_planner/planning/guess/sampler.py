"""Reads conditions off places: where each holds, how deeply, and up to what speed."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.term import Term
from stl_planner.minmax import fold
from stl_planner.mission.problem import PlanningProblem
from stl_planner.robots.kinematics import SPEEDS, KinematicLimits

BARRED = -1.0
"""The speed limit where a condition fails even at rest."""
_POSITION = frozenset("xy")
_DIRECTIONS = np.arange(8) * math.tau / 8


def is_about_place(leaf: Term) -> bool:
    return not leaf.atom.variables.isdisjoint(_POSITION)


class PredicateSampler:
    """An atom that neither place nor slowness decides, such as a heading, is taken to hold everywhere."""

    def __init__(self, problem: PlanningProblem, kinematics: KinematicLimits) -> None:
        self.mission, self._kinematics = problem.mission, kinematics
        self._time = float(problem.times[0])
        self._speed_limits: dict[Term, float] = {}

    def _robustness(self, leaf: Term, points: Floats, speeds: Floats) -> Floats:
        """By speed, direction and point."""
        speed, direction = speeds[:, None, None], _DIRECTIONS[:, None]
        ones = np.ones((len(speeds), len(_DIRECTIONS), len(points)))
        values = dict.fromkeys(self.mission.robot.variables, 0 * ones)
        values.update(x=points[:, 0] * ones, y=points[:, 1] * ones, theta=(direction - math.pi) * ones)
        values.update(
            v=speed * ones, vx=speed * np.cos(direction) * ones, vy=speed * np.sin(direction) * ones
        )
        return self.mission.robustness_at(leaf, Samples(self._time, values))

    def atom_depth(self, leaf: Term, points: Floats) -> Floats | float:
        """The robustness at rest."""
        if not is_about_place(leaf):
            return math.inf
        if leaf.atom.variables <= _POSITION:
            return self.mission.robustness_at(leaf, Samples.at_points(points, self._time))
        return self._robustness(leaf, points, np.zeros(1))[0].max(axis=0)

    def depth(self, condition: Term, points: Floats) -> Floats:
        return np.full(len(points), fold(condition, lambda leaf: self.atom_depth(leaf, points)))

    def speed_limit(self, leaf: Term, points: Floats) -> Floats | float:
        """The speed up to which an atom holds in any direction, given that it holds at rest."""
        if leaf.atom.variables.isdisjoint(SPEEDS):
            return math.inf
        if is_about_place(leaf):
            return self._fastest(leaf, points, levels=8)
        if leaf not in self._speed_limits:
            self._speed_limits[leaf] = float(self._fastest(leaf, points[:1], levels=100)[0])
        return self._speed_limits[leaf]

    def _fastest(self, leaf: Term, points: Floats, levels: int) -> Floats:
        top = min(self._kinematics.top_speed, 20.0)
        speeds = top * np.linspace(0, 1, levels + 1) ** 2
        holds = np.logical_and.accumulate((self._robustness(leaf, points, speeds) >= 0).all(axis=1), axis=0)
        return np.where(holds[-1] | ~holds[0], math.inf, speeds[holds.sum(axis=0) - 1])

    def holds_between(self, leaf: Term, starts: Floats, ends: Floats) -> Bools:
        """Whether an atom that holds at both ends of straight lines also holds on them."""
        if leaf.atom.is_distance:
            lines = Segments.straight(starts, ends, self._time)
            return leaf.atom.least_on(lines, self.mission.environment) >= 0
        inner = [self.depth(leaf, starts + share * (ends - starts)) for share in (0.2, 0.4, 0.6, 0.8)]
        return np.min(inner, axis=0) >= 0

    def deepest_near(self, depth: Callable[[Floats], Floats], point: Floats, reach: float) -> Floats:
        """Climbs from `point`, on ever finer grids."""
        offsets = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9)] * 2), axis=-1).reshape(-1, 2)
        offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]
        for _ in range(4):
            points = point + reach * offsets
            point, reach = points[depth(points).argmax()], reach / 4
        return point
