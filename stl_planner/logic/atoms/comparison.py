"""A comparison of arithmetic on the robot's states and inputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats, Symbolic
from stl_planner.geometry import sets
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.geometry.smooth import SmoothFunction
from stl_planner.logic import polynomials
from stl_planner.logic.atoms.atom import Atom, Environment, SmoothPieces
from stl_planner.logic.expression import Comparison, Expression
from stl_planner.logic.formula import Formula
from stl_planner.logic.intervals import Range, range_of
from stl_planner.logic.piecewise import is_affine, smooth_cases
from stl_planner.logic.smooth_predicate import SmoothPredicate
from stl_planner.minmax import mapped


@dataclass(frozen=True)
class ComparisonAtom(Atom):
    """`margin` >= 0. Values are in the expression's own units."""

    margin: Expression

    @classmethod
    def of(cls, comparison: Comparison) -> ComparisonAtom:
        return cls(comparison.margin)

    @property
    def _sign(self) -> float:
        return -1.0 if self.negated else 1.0

    @property
    def variables(self) -> frozenset[str]:
        return self.margin.variables

    @property
    def formula(self) -> Formula:
        return self.margin >= 0

    def value(self, samples: Samples, environment: Environment) -> Floats:
        with np.errstate(all="ignore"):
            value = self._sign * self.margin.evaluate(samples.values) + np.zeros_like(samples.x)
        return np.where(np.isnan(value), -np.inf, value)

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        cases = smooth_cases(self.margin)
        return mapped(cases, lambda case: SmoothPredicate(_Arithmetic(case), self._sign), self.negated)

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        # An estimate: the least of the three values, less their second difference.
        values = self.value(segments.samples, environment)
        with np.errstate(invalid="ignore"):
            dip = np.nan_to_num(values[0] - 2 * values[1] + values[2], nan=0.0)
        return values.min(axis=0) - np.maximum(dip, 0)

    def upper_bound(self, times: Floats, ranges: Mapping[str, Range], environment: Environment) -> Floats:
        low, high = range_of(self.margin, ranges)
        return -low if self.negated else high

    def position_set(self, level: float, outer: bool, environment: Environment) -> BaseGeometry:
        parts = [polynomials.level_set(part, level, outer) for part in self.polynomials]
        return sets.intersection(parts) if parts else sets.unknown(outer)

    @cached_property
    def polynomials(self) -> list[polynomials.Polynomial]:
        return polynomials.as_minimum(self.margin, self._sign)


@dataclass(frozen=True)
class _Arithmetic(SmoothFunction):
    expression: Expression
    bounds_a_goal = False

    def evaluate(self, sample: Samples) -> Symbolic:
        return self.expression.evaluate(sample.values, ca)

    @property
    def variables(self) -> frozenset[str]:
        return self.expression.variables

    @property
    def operations(self) -> int:
        return self.expression.size

    def is_concave(self, sign: float) -> bool:
        return is_affine(self.expression)
