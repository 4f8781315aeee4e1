"""The margins that a brisk plan seeks. Each region and comparison has its own, so none spoils another."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.expression import TIME
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.guess.trajectory import at_rest
from stl_planner.planning.solvers.prices import PENALTIES
from stl_planner.planning.solvers.sqp.constraints import ConstraintKind, Constraints

_DISCOUNT = 0.005
"""The share by which a margin counts less for each second that it comes later."""
_LEAST_LIMIT = 1e-3
"""A speed limit below this asks for a standstill."""
_SURPLUS = 0.01
"""What a margin counts for beyond the wanted one."""


class WantedMargins:
    """For each smooth predicate of a stage, the margin that is worth some effort."""

    def __init__(self, stage: Stage, problem: PlanningProblem) -> None:
        robot = problem.mission.robot
        self._width = len(robot.variables)
        is_distance = np.array([p.variables <= {"x", "y", TIME.name} for p in stage.predicates], dtype=bool)
        is_on_speed = np.array([p.variables <= set(robot.speeds) for p in stage.predicates], dtype=bool)
        standing = at_rest(problem)[:1] * ~np.isin(robot.variables, robot.speeds)
        limits = stage.evaluate(standing, stage.parameters(problem)[:1]).table[0]
        wanted = np.maximum(
            np.where(is_distance, PENALTIES.brisk_distance, PENALTIES.brisk_margin), problem.comfort
        )
        is_limit = is_on_speed & (limits > _LEAST_LIMIT)
        self._wanted = np.where(is_limit, np.minimum(wanted, PENALTIES.brisk_speed_share * limits), wanted)
        self._groups = 1 + stage.sources
        self._discounts = 1 / (1 + _DISCOUNT * (problem.times - problem.times[0]))[:, None]

    def ranked(self, table: Floats) -> Floats:
        """A table from which to choose the witness: of two times with enough margin, the earlier wins."""
        shares = table / self._wanted
        capped = np.minimum(shares, 1 + _SURPLUS * np.tanh(shares - 1))
        return np.where(table > 0, capped * self._discounts, table)

    def scaled(self, spec: Constraints) -> Constraints:
        """The witness's rows in units in which all want the same margin, `PenaltyOptions.brisk_distance`."""
        factors = PENALTIES.brisk_distance / self._wanted[spec.columns[:, 0] - self._width]
        return spec._replace(weights=spec.weights * factors[:, None])

    def rows(self, spec: Constraints) -> Constraints:
        """A copy of some of the witness's rows that asks for room, whatever the robustness is."""
        count = len(spec.step)
        return self.scaled(spec)._replace(
            kind=np.full(count, ConstraintKind.ROOM),
            room=np.full(count, PENALTIES.brisk_distance),
            group=self._groups[spec.columns[:, 0] - self._width],
        )
