"""Reads the values of signals, and timetables of them, in a mission file."""

from __future__ import annotations

from stl_planner.io.numerals import TRUTHS
from stl_planner.io.yaml_tree import Node
from stl_planner.world.signals import SignalValue


def read_signal_value(node: Node) -> SignalValue:
    """A truth value or a finite number. Raises MissionError."""
    if node.shape != "scalar" or node.is_null:
        advice = "; a timetable goes under 'simulation: signals'" * (node.shape == "list")
        raise node.error(f"a signal's value is true, false or a number{advice}")
    truth = TRUTHS.get(node.value.strip().casefold())
    return node.number() if truth is None else truth


def read_timetable(node: Node) -> tuple[tuple[float, SignalValue], ...]:
    """Rows of [t, value]. Raises MissionError."""
    rows = [(row, row.items("[t, value]")) for row in node.items("rows of [t, value]")]
    for row, cells in rows:
        if len(cells) != 2:
            raise row.error(f"expected a time and a value, [t, value], found {len(cells)} entries")
    return tuple((time.number(), read_signal_value(value)) for _, (time, value) in rows)
