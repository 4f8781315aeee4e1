"""Reads conditions off places: where each holds, how deeply, and up to what speed."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.logic.term import Kind, Term, variables_of, walk
from stl_planner.mission.problem import PlanningProblem
from stl_planner.robots.kinematics import SPEEDS, KinematicLimits

BARRED = -1.0
"""The speed limit where a condition fails even at rest."""
_POSITION = frozenset("xy")
_DIRECTIONS = np.arange(8) * math.tau / 8


def fold(condition: Term, of_atom: Callable[[Term], Floats | float], size: int) -> Floats:
    values: dict[Term, Any] = {}
    for term in walk(condition):
        if term.kind is Kind.ATOM:
            values[term] = of_atom(term)
        else:
            join, empty = (np.minimum, np.inf) if term.kind is Kind.AND else (np.maximum, -np.inf)
            values[term] = reduce(join, [values[operand] for operand in term.operands], empty)
    return np.broadcast_to(values[condition], size).astype(float)


def is_about_place(atom: Term) -> bool:
    return not variables_of(atom).isdisjoint(_POSITION)


class PredicateSampler:
    """An atom that neither place nor slowness decides, such as a heading, is taken to hold everywhere."""

    def __init__(self, problem: PlanningProblem, kinematics: KinematicLimits) -> None:
        self.mission, self._kinematics = problem.mission, kinematics
        self._speed_limits: dict[Term, float] = {}

    def _robustness(self, atom: Term, points: Floats, speeds: Floats) -> Floats:
        """By speed, direction and point."""
        speed, direction = speeds[:, None, None], _DIRECTIONS[:, None]
        ones = np.ones((len(speeds), len(_DIRECTIONS), len(points)))
        values = dict.fromkeys(self.mission.robot.variables, 0 * ones)
        values.update(x=points[:, 0] * ones, y=points[:, 1] * ones, theta=(direction - math.pi) * ones)
        values.update(
            v=speed * ones, vx=speed * np.cos(direction) * ones, vy=speed * np.sin(direction) * ones
        )
        return self.mission.atom_robustness(atom, values)

    def atom_depth(self, atom: Term, points: Floats) -> Floats | float:
        """The robustness at rest."""
        if not is_about_place(atom):
            return math.inf
        if variables_of(atom) <= _POSITION:
            return self.mission.atom_robustness(atom, {"x": points[:, 0], "y": points[:, 1]})
        return self._robustness(atom, points, np.zeros(1))[0].max(axis=0)

    def depth(self, condition: Term, points: Floats) -> Floats:
        return fold(condition, lambda atom: self.atom_depth(atom, points), len(points))

    def speed_limit(self, atom: Term, points: Floats) -> Floats | float:
        """The speed up to which an atom holds in any direction, given that it holds at rest."""
        if variables_of(atom).isdisjoint(SPEEDS):
            return math.inf
        if is_about_place(atom):
            return self._fastest(atom, points, levels=8)
        if atom not in self._speed_limits:
            self._speed_limits[atom] = float(self._fastest(atom, points[:1], levels=100)[0])
        return self._speed_limits[atom]

    def _fastest(self, atom: Term, points: Floats, levels: int) -> Floats:
        top = min(self._kinematics.top_speed, 20.0)
        speeds = top * np.linspace(0, 1, levels + 1) ** 2
        holds = np.logical_and.accumulate((self._robustness(atom, points, speeds) >= 0).all(axis=1), axis=0)
        return np.where(holds[-1] | ~holds[0], math.inf, speeds[holds.sum(axis=0) - 1])

    def holds_between(self, atom: Term, starts: Floats, ends: Floats) -> Bools:
        """Whether an atom that holds at both ends of straight lines also holds on them."""
        if isinstance(atom.source, str):
            least = self.mission.regions[atom.source].least_between(starts.T, ends.T, atom.negated)
            return least >= self.mission.robot.radius * atom.negated
        inner = [self.depth(atom, starts + share * (ends - starts)) for share in (0.2, 0.4, 0.6, 0.8)]
        return np.min(inner, axis=0) >= 0

    def deepest_near(self, depth: Callable[[Floats], Floats], point: Floats, reach: float) -> Floats:
        """Climbs from `point`, on ever finer grids."""
        offsets = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9)] * 2), axis=-1).reshape(-1, 2)
        offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]
        for _ in range(4):
            points = point + reach * offsets
            point, reach = points[depth(points).argmax()], reach / 4
        return point
