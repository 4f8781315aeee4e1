"""Assembles the QP's sparse matrices. SciPy's conversions would take longer than a small QP does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from stl_planner.arrays import Floats, Ints

_MOST_SHAPES = 16
"""Matrices that a pattern keeps. Their shapes differ in the number of slacks."""


class Entries(NamedTuple):
    """Entries of a matrix, each of shape (n,). Those of one column are in the order of their rows."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def by_rows(cls, columns: Ints, values: Floats, first_row: int = 0) -> Entries:
        """Has `values[i, j]` in row `first_row + i` and column `columns[i, j]`, unless that is negative."""
        present = ((columns >= 0) & (values != 0)).ravel().nonzero()[0]
        return cls(present // columns.shape[1] + first_row, columns.take(present), values.take(present))

    def followed_by(self, other: Entries) -> Entries:
        """These, and those of later rows."""
        return Entries._make(map(np.concatenate, zip(self, other, strict=True)))

    def sorted(self, width: int) -> Entries:
        """In the order of their columns, of which the matrix has `width`."""
        # NumPy sorts short integers in linear time.
        order = self.columns.astype(np.min_scalar_type(width)).argsort(kind="stable")
        return Entries(self.rows[order], self.columns[order], self.values[order])

    def matrix(self, height: int, width: int) -> csc_matrix:
        """The matrix of sorted entries."""
        starts = np.zeros(width + 1, dtype=np.int32)
        starts[1:] = np.bincount(self.columns, minlength=width).cumsum()
        return csc_matrix((self.values, self.rows.astype(np.int32), starts), shape=(height, width))


class Pattern:
    """Where a fixed list of values goes in a sparse matrix. Those with a negative index are left out."""

    def __init__(self, rows: Ints, columns: Ints) -> None:
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        self._order = kept[np.lexsort((rows[kept], columns[kept]))]
        self._rows, self._columns = rows[self._order], columns[self._order]
        self._latest: tuple[bytes, dict[tuple[int, int], csc_matrix]] = b"", {}

    def matrix(
        self, values: Floats, shape: tuple[int, int], diagonal_tail: Floats | None = None
    ) -> csc_matrix:
        """The matrix without its zeros. `diagonal_tail` ends its diagonal, in columns past the pattern's.

        While the values stay the same, as with linear dynamics, each shape is built once.
        """
        if diagonal_tail is not None:
            tail = np.arange(shape[1] - len(diagonal_tail), shape[1])
            return self._entries(values).followed_by(Entries(tail, tail, diagonal_tail)).matrix(*shape)
        (known, matrices), given = self._latest, values.tobytes()
        if given != known or len(matrices) > _MOST_SHAPES:
            self._latest = _, matrices = given, {}
        if shape not in matrices:
            matrices[shape] = self._entries(values).matrix(*shape)
        return matrices[shape]

    def _entries(self, values: Floats) -> Entries:
        values = values.take(self._order)
        present = (values != 0).nonzero()[0]
        return Entries(self._rows[present], self._columns[present], values[present])
