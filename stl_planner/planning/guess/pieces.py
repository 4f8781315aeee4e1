"""Conditions on the position as the optimiser has them: minima and maxima of smooth predicates."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import SmoothPieces
from stl_planner.logic.smooth_predicate import SmoothPredicate
from stl_planner.logic.term import Term
from stl_planner.minmax import fold
from stl_planner.mission.mission import Mission
from stl_planner.planning.guess.sampler import is_decided_by_position

_LEAST_UNIT = 1e-3
"""Of a shortfall, in metres. It is below any wall's thickness, and above the error of a roadmap point."""


class PositionPieces:
    """The smooth pieces of a mission's atoms, evaluated at (n, 2) points in metres."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.of: Callable[[Term], SmoothPieces] = cache(
            lambda leaf: leaf.atom.smooth_pieces(mission.environment)
        )

    def shortfall(self, condition: Term, points: Floats, tails: Ints, heads: Ints) -> Floats:
        """How far the straight steps from `points[tails]` to `points[heads]` are from keeping a condition.

        A step keeps it by staying behind one piece of each obstacle, and off the map's walls. The unit is the
        robot's radius, since cutting a corner by less is mended by the optimiser, and crossing a wall is not.
        For a condition that the radius does not widen, it is a millimetre.
        """
        mission, starts, ends = self.mission, points[tails], points[heads]
        radius = mission.robot.radius + _LEAST_UNIT

        def of_piece(piece: SmoothPredicate) -> Floats:
            values = piece_values(piece, points)
            least = np.minimum(values[tails], values[heads])
            return least if piece.is_concave else np.minimum(least, piece_values(piece, (starts + ends) / 2))

        def of_atom(leaf: Term) -> Floats | float:
            if not is_decided_by_position(leaf):
                return math.inf
            if isinstance(self.of(leaf), SmoothPredicate):
                least = leaf.atom.least_on(Segments.straight(starts, ends), mission.environment)
            else:
                least = fold(self.of(leaf), of_piece)
            return least / (radius if leaf.atom.is_distance and leaf.atom.negated else _LEAST_UNIT)

        margin = np.full(len(tails), fold(condition, of_atom))
        if mission.map:
            half = np.hypot(*(ends - starts).T) / 2
            near = mission.map.approximate_distance((starts + ends) / 2) < half + radius
            gaps = mission.map.distance(starts[near], ends[near]) - mission.robot.radius
            # A robot without a radius has no depth of contact to measure.
            gaps[gaps < -mission.robot.radius] = -radius
            margin[near] = np.minimum(margin[near], gaps / radius)
        return np.maximum(-margin, 0)


def piece_values(piece: SmoothPredicate, points: Floats) -> Floats:
    """The (n,) values of a predicate that reads only x and y."""
    values = piece.sign * piece.function.at(Samples.at_points(points)) - piece.offset
    return values if np.isfinite(values).all() else np.nan_to_num(values, nan=-1.0)
