"""Reads a CSV trace as people and spreadsheets save it."""

from __future__ import annotations

import csv
import math
import re
from array import array
from collections.abc import Collection, Iterator
from datetime import datetime, timezone
from itertools import islice

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, TraceError
from stl_planner.io.csv_header import TIME, Column, columns_of, is_unit, scale_of, unit_text
from stl_planner.io.numerals import GROUPED, read_number
from stl_planner.robots.robot import Robot

_DELIMITERS = ",;\t| "
_TITLE_LINES = 100
_NEEDED = (TIME, "x", "y")
_CLOCK = re.compile(r"(?:(\d{4})-(\d\d)-(\d\d)[T ])?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|([+-]\d\d):?(\d\d))?")
_LATEST_SECONDS = 1e11


def read_csv_series(text: str, origin: str, robot: Robot) -> tuple[Floats, dict[str, Floats]]:
    """The times and the known series, in metres, seconds and radians. Raises TraceError or LimitError."""
    if not text.strip():
        raise TraceError(f"{origin}: there is nothing in it")
    table = _Table(origin)
    try:
        table.read(text, robot.variables)
    except csv.Error as failure:
        raise table.error(f"this is not valid CSV: {failure}") from None
    if not table.lines:
        raise TraceError(f"{origin}: there are no rows below the header")
    table.check_marks()
    series = {}
    for name, values in table.values.items():
        series[name] = column = np.array(values) * table.scales[name]
        # A plan has one input fewer than it has states.
        if name in robot.model.inputs and len(column) > 1 and np.isnan(column[-1]):
            column[-1] = column[-2]
        if name not in _NEEDED and np.isnan(column).all():
            del series[name]
        elif np.isnan(column).any():
            raise table.error(f"{name} is empty", table.lines[int(np.argmax(np.isnan(column)))])
    times = series.pop(TIME)
    if np.abs(times).max() > _LATEST_SECONDS:
        cause = f"the time {times.max():g} is too large for seconds; name its unit, as in 't [ns]'"
        raise table.error(cause, table.lines[int(np.argmax(np.abs(times)))])
    for row in np.flatnonzero(np.diff(times) <= 0):
        cause = "repeats that of" if times[row + 1] == times[row] else "is earlier than that of"
        raise table.error(
            f"the time {times[row + 1]:.15g} {cause} line {table.lines[row]}; times must rise",
            table.lines[row + 1],
        )
    return times, series


def _lines(text: str) -> Iterator[str]:
    return (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _is_comment(line: str, delimiter: str) -> bool:
    """A spreadsheet's error, such as #N/A, starts with the same sign, and its row must not vanish."""
    return line.lstrip().startswith("# ") or (line.lstrip().startswith("#") and delimiter not in line)


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        return (re.split(r"\s+(?![\s(\[])", line.strip()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _are_units(cells: dict[str, str]) -> bool:
    return any(is_unit(name, cell) for name, cell in cells.items())


class _Table:
    def __init__(self, origin: str) -> None:
        self.origin, self.line = origin, 0
        self.lines = array("l")
        self.values: dict[str, array[float]] = {}
        self.scales: dict[str, float] = {}
        self._columns: dict[str, Column] = {}
        self._decimal_marks: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}

    def error(self, cause: str, line: int | None = None) -> TraceError:
        return TraceError(f"{self.origin}, line {line or self.line}: {cause}")

    def read(self, text: str, variables: Collection[str]) -> None:
        lines = self._counted(_lines(text))
        delimiter, header = self._find_header(lines, variables)
        self._set_units({name: column.unit for name, column in self._columns.items()})
        for row in _rows((line for line in lines if not _is_comment(line, delimiter)), delimiter):
            if not "".join(row).strip() or row == header:
                continue
            if "".join(row[len(header) :]).strip():
                advice = "; with decimal commas, separate the columns by semicolons" * (delimiter == ",")
                raise self.error(f"this row has {len(row)} cells and the header {len(header)}{advice}")
            row.extend([""] * (len(header) - len(row)))
            cells = {name: row[column.position].strip() for name, column in self._columns.items()}
            if not self.lines and _are_units(
                units := {name: unit_text(cell) for name, cell in cells.items()}
            ):
                self._set_units(units)
                continue
            for name, cell in cells.items():
                self.values[name].append(self._number(name, cell) if cell else math.nan)
            self.lines.append(self.line)
            if len(self.lines) > limits.TRACE_SAMPLES:
                raise LimitError(
                    f"{self.origin}: more than {limits.TRACE_SAMPLES:,} rows, which is the limit"
                )

    def check_marks(self) -> None:
        """A number such as 1,500 is read with a decimal mark only if the other cells do not say otherwise."""
        for mark, (line, cell) in self._doubtful.items():
            is_supported = self._decimal_marks == {mark} or (mark == "." and "," not in self._decimal_marks)
            if not is_supported:
                raise self.error(
                    f"in '{cell}', the '{mark}' may mark decimals or thousands; "
                    "write all numbers with decimal points and without separators of thousands",
                    line,
                )

    def _counted(self, lines: Iterator[str]) -> Iterator[str]:
        for line in lines:
            self.line += 1
            yield line

    def _find_header(self, lines: Iterator[str], variables: Collection[str]) -> tuple[str, list[str]]:
        nearest: tuple[int, list[str]] = (1, list(_NEEDED))
        for line in islice(lines, _TITLE_LINES):
            for delimiter in _DELIMITERS:
                header = next(_rows(iter([line[:100_000].lstrip("#% ")]), delimiter), [])
                columns = columns_of(header, variables)
                missing = [name for name in _NEEDED if name not in dict(columns)]
                # A title such as "time x y of run 3" is not a header.
                if not missing and (delimiter != " " or not set(line) & set(",;")):
                    self._columns = dict(columns)
                    for name, column in columns:
                        if (other := self._columns[name]) != column:
                            both = (
                                f"'{header[column.position].strip()}' and '{header[other.position].strip()}'"
                            )
                            raise self.error(f"the columns {both} both give {name}")
                    self.values = {name: array("d") for name in self._columns}
                    return delimiter, header
                if 0 < len(missing) < len(nearest[1]):
                    nearest = (self.line, missing)
        line_number, missing = nearest
        raise self.error(
            f"a header such as 't,x,y,theta' is needed: no column is named {', '.join(missing)}", line_number
        )

    def _set_units(self, units: dict[str, str]) -> None:
        try:
            self.scales.update(
                {
                    name: scale_of(name, unit)
                    for name, unit in units.items()
                    if unit or name not in self.scales
                }
            )
        except TraceError as error:
            raise self.error(str(error)) from None

    def _number(self, name: str, cell: str) -> float:
        if name == TIME and (clock := _CLOCK.fullmatch(cell)):
            year, month, day, hours, minutes, seconds, zone_hours, zone_minutes = clock.groups()
            try:
                date = (
                    datetime(int(year), int(month), int(day), tzinfo=timezone.utc).timestamp()
                    if year
                    else 0.0
                )
            except ValueError as failure:
                raise self.error(f"'{cell}' is not a date: {failure}") from None
            zone = 3600 * int(zone_hours) + 60 * int(zone_hours[0] + zone_minutes) if zone_hours else 0
            self.scales[TIME] = 1.0
            return date - zone + 3600 * float(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
        try:
            number = read_number(cell, comma_is_decimal=True)
        except ValueError as failure:
            raise self.error(f"{name}: {failure}") from None
        if not math.isfinite(number):
            raise self.error(f"{name}: expected a finite number, found {cell[:40]!r}")
        if mark := "," if "," in cell else "." if "." in cell else "":
            if GROUPED.fullmatch(cell):
                self._doubtful.setdefault(mark, (self.line, cell))
            else:
                self._decimal_marks.add(mark)
        return number
