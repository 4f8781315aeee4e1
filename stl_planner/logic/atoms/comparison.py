"""A comparison of arithmetic on the robot's states and inputs, the time, and signals."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
from shapely.geometry.base import BaseGeometry

from stl_planner.arrays import Floats, Symbolic
from stl_planner.geometry import sets
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.geometry.smooth import SmoothFunction
from stl_planner.logic import polynomials
from stl_planner.logic.atoms.atom import TOLERANCE, Atom, Environment, SmoothPieces
from stl_planner.logic.enclosure import enclose
from stl_planner.logic.expression import TIME, Comparison, Custom, Expression, Variable
from stl_planner.logic.formula import Formula
from stl_planner.logic.intervals import Range, range_of
from stl_planner.logic.piecewise import is_affine, smooth_cases
from stl_planner.logic.smooth_predicate import SmoothPredicate
from stl_planner.logic.zero import FAILED_ZERO
from stl_planner.minmax import mapped

_SCALE_POINTS = 16
_TIME_DECIMALS = 10


@dataclass(frozen=True)
class ComparisonAtom(Atom):
    """`margin` is above 0. Values are in the expression's own units."""

    margin: Expression
    holds_at_zero: bool | None
    """Whether the positive atom holds where the margin is 0. With None, so does its negation."""
    signal_names: tuple[str, ...] = ()
    """Those of the margin's variables that are signals."""

    @classmethod
    def of(
        cls, comparison: Comparison, variables: Collection[str], signals: Collection[str] = ()
    ) -> ComparisonAtom:
        """`t` is the mission's time, unless it is one of the robot's `variables` or of the `signals`."""
        margin = comparison.margin if "t" in variables or "t" in signals else _with_time(comparison.margin)
        is_predicate = isinstance(comparison.left, Custom) and comparison.relation == ">="
        holds_at_zero = None if is_predicate else comparison.relation in ("<=", ">=", "==")
        return cls(margin, holds_at_zero, tuple(sorted(margin.variables.intersection(signals))))

    @property
    def _sign(self) -> float:
        return -1.0 if self.negated else 1.0

    @property
    def is_strict(self) -> bool:
        return self.holds_at_zero is self.negated

    @cached_property
    def variables(self) -> frozenset[str]:
        return self.margin.variables - TIME.variables - self.signals

    @cached_property
    def signals(self) -> frozenset[str]:
        return frozenset(self.signal_names)

    def given(self, values: Mapping[str, float]) -> Atom | bool:
        known = {name: float(values[name]) for name in self.signals}
        if self.is_external:
            return bool(self._robustness({name: np.float64(value) for name, value in known.items()}) >= 0)
        return replace(self, margin=self.margin.given(known), signal_names=()) if known else self

    @cached_property
    def tolerance(self) -> float:
        """Less than usual if the margin is small all round the origin, as tiny coefficients make it."""
        names = sorted(self.margin.variables)
        points = np.random.default_rng(0).uniform(-1, 1, (len(names), _SCALE_POINTS))
        with np.errstate(all="ignore"):
            sizes = np.abs(self.margin.evaluate(dict(zip(names, points, strict=True))))
        return TOLERANCE * (min(float(np.max(np.nan_to_num(sizes, nan=1.0))), 1.0) or 1.0)

    @property
    def is_time_varying(self) -> bool:
        return TIME.name in self.margin.variables

    @property
    def is_estimated(self) -> bool:
        return self.margin.is_opaque

    @property
    def formula(self) -> Formula:
        return self.margin > 0 if self.holds_at_zero is False else self.margin >= 0

    def between_samples(self, siblings: Sequence[Atom]) -> Atom:
        """A strict comparison counts as closed where its edge is only a seam that the motion passes.

        That is so in `x < 3 ... or x >= 3 ...`, and for the time alone: a step's end belongs to the next.
        """
        sides = self._sides
        has_complement = bool(sides) and any(
            isinstance(other, ComparisonAtom) and not other.is_strict and other._sides == sides[::-1]
            for other in siblings
        )
        is_seam = has_complement or (self.is_time_varying and not self.variables)
        return replace(self, holds_at_zero=None) if self.is_strict and is_seam else self

    @property
    def _sides(self) -> tuple[Expression, ...]:
        """The greater and the lesser side of an inequality."""
        return self.margin.operands[:: -1 if self.negated else 1] if self.margin.operation == "-" else ()

    def value(self, samples: Samples, environment: Environment) -> Floats:
        if self.is_time_varying:
            # Three steps of 0.1 s are 0.3 s.
            samples = samples._replace(time=np.round(samples.time, _TIME_DECIMALS))
        return self._robustness(_named(self.with_signals(samples, environment))) + np.zeros(samples.shape)

    def _robustness(self, values: Mapping[str, Symbolic]) -> Floats:
        with np.errstate(all="ignore"):
            margin = self.margin.evaluate(values)
        # Where it is undefined, both the atom and its negation fail.
        value = np.fmax(-margin if self.negated else margin, -np.inf)
        return np.where(value == 0, FAILED_ZERO, value) if self.is_strict else value

    def smooth_pieces(self, environment: Environment) -> SmoothPieces:
        cases = smooth_cases(self.margin)
        return mapped(cases, lambda case: SmoothPredicate(_Arithmetic(case), self._sign), self.negated)

    def least_on(self, segments: Segments, environment: Environment) -> Floats:
        segments = segments._replace(samples=self.with_signals(segments.samples, environment))
        values = self.value(segments.samples, environment)
        if not self.is_time_varying and all(map(segments.is_constant, self.variables)):
            return np.where(values[0] == FAILED_ZERO, -2 * self.tolerance, values[0])
        if self.is_estimated:
            # The least of the three values, less their second difference.
            with np.errstate(invalid="ignore"):
                dip = np.nan_to_num(values[0] - 2 * values[1] + values[2], nan=0.0)
            return values.min(axis=0) - np.maximum(dip, 0)
        enclosure = enclose(self.margin, segments)
        least = -enclosure.bounds[1] if self.negated else enclosure.bounds[0]
        # The monitor lets a bound fall short of 0 by its tolerance, which a strict comparison must not.
        return np.where(enclosure.may_be_undefined, -np.inf, least - 2 * self.tolerance * self.is_strict)

    def upper_bound(self, times: Floats, ranges: Mapping[str, Range], environment: Environment) -> Floats:
        if self.signals:
            return np.array(np.inf)
        low, high = range_of(self.margin, {**ranges, TIME.name: (times, times)})
        return -low if self.negated else high

    def excludes_negation(self, environment: Environment) -> bool:
        return self.holds_at_zero is not None

    def position_set(self, level: float, outer: bool, environment: Environment) -> BaseGeometry:
        parts = [polynomials.level_set(part, level, outer) for part in self.polynomials]
        return sets.intersection(parts) if parts else sets.unknown(outer)

    @cached_property
    def polynomials(self) -> list[polynomials.Polynomial]:
        return [] if self.is_time_varying or self.signals else polynomials.as_minimum(self.margin, self._sign)


@dataclass(frozen=True)
class _Arithmetic(SmoothFunction):
    expression: Expression
    bounds_a_goal = False

    def evaluate(self, sample: Samples) -> Symbolic:
        return self.expression.evaluate(_named(sample), ca)

    def at(self, samples: Samples) -> Floats:
        with np.errstate(all="ignore"):
            return self.expression.evaluate(_named(samples)) + np.zeros(len(samples.x))

    @property
    def variables(self) -> frozenset[str]:
        return self.expression.variables

    @property
    def operations(self) -> int:
        return self.expression.size

    def is_concave(self, sign: float) -> bool:
        return is_affine(self.expression)


def _named(samples: Samples) -> dict[str, Symbolic]:
    return {**samples.values, TIME.name: samples.time}


def _with_time(expression: Expression) -> Expression:
    if "t" not in expression.variables:
        return expression
    if isinstance(expression, Variable):
        return TIME
    return expression.with_operands([_with_time(operand) for operand in expression.operands])
