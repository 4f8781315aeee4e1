"""Recognises the formats that have no header, and gives each the header that it would have.

| format | a row |
|---|---|
| TUM | seconds, position, quaternion with w last; spaces |
| EuRoC | nanoseconds, position, quaternion with w first, and maybe a velocity and biases; commas |
| `ros2 topic echo --csv` | every field of the message in order, with arrays written out |
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.io.numerals import read_number
from stl_planner.io.tables.orientation import is_unit_length, uprightness

_TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_W_FIRST = ["qw", "qx", "qy", "qz"]
_EUROC_VELOCITY = ["v_RS_R_x", "v_RS_R_y", "v_RS_R_z"]
_EUROC_WIDTHS = (8, 11, 17)
"""A pose, an estimate with its velocity, and the ground truth with the IMU's biases too."""
_LEAST_NANOSECONDS = 1e6
"""Whole stamps that lie this far apart are nanoseconds, as poses come at 1 kHz at most."""
_TEMPLATES = 3
"""Rows that are tried in turn as the model for the others."""
_LEVEL = 0.99
"""The `uprightness` of a robot on a floor, which tilts by 8° at most."""

_HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_POSE = [*(f"pose.position.{axis}" for axis in "xyz"), *(f"orientation.{axis}" for axis in "xyzw")]
_TWIST = [f"twist.{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]
_TRANSFORM = [*_HEADER, "child_frame_id", *(f"translation.{axis}" for axis in "xyz"), *_POSE[3:]]
_COVARIANCE_CELLS = 36


class Guess(NamedTuple):
    """A header for rows that have none. `doubt` says what the rows leave open, if anything."""

    header: list[str]
    counts_nanoseconds: bool = False
    repeats: bool = False
    """Whether a row may hold the header's cells several times over, as a TFMessage does."""
    doubt: str = ""


def is_number(cell: str) -> bool:
    return not math.isnan(_number(cell))


def guess_header(rows: list[list[str]], delimiter: str) -> Guess | None:
    """The format of a file, from `rows` spread over it. A fault in the first row is left to the reader."""
    guesses = (_guess(template, rows, delimiter) for template in rows[:_TEMPLATES])
    return next(filter(None, guesses), None)


def _guess(template: list[str], rows: list[list[str]], delimiter: str) -> Guess | None:
    alike = [row for row in rows if len(row) == len(template)]
    if all(map(is_number, template)):
        return _trajectory(np.array([[_number(cell) for cell in row] for row in alike]), delimiter)
    guess = _message(template)
    if guess is None:
        return None
    first = guess.header.index("orientation.x")
    quaternions = np.array([[_number(cell) for cell in row[first : first + 4]] for row in alike])
    # A publisher that knows no orientation may leave it zero.
    return guess if np.mean(is_unit_length(quaternions) | ~quaternions.any(axis=1)) > 0.5 else None


def _number(cell: str) -> float:
    try:
        return read_number(cell, comma_is_decimal=True)
    except ValueError:
        return math.nan


def _trajectory(rows: Floats, delimiter: str) -> Guess | None:
    """TUM or EuRoC. Estimators mix their conventions, so the quaternions have a say in their own order."""
    width = rows.shape[1]
    if width not in _EUROC_WIDTHS or np.mean(is_unit_length(rows[:, 4:8])) <= 0.5:
        return None
    rows = rows[is_unit_length(rows[:, 4:8])]
    stamps, w_last, w_first = rows[:, 0], rows[:, 4:8], rows[:, [5, 6, 7, 4]]
    are_far_apart = (
        np.ptp(stamps) >= _LEAST_NANOSECONDS * (len(stamps) - 1) and stamps.max() >= _LEAST_NANOSECONDS
    )
    is_euroc = delimiter != " " and bool(are_far_apart) and not np.any(stamps % 1)
    if width != len(_TUM) and not is_euroc:
        return None
    usual, other = (w_first, w_last) if is_euroc else (w_last, w_first)
    is_level, is_other_level = (np.min(uprightness(order)) >= _LEVEL for order in (usual, other))
    is_swapped = is_other_level and not is_level
    header = _TUM[:4] + (_W_FIRST if is_euroc != is_swapped else _TUM[4:])
    if width > len(header):
        header += _EUROC_VELOCITY + [""] * (width - len(header) - len(_EUROC_VELOCITY))
    # `0 0 0 1` is level in either order, and faces backwards if w comes first.
    is_settled = not is_swapped and usual[:, 3].any() and (is_level or is_euroc or delimiter == " ")
    doubt = (
        f"there is no header, and the quaternion is read in the order {' '.join(header[4:8])}; "
        f"confirm or correct that with a first line such as '{delimiter.join(header[:8])}'"
    )
    return Guess(header, is_euroc, doubt="" if is_settled else doubt)


def _message(row: list[str]) -> Guess | None:
    """A PoseStamped, PoseWithCovarianceStamped, Odometry or TFMessage, told apart by texts and lengths."""
    if (
        len(row) < len(_HEADER + _POSE)
        or not all(_number(cell) % 1 == 0 for cell in row[:2])
        or is_number(row[2])
    ):
        return None
    has_child = not is_number(row[3])
    header = _HEADER + ["child_frame_id"] * has_child + _POSE
    if not all(map(is_number, row[len(header) - len(_POSE) : len(header)])):
        return None
    rest = row[len(header) :]
    # --truncate-length ends an array with dots, and --no-arr puts its type in its place.
    ends = (index + 1 for index, cell in enumerate(rest) if cell == "..." or cell.startswith("<array"))
    covariance = [""] * next(ends, _COVARIANCE_CELLS)
    if not has_child:
        return Guess(header + covariance[: len(rest)]) if len(rest) in (0, len(covariance)) else None
    if len(rest) == len(covariance + _TWIST + covariance):
        return Guess(header + covariance + _TWIST + covariance)
    is_transforms = len(row) % len(header) == 0 and not any(map(is_number, row[2 :: len(header)]))
    return Guess(_TRANSFORM, repeats=True) if is_transforms else None
