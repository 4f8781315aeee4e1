"""The leaves of the formula that the optimisers see."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from stl_planner.geometry.smooth import SmoothFunction


class Phase(enum.Enum):
    """Where on a step a smooth predicate is evaluated."""

    SAMPLE = enum.auto()
    END = enum.auto()
    """At the next sample's state, but with this sample's input."""
    APEX = enum.auto()
    """At the third corner of a triangle that holds the step's path."""
    MIDDLE = enum.auto()
    FIRST_HALF = enum.auto()
    """The Bézier control value of the first half step: with the half's two ends it bounds a parabola."""
    SECOND_HALF = enum.auto()


class Frame(NamedTuple):
    """The frame of a region whose position is a parameter: x and y are taken relative to its offset."""

    region: str
    moves: bool = False
    """Whether the offset can change within a step."""
    jumps: bool = False
    """Whether it can jump, as a lap of its timetable begins."""
    is_next_lap: bool = False
    """Whether a step follows the lap that is under way at its end, and not the one at its start."""


@dataclass(frozen=True)
class SmoothPredicate:
    """The inequality h >= 0, where h = sign · function - offset. Without a `frame`, in the mission's."""

    function: SmoothFunction
    sign: float = 1.0
    offset: float = 0.0
    phase: Phase = Phase.SAMPLE
    frame: Frame | None = None

    def __neg__(self) -> SmoothPredicate:
        return replace(self, sign=-self.sign, offset=-self.offset)

    @property
    def variables(self) -> frozenset[str]:
        """The states and inputs that it reads."""
        return self.function.variables

    @property
    def is_concave(self) -> bool:
        return self.function.is_concave(self.sign)

    @property
    def disc_radius(self) -> float:
        """The radius in metres of the disc that it asks to be inside, or infinity if it asks for no such."""
        radius = self.function.disc_radius
        return math.inf if radius is None or self.sign < 0 else radius - self.offset

    @property
    def may_obstruct(self) -> bool:
        """Whether it can be the side of an obstacle, and not only that of a goal."""
        return self.sign < 0 or not self.function.bounds_a_goal
