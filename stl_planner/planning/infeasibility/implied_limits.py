"""Bounds on the robot's variables that follow from its limits and from the comparisons that must hold."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_planner.arrays import Bools
from stl_planner.geometry.sets import SLACK
from stl_planner.logic.term import Kind, Term
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.infeasibility.reachability import Limits


def limits_of(problem: PlanningProblem, held: Mapping[Term, Bools], margin: float) -> Limits:
    """The robot's limits at each sample, narrowed by the comparisons that must hold there."""
    robot, count = problem.mission.robot, len(problem.start)
    lower, upper = (np.tile(bound, (problem.steps + 1, 1)) for bound in robot.bounds)
    lower[:, :count], upper[:, :count] = problem.state_bounds
    lower[0, :count] = upper[0, :count] = problem.start
    limits = {name: (lower[:, i] - SLACK, upper[:, i] + SLACK) for i, name in enumerate(robot.variables)}
    for term, when in held.items():
        for part in term.atom.polynomials if term.kind is Kind.ATOM else ():
            factors = [key for key in part if key]
            if len(factors) == 1 and len(factors[0]) == 1:
                slope, (low, high) = part[factors[0]], limits[factors[0][0]]
                edge = (margin - SLACK - part.get((), 0.0)) / slope
                (low if slope > 0 else high)[when & (low < edge) & (edge < high)] = edge
    return limits
