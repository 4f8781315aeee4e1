"""Solves the exact NLP with each λ on a vertex, choosing the best children again after every step.

With its λ one-hot the NLP collapses to the witness's leaves, h(x) >= ρ. That is solved by sequential
quadratic programming. Where the choice no longer changes, the point is stationary in the full NLP.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.planning.corridor import Corridor
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.stage import Evaluation, Stage
from stl_planner.planning.task import Task
from stl_planner.planning.witness.margins import Margins, effort_scale
from stl_planner.planning.witness.rows import Role, Rows
from stl_planner.planning.witness.subproblem import Linearisation, Step, Subproblem

_MOST_TURN = 0.9
_NEAR = 0.6
"""Rows farther than this from binding, plus a step's length, stay out of a QP unless its answer breaks them."""


class Duals(NamedTuple):
    """Multipliers by sample: of the dynamics, and of each entry of the extended table."""

    costates: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimiser's claim, not yet verified. `merit` is the objective plus the price of any violation."""

    variables: Floats
    merit: float
    effort: float
    violation: float
    defect: float
    duals: Duals
    binding: Ints
    """The witness's leaves that hold the solution back."""
    standing_charge: float
    """The part of the merit that is the price of tight spots."""

    @property
    def looks_feasible(self) -> bool:
        return self.violation < 2e-3 and self.defect < 2e-2


class _Point(NamedTuple):
    variables: Floats
    extended: Floats
    defects: Floats


class WitnessSolver:
    """With `future`, the probes' values on the task's later samples, only the samples before them are free."""

    def __init__(self, stage: Stage, task: Task, deadline: Deadline, future: Floats | None = None) -> None:
        self.stage, self.task, self.deadline = stage, task, deadline
        self.graph = stage.graph(task.term, task.steps)
        self.margins = Margins.of(task)
        self.work = 0
        """The size of all the QPs solved so far. Budgets count this, not time, so that runs repeat."""
        robot = task.mission.robot
        self._future = future
        self.samples = task.steps + 1 - (0 if future is None else len(future))
        self._durations = task.durations[: self.samples]
        # A short first step costs in proportion, or its input would be slighted for doing so little.
        self._shares = (self._durations / task.mission.dt)[:, None]
        self._states, self._width = len(task.start), len(robot.variables)
        self._position = robot.position
        self._is_angle = np.array([name in robot.model.angles for name in robot.variables])
        self._scale = effort_scale(task)
        self._subproblem = Subproblem(self.samples, self._states, self._width)
        self._corridor = Corridor(task.mission.map, robot.radius) if task.mission.map else None
        self._lower, self._upper = robot.bounds
        self._limits = self._state_limits()
        self._is_free = self._free_leaves()
        self._constant_slopes: Evaluation | None = None

    def effort(self, variables: Floats) -> float:
        return float(np.sum(variables @ self.task.mission.objective.matrix * variables * self._shares))

    def table(self, variables: Floats) -> Floats:
        return self.stage.evaluate(variables, self._durations).table

    def witness(self, table: Floats) -> tuple[Ints, float]:
        """The witness's leaves on the free samples, and the robustness."""
        if self.graph.constant is not None:
            return self.graph.leaf_step, self.graph.robustness(table)
        values = self.graph.evaluate(table if self._future is None else np.vstack([table, self._future]))
        leaves = self.graph.witness(values)
        return leaves[self._is_free[leaves]], float(values[-1])

    def solve(
        self,
        guess: Floats,
        *,
        leaves: Ints | None = None,
        duals: Duals | None = None,
        iterations: int = 25,
        tolerance: float = 1e-3,
        to_beat: float = math.inf,
        damping: float = 0.0,
    ) -> Solution | None:
        """Improves `guess` until a step gains less than `tolerance`, as a share of the objective's size.

        `leaves` is the witness to start with. The solve ends early once it has no prospect of a merit below
        `to_beat`. A large `damping` only closes the gaps in the dynamics, by the least change.
        """
        variables = np.clip(guess, self._lower, self._upper)
        variables[0, : self._states] = self.task.start
        point = self._point(variables)
        # A cold start's first step is wild, and no ground for choosing other children.
        held = int(leaves is not None and duals is None and not self.stage.is_linear)
        leaves = self.witness(point.extended[:, self._width :])[0] if leaves is None else leaves
        rows = self._rows(point, leaves)
        caution = 0.1 if duals is None else 0.003
        is_exact = self.stage.is_linear and self._corridor is None
        solution = None
        for iteration in range(iterations):
            model, slopes = self._linearise(point, duals, damping + caution)
            step = self._step(model, rows, point, slopes, precise=is_exact or tolerance < 1e-4)
            if step is None and not self.stage.is_linear:
                # The cap on turning can make the program infeasible, as for a car that stands still.
                uncapped = model._replace(
                    lower=self._lower - point.variables, upper=self._upper - point.variables
                )
                step = self._step(uncapped, rows, point, slopes, precise=False)
            if step is None:
                break
            duals = Duals(step.costates, rows.spread(step.multipliers, point.extended.shape))
            if is_exact:
                point = self._point(point.variables + step.change)
            else:
                point, length, gain, hoped = self._search(point, rows, slopes, step)
                caution = max(caution / 3, 1e-4) if length == 1 else min(max(4 * caution, 0.05), 100.0)
            binding = leaves[step.multipliers[: len(leaves)] > 1e-4 * self._scale]
            if iteration >= held:
                leaves = self.witness(point.extended[:, self._width :])[0]
            rows = self._rows(point, leaves)
            previous, solution = solution, self._solution(point, rows, duals, binding)
            is_settled = iteration >= held and self.includes(leaves, binding)
            if is_exact:
                gain, hoped = (
                    math.inf if previous is None else previous.merit - solution.merit,
                    solution.merit,
                )
            size = self.size(solution) + 10 * self.margins.violation_price * solution.violation
            is_done = is_settled if is_exact else iteration >= held and solution.defect < 10 * tolerance
            is_flat = gain < tolerance * size
            is_hopeless = hoped - 0.5 * gain > to_beat if iteration else is_settled and hoped > to_beat
            if (
                (is_done or is_flat if is_exact else is_done and is_flat)
                or is_hopeless
                or self.deadline.has_passed
            ):
                break
        return solution

    def size(self, solution: Solution) -> float:
        """What gains are measured against. The merit itself will not do, since its terms may cancel."""
        reward = abs(solution.effort - solution.merit) if solution.looks_feasible else 0.0
        return solution.effort + 0.1 * reward + 1e-3 * self._scale

    def includes(self, leaves: Ints, others: Ints) -> bool:
        present = np.zeros(self.graph.leaf_count, dtype=bool)
        present[leaves] = True
        return bool(present[others].all())

    def _free_leaves(self) -> Bools:
        """Where the robot is now is data: a tight spot there must not cap the margin of all that follows."""
        is_free = self.graph.leaf_step < self.samples
        if self.task.start_is_measured:
            is_free &= (self.graph.leaf_step > 0) | ~self.stage.reads_state_alone[self.graph.leaf_atom]
        return is_free

    def _state_limits(self) -> list[Rows]:
        """Bounds on the position become elastic rows, since momentum can make them impossible to keep."""
        low, high = self.task.state_bounds
        inset = np.minimum(1e-7, (high - low) / 2)
        self._lower[: self._states], self._upper[: self._states] = low + inset, high - inset
        later, rows = np.arange(1, self.samples), []
        for column in self._position:
            self._lower[column], self._upper[column] = -np.inf, np.inf
            for sign, bound in ((1.0, low[column]), (-1.0, high[column])):
                if math.isfinite(bound):
                    rows.append(
                        Rows.single(later, np.full_like(later, column), Role.LIMIT, sign, -sign * bound)
                    )
        return [Rows.joined(rows)] if rows else []

    def _point(self, variables: Floats) -> _Point:
        after, table = self.stage.evaluate(variables, self._durations)
        return _Point(variables, np.hstack([variables, table]), after[:-1] - variables[1:, : self._states])

    def _rows(self, point: _Point, leaves: Ints) -> Rows:
        graph = self.graph
        parts = [
            Rows.single(graph.leaf_step[leaves], self._width + graph.leaf_atom[leaves], Role.SPEC),
            *self._limits,
        ]
        if self._corridor:
            corners = self._width + self.stage.hull
            parts.append(Rows.walls(self._corridor.planes(point.extended[:-1, corners]), corners))
        return Rows.joined(parts)

    def _linearise(self, point: _Point, duals: Duals | None, damping: float) -> tuple[Linearisation, Floats]:
        variables, width = point.variables, self._width
        slopes = self._constant_slopes
        if slopes is None:
            dynamics, probes = self.stage.slopes(variables, self._durations)
            identity = np.broadcast_to(np.eye(width), (self.samples, width, width))
            slopes = Evaluation(dynamics, np.concatenate([identity, probes], axis=1))
            self._constant_slopes = slopes if self.stage.is_linear else None
        cost = 2 * self.task.mission.objective.matrix
        hessians = self._shares[:, :, None] * cost
        lower, upper = self._lower - variables, self._upper - variables
        if self.stage.is_linear:
            damping = damping if damping > 100 else 1e-9
        else:
            if duals is not None:
                weights = Evaluation(duals.costates, -duals.weights[:, width:])
                hessians = self._convex(hessians + self.stage.curvature(variables, self._durations, weights))
            reach = np.where(self._is_angle, _MOST_TURN, np.inf)
            lower, upper = np.maximum(lower, -reach), np.minimum(upper, reach)
        if self._future is not None:
            # The window's end must stay where the rest of the plan takes over.
            hessians[-1, self._position, self._position] += 1e4 * self._scale
        hessians = hessians + damping * self._scale * np.eye(width)
        return Linearisation(
            hessians, variables @ cost * self._shares, slopes.after, point.defects, lower, upper
        ), slopes.table

    def _convex(self, hessians: Floats) -> Floats:
        values, vectors = np.linalg.eigh(hessians)
        values = np.clip(values, 0.0, 1e5 * self._scale)
        return (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)

    def _step(
        self, model: Linearisation, rows: Rows, point: _Point, slopes: Floats, precise: bool
    ) -> Step | None:
        values, gradients = rows.values(point.extended), rows.gradients(slopes)
        stride = np.abs(np.diff(point.variables[:, self._position], axis=0)).max()
        slack = values - self.margins.needs(rows, self.margins.robustness(rows, values))
        near = np.where(rows.role == Role.WALL, _NEAR / 3, _NEAR + stride)
        included = slack <= near * np.minimum(np.abs(gradients).sum(axis=1), 1e3)
        for _ in range(4):
            self.work += self.samples + np.count_nonzero(included) // 8
            step = self._subproblem.solve(
                model, rows.take(included), values[included], gradients[included], self.margins, precise
            )
            if step is None:
                return None
            multipliers = np.zeros(len(values))
            multipliers[included] = step.multipliers
            slack = (
                values
                + np.sum(gradients * step.change[rows.step], axis=1)
                - self.margins.needs(rows, step.robustness)
            )
            if not np.any(slack[~included] < -1e-7):
                break
            included = included | (slack < near / 3)
        return step._replace(multipliers=multipliers)

    def _search(
        self, point: _Point, rows: Rows, slopes: Floats, step: Step
    ) -> tuple[_Point, float, float, float]:
        """Backtracks along a step. Gives the new point, the step's length, and its promised gain and merit."""
        margins = self.margins
        # Penalties just above the multipliers accept the long steps that the full prices would refuse.
        defect_prices = 1.1 * np.abs(step.costates[:-1]) + 0.01 * self._scale
        row_prices = np.bincount(rows.step, step.multipliers, self.samples)
        row_prices = np.minimum(1.5 * row_prices + margins.alpha + self._scale, margins.violation_price)

        def merit(variables: Floats, values: Floats, defects: Floats | float) -> tuple[float, Floats]:
            price, violations = margins.price(rows, values, self.samples)
            penalty = row_prices @ violations + np.sum(defect_prices * np.abs(defects))
            return self.effort(variables) + price + float(penalty), violations

        values = rows.values(point.extended)
        before = merit(point.variables, values, point.defects)[0]
        promised = values + np.sum(rows.gradients(slopes) * step.change[rows.step], axis=1)
        hoped, violations = merit(point.variables + step.change, promised, 0.0)
        gain = abs(before - hoped)
        hoped += float((margins.violation_price - row_prices) @ violations)
        length = 1.0
        if self._corridor:
            length = min(1.0, Corridor.SIGHT / (np.abs(step.change[:, self._position]).max() + 1e-12))
        for _ in range(5):
            moved = self._point(point.variables + length * step.change)
            if self.stage.is_linear:
                break
            after = merit(moved.variables, rows.values(moved.extended), moved.defects)[0]
            if after < before + 0.5 * length * gain + 1e-9:
                break
            length /= 2
        return moved, length, gain, hoped

    def _solution(self, point: _Point, rows: Rows, duals: Duals, binding: Ints) -> Solution:
        values = rows.values(point.extended)
        price, violations = self.margins.price(rows, values, self.samples)
        violation, defect = float(violations.sum()), float(np.abs(point.defects).max())
        effort = self.effort(point.variables)
        merit = effort + price
        # Small gaps are charged what closing them will cost, so that they do not hide a better solution.
        merit += float(np.sum(duals.costates[:-1] * point.defects))
        merit += self.margins.violation_price * (max(violation - 1e-3, 0.0) + max(defect - 1e-2, 0.0))
        merit += min(violation, 1e-3) * float(np.abs(duals.weights).max())
        charge = price + self.margins.alpha * self.margins.robustness(rows, values)
        return Solution(point.variables, merit, effort, violation, defect, duals, binding, charge)
