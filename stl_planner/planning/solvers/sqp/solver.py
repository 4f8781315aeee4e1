"""Solves the exact NLP with each λ on a vertex, choosing the best children again after every step.

With its λ one-hot the NLP collapses to the witness's leaves, h(x) >= ρ. That is solved by sequential
quadratic programming. Where the choice no longer changes, the point is stationary in the full NLP.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.corridor import Corridor
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.reference import Reference
from stl_planner.planning.solvers.sqp.options import LINE_SEARCH, QP, SQP
from stl_planner.planning.solvers.sqp.problem import Duals, Iterate, SqpProblem, SqpSolution
from stl_planner.planning.solvers.sqp.qp import Linearisation, LinearisedRows, Step, subproblem_of


class _Progress(NamedTuple):
    """Where a line search ended, and the share of the step that it took."""

    point: Iterate
    length: float
    gain: float
    """What the whole step promised to take off the merit."""
    hoped: float
    """The merit that it promised."""


class SqpSolver:
    """The SQP iteration on one problem, from any number of guesses."""

    def __init__(self, stage: Stage, problem: PlanningProblem, deadline: Deadline) -> None:
        self.sqp = sqp = SqpProblem(stage, problem)
        self.work = 0
        """The size of all the QPs solved so far. Budgets count this, not time, so that runs repeat."""
        self._deadline = deadline
        self._subproblem = subproblem_of(sqp.samples, sqp.states, sqp.width)
        self._is_quadratic = stage.is_linear and sqp.corridor is None
        robot = problem.mission.robot
        self._angles = [robot.variables.index(name) for name in robot.model.angles]

    def solve(
        self,
        guess: Floats,
        *,
        leaves: Ints | None = None,
        keeps_witness: bool = False,
        duals: Duals | None = None,
        reference: Reference | None = None,
        iterations: int = SQP.iterations,
        tolerance: float = SQP.tolerance,
        to_beat: float = math.inf,
        first_lag: float = math.inf,
        damping: float = SQP.least_damping,
    ) -> SqpSolution | None:
        """Improves `guess` until a step gains less than `tolerance`, as a share of the objective's size.

        `leaves` is the witness to start with, and to end with if it `keeps_witness`. The solve ends early
        once it has no prospect of a merit below `to_beat`. If its first step changes the witness, that step
        may lag behind by the share `first_lag`. A large `damping` only closes the gaps in the dynamics, by
        the least change. The distance from a `reference` is a further cost.
        """
        sqp, is_linear = self.sqp, self.sqp.stage.is_linear
        point = sqp.first_point(guess)
        # A cold start's first step is wild, and no ground for choosing other children.
        held = int(leaves is not None and duals is None and not is_linear)
        leaves = self._witness(point) if leaves is None else leaves
        rows = sqp.rows(point, leaves, reference)
        adaptive_damping = LINE_SEARCH.cold_damping if duals is None else LINE_SEARCH.warm_damping
        solution = None
        for iteration in range(iterations):
            model, slopes = sqp.linearise(
                point, duals, damping + (0.0 if is_linear else adaptive_damping), reference
            )
            linearised = LinearisedRows(rows, rows.values(point.extended), rows.gradients(slopes))
            step = self._step(model, linearised, point, self._is_quadratic or tolerance < QP.precise_below)
            if step is None:
                break
            duals = Duals(step.costates, rows.spread(step.multipliers, point.extended.shape))
            point, length, gain, hoped = self._advance(point, linearised, step, reference)
            adaptive_damping = _adapted(adaptive_damping, length)
            binding = leaves[step.multipliers[: len(leaves)] > SQP.binding_multiplier * sqp.scale]
            former = leaves
            leaves = self._witness(point) if iteration >= held and not keeps_witness else leaves
            if sqp.corridor or leaves.tobytes() != former.tobytes():
                rows = sqp.rows(point, leaves, reference)
            previous, solution = solution, sqp.solution(point, rows, duals, binding, reference)
            is_settled = iteration >= held and sqp.includes(leaves, binding)
            miss = SQP.violation_in_size * sqp.penalties.violation_price * solution.violation
            enough = tolerance * (solution.size + miss)
            if self._is_quadratic:
                gain, hoped = previous.merit - solution.merit if previous else math.inf, solution.merit
                is_done = is_settled or gain < enough
            else:
                is_continuous = solution.defect < SQP.defect_in_tolerances * tolerance
                is_done = iteration >= held and is_continuous and gain < enough
            prospect = hoped - SQP.further_gain * gain if iteration else hoped
            lag = 0.0 if iteration or is_settled else first_lag * solution.size
            is_hopeless = prospect > to_beat + lag
            if self._is_quadratic and is_settled and damping == SQP.least_damping and not keeps_witness:
                return replace(solution, is_stationary=True)
            if is_done or is_hopeless or self._deadline.has_passed:
                break
        return solution

    def _witness(self, point: Iterate) -> Ints:
        return self.sqp.leaves(point.extended[:, self.sqp.width :])

    def _step(
        self, model: Linearisation, linearised: LinearisedRows, point: Iterate, precise: bool
    ) -> Step | None:
        """The QP's step. Rows that are far from binding are left out, unless the step breaks them."""
        penalties, (rows, values, gradients) = self.sqp.penalties, linearised
        positions = point.variables.take(self.sqp.position, axis=1)
        stride = np.abs(positions[1:] - positions[:-1]).max()
        slack = values - penalties.needs(rows, penalties.robustness(rows, values))
        near = np.where(rows.room > 0, QP.near_wall, QP.near + stride)
        included = slack <= near * np.minimum(np.einsum("ij->i", np.abs(gradients)), QP.steepest_row)
        capped, found = self._with_turns_capped(model), None
        for _ in range(QP.row_rounds):
            chosen = included.nonzero()[0]
            work = self.sqp.samples + len(chosen) // QP.rows_per_work
            self.work += work
            self._deadline.spend(work)
            solve = partial(
                self._subproblem.solve,
                linearised=linearised.take(chosen),
                penalties=penalties,
                precise=precise,
            )
            # The cap on turning can make the program infeasible, as for a car that stands still.
            step = solve(capped) or (None if capped is model else solve(model))
            if step is None:
                return None
            found = Step(step.change, step.robustness, step.costates, np.zeros(len(values)))
            found.multipliers[chosen] = step.multipliers
            slack = linearised.after(step.change) - penalties.needs(rows, step.robustness)
            if not np.count_nonzero((slack < -QP.broken) & ~included):
                break
            included = included | (slack < QP.near_after_step * near)
        return found

    def _with_turns_capped(self, model: Linearisation) -> Linearisation:
        if not self._angles:
            return model
        lower, upper = model.lower.copy(), model.upper.copy()
        for angle in self._angles:
            lower[:, angle] = np.maximum(lower[:, angle], -SQP.most_turn)
            upper[:, angle] = np.minimum(upper[:, angle], SQP.most_turn)
        return model._replace(lower=lower, upper=upper)

    def _advance(
        self, point: Iterate, linearised: LinearisedRows, step: Step, reference: Reference | None
    ) -> _Progress:
        """Backtracks along a step until it does not do much worse than the point that it leaves."""
        sqp, penalties, rows = self.sqp, self.sqp.penalties, linearised.rows
        if self._is_quadratic:
            return _Progress(sqp.point(point.variables + step.change), 1.0, math.nan, math.nan)
        # Penalties just above the multipliers accept the long steps that the full prices would refuse.
        defect_prices = LINE_SEARCH.defect_markup * np.abs(step.costates[:-1])
        defect_prices += LINE_SEARCH.least_defect_price * sqp.scale
        row_prices = LINE_SEARCH.row_markup * np.bincount(rows.step, step.multipliers, sqp.samples)
        row_prices = np.minimum(row_prices + penalties.alpha + sqp.scale, penalties.violation_price)

        def merit(variables: Floats, values: Floats, defects: Floats) -> tuple[float, Floats]:
            price, violations = penalties.price(rows, values, sqp.samples)
            penalty = row_prices @ violations + np.vdot(defect_prices, np.abs(defects))
            price += 0.0 if reference is None else reference.cost(variables)
            return sqp.effort(variables) + price + float(penalty), violations

        before = merit(point.variables, linearised.values, point.defects)[0]
        hoped, violations = merit(
            point.variables + step.change, linearised.after(step.change), 0 * point.defects
        )
        gain, length = abs(before - hoped), 1.0
        if sqp.corridor:
            length = Corridor.SIGHT / max(np.abs(step.change[:, sqp.position]).max(), Corridor.SIGHT)
        for _ in range(LINE_SEARCH.trials):
            moved = sqp.point(point.variables + length * step.change)
            after = merit(moved.variables, rows.values(moved.extended), moved.defects)[0]
            tolerated = LINE_SEARCH.tolerated_loss * length * gain + LINE_SEARCH.rounding
            if sqp.stage.is_linear or after < before + tolerated:
                break
            length /= 2
        return _Progress(
            moved, length, gain, hoped + float((penalties.violation_price - row_prices) @ violations)
        )


def _adapted(damping: float, length: float) -> float:
    """The damping after a line search that took the share `length` of its step."""
    if length == 1:
        return max(damping / LINE_SEARCH.damping_fall, LINE_SEARCH.least_damping)
    least, most = LINE_SEARCH.raised_damping
    return min(max(LINE_SEARCH.damping_rise * damping, least), most)
