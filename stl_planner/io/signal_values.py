"""Reads the values of signals, and timetables of them, in a mission file or an argument."""

from __future__ import annotations

import re

from stl_planner.errors import MissionError
from stl_planner.io.numerals import TRUTHS, read_number
from stl_planner.io.yaml_tree import Node
from stl_planner.world.signals import SignalChange, SignalValue


def read_signal_value(node: Node) -> SignalValue:
    """A truth value or a finite number. Raises MissionError."""
    if node.shape != "scalar" or node.is_null:
        advice = "; a timetable goes under 'simulation: signals'" * (node.shape == "list")
        raise node.error(f"a signal's value is true, false or a number{advice}")
    truth = TRUTHS.get(node.value.strip().casefold())
    try:
        return node.number() if truth is None else truth
    except MissionError:
        raise node.error(f"a signal's value is true, false or a number, not '{node.value[:40]}'") from None


def read_timetable(node: Node) -> tuple[tuple[float, SignalValue], ...]:
    """Rows of [t, value]. Raises MissionError."""
    rows = [(row, row.items("[t, value]")) for row in node.items("rows of [t, value]")]
    for row, cells in rows:
        if len(cells) != 2:
            raise row.error(f"expected a time and a value, [t, value], found {len(cells)} entries")
    return tuple((time.number(), read_signal_value(value)) for _, (time, value) in rows)


def read_change(text: str) -> SignalChange:
    """From `NAME=VALUE@SECONDS`. Raises MissionError."""
    parts = re.fullmatch(r"([^=]+)=([^@]+)@(.+)", text)
    if parts is None:
        raise MissionError(
            f"write a signal's change as NAME=VALUE@SECONDS, as in loaded=true@12, not '{text[:60]}'"
        )
    name, value, time = (part.strip() for part in parts.groups())
    try:
        truth = TRUTHS.get(value.casefold())
        return SignalChange(read_number(time), name, read_number(value) if truth is None else truth)
    except ValueError as failure:
        raise MissionError(f"in the signal's change '{text[:60]}': {failure}") from None
