"""Finds where a simulated drive touched the unmapped obstacles and the people of its scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import nearest_on_segments
from stl_planner.geometry.pose import Pose
from stl_planner.geometry.samples import qualified
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.mission.result import Result, Status
from stl_planner.mission.trace import Trace
from stl_planner.text import joined, one_line
from stl_planner.world.scenario import Person, Scenario, UnmappedObstacle

_STEP, _MOST_STEPS = 0.05, 200_000
"""Motion counts as straight for so many seconds, or for longer where that would give more steps."""
_DRIVING_INTO = 0.1
"""The m/s towards a person above which the robot is at fault, however fast that person comes."""
_STANDING = 0.01
"""The m/s towards a person below which it never is."""
_MOST_TOLD = 5


class Contact(NamedTuple):
    """An overlap with the obstacle or person `name`, from `time` seconds on and `depth` metres at most."""

    name: str
    time: float
    depth: float
    at_fault: bool
    """False only where a person walked into the robot."""
    robot: str = ""
    """In a team, its name."""

    def __str__(self) -> str:
        name, robot = one_line(self.name, 40), self.robot or "the robot"
        event = f"{robot} ran into '{name}'" if self.at_fault else f"'{name}' walked into {robot}"
        return f"{event} at {self.time:.1f} s"


def contacts_of(mission: Mission, trace: Trace) -> list[Contact]:
    """Every contact of a robot's disc, between samples too, in order of time."""
    scenario, duration = mission.simulation, float(trace.times[-1] - trace.times[0])
    if scenario is None or duration == 0:
        return []
    times = np.linspace(0, duration, min(int(duration / _STEP), _MOST_STEPS) + 2)
    values = Motion(mission.robot, trace).values_at(times + trace.times[0])
    found: list[Contact] = []
    for name, robot in mission.robot.members.items():
        path = values[qualified(name, "x")] + 1j * values[qualified(name, "y")]
        own = [c for each in scenario.obstacles for c in _with_obstacle(each, times, path, robot.radius)]
        own += [c for each in scenario.people for c in _with_person(each, times, path, robot.radius)]
        found += [contact._replace(robot=name) for contact in own]
    return sorted(found, key=lambda contact: contact.time)


def touching(scenario: Scenario, time: float, pose: Pose, radius: float) -> set[str]:
    """The names of all that a disc of `radius` metres at `pose` overlaps at `time` seconds."""
    x, y = np.array([pose.x]), np.array([pose.y])
    names = {o.name for o in scenario.obstacles if o.is_present(time) and o.shape.distance(x, y)[0] < radius}
    at = complex(pose.x, pose.y)
    return names | {p.name for p in scenario.people if abs(p.position(time) - at) < radius + p.radius}


def with_contacts(result: Result, contacts: Sequence[Contact]) -> Result:
    """`result`, whose message begins with the contacts. One that is the robot's fault makes it violated."""
    if not contacts:
        return result
    told = [str(contact) for contact in sorted(contacts, key=lambda c: not c.at_fault)[:_MOST_TOLD]]
    told += [f"{len(contacts) - _MOST_TOLD} more contacts"] * (len(contacts) > _MOST_TOLD)
    result = replace(result, message=joined(*told, result.message))
    if depths := [contact.depth for contact in contacts if contact.at_fault]:
        robustness = min(result.robustness or 0.0, -max(depths))
        return replace(result, status=Status.VIOLATED, robustness=robustness)
    return result


def _with_obstacle(
    obstacle: UnmappedObstacle, times: Floats, path: np.ndarray, radius: float
) -> Iterator[Contact]:
    points = np.array([path.real, path.imag])
    gaps = obstacle.shape.least_distance(points[:, :-1], points[:, 1:]) - radius
    gaps[(times[1:] <= obstacle.start) | (times[:-1] >= obstacle.end)] = np.inf
    for first, deepest in _overlaps(gaps):
        yield Contact(obstacle.name, float(times[first]), float(-gaps[deepest]), at_fault=True)


def _with_person(person: Person, times: Floats, path: np.ndarray, radius: float) -> Iterator[Contact]:
    walk = person.position(times)
    offsets = walk - path
    gaps = np.abs(nearest_on_segments(np.zeros(1), offsets[:-1], offsets[1:])) - radius - person.radius
    towards = np.exp(-1j * np.angle(offsets[:-1])) / np.diff(times)
    robot_closes, person_closes = (np.diff(path) * towards).real, -(np.diff(walk) * towards).real
    is_driving_into = robot_closes > np.clip(person_closes, _STANDING, _DRIVING_INTO)
    for first, deepest in _overlaps(gaps):
        # A person who overtakes walks through the robot, and is ahead of it only after the nearest point.
        at_fault = bool(is_driving_into[first : max(deepest, first + 1)].any())
        yield Contact(person.name, float(times[first]), float(-gaps[deepest]), at_fault)


def _overlaps(gaps: Floats) -> Iterator[tuple[int, int]]:
    """The first and the deepest step of each run of negative gaps."""
    for first, end in np.flatnonzero(np.diff(gaps < 0, prepend=False, append=False)).reshape(-1, 2):
        yield int(first), int(first + gaps[first:end].argmin())
