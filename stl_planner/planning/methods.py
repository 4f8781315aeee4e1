"""The planning methods, by the names that users give."""

from __future__ import annotations

import enum
from typing import NamedTuple

from stl_planner.planning.solvers.exact import ExactSolver
from stl_planner.planning.solvers.interface import Solver
from stl_planner.planning.solvers.micp import MicpSolver
from stl_planner.planning.solvers.smooth import SmoothSolver
from stl_planner.planning.solvers.sqp.warm import WarmSqpSolver


class SearchRole(enum.Enum):
    """What the route search does for a method on a cold start."""

    PLANS = enum.auto()
    """Its best plan is the method's answer."""
    GUESSES = enum.auto()
    """It gives the solver a guess, unless the caller has one."""
    NONE = enum.auto()
    """The solver is global, and needs no guess."""


class Method(NamedTuple):
    solver: type[Solver]
    search_role: SearchRole
    default_time_limit: float | None = None
    """Seconds, for a solver that might otherwise run for days. Such a method cannot replan."""


METHODS = {
    "auto": Method(WarmSqpSolver, SearchRole.PLANS),
    "exact": Method(ExactSolver, SearchRole.GUESSES),
    "smooth": Method(SmoothSolver, SearchRole.GUESSES),
    "micp": Method(MicpSolver, SearchRole.NONE, default_time_limit=60.0),
}
