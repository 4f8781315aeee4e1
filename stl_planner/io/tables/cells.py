"""The cells of one column: numbers, times or names."""

from __future__ import annotations

import decimal
import math
import re
from array import array
from datetime import datetime, timezone
from decimal import Decimal

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.io.numerals import GROUPED, TRUTHS, read_number

_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T /])?(\d{1,9}):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|([+-]\d\d):?(\d\d))?"
)
_EXACT = decimal.Context(prec=40, traps=[])
"""Holds a date to far below a nanosecond, whatever context the calling program has set."""


class Numbers:
    """The cells of a column that are not empty.

    A bad cell is only noted, since the column may turn out not to be needed.
    """

    def __init__(self) -> None:
        self.rows, self.values = array("i"), array("d")
        self.fault: tuple[int, str] | None = None
        """The row of the first bad cell, and the cause."""
        self.decimal_marks: set[str] = set()
        self.doubtful: dict[str, tuple[int, str]] = {}
        """By mark, the row and text of the first number in which it may separate thousands."""

    def add(self, row: int, cell: str) -> None:
        try:
            value = self._read(row, cell)
        except ValueError as failure:
            self.fault, value = self.fault or (row, str(failure)), math.nan
        self.rows.append(row)
        self.values.append(value)

    def at(self, rows: Ints) -> Floats:
        """The values in the rising `rows`, with NaN for an empty cell."""
        if not self.rows:
            return np.full(len(rows), np.nan)
        filled = np.frombuffer(self.rows, dtype=np.intc)
        index = np.minimum(np.searchsorted(filled, rows), len(filled) - 1)
        return np.where(filled[index] == rows, np.frombuffer(self.values)[index], np.nan)

    def _read(self, row: int, cell: str) -> float:
        number = read_number(cell, comma_is_decimal=True)
        if not math.isfinite(number):
            raise ValueError(f"expected a finite number, found {cell[:40]!r}")
        if mark := "," if "," in cell else "." if "." in cell else "":
            if GROUPED.fullmatch(cell):
                self.doubtful.setdefault(mark, (row, cell))
            else:
                self.decimal_marks.add(mark)
        return number


class Times(Numbers):
    """Times, kept as differences from the `first`: a float holds a date only to a quarter microsecond."""

    def __init__(self) -> None:
        super().__init__()
        self.first: Decimal | None = None
        self.is_clock = False
        """Whether the cells are dates or times of day, and so in seconds."""
        self.fits_floats = True
        """Whether floats may have been printed, so that the last digits are their rounding errors."""

    def _read(self, row: int, cell: str) -> float:
        if clock := _CLOCK.fullmatch(cell):
            self.is_clock, exact = True, _seconds_of(clock)
        else:
            super()._read(row, cell)
            exact = _EXACT.create_decimal(cell.replace(",", ".").replace("−", "-"))
        if self.first is None:
            self.first = exact
        if self.fits_floats:
            self.fits_floats = _EXACT.quantize(Decimal(float(exact)), exact) == exact
        return float(_EXACT.subtract(exact, self.first))


class Levels(Numbers):
    """The values of a signal. A word for true is 1, and one for false is 0."""

    def _read(self, row: int, cell: str) -> float:
        truth = TRUTHS.get(cell.casefold())
        return super()._read(row, cell) if truth is None else float(truth)


class Names(Numbers):
    """Texts, each kept as its index in `names`."""

    def __init__(self) -> None:
        super().__init__()
        self.names: dict[str, int] = {}

    def _read(self, row: int, cell: str) -> float:
        return self.names.setdefault(cell, len(self.names))


def _seconds_of(clock: re.Match[str]) -> Decimal:
    year, month, day, hours, minutes, seconds, zone_hours, zone_minutes = clock.groups()
    try:
        date = datetime(int(year), int(month), int(day), tzinfo=timezone.utc).timestamp() if year else 0
    except ValueError as failure:
        raise ValueError(f"'{clock[0]}' is not a date: {failure}") from None
    zone = 3600 * int(zone_hours) + 60 * int(zone_hours[0] + zone_minutes) if zone_hours else 0
    whole = int(date) - zone + 3600 * int(hours) + 60 * int(minutes)
    return _EXACT.add(whole, Decimal(seconds.replace(",", ".")))
