"""What margins are worth. Every row is elastic, so even a hopeless witness shows how to improve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.solvers.sqp.constraints import ConstraintKind, Constraints

BACK_OFF = 2e-6
"""Many optima have a robustness of zero. This keeps the verified value on the right side of it."""
_ROOM = 0.3
_GRAZE = 0.05
_PLENTY = 100.0


@dataclass(frozen=True)
class SlackPenalties:
    """Each sample may fall short in tiers, each dearer than the last: room, graze or comfort, and the rest.

    A spec row needs the robustness, which is at least `floor`. A limit needs `floor`, a wall its tiers more.
    """

    scale: float
    alpha: float
    enough: float
    back_off: float
    comfort: float
    graze: float
    """The last of a wall's clearance, which is as dear as comfort where no comfort is asked."""
    room: float
    room_stiffness: float
    comfort_price: float
    violation_price: float

    @classmethod
    def of(cls, problem: PlanningProblem) -> SlackPenalties:
        objective = problem.mission.objective
        scale = _effort_scale(problem)
        return cls(
            scale=scale,
            alpha=objective.alpha,
            enough=min(objective.enough, _PLENTY) if _has_free_input(problem) else objective.enough,
            back_off=BACK_OFF,
            comfort=problem.comfort,
            graze=max(_GRAZE - problem.comfort, 0.0) if problem.mission.map else 0.0,
            room=_ROOM if problem.mission.map else 0.0,
            room_stiffness=40 * scale,
            comfort_price=1.5 * objective.alpha + 40 * scale,
            violation_price=20 * objective.alpha + 1000 * scale,
        )

    @property
    def floor(self) -> float:
        return self.comfort + self.back_off

    @property
    def ceiling(self) -> float:
        return max(self.enough, self.floor) if self.alpha > 0 else self.floor

    def robustness(self, rows: Constraints, values: Floats) -> float:
        """The value that the robustness variable takes at this point."""
        spec = values[rows.role == ConstraintKind.SPEC]
        return max(self.floor, min(float(spec.min()), self.ceiling)) if len(spec) else self.floor

    def needs(self, rows: Constraints, robustness: float) -> Floats:
        return np.array([robustness, self.floor, self.floor + self.graze + self.room])[rows.role]

    def price(self, rows: Constraints, values: Floats, samples: int) -> tuple[float, Floats]:
        """The margins' part of the objective, without violations; and each sample's violation."""
        price = -self.alpha * self.robustness(rows, values)
        short = np.zeros(samples)
        failing = values < self.floor
        if not self.room and not failing.any():
            return price, short
        np.maximum.at(short, rows.step[failing], self.floor - values[failing])
        price += self.comfort_price * float(np.minimum(short, self.comfort).sum())
        if self.room:
            wanted = self.floor + self.graze + self.room
            tight = (rows.role == ConstraintKind.WALL) & (values < wanted)
            cramped = np.zeros(samples)
            np.maximum.at(cramped, rows.step[tight], wanted - values[tight])
            cramped -= short
            price += self.room_stiffness / 2 * float(np.sum(np.clip(cramped, 0, self.room) ** 2))
            price += self.comfort_price * float(np.sum(np.clip(cramped - self.room, 0, self.graze)))
        return price, np.maximum(short - self.comfort, 0)


def _has_free_input(problem: PlanningProblem) -> bool:
    """An input with no limit and no cost could buy any robustness, and the problem would have no optimum."""
    lower, upper = problem.mission.robot.bounds
    is_free = np.isinf(upper - lower) & (np.diag(problem.mission.objective.matrix) == 0)
    return bool(is_free[len(problem.start) :].any())


def _effort_scale(problem: PlanningProblem) -> float:
    """The size of the objective's weights, so that no constant here depends on the user's units of cost."""
    objective, robot = problem.mission.objective, problem.mission.robot
    extents = np.array([1.0 if name in ("x", "y") else robot.extent(name) for name in robot.variables])
    return max(float(np.max(np.diag(objective.matrix) * extents**2)), objective.alpha / 100) or 1.0
