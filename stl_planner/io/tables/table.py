"""A table of text, read into columns."""

from __future__ import annotations

import copy
import csv
import warnings
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.errors import LimitError, StlPlannerWarning, TraceError
from stl_planner.io.tables import units
from stl_planner.io.tables.cells import Levels, Names, Numbers, Times
from stl_planner.io.tables.columns import CHILD_FRAME, FRAME, ROBOT, SIGNAL, STAMP, TIME, Column, Vocabulary
from stl_planner.io.tables.layout import find_layout
from stl_planner.io.tables.lines import is_comment, lines_of, rows_of

_KINDS = {TIME: Times, STAMP: Times, FRAME: Names, CHILD_FRAME: Names, ROBOT: Names}


def _cells_for(column: Column) -> Numbers:
    return Levels() if column.quantity.startswith(SIGNAL) else _KINDS.get(column.quantity, Numbers)()


class Table:
    """The known columns of a file that messages call `origin`. Raises TraceError or LimitError.

    Rows count from 0, and `lines` has the line of each. Each transform of a TFMessage is a row of its own.
    """

    def __init__(self, text: str, origin: str, vocabulary: Vocabulary) -> None:
        self.origin, self._vocabulary = origin, vocabulary
        self.layout = layout = find_layout(text, origin, vocabulary)
        self.columns = layout.columns
        self.lines = array("l")
        self._cells = {column.position: _cells_for(column) for column in self.columns}
        self._line, self._is_line_whole = layout.skipped, True
        try:
            self._read(text)
        except csv.Error as failure:
            raise self._line_error(f"this is not valid CSV: {failure}") from None
        if not self.lines:
            raise TraceError(f"{origin}: there are no rows below the header")
        self.rows = np.arange(len(self.lines))
        """Those that may hold the robot's poses."""
        if layout.doubt:
            self.warn(layout.doubt)

    def part(self, kept: Bools, origin: str) -> Table:
        """The same table for a robot that has only some of the `rows`. Messages call it `origin`."""
        part = copy.copy(self)
        part.rows, part.origin = self.rows[kept], origin
        return part

    def error(self, cause: str, row: int | None = None) -> TraceError:
        """An error, for the caller to raise, at the line of `row` or else at the table's start."""
        start = self.layout.skipped + (not self.layout.has_header)
        return TraceError(f"{self.origin}, line {start if row is None else self.lines[row]}: {cause}")

    def warn(self, note: str) -> None:
        warnings.warn(f"{self.origin}: {note}", StlPlannerWarning, stacklevel=2)

    def filled_rows(self, column: Column) -> Ints:
        """The rows in which the column is not empty."""
        return np.array(self._cells[column.position].rows, dtype=np.intp)

    def is_numeric(self, column: Column) -> bool:
        return self._cells[column.position].fault is None

    def cells(self, column: Column) -> Numbers:
        """A column whose cells are all sound. Raises TraceError otherwise."""
        cells = self._cells[column.position]
        if cells.fault is not None:
            raise self.error(f"{column.label}: {cells.fault[1]}", cells.fault[0])
        # A number such as 1,500 has a decimal mark only if the other cells do not say otherwise.
        marks = set().union(*[other.decimal_marks for other in self._cells.values()])
        for mark, (row, cell) in cells.doubtful.items():
            if marks != {mark} and (mark == "," or "," in marks):
                raise self.error(
                    f"in '{cell}', the '{mark}' may mark decimals or thousands; "
                    "write all numbers with decimal points and without separators of thousands",
                    row,
                )
        return cells

    def scale(self, column: Column) -> float:
        """The factor to metres, seconds and radians. Raises TraceError for a unit that does not fit."""
        known = self._vocabulary.units_of(column.quantity)
        if not known and units.ANY.get(column.unit, 1.0) != 1.0:
            self.warn(f"the column '{column.label}' is not converted, as the model's unit is not known")
        if not column.unit or not known:
            return 1.0
        if column.unit not in known:
            listed = ", ".join(known)
            name = column.label.partition("[")[0].partition("(")[0].strip()
            raise self.error(f"'{column.unit}' is not a unit of {name}; use one of {listed}")
        return known[column.unit]

    def numbers(self, column: Column, rows: Ints) -> Floats:
        """The values in `rows`, in metres, seconds and radians, with NaN for an empty cell."""
        return self.cells(column).at(rows) * self.scale(column)

    def names(self, column: Column, rows: Ints) -> tuple[list[str], Ints]:
        """The texts of a column of names, and which of them each of `rows` has."""
        cells = self._cells[column.position]
        assert isinstance(cells, Names)
        return [*cells.names, ""], np.nan_to_num(cells.at(rows), nan=len(cells.names)).astype(np.intp)

    def _line_error(self, cause: str) -> TraceError:
        return TraceError(f"{self.origin}, line {self._line}: {cause}")

    def _read(self, text: str) -> None:
        columns = list(self._cells.items())
        for row in self._rows(text):
            if not self.lines and self._take_units(row):
                continue
            for position, cells in columns:
                if cell := row[position].strip():
                    cells.add(len(self.lines), cell)
            self.lines.append(self._line)
            if len(self.lines) > limits.TRACE_SAMPLES:
                raise LimitError(
                    f"{self.origin}: more than {limits.TRACE_SAMPLES:,} rows, which is the limit"
                )

    def _data_lines(self, text: str) -> Iterator[str]:
        for line in islice(lines_of(text), self.layout.skipped, None):
            self._line, self._is_line_whole = self._line + 1, line.endswith("\n")
            if not is_comment(line, self.layout.delimiter):
                yield line

    def _rows(self, text: str) -> Iterator[list[str]]:
        """The rows of data, each at least as long as the header."""
        layout, width, is_export = self.layout, len(self.layout.header), self.layout.is_export
        for whole in rows_of(self._data_lines(text), layout.delimiter):
            if not "".join(whole).strip() or whole[1:] == layout.header[1:]:
                continue
            for row in self._unfolded(whole):
                if len(row) < width and is_export and not self._is_line_whole:
                    self.warn(f"line {self._line}, the last, is cut off and is left out")
                elif "".join(row[width:]).strip() or (len(row) < width and not layout.has_header):
                    raise self._line_error(self._wrong_width(len(row)))
                else:
                    yield row + [""] * (width - len(row))

    def _wrong_width(self, cells: int) -> str:
        layout = self.layout
        if not layout.has_header:
            return f"this row has {cells} cells and the first {len(layout.header)}"
        advice = "; with decimal commas, separate the columns by semicolons" * (layout.delimiter == ",")
        return f"this row has {cells} cells and the header {len(layout.header)}{advice}"

    def _unfolded(self, row: list[str]) -> list[list[str]]:
        """A row for each transform in `row`, or else the row itself."""
        start = self.layout.repeats_from
        if start is None:
            return [row]
        size = len(self.layout.header) - start
        parts = [row[first : first + size] for first in range(start, len(row), size)]
        return [row[:start] + part for part in parts if "".join(part).strip()]

    def _take_units(self, row: list[str]) -> bool:
        """Reads a row of units below the header, and tells whether `row` is one."""
        named = [column for column in self.columns if column.quantity != ROBOT]
        given = [(column, units.unit_text(row[column.position])) for column in self.columns]
        are_dashes = all(set(row[column.position].strip()) == {"-"} for column in named)
        if not are_dashes and not any(unit in self._vocabulary.units_of(c.quantity) for c, unit in given):
            return False
        self.columns = [column._replace(unit=unit or column.unit) for column, unit in given]
        return True
