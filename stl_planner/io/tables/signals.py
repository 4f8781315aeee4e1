"""The signals in a table. An empty cell leaves a signal as it was."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.io.tables.columns import SIGNAL, TIME
from stl_planner.io.tables.pose import Poses
from stl_planner.world.signals import SignalChange, SignalValue


def read_signals(poses: Poses, declared: Mapping[str, SignalValue]) -> list[SignalChange]:
    """The first value and the changes of each signal that has a value in a column. Raises TraceError.

    Times count from the first pose.
    """
    table, changes = poses.source.table, []
    for name, first in declared.items():
        column = poses.source.single([c for c in table.columns if c.quantity == SIGNAL + name], name)
        if column is None:
            continue
        rows = table.filled_rows(column)
        if not len(rows):
            continue
        values = table.cells(column).at(rows)
        for index in np.flatnonzero(~np.isin(values, (0, 1)) & isinstance(first, bool)):
            raise table.error(
                f"{column.label} is true or false, 1 or 0, and not {values[index]:g}", rows[index]
            )
        is_new = np.diff(values, prepend=np.nan) != 0
        times = _times_of(poses, rows[is_new])
        changes.append(SignalChange(-np.inf, name, first))
        changes += map(SignalChange, times.tolist(), [name] * len(times), values[is_new].tolist())
    return changes


def _times_of(poses: Poses, rows: Ints) -> Floats:
    """A row that has no pose, as in an export of several topics, lies between those that have."""
    table, own = poses.source.table, poses.source.rows
    places: tuple[Floats | Ints, ...] = rows, own
    for column in [column for column in table.columns if column.quantity == TIME][:1]:
        times = table.cells(column).at(rows), table.cells(column).at(own)
        if np.isfinite(times[0]).all() and (np.diff(times[1]) > 0).all():
            places = times
    return np.asarray(np.interp(places[0], places[1], poses.stamps.elapsed, left=-1.0, right=np.inf))
