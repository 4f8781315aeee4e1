"""Finds each robot of a team in a table: in columns of its own, or in the rows that have its name."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Bools
from stl_planner.errors import TraceError
from stl_planner.io.tables.columns import FRAME, ROBOT, SIGNAL, STAMP, TIME, Column, Vocabulary
from stl_planner.io.tables.layout import find_layout, headers_of
from stl_planner.io.tables.table import Table
from stl_planner.io.trace_request import TraceRequest, mismatch, origin_of
from stl_planner.mission.wording import listed

_FORMS = "write a header such as 't,{0}.x,{0}.y,...', or 't,robot,x,y' with a row for each robot"
_POSITION = re.compile(r"/?([^\W\d]\w*?)[./_]([xy])(?:\s*[(\[].*)?", re.IGNORECASE)
"""A label such as `a.x` or `a_y [m]`."""
_MARK = r"\s*[./_:\s-]\s*"
"""What stands between a robot's name and a quantity's."""


class RobotVocabulary(Vocabulary):
    """The columns of one robot of a `team`, such as `a.x`, `a/x`, `a_x` and `x_a`, and the shared ones."""

    def __init__(self, request: TraceRequest, team: Collection[str], signals: Collection[str]) -> None:
        super().__init__(request.robot, signals)
        self._name, self._team = request.name, team
        names = "|".join(sorted(team, key=len, reverse=True))
        self._forms = [
            re.compile(form, re.IGNORECASE)
            for form in (
                rf"(?P<head>)(?P<robot>{names}){_MARK}(?P<tail>[^\s(\[].*)",
                rf"(?P<head>)(?!/tf)(?:/\w+)*?/(?P<robot>{names})(?P<tail>/.+)",
                rf"(?P<head>.+?){_MARK}(?P<robot>{names})(?P<tail>\s*[(\[].*|)",
            )
        ]

    def columns_of(self, header: Sequence[str]) -> list[Column]:
        plain = super().columns_of(header)
        signals = [column for column in plain if column.quantity.startswith(SIGNAL)]
        parts = [self._split(cell.strip()) for cell in header]
        for column in signals:
            parts[column.position] = ("", "")
        own = super().columns_of([rest if robot == self._name else "" for robot, rest in parts])
        own = [c._replace(label=header[c.position].strip()) for c in own if not c.quantity.startswith(SIGNAL)]
        wanted = {TIME, STAMP, FRAME} - {column.quantity for column in own}
        shared = [c for c in plain if c.quantity in wanted and not c.topic and not parts[c.position][0]]
        return sorted([*own, *shared, *signals])

    def _split(self, label: str) -> tuple[str, str]:
        """The robot that a label names, if any, and the label without it."""
        for form in self._forms:
            if match := form.fullmatch(label):
                rest = "".join(match.group("head", "tail"))
                return _robot_named(match["robot"], self._team), rest.lstrip("/") if rest.count(
                    "/"
                ) == 1 else rest
        return "", label


def robot_tables(text: str, origin: str, requests: Sequence[TraceRequest]) -> list[Table]:
    """For each of a team's `requests`, the table with that robot's columns and rows. Raises TraceError."""
    team, signals = [request.name for request in requests], requests[0].signals
    wide = [RobotVocabulary(request, team, signals) for request in requests]
    headers = [header for header in headers_of(text) if any("x" in cell.casefold() for cell in header)]
    found = [
        name
        for name, vocabulary in zip(team, wide, strict=True)
        if any({"x", "y"} <= {column.quantity for column in vocabulary.columns_of(row)} for row in headers)
    ]
    if len(found) == len(team):
        return [
            _filled(Table(text, origin_of(origin, n), words)) for n, words in zip(team, wide, strict=True)
        ]
    if not _names_rows(text, origin, Vocabulary(requests[0].robot, signals)):
        found = found or robots_in_headers(headers) or [""] * _has_poses(text, origin)
        raise TraceError(
            f"{origin}: {mismatch(team, found)}; {_FORMS.format(next(n for n in team if n not in found))}"
        )
    by_model = {request.robot.model: request.robot for request in requests}
    whole = {model: Table(text, origin, Vocabulary(robot, signals)) for model, robot in by_model.items()}
    rows = _rows_by_robot(whole[requests[0].robot.model], team)
    return [whole[each.robot.model].part(rows[each.name], origin_of(origin, each.name)) for each in requests]


def robots_in_headers(headers: Iterable[list[str]]) -> list[str]:
    """The names before `x` and `y` in the first header that has several such pairs, as `a.x` and `a.y`."""
    for header in headers:
        matches = [_POSITION.fullmatch(cell.strip()) for cell in header]
        xs, ys = ({m[1]: None for m in matches if m and m[2].lower() == axis} for axis in "xy")
        if len(names := [name for name in xs if name in ys]) > 1:
            return names
    return []


def robots_in_rows(table: Table) -> list[str]:
    """The names in a column such as `robot`, if its rows are plainly those of several robots.

    An `id` may also number one robot's rows or its waypoints. Then the time rises, and no id keeps returning.
    """
    times = [column for column in table.columns if column.quantity in (TIME, STAMP)]
    for column in (column for column in table.columns if column.quantity == ROBOT):
        names, name_of_row = table.names(column, table.rows)
        names, is_change = names[:-1], np.diff(name_of_row) != 0
        if 1 < len(names) <= min(limits.ROBOTS, len(table.rows) / 2):
            steps = (
                np.diff(table.cells(times[0]).at(table.rows)) if len(times) == 1 else np.ones(len(is_change))
            )
            if is_change.mean() > 1 / 2 or (steps[is_change] <= 0).all():
                return names
    return []


def _robot_named(text: str, team: Collection[str]) -> str:
    """The robot that a cell names, in any case and with a namespace's slashes, or else the cell."""
    alike = [name for name in team if name.casefold() == text.strip("/").casefold()]
    return alike[0] if len(alike) == 1 else text.strip("/")


def _names_rows(text: str, origin: str, vocabulary: Vocabulary) -> bool:
    with suppress(TraceError):
        return any(column.quantity == ROBOT for column in find_layout(text, origin, vocabulary).columns)
    return False


def _has_poses(text: str, origin: str) -> bool:
    with suppress(TraceError):
        return bool(find_layout(text, origin, Vocabulary()))
    return False


def _filled(table: Table) -> Table:
    """Without the rows that have no position, as where only another robot was sampled."""
    positions = [table.filled_rows(column) for column in table.columns if column.quantity in ("x", "y")]
    is_filled = np.isin(table.rows, np.concatenate(positions))
    if not is_filled.any():
        raise table.error("its x and y are empty in every row")
    return table.part(is_filled, table.origin)


def _rows_by_robot(table: Table, team: Sequence[str]) -> dict[str, Bools]:
    """By the column that names most of the team. Raises TraceError if a robot has no row."""
    readings = []
    for column in (column for column in table.columns if column.quantity == ROBOT):
        texts, text_of_row = table.names(column, table.rows)
        readings.append((column, [_robot_named(text, team) for text in texts], text_of_row))
    column, names, name_of_row = max(readings, key=lambda reading: len({*reading[1]} & {*team}))
    if cause := mismatch(team, [name for name in names if name]):
        raise table.error(f"by the column '{column.label}', {cause}")
    is_placed = np.isin(
        table.rows, [row for c in table.columns if c.quantity == "x" for row in table.filled_rows(c)]
    )
    for row in np.flatnonzero(is_placed & (name_of_row == len(names) - 1)).tolist():
        raise table.error(f"{column.label} is empty, so it is not known whose position this is", row)
    if others := [name for name in names if name and name not in team]:
        table.warn(f"the rows of {listed(others)} are left out, as the mission has no such robot")
    return {
        robot: np.isin(name_of_row, [i for i, name in enumerate(names) if name == robot]) for robot in team
    }
