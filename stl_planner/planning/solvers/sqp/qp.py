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

from stl_planner.arrays import Floats, Ints
from stl_planner.planning.solvers.sqp.constraints import ConstraintKind, Constraints
from stl_planner.planning.solvers.sqp.options import QP
from stl_planner.planning.solvers.sqp.penalties import SlackPenalties
from stl_planner.planning.solvers.sqp.sparse import Entries, Pattern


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

    def take(self, chosen: Ints) -> LinearisedRows:
        return LinearisedRows(
            self.rows.take(chosen), self.values[chosen], self.gradients.take(chosen, axis=0)
        )

    def after(self, change: Floats) -> Floats:
        """The values that the linearisation predicts after a step."""
        return self.values + np.einsum("ij,ij->i", self.gradients, change.take(self.rows.step, axis=0))


class Step(NamedTuple):
    """The QP's solution."""

    change: Floats
    """d, as (samples, variables)."""
    robustness: float
    costates: Floats
    """The multipliers of the dynamics, as (samples, states). The last sample's are 0."""
    multipliers: Floats
    """Those of the rows."""


class _Scalars(NamedTuple):
    """Unknowns of one kind that follow the trajectory: ρ, or the slacks of a tier."""

    number: int
    of_rows: Ints
    """Which of them each row has, or -1."""
    coefficient: float
    price: float
    lower: float
    upper: Floats | float


class Subproblem:
    """The QP for trajectories of one shape, on PIQP. Work and memory are linear in the samples.

    The first sample's state is fixed, so it is left out of the unknowns.
    """

    def __init__(self, samples: int, states: int, width: int) -> None:
        self._samples, self._states, self._width = samples, states, width
        self._size = samples * width - states
        index = np.arange(samples * width).reshape(samples, width) - states
        upper = np.tri(width, dtype=bool).T
        rows, columns = np.broadcast_arrays(np.where(upper, index[:, :, None], -1), index[:, None, :])
        self._hessian = Pattern(rows.ravel(), columns.ravel())
        equations = np.arange((samples - 1) * states).reshape(-1, states)
        self._dynamics = Pattern(
            np.concatenate([np.repeat(equations.ravel(), width), equations.ravel()]),
            np.concatenate([np.repeat(index[:-1], states, axis=0).ravel(), index[1:, :states].ravel()]),
        )
        self._index, self._next_states = index, np.full(equations.size, -1.0)

    def solve(
        self, model: Linearisation, linearised: LinearisedRows, penalties: SlackPenalties, *, precise: bool
    ) -> Step | None:
        """None if the program cannot be solved."""
        rows, fixed, count = linearised.rows, self._states, len(linearised.values)
        scalars, rooms = self._scalars(rows, penalties), _rooms(rows)
        size = self._size + sum([each.number for each in scalars + rooms])
        vectors, columns, coefficients = self._columns(model, linearised, scalars + rooms, size)
        inequalities = Entries.by_rows(columns, coefficients)
        least, most = penalties.needs(rows, robustness=0.0) - linearised.values, np.full(count, np.inf)
        if model.rates is not None:
            inequalities = inequalities.followed_by(self._differences(model.rates.columns, first_row=count))
            least, most = np.append(least, model.rates.lower), np.append(most, model.rates.upper)
        stiffnesses = np.full(rooms[0].number, penalties.room_stiffness) if rooms else None
        dynamics = np.concatenate([model.dynamics[:-1].ravel(), self._next_states])
        solver = _piqp(precise)
        solver.setup(
            P=self._hessian.matrix(model.hessians, (size, size), diagonal_tail=stiffnesses),
            c=vectors[0],
            A=self._dynamics.matrix(dynamics, (model.defects.size, size)),
            b=-model.defects.ravel(),
            G=inequalities.sorted(size).matrix(len(least), size),
            h_l=least,
            h_u=most,
            x_l=vectors[1],
            x_u=vectors[2],
        )
        status, result = solver.solve(), solver.result
        is_usable = status == piqp.PIQP_MAX_ITER_REACHED and result.info.primal_res < QP.usable_residual
        if status != piqp.PIQP_SOLVED and not is_usable:
            return None
        unknowns, start = result.x, np.zeros(fixed)
        return Step(
            change=np.concatenate([start, unknowns[: self._size]]).reshape(-1, self._width),
            robustness=float(unknowns[self._size]),
            costates=np.concatenate([result.y, start]).reshape(self._samples, fixed),
            multipliers=result.z_l[:count].copy(),
        )

    def _scalars(self, rows: Constraints, penalties: SlackPenalties) -> list[_Scalars]:
        """ρ, and the tiers of slack that have a price."""
        is_spec = rows.kind == ConstraintKind.SPEC
        ceiling = penalties.ceiling if np.count_nonzero(is_spec) else penalties.floor
        scalars = [_Scalars(1, is_spec - 1, -1.0, -penalties.alpha, penalties.floor, ceiling)]
        every = self._slacks(rows.step)
        scalars.append(_tier(*every, penalties.violation_price, most=np.inf))
        if penalties.comfort > 0:
            scalars.append(_tier(*every, penalties.comfort_price, penalties.comfort))
        if penalties.graze > 0:
            walls = self._slacks(np.where(rows.kind == ConstraintKind.WALL, rows.step, -1))
            scalars.append(_tier(*walls, penalties.comfort_price, penalties.graze))
        return scalars

    def _slacks(self, steps: Ints) -> tuple[int, Ints]:
        """One slack for each sample among `steps`: their number, and each row's. Step -1 has slack -1."""
        has_slack = np.zeros(self._samples + 1, dtype=np.intp)
        has_slack[steps] = 1
        slacks = has_slack.cumsum() - 1
        slacks[-1] = -1
        return int(slacks[-2]) + 1, slacks[steps]

    def _columns(
        self, model: Linearisation, linearised: LinearisedRows, scalars: list[_Scalars], size: int
    ) -> tuple[Floats, Ints, Floats]:
        """Each unknown's price and bounds, as (3, size); and each row's unknowns, with their coefficients."""
        vectors, first, width = np.empty((3, size)), self._size, self._width
        for vector, part in zip(vectors, (model.gradients, model.lower, model.upper), strict=True):
            vector[:first] = part.ravel()[self._states :]
        shape = len(linearised.values), width + len(scalars)
        columns, coefficients = np.empty(shape, dtype=np.intp), np.empty(shape)
        columns[:, :width] = self._index.take(linearised.rows.step, axis=0)
        coefficients[:, :width] = linearised.gradients
        for place, each in enumerate(scalars, width):
            own = vectors[:, first : first + each.number]
            own[0], own[1], own[2] = each.price, each.lower, each.upper
            columns[:, place] = np.where(each.of_rows < 0, -1, first + each.of_rows)
            coefficients[:, place] = each.coefficient
            first += each.number
        return vectors, columns, coefficients

    def _differences(self, variables: Ints, first_row: int) -> Entries:
        """The rows dₜ₊₁ - dₜ of some variables."""
        indices = self._index[:, variables]
        pairs = np.column_stack([indices[:-1].ravel(), indices[1:].ravel()])
        return Entries.by_rows(pairs, np.tile([-1.0, 1.0], (len(pairs), 1)), first_row)


def _tier(number: int, of_rows: Ints, price: float, most: float) -> _Scalars:
    # A slack is counted in what it costs. That halves the iterations that its steep price would take.
    unit = 1 / max(price, 1.0)
    return _Scalars(number, of_rows, unit, price * unit, 0.0, most / unit)


def _rooms(rows: Constraints) -> list[_Scalars]:
    """The tier of slack for room, if any row asks for that."""
    roomy = (rows.room > 0).nonzero()[0]
    if len(roomy) == 0:
        return []
    first, groups = rows.take(roomy).groups()
    of_rows = np.full(len(rows.room), -1)
    of_rows[roomy] = groups
    return [_Scalars(len(first), of_rows, 1.0, 0.0, 0.0, rows.room[roomy[first]])]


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
