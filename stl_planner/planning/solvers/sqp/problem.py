"""A problem as the SQP sees it: its rows, their linearisation, and what a trajectory is worth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.limits import COORDINATE
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.corridor import Corridor
from stl_planner.planning.encoding.stage import Evaluation, Stage
from stl_planner.planning.solvers.reference import Reference
from stl_planner.planning.solvers.sqp.constraints import ConstraintKind, Constraints
from stl_planner.planning.solvers.sqp.margins import WantedMargins
from stl_planner.planning.solvers.sqp.options import SQP
from stl_planner.planning.solvers.sqp.penalties import SlackPenalties
from stl_planner.planning.solvers.sqp.qp import Linearisation, RateRows
from stl_planner.planning.solvers.transcription import given_leaves


class Duals(NamedTuple):
    """The multipliers, with a row for each sample."""

    costates: Floats
    """Of the dynamics, as (samples, states)."""
    weights: Floats
    """What the rows put on each variable and predicate, as (samples, variables + predicates)."""

    def take(self, samples: Ints | slice) -> Duals:
        return Duals(self.costates[samples], self.weights[samples])


class Iterate(NamedTuple):
    """A trajectory that need not obey the dynamics. `extended` has its variables, then its predicates."""

    variables: Floats
    extended: Floats
    defects: Floats


@dataclass(frozen=True, eq=False)
class SqpSolution:
    """An optimiser's claim, not yet verified. `merit` is the objective plus the price of any violation."""

    variables: Floats
    table: Floats
    """The predicates' values."""
    merit: float
    effort: float
    slack_cost: float
    """The part of the merit that is the price of tight spots."""
    size: float
    """What gains are measured against. The merit itself will not do, since its terms may cancel."""
    violation: float
    """By how much the samples miss their rows, summed."""
    defect: float
    """The largest gap in the dynamics."""
    duals: Duals
    binding: Ints
    """The witness's leaves that hold the solution back."""
    reference: Reference | None = None
    """What the solve kept near to. The merit leaves that cost out, as each solve may have its own."""
    is_stationary: bool = False
    """Whether one QP gave it exactly, so that further steps would change nothing."""

    @property
    def looks_feasible(self) -> bool:
        return max(self.violation / SQP.small_violation, self.defect / SQP.small_defect) < SQP.repairable


class SqpProblem:
    """The objective and the rows of a problem, for any witness."""

    def __init__(self, stage: Stage, problem: PlanningProblem) -> None:
        robot = problem.mission.robot
        self.stage, self.problem = stage, problem
        self.graph = stage.graph(problem.term, problem.steps)
        self.penalties = SlackPenalties.of(problem)
        self.scale = self.penalties.scale
        self.samples = problem.steps + 1
        self.states, self.width, self.position = len(problem.start), len(robot.variables), robot.position
        self.corridor = Corridor(problem.mission.map, robot.radius) if problem.mission.map else None
        self._parameters = stage.parameters(problem)
        # A short first step costs in proportion, or its input would be slighted for doing so little.
        self._shares = problem.durations[:, None] / problem.mission.dt
        self._lower, self._upper = robot.bounds
        self._has_no_margin = self._met_only_at_a_limit()
        self._limits = self._state_limits()
        # Where the robot is now is data: a tight spot there must not cap the margin of all that follows.
        self._is_free = ~given_leaves(stage, self.graph, problem)
        self._margins = WantedMargins(stage, problem) if problem.mission.is_brisk else None
        self._constant_slopes: Evaluation | None = None
        self._everywhere, self._identity = np.ones(self.samples, dtype=bool), np.eye(self.width)
        self._cost = problem.mission.objective.matrix
        self._rated = np.flatnonzero(np.isfinite(robot.input_rates))

    def effort(self, variables: Floats) -> float:
        return float(np.vdot(variables @ self._cost, variables * self._shares))

    def table(self, variables: Floats) -> Floats:
        return self.stage.evaluate(variables, self._parameters).table

    def witness(self, table: Floats) -> tuple[Ints, float]:
        """The witness's leaves, and the robustness."""
        if self.graph.constant is not None:
            return self.graph.leaf_step, self.graph.robustness(table)
        values = self.graph.evaluate(table)
        leaves = self.free(self.graph.witness(values)) if self._margins is None else self.leaves(table)
        return leaves, float(values[-1])

    def leaves(self, table: Floats) -> Ints:
        """The witness's leaves alone."""
        if self.graph.constant is not None:
            return self.graph.leaf_step
        ranks = self.graph.evaluate(table if self._margins is None else self._margins.ranked(table))
        return self.free(self.graph.witness(ranks))

    def free(self, leaves: Ints) -> Ints:
        """Those of `leaves` that are constraints, and not data."""
        return leaves[self._is_free[leaves]]

    def includes(self, leaves: Ints, others: Ints) -> bool:
        """Whether all of `others` are among `leaves`."""
        present = np.zeros(self.graph.leaf_count, dtype=bool)
        present[leaves] = True
        return np.count_nonzero(present[others]) == len(others)

    def first_point(self, guess: Floats) -> Iterate:
        variables = np.minimum(np.maximum(guess, self._lower), self._upper)
        variables[0, : self.states] = self.problem.start
        variables[:, self.states :] = self.problem.within_rates(variables[:, self.states :])
        return self.point(variables)

    def point(self, variables: Floats) -> Iterate:
        after, table = self.stage.evaluate(variables, self._parameters)
        extended = np.concatenate([variables, table], axis=1)
        return Iterate(variables, extended, after[:-1] - variables[1:, : self.states])

    def rows(self, point: Iterate, leaves: Ints, reference: Reference | None = None) -> Constraints:
        """The witness's rows come first, in the order of `leaves`."""
        steps, columns = self.graph.leaf_step[leaves], self.width + self.graph.leaf_atom[leaves]
        spec = Constraints.single(steps, columns, ConstraintKind.SPEC)
        # A sample's rows share one slack, so one that can have no margin would cost the others theirs.
        has_no_margin = self._has_no_margin[columns - self.width]
        spec.offset[has_no_margin] = self.penalties.floor
        parts = [spec, *self._limits]
        # A place where the robot waits is paid for once, or a wall nearby would push it out of its goal.
        is_new = self._everywhere if reference is None else reference.held.sum(axis=1) == 0
        if self._margins is not None:
            parts.append(self._margins.rows(spec.take(~has_no_margin & is_new[steps])))
            if self.problem.mission.cost is None:
                parts[0] = self._margins.scaled(spec)
        if self.corridor:
            corners = self.width + self.stage.hull
            planes, moves = np.zeros((self.samples, Corridor.PLANES, 3)), np.flatnonzero(is_new[:-1])
            planes[moves] = self.corridor.planes(point.extended[moves[:, None, None], corners])
            parts.append(Constraints.walls(planes, corners, self.penalties.wall_room))
        return Constraints.joined(parts)

    def linearise(
        self, point: Iterate, duals: Duals | None, damping: float, reference: Reference | None
    ) -> tuple[Linearisation, Floats]:
        """The model of a step from `point`, and the extended table's Jacobian."""
        variables, width = point.variables, self.width
        slopes = self._constant_slopes
        if slopes is None:
            dynamics, predicates = self.stage.slopes(variables, self._parameters)
            slopes = Evaluation(dynamics, np.empty((*point.extended.shape, width)))
            slopes.table[:, :width], slopes.table[:, width:] = self._identity, predicates
            self._constant_slopes = slopes if self.stage.is_linear else None
        cost = 2 * self._cost
        hessians, gradients = self._shares[:, :, None] * cost, variables @ cost * self._shares
        lower, upper = self._lower - variables, self._upper - variables
        rates = self._rate_rows(variables, lower, upper)
        if reference is not None:
            hessians, gradients = hessians + 2 * reference.weights, gradients + reference.gradients(variables)
            held, forward = reference.held, reference.forward
            lower[forward] = np.clip(-variables, lower, upper)[forward]
            lower[held] = upper[held] = np.clip(reference.variables - variables, lower, upper)[held]
        if duals is not None and not self.stage.is_linear:
            weights = Evaluation(duals.costates, -duals.weights[:, width:])
            values, vectors = np.linalg.eigh(
                hessians + self.stage.curvature(variables, self._parameters, weights)
            )
            # Negative curvature is dropped, so that the program is convex.
            hessians = (
                vectors * values.clip(0.0, SQP.most_curvature * self.scale)[:, None, :]
            ) @ vectors.transpose(0, 2, 1)
        hessians += damping * self.scale * self._identity
        model = Linearisation(
            hessians=hessians,
            gradients=gradients,
            dynamics=slopes.after,
            defects=point.defects,
            lower=lower,
            upper=upper,
            rates=rates,
        )
        return model, slopes.table

    def solution(
        self, point: Iterate, rows: Constraints, duals: Duals, binding: Ints, reference: Reference | None
    ) -> SqpSolution:
        values, penalties = rows.values(point.extended), self.penalties
        price, violations = penalties.price(rows, values, self.samples)
        violation, defect = float(violations.sum()), float(np.abs(point.defects).max())
        effort = self.effort(point.variables)
        # Small gaps are charged what closing them will cost, so that they do not hide a better solution.
        merit = effort + price + float(np.vdot(duals.costates[:-1], point.defects))
        if violation:
            merit += min(violation, SQP.small_violation) * float(np.abs(duals.weights).max())
        merit += penalties.violation_price * (
            max(violation - SQP.small_violation, 0) + max(defect - SQP.small_defect, 0)
        )
        return SqpSolution(
            variables=point.variables,
            table=point.extended[:, self.width :],
            merit=merit,
            effort=effort,
            slack_cost=price + penalties.alpha * penalties.robustness(rows, values),
            size=effort
            + (0.0 if reference is None else reference.cost(point.variables))
            + SQP.price_in_size * abs(price)
            + SQP.least_size * self.scale,
            violation=violation,
            defect=defect,
            duals=duals,
            binding=binding,
            reference=reference,
        )

    def _rate_rows(self, variables: Floats, lower: Floats, upper: Floats) -> RateRows | None:
        """The rate limits between samples. That of the first sample narrows `lower` and `upper` in place."""
        problem, limited = self.problem, self._rated
        if len(limited) == 0:
            return None
        columns, most = self.states + limited, problem.most_changes[:, limited]
        changes = np.diff(variables[:, columns], axis=0, prepend=problem.inputs_before[None, limited])
        lower[0, columns] = np.maximum(lower[0, columns], -most[0] - changes[0])
        upper[0, columns] = np.minimum(upper[0, columns], most[0] - changes[0])
        return RateRows(columns, (-most - changes)[1:], (most - changes)[1:])

    def _met_only_at_a_limit(self) -> Bools:
        """Which predicates hold only with an input on its limit, as `v <= 0` does without a reverse gear."""
        inputs = set(self.problem.mission.robot.model.inputs)
        found = np.array(
            [len(p.variables) == 1 and p.variables <= inputs and p.is_concave for p in self.stage.predicates],
            dtype=bool,
        )
        if found.any():
            ends = np.clip([self._lower, self._upper], -COORDINATE, COORDINATE)
            ends[:, : self.states] = self.problem.start
            found &= self.stage.evaluate(ends, self._parameters[[0, 0]]).table.max(axis=0) == 0
        return found

    def _state_limits(self) -> list[Constraints]:
        """Bounds on the position become elastic rows, since momentum can make them impossible to keep."""
        low, high = self.problem.state_bounds
        inset = np.minimum(SQP.limit_inset, (high - low) / 2)
        self._lower[: self.states], self._upper[: self.states] = low + inset, high - inset
        self._lower[self.position], self._upper[self.position] = -np.inf, np.inf
        later = np.arange(1, self.samples)
        rows = [
            Constraints.single(later, np.full_like(later, column), ConstraintKind.LIMIT, sign, -sign * bound)
            for column in self.position
            for sign, bound in ((1.0, low[column]), (-1.0, high[column]))
            if math.isfinite(bound)
        ]
        for state, column, sign, bound in self.stage.limits_on_steps(self.problem):
            # The comfort margin is in metres, and so only for the position.
            offset = -sign * bound + (0.0 if state in self.position else self.penalties.comfort)
            columns = np.full_like(later, self.width + column)
            rows.append(Constraints.single(later - 1, columns, ConstraintKind.LIMIT, sign, offset))
        return [Constraints.joined(rows)] if rows else []
