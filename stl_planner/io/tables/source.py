"""The part of a table that one stream of poses fills."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.io.tables.columns import Column
from stl_planner.io.tables.table import Table


@dataclass(frozen=True, eq=False)
class Source:
    """Some `columns` and `rows` of a table: all of a plain one, or those of one topic or one transform.

    The poses place the frame `child` in the frame `frame`. Each is None where the table does not name it.
    """

    table: Table
    topic: str
    columns: list[Column]
    rows: Ints
    frame: str | None = None
    child: str | None = None

    def only(self, kept: Bools) -> Source:
        return replace(self, rows=self.rows[kept])

    def candidates(self, quantity: str) -> list[Column]:
        """The columns of the best rank that give `quantity`. An empty column gives nothing."""
        giving = [
            column
            for column in self.columns
            if column.quantity == quantity and np.isin(self.table.filled_rows(column), self.rows).any()
        ]
        return [column for column in giving if column.rank == min(other.rank for other in giving)]

    def column(self, quantity: str) -> Column | None:
        """The column that gives `quantity`, if any. Raises TraceError if several do."""
        return self.single(self.candidates(quantity), quantity.rpartition(".")[2])

    def single(self, columns: list[Column], meaning: str) -> Column | None:
        """The only one of `columns`, if any. Raises TraceError, which says that they all give `meaning`."""
        if len(columns) > 1:
            first, second = (column.label for column in columns[:2])
            raise self.table.error(f"the columns '{first}' and '{second}' both give {meaning}; rename one")
        return columns[0] if columns else None

    def values(self, column: Column, may_end_early: bool = False) -> Floats:
        """A column in metres, seconds and radians. Raises TraceError for an empty or bad cell.

        If it `may_end_early`, the last cell may be empty, as a plan has one input fewer than it has states.
        """
        values = self.table.numbers(column, self.rows)
        if may_end_early and len(values) > 1 and np.isnan(values[-1]):
            values[-1] = values[-2]
        return self.complete(column, values)

    def complete(self, column: Column, values: Floats) -> Floats:
        """`values`, unless one is missing. Raises TraceError."""
        if np.isnan(values).any():
            raise self.table.error(f"{column.label} is empty", self.rows[np.argmax(np.isnan(values))])
        return values

    def if_sound(self, quantities: Collection[str]) -> Floats | None:
        """The (rows, quantities) values, if each has one column that is full of numbers."""
        found = [self.candidates(quantity) for quantity in quantities]
        if not all(len(columns) == 1 and self.table.is_numeric(columns[0]) for columns in found):
            return None
        values = np.column_stack([self.table.cells(columns[0]).at(self.rows) for columns in found])
        return None if np.isnan(values).any() else values
