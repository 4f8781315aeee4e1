"""Solves the exact NLP with each λ on a vertex, choosing the best children again after every step.

With its λ one-hot the NLP collapses to the witness's leaves, h(x) >= ρ. That is solved by sequential
quadratic programming. Where the choice no longer changes, the point is stationary in the full NLP.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.corridor import Corridor
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.sqp.constraints import ConstraintKind, Constraints
from stl_planner.planning.solvers.sqp.problem import Duals, Iterate, SqpProblem, SqpSolution
from stl_planner.planning.solvers.sqp.qp import Linearisation, Step, subproblem_of

_MOST_TURN = 0.9
"""Radians by which one step of the solver may change an angle."""
_NEAR = 0.6
"""Rows farther than this from binding, plus a step's length, join a QP only if its answer breaks them."""


class _Progress(NamedTuple):
    point: Iterate
    length: float
    gain: float
    """What the whole step promised to take off the merit."""
    hoped: float
    """The merit that it promised."""


class SqpSolver:
    def __init__(
        self, stage: Stage, problem: PlanningProblem, deadline: Deadline, future: Floats | None = None
    ) -> None:
        self.sqp = sqp = SqpProblem(stage, problem, future)
        self.work = 0
        """The size of all the QPs solved so far. Budgets count this, not time, so that runs repeat."""
        self._deadline = deadline
        self._subproblem = subproblem_of(sqp.samples, sqp.states, sqp.width)
        self._is_quadratic = stage.is_linear and sqp.corridor is None
        robot = problem.mission.robot
        self._reach = np.array(
            [_MOST_TURN if name in robot.model.angles else np.inf for name in robot.variables]
        )

    def solve(
        self,
        guess: Floats,
        *,
        leaves: Ints | None = None,
        duals: Duals | None = None,
        iterations: int = 25,
        tolerance: float = 1e-3,
        to_beat: float = math.inf,
        damping: float = 1e-9,
    ) -> SqpSolution | None:
        """Improves `guess` until a step gains less than `tolerance`, as a share of the objective's size.

        `leaves` is the witness to start with. The solve ends early once it has no prospect of a merit below
        `to_beat`. A large `damping` only closes the gaps in the dynamics, by the least change.
        """
        sqp, is_linear = self.sqp, self.sqp.stage.is_linear
        point = sqp.first_point(guess)
        # A cold start's first step is wild, and no ground for choosing other children.
        held = int(leaves is not None and duals is None and not is_linear)
        leaves = self._witness(point) if leaves is None else leaves
        rows = sqp.rows(point, leaves)
        caution = 0.1 if duals is None else 0.003
        solution = None
        for iteration in range(iterations):
            model, slopes = sqp.linearise(point, duals, damping + (0.0 if is_linear else caution))
            step = self._step(model, rows, point, slopes, precise=self._is_quadratic or tolerance < 1e-4)
            if step is None:
                break
            duals = Duals(step.costates, rows.spread(step.multipliers, point.extended.shape))
            point, length, gain, hoped = self._advance(point, rows, slopes, step)
            caution = max(caution / 3, 1e-4) if length == 1 else min(max(4 * caution, 0.05), 100.0)
            binding = leaves[step.multipliers[: len(leaves)] > 1e-4 * sqp.scale]
            leaves = self._witness(point) if iteration >= held else leaves
            rows = sqp.rows(point, leaves)
            previous, solution = solution, sqp.solution(point, rows, duals, binding)
            is_settled = iteration >= held and sqp.includes(leaves, binding)
            enough = tolerance * (solution.size + 10 * sqp.penalties.violation_price * solution.violation)
            if self._is_quadratic:
                gain, hoped = previous.merit - solution.merit if previous else math.inf, solution.merit
                is_done = is_settled or gain < enough
            else:
                is_done = iteration >= held and solution.defect < 10 * tolerance and gain < enough
            is_hopeless = hoped - 0.5 * gain > to_beat if iteration else is_settled and hoped > to_beat
            if is_done or is_hopeless or self._deadline.has_passed:
                break
        return solution

    def _witness(self, point: Iterate) -> Ints:
        return self.sqp.witness(point.extended[:, self.sqp.width :])[0]

    def _step(
        self, model: Linearisation, rows: Constraints, point: Iterate, slopes: Floats, precise: bool
    ) -> Step | None:
        penalties = self.sqp.penalties
        values, gradients = rows.values(point.extended), rows.gradients(slopes)
        stride = np.abs(np.diff(point.variables[:, self.sqp.position], axis=0)).max()
        slack = values - penalties.needs(rows, penalties.robustness(rows, values))
        near = np.where(rows.role == ConstraintKind.WALL, _NEAR / 3, _NEAR + stride)
        included = slack <= near * np.minimum(np.abs(gradients).sum(axis=1), 1e3)
        capped = model._replace(
            lower=np.maximum(model.lower, -self._reach), upper=np.minimum(model.upper, self._reach)
        )
        found = None
        for _ in range(4):
            self.work += self.sqp.samples + int(np.count_nonzero(included)) // 8
            program = rows.take(included), values[included], gradients[included], penalties, precise
            # The cap on turning can make the program infeasible, as for a car that stands still.
            step = self._subproblem.solve(capped, *program) or self._subproblem.solve(model, *program)
            if step is None:
                return None
            found = step._replace(multipliers=np.zeros(len(values)))
            found.multipliers[included] = step.multipliers
            slack = _promised(rows, values, gradients, step) - penalties.needs(rows, step.robustness)
            if not np.any(slack[~included] < -1e-7):
                break
            included = included | (slack < near / 3)
        return found

    def _advance(self, point: Iterate, rows: Constraints, slopes: Floats, step: Step) -> _Progress:
        """Backtracks along a step until it does not do much worse than the point that it leaves."""
        sqp, penalties = self.sqp, self.sqp.penalties
        if self._is_quadratic:
            return _Progress(sqp.point(point.variables + step.change), 1.0, math.nan, math.nan)
        # Penalties just above the multipliers accept the long steps that the full prices would refuse.
        defect_prices = 1.1 * np.abs(step.costates[:-1]) + 0.01 * sqp.scale
        row_prices = np.bincount(rows.step, step.multipliers, sqp.samples)
        row_prices = np.minimum(1.5 * row_prices + penalties.alpha + sqp.scale, penalties.violation_price)

        def merit(variables: Floats, values: Floats, defects: Floats | float) -> tuple[float, Floats]:
            price, violations = penalties.price(rows, values, sqp.samples)
            penalty = row_prices @ violations + np.sum(defect_prices * np.abs(defects))
            return sqp.effort(variables) + price + float(penalty), violations

        values = rows.values(point.extended)
        before = merit(point.variables, values, point.defects)[0]
        promised = _promised(rows, values, rows.gradients(slopes), step)
        hoped, violations = merit(point.variables + step.change, promised, 0.0)
        gain, length = abs(before - hoped), 1.0
        if sqp.corridor:
            length = min(1.0, Corridor.SIGHT / (np.abs(step.change[:, sqp.position]).max() + 1e-12))
        for _ in range(5):
            moved = sqp.point(point.variables + length * step.change)
            after = merit(moved.variables, rows.values(moved.extended), moved.defects)[0]
            if sqp.stage.is_linear or after < before + 0.5 * length * gain + 1e-9:
                break
            length /= 2
        return _Progress(
            moved, length, gain, hoped + float((penalties.violation_price - row_prices) @ violations)
        )


def _promised(rows: Constraints, values: Floats, gradients: Floats, step: Step) -> Floats:
    return values + np.sum(gradients * step.change[rows.step], axis=1)
