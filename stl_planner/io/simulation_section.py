"""Reads the `simulation` section of a mission file."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from typing import Any

from stl_planner import limits
from stl_planner.errors import LimitError
from stl_planner.geometry.region import checked_pair
from stl_planner.geometry.timetable import Timetable
from stl_planner.io.mission_sections import read_region
from stl_planner.io.signal_values import read_timetable
from stl_planner.io.yaml_tree import Node
from stl_planner.world.regions import region_kinds
from stl_planner.world.scenario import Laser, Person, Scenario, UnmappedObstacle


def read_simulation(node: Node) -> Scenario | None:
    """None for a section that adds nothing. Raises MissionError or LimitError."""
    keys = node.entries(("laser", "obstacles", "people", "signals"))
    obstacles = _named(keys.get("obstacles"), "crate: {box: {x: [1, 2], y: [0, 1]}}")
    people = _named(keys.get("people"), "visitor: {path: [[0, 1, 2], [10, 5, 2]]}")
    signals = _named(keys.get("signals"), "loaded: [[12, true], [30, false]]")
    scenario = Scenario(
        _read_laser(keys["laser"]) if "laser" in keys else None,
        tuple(_read_obstacle(*entry) for entry in obstacles.items()),
        tuple(_read_person(*entry) for entry in people.items()),
        tuple((name, read_timetable(rows)) for name, rows in signals.items()),
    )
    return None if scenario == Scenario() else scenario


def _named(node: Node | None, example: str) -> dict[str, Node]:
    if node is None:
        return {}
    if node.shape == "list":
        raise node.error(f"give each one a name, as in '{example}'")
    entries = node.entries()
    if len(entries) > limits.REGIONS:
        raise node.error(f"there are {len(entries):,}; the limit is {limits.REGIONS:,}", LimitError)
    return entries


def _read_laser(node: Node) -> Laser:
    if node.shape != "mapping":
        raise node.error("write 'laser: {}' for the default laser, or leave the key out for none")
    values: dict[str, Any] = {
        name: entry.number() for name, entry in node.entries([f.name for f in fields(Laser)]).items()
    }
    with node.blamed():
        return Laser(**values)


def _read_obstacle(name: str, node: Node) -> UnmappedObstacle:
    keys = node.entries((*region_kinds(), "from", "until"))
    start = keys.pop("from").number() if "from" in keys else 0.0
    end = keys.pop("until").number(finite=False) if "until" in keys else math.inf
    shape = read_region(
        replace(node, children=[n for value in keys.values() for n in (value.key, value) if n])
    )
    with node.blamed():
        return UnmappedObstacle(name, shape, start, end)


def _read_person(name: str, node: Node) -> Person:
    keys = node.entries(("path", "radius", "period"))
    if "path" not in keys:
        raise node.error("the key 'path' is missing; it lists rows of [t, x, y]")
    rows = [row.numbers(3, "[t, x, y]") for row in keys["path"].items("rows of [t, x, y]")]
    if not rows:
        raise keys["path"].error("it needs at least one row of [t, x, y]")
    period = keys["period"].number() if "period" in keys else None
    radius = keys["radius"].number() if "radius" in keys else Person.radius
    with node.blamed():
        for row in rows:
            checked_pair(row[1:], "a person's position")
        return Person(name, Timetable.of(rows, period), radius)
