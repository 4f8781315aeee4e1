"""The times of a table's rows: which column holds them, in which unit, and whether they rise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.io.tables.cells import Times
from stl_planner.io.tables.columns import STAMP, TIME, Column
from stl_planner.io.tables.source import Source
from stl_planner.io.trace_request import EPOCH, TraceRequest

_LATEST_SECONDS = 1e11
"""The year 5138. A larger time is in another unit."""
_SURELY_NANOSECONDS = 1e17
"""1973 in nanoseconds, and past `_LATEST_SECONDS` in any other unit."""
_SLOW_STEP, _IMPOSSIBLE_STEP = 5.0, 1000.0
"""Seconds between rows from which times without a unit are doubted, and refused."""
_MOST_LATE_IN_A_ROW = 10
"""More stamps than this behind the latest mean that the clock has jumped back."""
_FLOAT_ERROR = 1e-6
"""Seconds by which a date may be off if it was ever held in a float."""


class Stamps(NamedTuple):
    """Times as the `first`, and the seconds from it to each."""

    first: float
    elapsed: Floats


def read_stamps(source: Source, request: TraceRequest) -> tuple[Source, Stamps]:
    """The source without messages that came out of order, and its rising times. Raises TraceError."""
    stamps = _chosen(source, request)
    kept = _in_order(source, stamps)
    elapsed = stamps.elapsed[kept]
    # A publisher's rounding must not end the trace just before the mission's last sample.
    shortfall = -elapsed[-1] % request.dt
    if abs(stamps.first) > EPOCH and shortfall < _FLOAT_ERROR:
        elapsed[-1] = round(elapsed[-1] + shortfall, 9)
    return source.only(kept), Stamps(stamps.first, elapsed)


def _chosen(source: Source, request: TraceRequest) -> Stamps:
    """A header's stamps, which say when a pose held, come before the times at which messages arrived."""
    stamped, arrived = source.candidates(STAMP), source.candidates(TIME)
    if not stamped and not arrived:
        raise source.table.error("the time is empty, or no column is named t", source.rows[0])
    if not stamped or (arrived and not source.table.layout.is_export):
        return _from_columns(source, arrived, request)
    stamps = _from_columns(source, stamped, request)
    steps = np.abs(np.diff(stamps.elapsed))
    if len(steps) == 0 or 0 < steps.max() < EPOCH:
        return stamps
    cause = f"the stamps in '{stamped[0].label}' are not set in every message"
    if not arrived:
        raise source.table.error(f"{cause}; have the publisher set them, or record a bag")
    source.table.warn(f"{cause}, so the times of arrival in '{arrived[0].label}' are used")
    return _from_columns(source, arrived, request)


def _from_columns(source: Source, columns: list[Column], request: TraceRequest) -> Stamps:
    """From one column, or from two with whole seconds and their fraction."""
    fractions = [column for column in columns if source.table.scale(column) < 1]
    wholes = [column for column in columns if column not in fractions]
    if len(fractions) != 1 or not wholes:
        return _from_column(source, source.single(columns, "the time") or columns[0], request)
    wholes = [column for column in wholes if column.unit] or wholes
    seconds = _from_column(source, source.single(wholes, "the time") or wholes[0], request)
    if not source.table.is_numeric(fractions[0]):
        return _from_column(source, fractions[0], request)
    part = _from_column(source, fractions[0], request)
    is_fraction = part.first + part.elapsed.min() > -_FLOAT_ERROR and part.first + part.elapsed.max() < 1
    if not _are_whole(seconds):
        return seconds
    if not is_fraction:
        # Each column is then the whole time, and this is the finer one.
        if np.abs(part.elapsed - seconds.elapsed).max() <= 1:
            return part
        raise source.table.error(
            f"the columns '{wholes[0].label}' and '{fractions[0].label}' both give the time, and the second "
            "is not a fraction of a second; rename one"
        )
    return Stamps(seconds.first + part.first, np.round(seconds.elapsed + part.elapsed, 9))


def _from_column(source: Source, column: Column, request: TraceRequest) -> Stamps:
    cells = source.table.cells(column)
    assert isinstance(cells, Times)
    offsets = source.complete(column, cells.at(source.rows))
    written = Stamps(float(cells.first or 0) + offsets[0], offsets - offsets[0])
    if cells.is_clock:
        return written
    scale = source.table.scale(column) if column.unit else _implied_scale(source, column, written, request)
    # Dividing by 1e9 is exact where multiplying by 1e-9 is not.
    elapsed = written.elapsed / round(1 / scale) if scale < 1 else written.elapsed * scale
    if abs(written.first * scale) > EPOCH and cells.fits_floats and not _are_whole(written):
        elapsed = np.round(elapsed, 6)
    return Stamps(written.first * scale, elapsed)


def _are_whole(stamps: Stamps) -> bool:
    return stamps.first % 1 == 0 and not np.any(stamps.elapsed % 1)


def _implied_scale(source: Source, column: Column, written: Stamps, request: TraceRequest) -> float:
    """Seconds in the unit of a column that states none."""
    table, sizes = source.table, np.abs(written.first + written.elapsed)
    step = float(np.ptp(written.elapsed)) / max(len(sizes) - 1, 1)
    is_seconds = 0 < step < _IMPOSSIBLE_STEP or not _are_whole(written)
    if sizes.max() > _SURELY_NANOSECONDS or (table.layout.counts_nanoseconds and not is_seconds):
        return 1e-9
    remedy = "name its unit, as in 't [ms]', 't [us]' or 't [ns]'"
    if not table.layout.has_header:
        remedy += f", in a first line such as '{' '.join(['t [ms]', *table.layout.header[1:8]])}'"
    if sizes.max() > _LATEST_SECONDS:
        cause = f"the time {sizes.max():g} in '{column.label}' is too large for seconds"
        raise table.error(f"{cause}; {remedy}", source.rows[np.argmax(sizes)])
    # Two rows are the ends of a straight line, and say nothing of a rate.
    usual = float(np.median(np.diff(written.elapsed))) if len(sizes) > 2 else 0.0
    cause = f"'{column.label}' has no unit, and in seconds its rows are {usual:g} s apart"
    if usual >= _IMPOSSIBLE_STEP * max(request.dt, 1):
        raise table.error(f"{cause}; {remedy}")
    outlasts = request.steps is None or written.elapsed[-1] > 2 * request.steps * request.dt
    if usual >= _SLOW_STEP and usual > request.dt and outlasts:
        table.warn(f"{cause}; if it is not in seconds, {remedy}")
    return 1.0


def _in_order(source: Source, stamps: Stamps) -> Bools:
    """Which rows are later than all before them. Only in an export may some not be."""
    table, elapsed = source.table, stamps.elapsed
    latest = np.maximum.accumulate(np.append(-np.inf, elapsed[:-1]))
    kept = elapsed > latest
    if kept.all():
        return kept
    row = int(np.argmin(kept))
    if table.layout.is_export:
        late = np.bincount(np.cumsum(kept), weights=elapsed < latest)
        # Leaving out all that follows one faulty stamp would judge a part of the drive as the whole.
        if late.max() <= _MOST_LATE_IN_A_ROW and late[-1] <= 1 and kept.sum() > 1:
            table.warn(
                f"left out {np.sum(~kept):,} of the rows, as their stamps repeat or go back; "
                f"the first is line {table.lines[source.rows[row]]}"
            )
            return kept
        run = np.argmax(late) if late.max() > _MOST_LATE_IN_A_ROW else len(late) - 1
        row = int(np.argmax((np.cumsum(kept) == run) & ~kept))
    cause = "repeats that of" if elapsed[row] == elapsed[row - 1] else "is earlier than that of"
    raise table.error(
        f"the time {stamps.first + elapsed[row]:.15g} {cause} line {table.lines[source.rows[row - 1]]}; "
        "times must rise",
        source.rows[row],
    )
