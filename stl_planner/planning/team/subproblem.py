"""The quadratic program that gives one step of a team's optimiser.

Its unknowns are the change d of the trajectory z, the robustness ρ, and two slacks for each row:

    minimise    (z + d - r)ᵀ W (z + d - r)  +  damping dᵀ d  -  α ρ  +  Σᵢ (stiffnessᵢ sᵢ² + violation vᵢ)
    subject to  Aₜ dₜ + defectₜ = the states of dₜ₊₁                   for each robot (dynamics)
                cᵢ + ∇cᵢᵀ d + sᵢ + vᵢ ≥ soughtᵢ (+ ρ, for a row of the spec)
                the limits and rate limits of the inputs,   0 ≤ sᵢ ≤ soughtᵢ - least margin,   0 ≤ vᵢ

Robots are coupled only by the rows of those that come near each other, so the program stays sparse. A robot
that rests has no unknowns of its own for that time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from stl_planner.arrays import Bools, Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.team.constraints import Rows
from stl_planner.planning.team.options import OPTIMISER

_RATE_SHARE = 0.998
"""Of a rate limit, so that the feedback which closes the last gaps in the dynamics keeps within it."""
_TOLERANCE, _ITERATIONS, _USABLE_RESIDUAL = 1e-5, 60, 1e-3


class Cost(NamedTuple):
    """r as (samples, variables), and W over its entries. The robustness counts up to `enough`."""

    reference: Floats
    weights: sparse.spmatrix
    alpha: float = 0.0
    enough: float = 0.0


class Subproblem:
    """For one problem. `is_still` tells, as (robots, samples), in which steps a robot is bound to rest."""

    def __init__(self, problem: PlanningProblem, is_still: Bools) -> None:
        self._problem, team = problem, problem.team
        self._shape = samples, width = problem.steps + 1, len(team.variables)
        self._entries = np.arange(samples * width).reshape(self._shape)
        owners, self._moving = self._entries.copy(), {}
        for row, (name, own) in enumerate(team.columns.items()):
            robot, still = team.members[name], is_still[row]
            commitment = problem.commitments.get(name)
            fixed = (
                0
                if commitment is None or commitment.inputs is None
                else min(len(commitment.inputs), problem.steps)
            )
            is_bound = still | (np.arange(samples) < fixed)
            states, inputs = np.split(own.variables, [len(robot.model.states)])
            owners[np.ix_(is_bound, inputs)] = owners[: fixed + 1, states] = -1
            owners[np.ix_(still, states[np.isin(robot.model.states, robot.speeds)])] = -1
            first_of_rest = np.maximum.accumulate(
                np.where(np.append(True, ~still[:-1]), np.arange(samples), 0)
            )
            owners[:, states] = owners[np.ix_(first_of_rest, states)]
            self._moving[name] = np.flatnonzero(~is_bound[:-1])
        entries = np.flatnonzero(owners.ravel() >= 0)
        self._unknowns, columns = np.unique(owners.ravel()[entries], return_inverse=True)
        shape = samples * width, len(self._unknowns)
        self._spread = sparse.csr_matrix((np.ones(len(entries)), (entries, columns)), shape=shape)
        """From the unknowns to the change of every entry."""
        self.size = len(self._unknowns)

    def defect(self, table: Floats) -> float:
        """The widest gap in a trajectory's dynamics."""
        problem, size = self._problem, len(self._problem.start)
        after = problem.team.dynamics.step(table[:-1, :size], table[:-1, size:], problem.durations[:-1])
        return float(np.abs(after - table[1:, :size]).max())

    def step(self, table: Floats, rows: Sequence[Rows], cost: Cost, damping: float) -> Floats | None:
        """The change of a (samples, variables) trajectory, or None if the program cannot be solved."""
        spread, count = self._spread, sum(len(each.step) for each in rows)
        value, sought = (
            np.concatenate([[], *[getattr(each, key) for each in rows]]) for key in ("value", "sought")
        )
        is_spec = np.concatenate([[], *[np.full(len(each.step), each.is_spec) for each in rows]]) * bool(
            cost.alpha
        )
        sought = np.maximum(sought * (1 - is_spec), OPTIMISER.least_margin)
        stiffness = (
            OPTIMISER.margin * (OPTIMISER.usual_margin / np.maximum(sought, OPTIMISER.small_margin)) ** 2
        )
        dynamics, defects = self._dynamics(table)
        rates, least_rates, most_rates = self._rates(table)
        slacks = sparse.hstack([-is_spec[:, None], sparse.eye(count), sparse.eye(count)])
        hessian = sparse.block_diag(
            [
                spread.T @ cost.weights @ spread + damping * sparse.eye(self.size),
                sparse.diags(np.concatenate([[0.0], stiffness, np.zeros(count)])),
            ]
        )
        pull = spread.T @ (cost.weights @ (table - cost.reference).ravel())
        program = {
            "P": sparse.triu(2 * hessian, format="csc"),
            "c": np.concatenate(
                [2 * pull, [-cost.alpha], np.zeros(count), np.full(count, OPTIMISER.violation)]
            ),
            "A": sparse.hstack([dynamics, sparse.csr_matrix((len(defects), 1 + 2 * count))], format="csc"),
            "b": -defects,
            "G": sparse.bmat([[self._gradients(table, rows), slacks], [rates, None]], format="csc"),
            "h_l": np.append(sought - value, least_rates),
            "h_u": np.append(np.full(count, np.inf), most_rates),
        }
        enough = cost.enough if is_spec.any() else 0.0
        most_slacks = np.concatenate(
            [[enough + 1e-9], sought - OPTIMISER.least_margin + 1e-9, np.full(count, np.inf)]
        )
        # The cap on turning can make the program infeasible.
        for most_turn in (OPTIMISER.most_turn, np.inf):
            lower, upper = self._bounds(table, most_turn)
            solver = piqp.SparseSolver()
            solver.settings.eps_abs = solver.settings.eps_rel = _TOLERANCE
            solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 10 * _TOLERANCE
            solver.settings.max_iter = _ITERATIONS
            solver.setup(
                **program, x_l=np.append(lower, np.zeros(1 + 2 * count)), x_u=np.append(upper, most_slacks)
            )
            status = solver.solve()
            is_usable = (
                status == piqp.PIQP_MAX_ITER_REACHED and solver.result.info.primal_res < _USABLE_RESIDUAL
            )
            if status == piqp.PIQP_SOLVED or is_usable:
                return np.asarray(spread @ solver.result.x[: self.size]).reshape(self._shape)
        return None

    def _bounds(self, table: Floats, most_turn: float) -> tuple[Floats, Floats]:
        problem, team, size = self._problem, self._problem.team, len(self._problem.start)
        room = np.where(np.isin(team.variables, team.angles), most_turn, np.inf)
        lower, upper = np.tile(-room, (len(table), 1)), np.tile(room, (len(table), 1))
        lower[:, size:], upper[:, size:] = (bound[size:] - table[:, size:] for bound in team.bounds)
        for bounds, limit, sign in ((lower, np.maximum, -1), (upper, np.minimum, 1)):
            reachable = problem.inputs_before + sign * problem.most_changes[0] - table[0, size:]
            bounds[0, size:] = limit(bounds[0, size:], reachable)
        return lower.ravel()[self._unknowns], upper.ravel()[self._unknowns]

    def _dynamics(self, table: Floats) -> tuple[sparse.spmatrix, Floats]:
        problem, matrices, defects = self._problem, [], []
        for name, own in problem.team.columns.items():
            robot, steps, size = (
                problem.team.members[name],
                self._moving[name],
                own.states.stop - own.states.start,
            )
            if len(steps) == 0:
                continue
            point = *np.hsplit(table[np.ix_(steps, own.variables)], [size]), problem.durations[steps]
            defects.append((robot.dynamics.step(*point) - table[steps + 1, own.states]).ravel())
            values = np.concatenate(
                [robot.dynamics.step_jacobians(*point), np.full((len(steps), size, 1), -1.0)], axis=2
            )
            here = np.repeat(self._entries[np.ix_(steps, own.variables)][:, None], size, axis=1)
            columns = np.concatenate([here, self._entries[steps + 1, own.states, None]], axis=2)
            matrices.append(
                self._matrix(values.reshape(-1, values.shape[2]), columns.reshape(-1, values.shape[2]))
            )
        return self._stacked(matrices), np.concatenate([[], *defects])

    def _rates(self, table: Floats) -> tuple[sparse.spmatrix, Floats, Floats]:
        size, limited = len(self._problem.start), np.flatnonzero(self._problem.team.input_rates < np.inf)
        entries = self._entries[:, size + limited]
        pairs = np.column_stack([entries[:-1].ravel(), entries[1:].ravel()])
        matrix = self._stacked([self._matrix(np.tile([-1.0, 1.0], (len(pairs), 1)), pairs)])
        change = np.diff(table[:, size + limited], axis=0).ravel()
        most, used = _RATE_SHARE * self._problem.most_changes[1:, limited].ravel(), matrix.getnnz(axis=1) > 0
        return matrix[used], (-most - change)[used], (most - change)[used]

    def _gradients(self, table: Floats, rows: Sequence[Rows]) -> sparse.spmatrix:
        """Of the rows by the unknowns, through the motion from each step's start to the row's instant."""
        problem, starts = self._problem, np.cumsum([0, *[len(each.step) for each in rows]])
        entries: list[tuple[Floats, Floats, Floats]] = [(np.zeros(0),) * 3]
        for name, own in problem.team.columns.items():
            places = own.variables.tolist()
            parts = [
                (each, at)
                for each, at in zip(rows, starts, strict=False)
                if not each.gradients.keys().isdisjoint(places)
            ]
            if not parts:
                continue
            steps, shares = (
                np.concatenate([getattr(each, key) for each, _ in parts]) for key in ("step", "share")
            )
            slopes = np.vstack(
                [
                    np.column_stack([each.gradients.get(place, 0 * each.value) for place in places])
                    for each, _ in parts
                ]
            )
            size = own.states.stop - own.states.start
            point = (
                *np.hsplit(table[np.ix_(steps, own.variables)], [size]),
                np.maximum(shares, 1e-9) * problem.durations[steps],
            )
            chained = np.einsum(
                "ns,nsv->nv", slopes[:, :size], problem.team.members[name].dynamics.step_jacobians(*point)
            )
            chained[:, size:] = chained[:, size:] * (shares > 0)[:, None] + slopes[:, size:]
            numbers = np.concatenate([at + np.arange(len(each.step)) for each, at in parts])
            entries.append(
                (
                    chained.ravel(),
                    np.repeat(numbers, len(places)),
                    self._entries[np.ix_(steps, own.variables)].ravel(),
                )
            )
        values, numbers, columns = map(np.concatenate, zip(*entries, strict=True))
        shape = starts[-1], self._entries.size
        return (
            sparse.csr_matrix((values, (numbers.astype(int), columns.astype(int))), shape=shape)
            @ self._spread
        )

    def _matrix(self, values: Floats, columns: np.ndarray) -> sparse.spmatrix:
        """With the same number of entries in each row."""
        starts = values.shape[1] * np.arange(len(values) + 1)
        return sparse.csr_matrix(
            (values.ravel(), columns.ravel(), starts), shape=(len(values), self._entries.size)
        )

    def _stacked(self, matrices: list[sparse.spmatrix]) -> sparse.spmatrix:
        """In the unknowns."""
        return (
            sparse.vstack([sparse.csr_matrix((0, self._entries.size)), *matrices], format="csr")
            @ self._spread
        )
