"""The cost that keeps a plan brisk: its distance from a timed reference trajectory.

    Σₜ (zₜ - rₜ)ᵀ Wₜ (zₜ - rₜ)

Wₜ is stiff along the path, so that the plan keeps the reference's timing, and soft across it, so that the
margins can still move the path.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.solvers.prices import effort_scale
from stl_planner.robots.names import FORWARD_SPEED
from stl_planner.robots.robot import Robot


@dataclass(frozen=True)
class ReferenceWeights:
    """For one sample, in effort scales."""

    lag: float = 12.0
    """For lagging by a second at top speed."""
    sideways: float = 3.0
    """For a metre in any direction."""
    heading: float = 0.5
    """For a radian."""
    speeds: float = 4.0
    """For a speed or an input that is off by its limit."""


WEIGHTS = ReferenceWeights()
_STILL = 1e-6
"""The change of a variable, from one sample to the next, below which it rests."""


class Reference(NamedTuple):
    """A trajectory r as (samples, variables), and W as (samples, variables, variables)."""

    variables: Floats
    weights: Floats
    held: Bools
    """The speeds and inputs that must be exactly the reference's, as (samples, variables)."""
    forward: Bools
    """The speeds that must not be negative, likewise."""

    @classmethod
    def of(cls, problem: PlanningProblem, variables: Floats, is_strict: bool = False) -> Reference:
        """If it `is_strict`, the plan rests where `variables` do, and reverses nowhere else than they."""
        robot, is_resting = problem.mission.robot, rests(problem.mission.robot, variables)
        is_speed = np.isin(robot.variables, robot.speeds + robot.model.inputs)
        diagonal = np.array([WEIGHTS.speeds / robot.extent(name) ** 2 for name in robot.variables]) * is_speed
        diagonal[robot.structure.pose] = WEIGHTS.heading
        diagonal[robot.position] = WEIGHTS.sideways
        weights = np.tile(np.diag(diagonal), (len(variables), 1, 1))
        directions, moves = np.zeros_like(variables), np.gradient(variables[:, robot.position], axis=0)
        directions[:, robot.position] = moves / (np.hypot(*moves.T)[:, None] + _STILL)
        weights += WEIGHTS.lag / robot.nominal_speed**2 * directions[:, :, None] * directions[:, None, :]
        is_settled = is_resting & np.append(False, is_resting[:-1]) & is_strict
        forward = (variables > -_STILL) & np.isin(robot.variables, FORWARD_SPEED) & is_strict
        return cls(variables, effort_scale(problem) * weights, is_settled[:, None] & is_speed, forward)

    def cost(self, variables: Floats) -> float:
        return float(np.vdot(self.gradients(variables), variables - self.variables)) / 2

    def gradients(self, variables: Floats) -> Floats:
        return 2 * (self.weights @ (variables - self.variables)[:, :, None])[:, :, 0]


def rests(robot: Robot, variables: Floats) -> Bools:
    """For each sample of a (samples, variables) trajectory, whether the pose stays until the next one.

    The last sample rests if the one before it does.
    """
    is_still = np.abs(np.diff(variables[:, robot.structure.pose], axis=0)).max(axis=1) < _STILL
    return np.append(is_still, is_still[-1])
