"""What margins are worth. Every row is elastic, so even a hopeless witness shows how to improve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.solvers.prices import PENALTIES, comfort_price, effort_scale, violation_price
from stl_planner.planning.solvers.sqp.constraints import ConstraintKind, Constraints
from stl_planner.planning.solvers.sqp.options import SQP


@dataclass(frozen=True)
class SlackPenalties:
    """Each sample may fall short in tiers, each dearer than the last: room, graze or comfort, and the rest.

    A spec row needs the robustness, which is at least `floor`. A limit needs `floor`, a wall `graze` more.
    Each needs its own room beyond that.
    """

    scale: float
    alpha: float
    enough: float
    back_off: float
    comfort: float
    graze: float
    """The last of a wall's clearance, which is as dear as comfort where no comfort is asked."""
    wall_room: float
    room_stiffness: float
    comfort_price: float
    violation_price: float

    @classmethod
    def of(cls, problem: PlanningProblem) -> SlackPenalties:
        objective = problem.mission.objective
        scale = effort_scale(problem)
        penalties = cls(
            scale=scale,
            alpha=objective.alpha,
            enough=min(objective.enough, PENALTIES.most_robustness)
            if _has_free_input(problem)
            else objective.enough,
            back_off=SQP.back_off,
            comfort=problem.comfort,
            graze=max(PENALTIES.wall_graze - problem.comfort, 0.0) if problem.mission.map else 0.0,
            wall_room=PENALTIES.wall_room,
            room_stiffness=PENALTIES.wall_stiffness * scale,
            comfort_price=comfort_price(problem, scale),
            violation_price=violation_price(problem, scale),
        )
        if not problem.mission.is_brisk:
            return penalties
        # A margin is paid for by the step, so the steep tiers would make it cheapest to rush through a gap.
        return replace(
            penalties,
            enough=PENALTIES.brisk_share * PENALTIES.brisk_distance
            if problem.mission.cost is None
            else penalties.enough,
            comfort=0.0,
            graze=0.0,
            wall_room=PENALTIES.wall_room + PENALTIES.wall_graze,
            room_stiffness=PENALTIES.brisk_stiffness * scale,
        )

    @property
    def floor(self) -> float:
        """The least value of the robustness variable."""
        return self.comfort + self.back_off

    @property
    def ceiling(self) -> float:
        """The most robustness that is rewarded."""
        return max(self.enough, self.floor) if self.alpha > 0 else self.floor

    def robustness(self, rows: Constraints, values: Floats) -> float:
        """The value that the robustness variable takes at this point."""
        spec = values[rows.kind == ConstraintKind.SPEC]
        return max(self.floor, min(float(spec.min()), self.ceiling)) if len(spec) else self.floor

    def needs(self, rows: Constraints, robustness: float) -> Floats:
        """The value that each row must reach to cost nothing."""
        return np.array([robustness, self.floor, self.floor + self.graze, self.floor])[rows.kind] + rows.room

    def price(self, rows: Constraints, values: Floats, samples: int) -> tuple[float, Floats]:
        """The margins' part of the objective, without violations; and each sample's violation."""
        price = -self.alpha * self.robustness(rows, values)
        short = np.zeros(samples)
        failing, has_room = (values < self.floor).nonzero()[0], np.count_nonzero(rows.room)
        if not has_room and len(failing) == 0:
            return price, short
        np.maximum.at(short, rows.step[failing], self.floor - values[failing])
        if self.comfort:
            price += self.comfort_price * float(np.minimum(short, self.comfort).sum())
        if has_room:
            lacks = self.needs(rows, self.floor) - values - short[rows.step]
            is_tight = (rows.room > 0) & (lacks > 0)
            tight = rows.take(is_tight)
            first, groups = tight.groups()
            cramped, room = np.zeros(len(first)), tight.room[first]
            np.maximum.at(cramped, groups, lacks[is_tight])
            price += self.room_stiffness / 2 * float((np.minimum(cramped, room) ** 2).sum())
            if self.graze:
                price += self.comfort_price * float((cramped - room).clip(0, self.graze).sum())
        return price, np.maximum(short - self.comfort, 0)


def _has_free_input(problem: PlanningProblem) -> bool:
    """An input with no limit and no cost could buy any robustness, and the problem would have no optimum."""
    lower, upper = problem.mission.robot.bounds
    is_free = np.isinf(upper - lower) & (np.diag(problem.mission.objective.matrix) == 0)
    return bool(is_free[len(problem.start) :].any())
