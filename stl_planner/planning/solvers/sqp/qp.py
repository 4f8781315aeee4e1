"""The quadratic program that gives one step of the SQP.

Its unknowns are the change dₜ of each sample's states and inputs, the robustness ρ, and the slacks sₜₖ:

    minimise    Σₜ (½ dₜᵀ Hₜ dₜ + gₜᵀ dₜ)  -  α ρ  +  Σₜ Σₖ (priceₖ sₜₖ + ½ stiffnessₖ sₜₖ²)
    subject to  Aₜ dₜ + defectₜ = the states of dₜ₊₁,   the states of d₀ = 0         (dynamics)
                cᵢ + ∇cᵢᵀ dₜ + Σₖ sₜₖ ≥ ρ                 for each leaf i of the witness, at its sample t
                cᵢ + ∇cᵢᵀ dₜ + Σₖ sₜₖ ≥ marginᵢ           for each limit of the position, and each wall
                dₜ₊₁ - dₜ within what rate limits leave, for each input that has one
                lowerₜ ≤ dₜ ≤ upperₜ,   floor ≤ ρ ≤ ceiling,   0 ≤ sₜₖ ≤ mostₖ

The rows on the witness are what Lemmas 2 and 3 of Han, Verhagen and Tumova leave when each λ is one-hot.
Hₜ is the Lagrangian's Hessian at sample t without its negative curvature, and Aₜ the dynamics' Jacobian.
The tiers k of slack are those of `SlackPenalties`. One has no bound, so no row makes the QP infeasible.
The slack for room is the only one with a stiffness, and each group of a sample's rows has its own.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import piqp
from scipy.sparse import csc_matrix, vstack

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.planning.solvers.sqp.constraints import ConstraintKind, Constraints
from stl_planner.planning.solvers.sqp.options import QP
from stl_planner.planning.solvers.sqp.penalties import SlackPenalties


class RateRows(NamedTuple):
    """lowerₜ ≤ dₜ₊₁ - dₜ ≤ upperₜ for the variables in `columns`. The bounds are (samples - 1, columns)."""

    columns: Ints
    lower: Floats
    upper: Floats


class Linearisation(NamedTuple):
    """The objective, the dynamics and the limits around a trajectory."""

    hessians: Floats
    """H, as (samples, variables, variables)."""
    gradients: Floats
    """g, as (samples, variables)."""
    dynamics: Floats
    """A, as (samples, states, variables)."""
    defects: Floats
    """Where each step leads, less the state that the trajectory has there, as (samples - 1, states)."""
    lower: Floats
    upper: Floats
    """How far each variable may change, as (samples, variables)."""
    rates: RateRows | None = None


class LinearisedRows(NamedTuple):
    """The inequalities around a trajectory."""

    rows: Constraints
    values: Floats
    """c, as (rows,)."""
    gradients: Floats
    """∇c, in the variables of each row's own sample, as (rows, variables)."""

    def take(self, chosen: Bools) -> LinearisedRows:
        return LinearisedRows(self.rows.take(chosen), self.values[chosen], self.gradients[chosen])

    def after(self, change: Floats) -> Floats:
        """The values that the linearisation predicts after a step."""
        return self.values + np.sum(self.gradients * change[self.rows.step], axis=1)


class Step(NamedTuple):
    """The QP's solution."""

    change: Floats
    """d, as (samples, variables)."""
    robustness: float
    costates: Floats
    """The multipliers of the dynamics, as (samples, states). The last sample's are 0."""
    multipliers: Floats
    """Those of the rows."""


class _Tier(NamedTuple):
    """One slack for each sample that has a row among `members`."""

    members: Bools
    price: float
    most: float


class _Scalars(NamedTuple):
    """The unknowns that follow the trajectory: ρ, and then the slacks."""

    prices: Floats
    stiffnesses: Floats
    lower: Floats
    upper: Floats


class Subproblem:
    """The QP for trajectories of one shape, on PIQP. Work and memory are linear in the samples.

    The first sample's state is fixed, so it is left out of the unknowns.
    """

    def __init__(self, samples: int, states: int, width: int) -> None:
        self._samples, self._states, self._width = samples, states, width
        self._size = samples * width - states
        index = np.arange(samples * width).reshape(samples, width) - states
        column, row = np.tril_indices(width)
        self._triangle = row, column
        self._hessian = _Pattern(index[:, row].ravel(), index[:, column].ravel())
        equations = np.arange((samples - 1) * states).reshape(-1, states)
        self._dynamics = _Pattern(
            np.concatenate([np.repeat(equations.ravel(), width), equations.ravel()]),
            np.concatenate([np.repeat(index[:-1], states, axis=0).ravel(), index[1:, :states].ravel()]),
        )
        self._index = index

    def solve(
        self, model: Linearisation, linearised: LinearisedRows, penalties: SlackPenalties, *, precise: bool
    ) -> Step | None:
        """None if the program cannot be solved."""
        inequalities, scalars = self._inequalities(linearised, penalties)
        size, fixed = self._size + len(scalars.prices), self._states
        count = len(linearised.values)
        least, most = (
            penalties.needs(linearised.rows, robustness=0.0) - linearised.values,
            np.full(count, np.inf),
        )
        if model.rates is not None:
            indices = self._index[:, model.rates.columns]
            pairs = np.column_stack([indices[:-1].ravel(), indices[1:].ravel()])
            differences = _by_rows(pairs, np.broadcast_to([-1.0, 1.0], pairs.shape), size)
            inequalities = vstack([inequalities, differences], format="csc")
            least, most = np.append(least, model.rates.lower), np.append(most, model.rates.upper)
        curvatures = model.hessians[:, self._triangle[0], self._triangle[1]].ravel()
        dynamics = np.concatenate([model.dynamics[:-1].ravel(), np.full(model.defects.size, -1.0)])
        solver = _piqp(precise)
        solver.setup(
            P=self._hessian.matrix(curvatures, size, size, diagonal_tail=scalars.stiffnesses),
            c=np.concatenate([model.gradients.ravel()[fixed:], scalars.prices]),
            A=self._dynamics.matrix(dynamics, model.defects.size, size),
            b=-model.defects.ravel(),
            G=inequalities,
            h_l=least,
            h_u=most,
            x_l=np.concatenate([model.lower.ravel()[fixed:], scalars.lower]),
            x_u=np.concatenate([model.upper.ravel()[fixed:], scalars.upper]),
        )
        status, result = solver.solve(), solver.result
        is_usable = status == piqp.PIQP_MAX_ITER_REACHED and result.info.primal_res < QP.usable_residual
        if status != piqp.PIQP_SOLVED and not is_usable:
            return None
        return Step(
            change=np.concatenate([np.zeros(fixed), result.x[: self._size]]).reshape(-1, self._width),
            robustness=float(result.x[self._size]),
            costates=np.concatenate([result.y, np.zeros(fixed)]).reshape(self._samples, fixed),
            multipliers=np.array(result.z_l[:count]),
        )

    def _inequalities(
        self, linearised: LinearisedRows, penalties: SlackPenalties
    ) -> tuple[csc_matrix, _Scalars]:
        """The rows' coefficients on all the unknowns, and the unknowns that they add."""
        rows, count = linearised.rows, len(linearised.values)
        is_spec = rows.kind == ConstraintKind.SPEC
        columns = [self._index[rows.step], np.where(is_spec, self._size, -1)]
        entries = [linearised.gradients, np.full(count, -1.0)]
        ceiling = penalties.ceiling if is_spec.any() else penalties.floor
        scalars, repeats = [(-penalties.alpha, 0.0, penalties.floor, ceiling)], [1]
        size = self._size + 1
        for tier in _tiers(rows, penalties):
            has_slack = np.zeros(self._samples, dtype=bool)
            has_slack[rows.step[tier.members]] = True
            columns.append(np.where(tier.members, size + np.cumsum(has_slack)[rows.step] - 1, -1))
            # A slack is counted in what it costs. That halves the iterations that its steep price would take.
            unit = 1 / max(tier.price, 1.0)
            entries.append(np.full(count, unit))
            scalars.append((tier.price * unit, 0.0, 0.0, tier.most / unit))
            repeats.append(int(has_slack.sum()))
            size += repeats[-1]
        table = np.repeat(scalars, repeats, axis=0)
        if (has_room := rows.room > 0).any():
            first, groups = rows.take(has_room).groups()
            columns.append(np.full(count, -1))
            columns[-1][has_room] = size + groups
            entries.append(np.ones(count))
            rooms = np.zeros((len(first), 4))
            rooms[:, 1], rooms[:, 3] = penalties.room_stiffness, rows.room[has_room][first]
            table, size = np.vstack([table, rooms]), size + len(first)
        return _by_rows(np.column_stack(columns), np.column_stack(entries), size), _Scalars(*table.T)


def _tiers(rows: Constraints, penalties: SlackPenalties) -> list[_Tier]:
    every, walls = np.ones(len(rows.step), dtype=bool), rows.kind == ConstraintKind.WALL
    tiers = [
        _Tier(every, price=penalties.violation_price, most=np.inf),
        _Tier(every, price=penalties.comfort_price, most=penalties.comfort),
        _Tier(walls, price=penalties.comfort_price, most=penalties.graze),
    ]
    return [tier for tier in tiers if tier.most > 0]


def _piqp(precise: bool) -> piqp.SparseSolver:
    solver, tolerances = piqp.SparseSolver(), QP.precise if precise else QP.rough
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = tolerances.absolute
    settings.eps_rel, settings.eps_duality_gap_rel = tolerances.relative, tolerances.relative_gap
    settings.max_iter, settings.preconditioner_iter = QP.max_iterations, 0
    return solver


@lru_cache(maxsize=2)
def subproblem_of(samples: int, states: int, width: int) -> Subproblem:
    return Subproblem(samples, states, width)


class _Pattern:
    """Where a fixed list of entries goes in a sparse matrix. Entries with a negative index are left out."""

    def __init__(self, rows: Ints, columns: Ints) -> None:
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        self._order = kept[np.lexsort((rows[kept], columns[kept]))]
        self._rows, self._columns = rows[self._order].astype(np.int32), columns[self._order]

    def matrix(
        self, entries: Floats, height: int, width: int, diagonal_tail: Floats | None = None
    ) -> csc_matrix:
        data = entries[self._order]
        present = data != 0
        data, rows, columns = data[present], self._rows[present], self._columns[present]
        if diagonal_tail is not None:
            tail = np.arange(width - len(diagonal_tail), width, dtype=np.int32)
            data, rows, columns = (
                np.append(data, diagonal_tail),
                np.append(rows, tail),
                np.append(columns, tail),
            )
        starts = columns.searchsorted(np.arange(width + 1)).astype(np.int32)
        return csc_matrix((data, rows, starts), shape=(height, width))


def _by_rows(columns: Ints, entries: Floats, width: int) -> csc_matrix:
    """The matrix with `entries[i, j]` in row i and column `columns[i, j]`, unless that is negative."""
    present = (columns >= 0) & (entries != 0)
    rows, columns = np.nonzero(present)[0].astype(np.int32), columns[present]
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(width + 1)).astype(np.int32)
    return csc_matrix((entries[present][order], rows[order], starts), shape=(len(entries), width))
