"""What a plan is verified for, besides the spec or in its place."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from stl_planner.execution.horizon import open_ended
from stl_planner.logic.term import all_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.text import seconds


class Wait(NamedTuple):
    """The robot waits for `conditions` on signals, and can afford to `until` that time of the mission."""

    conditions: str
    until: float

    def message(self, time: float) -> str:
        if self.until == math.inf:
            return f"waiting for {self.conditions}, with no deadline"
        left = max(math.floor(self.until - time), 0)
        return (
            f"waiting for {self.conditions}; it can afford about {left} s more, until {seconds(self.until)}"
        )


def without_countdown(message: str) -> str:
    """A status's message without the part that changes each second, so that a log need not repeat it."""
    return re.sub(r"it can afford about \d+ s more", "", message)


@dataclass(frozen=True)
class Scope:
    """A plan meets the preferences but those `dropped`, whose reasons are given by their indices.

    One with a `wait` ends where the robot stands for a signal. It only breaks nothing until then.
    """

    dropped: Mapping[int, str] = field(default_factory=dict)
    wait: Wait | None = None
    may_regain: bool = False
    """Whether a later search might keep a preference that was dropped."""

    def is_less_than(self, other: Scope) -> bool:
        """Whether it alone waits, or else drops the first preference in which the two differ."""
        if (self.wait is None) != (other.wait is None):
            return self.wait is not None
        return min(self.dropped.keys() ^ other.dropped.keys(), default=-1) in self.dropped


def within_scope(problem: PlanningProblem, scope: Scope, steps: int) -> PlanningProblem:
    """The problem that a plan of so many steps with this scope solves. Only one that waits ends early."""
    kept = [term for index, term in enumerate(problem.preferences) if index not in scope.dropped]
    term = open_ended(all_of(problem.term, *kept), problem.steps - steps)
    return replace(problem, term=term, times=problem.times[: steps + 1], preferences=(), assumption=None)
