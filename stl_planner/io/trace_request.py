"""What the readers of traces are asked of one robot, and the record that they give back."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import variables_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.wording import listed
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import own_values
from stl_planner.world.signals import SignalChange, SignalValue

EPOCH = 1e6
"""Seconds from which a stamp is taken to be a date."""


class TraceRequest(NamedTuple):
    """The robot `name`, which is empty outside a team. `dt`, `steps` and `frame` are the mission's."""

    name: str
    robot: Robot
    variables: frozenset[str]
    """Those of the robot's that the spec reads."""
    signals: Mapping[str, SignalValue]
    """Those to read along with it. A team's come with its first robot."""
    dt: float
    steps: int | None
    frame: str


class RobotRecord(NamedTuple):
    """A robot's (samples,) `series` by name, at `times` in seconds from the stamp `start`."""

    start: float
    times: Floats
    series: dict[str, Floats]
    changes: list[SignalChange]
    """Of the signals, in seconds from `start`."""
    assumed: tuple[str, ...] = ()

    @classmethod
    def stamped(cls, stamps: Floats, series: dict[str, Floats], changes: list[SignalChange]) -> RobotRecord:
        """From times on any clock."""
        return cls(float(stamps[0]), seconds_after(float(stamps[0]), stamps), series, changes)


def seconds_after(start: float, stamps: Floats) -> Floats:
    """Dates hold no more than microseconds, and the rest would put the last sample off the grid."""
    return np.round(stamps - start, 6) if abs(start) > EPOCH else stamps - start


def requests_of(mission: Mission) -> list[TraceRequest]:
    """One for each robot."""
    read = dict.fromkeys(variables_of(mission.term))
    return [
        TraceRequest(
            name,
            robot,
            frozenset(own_values(name, read)),
            {} if index else mission.signals,
            mission.dt,
            mission.steps,
            mission.frame,
        )
        for index, (name, robot) in enumerate(mission.robot.members.items())
    ]


def origin_of(origin: object, robot: str) -> str:
    """What messages call one robot's part of a file."""
    return f"{origin}, robot {robot}" if robot else str(origin)


def mismatch(wanted: Collection[str], found: Collection[str]) -> str:
    """Why a record of the robots `found` does not serve those `wanted`, or "". One robot's name is ""."""
    missing = [name for name in wanted if name not in found]
    if not missing:
        return ""
    if "" in wanted:
        return f"the trace is of a team, {listed(found)}, and the mission has one `robot` and not `robots`"
    if "" in found:
        return f"the trace is of one robot, and the mission is for a team, {listed(wanted)}"
    held = f"and the trace has only {listed(found)}" if found else "which the trace does not have"
    robots = f"robot{'s' * (len(missing) > 1)} {listed(missing)}"
    return f"the mission needs the {robots}, {held}"
