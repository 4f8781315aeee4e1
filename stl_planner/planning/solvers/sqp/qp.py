"""One sparse quadratic program: the step to take from a trajectory, on its linearisation."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import piqp
from scipy.sparse import csc_matrix

from stl_planner.arrays import Floats, Ints
from stl_planner.planning.solvers.sqp.constraints import ConstraintKind, Constraints
from stl_planner.planning.solvers.sqp.penalties import SlackPenalties


class Linearisation(NamedTuple):
    """Arrays with a row for each sample. The unknown is the change of each sample's variables."""

    hessians: Floats
    gradients: Floats
    dynamics: Floats
    """The next state's Jacobian."""
    defects: Floats
    """Where each step leads, less the state that the trajectory has there."""
    lower: Floats
    upper: Floats


class Step(NamedTuple):
    change: Floats
    robustness: float
    costates: Floats
    multipliers: Floats


class Subproblem:
    """The first sample's state is fixed, so it is left out. Work and memory are linear in the samples."""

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
        self,
        model: Linearisation,
        rows: Constraints,
        values: Floats,
        slopes: Floats,
        penalties: SlackPenalties,
        precise: bool,
    ) -> Step | None:
        """None if the program cannot be solved."""
        is_spec, is_wall = rows.role == ConstraintKind.SPEC, rows.role == ConstraintKind.WALL
        # After the trajectory come the robustness, then each tier of slack for the samples that have rows.
        tiers = [(np.ones(len(values), dtype=bool), penalties.violation_price, 0.0, np.inf)]
        if penalties.comfort:
            tiers.append((tiers[0][0], penalties.comfort_price, 0.0, penalties.comfort))
        if penalties.graze:
            tiers.append((is_wall, penalties.comfort_price, 0.0, penalties.graze))
        if penalties.room:
            tiers.append((is_wall, 0.0, penalties.room_stiffness, penalties.room))
        columns = [self._index[rows.step], np.where(is_spec, self._size, -1)]
        entries = [slopes, np.full(len(values), -1.0)]
        extras = [
            np.array(
                [
                    [
                        -penalties.alpha,
                        0.0,
                        penalties.floor,
                        penalties.ceiling if is_spec.any() else penalties.floor,
                    ]
                ]
            )
        ]
        size = self._size + 1
        for members, price, stiffness, most in tiers:
            present = np.zeros(self._samples, dtype=bool)
            present[rows.step[members]] = True
            columns.append(np.where(members, size + np.cumsum(present)[rows.step] - 1, -1))
            # A slack is counted in what it costs. That halves the iterations that its steep price would take.
            unit = 1 / max(price, 1.0)
            entries.append(np.full(len(values), unit))
            extras.append(np.tile([price * unit, stiffness, 0.0, most / unit], (int(present.sum()), 1)))
            size += len(extras[-1])
        prices, stiffnesses, least, most_extra = np.concatenate(extras).T
        skip = self._states
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = 1e-8 if precise else 1e-6
        settings.eps_rel, settings.eps_duality_gap_rel = (1e-10, 1e-9) if precise else (1e-9, 1e-6)
        settings.max_iter, settings.preconditioner_iter = 80, 0
        solver.setup(
            self._hessian.matrix(
                model.hessians[:, self._triangle[0], self._triangle[1]].ravel(), size, size, stiffnesses
            ),
            np.concatenate([model.gradients.ravel()[skip:], prices]),
            self._dynamics.matrix(
                np.concatenate([model.dynamics[:-1].ravel(), np.full(model.defects.size, -1.0)]),
                model.defects.size,
                size,
            ),
            -model.defects.ravel(),
            _by_rows(np.column_stack(columns), np.column_stack(entries), size),
            penalties.needs(rows, 0.0) - values,
            np.full(len(values), np.inf),
            np.concatenate([model.lower.ravel()[skip:], least]),
            np.concatenate([model.upper.ravel()[skip:], most_extra]),
        )
        status = solver.solve()
        result = solver.result
        if status != piqp.PIQP_SOLVED and not (
            status == piqp.PIQP_MAX_ITER_REACHED and result.info.primal_res < 1e-6
        ):
            return None
        change = np.concatenate([np.zeros(skip), result.x[: self._size]]).reshape(self._samples, self._width)
        costates = np.concatenate([result.y, np.zeros(skip)]).reshape(self._samples, skip)
        return Step(change, float(result.x[self._size]), costates, np.array(result.z_l))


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
    present = (columns >= 0) & (entries != 0)
    rows, columns = np.nonzero(present)[0].astype(np.int32), columns[present]
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(width + 1)).astype(np.int32)
    return csc_matrix((entries[present][order], rows[order], starts), shape=(len(entries), width))
