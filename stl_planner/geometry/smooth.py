"""Smooth scalar functions on CasADi symbols: the pieces from which the optimisers build robustness."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.geometry.samples import Samples


class SmoothFunction(ABC):
    """A differentiable function of one sample. Subclasses are frozen dataclasses."""

    bounds_a_goal: ClassVar[bool] = True
    """Whether its positive side is the inside of a region. Arithmetic may as well describe an obstacle."""
    takes_columns: ClassVar[bool] = False
    """Whether `column` also takes an x and a y for each function."""

    @abstractmethod
    def evaluate(self, sample: Samples) -> Symbolic:
        """The value at a symbolic sample."""

    def at(self, samples: Samples) -> Floats:
        """The (n,) values at samples that are arrays. An override can be faster than CasADi is on numbers."""
        return np.ravel(self.evaluate(samples))

    @property
    def variables(self) -> frozenset[str]:
        """The states and inputs that it reads."""
        return frozenset("xy")

    @property
    def operations(self) -> int:
        """About how many operations it takes, for the limit on a spec's size."""
        return 1

    def is_concave(self, sign: float) -> bool:
        """Whether `sign` times the function is known to be concave. Its least value is then at a corner."""
        return False

    @property
    def disc_radius(self) -> float | None:
        """r in metres, if the function is r less the distance from a point."""
        return None

    @classmethod
    def column(cls, functions: Sequence[Any], sample: Samples) -> Symbolic:
        """The values of several functions of this class. An override can build them as one vector."""
        return ca.vertcat(*[function.evaluate(sample) for function in functions])

    @classmethod
    def control_column(cls, functions: Sequence[Any], samples: Sequence[Samples]) -> Symbolic:
        """The Bézier control values of the parabolas through the values at a start, a middle and an end."""
        return _control_value(*[cls.column(functions, sample) for sample in samples])

    @classmethod
    def passing_column(cls, functions: Sequence[Any], samples: Sequence[Samples]) -> Symbolic:
        """The same where the samples may lie far apart, as when a region moves. An override is tighter."""
        return cls.control_column(functions, samples)


@dataclass(frozen=True)
class Coordinate(SmoothFunction):
    """One state or input itself."""

    name: str

    def evaluate(self, sample: Samples) -> Symbolic:
        return sample.values[self.name]

    @property
    def variables(self) -> frozenset[str]:
        return frozenset([self.name])


@dataclass(frozen=True)
class HalfPlane(SmoothFunction):
    """The signed distance from a line, in metres. The unit normal points to the positive side."""

    normal_x: float
    normal_y: float
    offset: float
    takes_columns = True

    def depth(self, x: Symbolic, y: Symbolic) -> Symbolic:
        return self.normal_x * x + self.normal_y * y + self.offset

    def evaluate(self, sample: Samples) -> Symbolic:
        return self.depth(sample.x, sample.y)

    def is_concave(self, sign: float) -> bool:
        return True

    @classmethod
    def column(cls, functions: Sequence[HalfPlane], sample: Samples) -> Symbolic:
        rows = [(plane.normal_x, plane.normal_y, plane.offset) for plane in functions]
        return cls(*[ca.DM(column) for column in zip(*rows, strict=True)]).evaluate(sample)


@dataclass(frozen=True)
class Disc(SmoothFunction):
    """The radius less the distance from the centre, in metres."""

    center: tuple[float, float]
    radius: float
    takes_columns = True

    def evaluate(self, sample: Samples) -> Symbolic:
        return self.column([self], sample)

    def at(self, samples: Samples) -> Floats:
        return self.radius - np.hypot(samples.x - self.center[0], samples.y - self.center[1])

    def is_concave(self, sign: float) -> bool:
        return sign > 0

    @property
    def disc_radius(self) -> float:
        return self.radius

    @classmethod
    def column(cls, functions: Sequence[Disc], sample: Samples) -> Symbolic:
        # The small term gives the root a slope at the centre.
        return ca.DM([disc.radius for disc in functions]) - ca.sqrt(_squares(functions, sample) + 1e-14)

    @classmethod
    def control_column(cls, functions: Sequence[Disc], samples: Sequence[Samples]) -> Symbolic:
        # Along a straight line it is the squared distance that is exactly a parabola.
        return _from_square(functions, _control_value(*[_squares(functions, sample) for sample in samples]))

    @classmethod
    def passing_column(cls, functions: Sequence[Disc], samples: Sequence[Samples]) -> Symbolic:
        # The control value asks for a distance of half the stretch. The parabola's own least value does not.
        start, middle, end = (_squares(functions, sample) for sample in samples)
        # More curvature lowers the parabola a little, and keeps the place of its least value well defined.
        curvature = ca.fmax(2 * (start + end) - 4 * middle, 0) + ca.DM([d.radius for d in functions]) ** 2 / 4
        slope = end - start - curvature
        share = ca.fmin(ca.fmax(-slope / (2 * curvature), 0), 1)
        least = start + share * (slope + share * curvature)
        return _from_square(functions, ca.fmax(least, _control_value(start, middle, end)))


def _from_square(discs: Sequence[Disc], square: Symbolic) -> Symbolic:
    radii = ca.DM([disc.radius for disc in discs])
    # A control value can be negative, so below a quarter of the radius the root goes on as its tangent.
    knee = radii / 4
    return radii - ca.sqrt(ca.fmax(square, knee**2)) - ca.fmin(square - knee**2, 0) / (2 * knee)


def _squares(discs: Sequence[Disc], sample: Samples) -> Symbolic:
    x, y = zip(*[disc.center for disc in discs], strict=True)
    return (sample.x - ca.DM(x)) ** 2 + (sample.y - ca.DM(y)) ** 2


def _control_value(start: Symbolic, middle: Symbolic, end: Symbolic) -> Symbolic:
    return 2 * middle - (start + end) / 2
