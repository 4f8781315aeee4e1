"""The signals in a table. An empty cell leaves a signal as it was."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.io.tables.columns import ROBOT, SIGNAL, TIME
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
        places, own = _places(poses, rows)
        # A team's rows may come robot by robot.
        order = np.argsort(places, kind="stable")
        rows, places = rows[order], places[order]
        values = table.cells(column).at(rows)
        for index in np.flatnonzero(~np.isin(values, (0, 1)) & isinstance(first, bool)):
            raise table.error(
                f"{column.label} is true or false, 1 or 0, and not {values[index]:g}", rows[index]
            )
        is_new = np.diff(values, prepend=np.nan) != 0
        if any(each.quantity == ROBOT for each in table.columns):
            for row in rows[1:][is_new[1:] & (np.diff(places) == 0)]:
                raise table.error(
                    f"{column.label} has two values at one time; a signal is the whole team's", row
                )
        times = np.interp(places[is_new], own, poses.stamps.elapsed, left=-1.0, right=np.inf)
        changes.append(SignalChange(-np.inf, name, first))
        changes += map(SignalChange, times.tolist(), [name] * len(times), values[is_new].tolist())
    return changes


def _places(poses: Poses, rows: Ints) -> tuple[Floats, Floats]:
    """Where `rows` and the poses' own rows lie on one scale: by their times, or else by their order.

    A row that has no pose, as in an export of several topics, so lies between those that have.
    """
    table, own = poses.source.table, poses.source.rows
    for column in [column for column in table.columns if column.quantity == TIME][:1]:
        times = table.cells(column).at(rows), table.cells(column).at(own)
        if np.isfinite(times[0]).all() and (np.diff(times[1]) > 0).all():
            return times
    return rows.astype(float), own.astype(float)
