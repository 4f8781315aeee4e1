"""What the solvers charge for a lost margin, in the units of the mission's cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_planner.mission.problem import PlanningProblem


@dataclass(frozen=True)
class PenaltyOptions:
    """A price is for one unit of robustness at one sample: so many times α, plus so many effort scales."""

    comfort_alphas: float = 1.5
    """Above 1, so that giving up comfort at one sample never pays as a way to raise the robustness."""
    comfort_scales: float = 40.0
    violation_alphas: float = 20.0
    violation_scales: float = 1000.0
    """Far above any multiplier of a feasible plan, so that the penalty is exact."""
    largest_extent: float = 10.0
    """The most that a variable is taken to reach, in judging the size of a user's weights."""
    least_scale_in_alphas: float = 0.01
    """The effort scale of a mission whose effort is nearly free."""
    wall_graze: float = 0.05
    """The last metres of clearance from a wall, which are as dear as comfort."""
    wall_room: float = 0.3
    """Metres of clearance from a map's walls, beyond `wall_graze`, whose lack costs its square."""
    wall_stiffness: float = 40.0
    """The curvature of that cost, in effort scales."""
    brisk_stiffness: float = 10.0
    """The same for every margin of a brisk plan. Any more, and rushing through a gap would pay."""
    brisk_share: float = 1 / 3
    """The share of each margin below that a brisk plan with no cost puts before its timing."""
    brisk_distance: float = 0.45
    """The margin, in metres, that a brisk plan seeks in each region and from each obstacle."""
    brisk_margin: float = 0.1
    """The same for any other comparison, in its own units."""
    brisk_speed_share: float = 0.2
    """But of a speed limit it is at most this share, or a slow zone would bring the robot to a halt."""
    most_robustness: float = 100.0
    """What is rewarded at most, where a free and unlimited input could buy any robustness."""


PENALTIES = PenaltyOptions()


def effort_scale(problem: PlanningProblem) -> float:
    """The size of the objective's weights, so that no tuning number depends on the user's units of cost."""
    objective, robot = problem.mission.objective, problem.mission.robot
    extents = np.array([1.0 if name in ("x", "y") else robot.extent(name) for name in robot.variables])
    cost = problem.mission.cost
    if cost is not None and any(given is not None for given in (cost.weights, cost.Q, cost.R)):
        # A user's weights were chosen for the values that occur, which a far limit says nothing of.
        extents = np.minimum(extents, PENALTIES.largest_extent)
    largest = float(np.max(np.diag(objective.matrix) * extents**2))
    return max(largest, PENALTIES.least_scale_in_alphas * objective.alpha) or 1.0


def comfort_price(problem: PlanningProblem, scale: float) -> float:
    return PENALTIES.comfort_alphas * problem.mission.objective.alpha + PENALTIES.comfort_scales * scale


def violation_price(problem: PlanningProblem, scale: float) -> float:
    return PENALTIES.violation_alphas * problem.mission.objective.alpha + PENALTIES.violation_scales * scale
