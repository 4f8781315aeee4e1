"""What the columns of a CSV trace mean, and in which units they are."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from stl_planner.errors import TraceError

TIME = "t"
_ALIASES = {
    TIME: "time times stamp timestamp time_stamp seconds secs sec elapsed elapsed_time",
    "x": "pos_x position_x pose_x x_pos x_position px",
    "y": "pos_y position_y pose_y y_pos y_position py",
    "theta": "yaw heading θ psi th",
    "v": "speed velocity vel linear_velocity linear_x",
    "omega": "w ω yaw_rate angular_velocity angular_z",
    "vx": "v_x vel_x velocity_x",
    "vy": "v_y vel_y velocity_y",
    "ax": "a_x acc_x accel_x acceleration_x",
    "ay": "a_y acc_y accel_y acceleration_y",
}
_NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in (name, *aliases.split())}
_SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
}
_METRES = {
    "m": 1.0,
    "metres": 1.0,
    "meters": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "km": 1e3,
    "ft": 0.3048,
    "in": 0.0254,
}
_RADIANS = {"rad": 1.0, "radians": 1.0, **dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)}
_SPEEDS = {f"{unit}/s": size for unit, size in _METRES.items()} | {"mps": 1.0, "km/h": 1 / 3.6}
_ACCELERATIONS = {f"{unit}/s2": size for unit, size in _METRES.items()}
_UNITS = {
    TIME: _SECONDS,
    **dict.fromkeys(("x", "y"), _METRES),
    "theta": _RADIANS,
    "omega": {f"{unit}/s": size for unit, size in _RADIANS.items()} | {"1/s": 1.0},
    **dict.fromkeys(("v", "vx", "vy"), _SPEEDS),
    **dict.fromkeys(("ax", "ay"), _ACCELERATIONS),
}


class Column(NamedTuple):
    position: int
    unit: str


def columns_of(header: list[str], variables: Collection[str]) -> list[tuple[str, Column]]:
    """The columns that hold the time, one of the robot's `variables`, or something that they follow from.

    A column under its proper name wins over one under an alias.
    """
    proper = {name.casefold(): name for name in (*_ALIASES, *variables)}
    exact, aliased = [], []
    for position, cell in enumerate(header):
        word, unit = _split(cell, {**_NAMES, **proper})
        if word in proper:
            exact.append((proper[word], Column(position, unit)))
        elif word in _NAMES:
            aliased.append((_NAMES[word], Column(position, unit)))
    return exact + [(name, column) for name, column in aliased if name not in dict(exact)]


def unit_text(cell: str) -> str:
    return re.sub(r"[\s^()\[\]]", "", unicodedata.normalize("NFKC", cell).casefold()).strip("-")


def is_unit(name: str, unit: str) -> bool:
    return unit in _UNITS.get(name, {})


def scale_of(name: str, unit: str) -> float:
    """The factor to metres, seconds and radians. Raises TraceError for a unit that does not fit."""
    if not unit or name not in _UNITS:
        return 1.0
    if unit not in _UNITS[name]:
        raise TraceError(f"'{unit}' is not a unit of {name}; use one of {', '.join(_UNITS[name])}")
    return _UNITS[name][unit]


def _split(cell: str, names: dict[str, str]) -> tuple[str, str]:
    """A header such as `Yaw [deg]`, `x (m)`, `t/s` or `time_ms`, as a word and a unit."""
    text, *unit = re.split(r"[(\[/]", unicodedata.normalize("NFKC", cell[:100]).casefold(), maxsplit=1)
    word = re.sub(r"[\s._-]+", "_", text.strip("#%'\" \t\u200b\ufeff"))
    head, _, tail = word.rpartition("_")
    if not unit and word not in names and is_unit(names.get(head, ""), tail):
        return head, tail
    return word, unit_text("".join(unit))
