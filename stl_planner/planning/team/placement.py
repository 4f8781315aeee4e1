"""Where robots go for a goal that is no fixed place: a meeting, or a region that moves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import Term
from stl_planner.planning.team.conditions import margin, placed
from stl_planner.planning.team.free_space import FreeSpace
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.options import MARGINS

_POPULATION, _ELITE, _GENERATIONS = 200, 8, 14
_ROOM_PRICE = 60.0
"""The seconds of travel that a metre of margin is worth."""
_MOST_ROOM = 0.25
_TIMES_TRIED = 60


class Traveller(NamedTuple):
    """A robot that is at the complex point `start` at the `sample`."""

    member: Member
    space: FreeSpace
    sample: int
    start: complex

    def arrivals(self, points: np.ndarray) -> Floats:
        """About the mission time at which it can be at each complex point."""
        metres = self.space.distances(int(self.space.cells(np.array(self.start))), self.space.cells(points))
        return np.asarray(self.member.problem.times[self.sample] + metres / self.member.primitives.speed)


class Placement(NamedTuple):
    """A complex point for each robot, and the least margin that they have there."""

    points: np.ndarray
    room: float


def place_together(
    travellers: Sequence[Traveller],
    condition: Term,
    time: float,
    sites: Sequence[complex],
    random: np.random.Generator,
) -> Placement:
    """Points near the `sites` that meet a condition and are clear of each other, by an evolution strategy."""
    mission, radii = (
        travellers[0].member.problem.mission,
        np.array([t.member.robot.radius for t in travellers]),
    )
    first, second = np.triu_indices(len(travellers), 1)

    def scored(points: np.ndarray) -> tuple[Floats, Floats]:
        values, rooms, arrivals = {}, [], []
        for traveller, own in zip(travellers, points.T, strict=True):
            values.update(placed(traveller.member.name, own))
            rooms.append(traveller.space.clearance(own))
            arrivals.append(np.minimum(traveller.arrivals(own), 1e6))
        gaps = np.abs(points[:, first] - points[:, second]) - radii[first] - radii[second]
        room = np.min([margin(mission, condition, time, values), *rooms, *gaps.T], axis=0).clip(
            -1e6, _MOST_ROOM
        )
        seconds = np.max(arrivals, axis=0) + 0.3 * np.sum(arrivals, axis=0)
        return seconds - _ROOM_PRICE * (room + 10 * np.minimum(room, 0)), room

    elite = np.array([sites] * (_ELITE - 1) + [[traveller.start for traveller in travellers]])
    size = travellers[0].space.workspace.size
    for generation in range(_GENERATIONS):
        widest = size / 4 * 0.7**generation
        scales = widest * 10 ** random.uniform(-2, 0, (_POPULATION, 1))
        moves = random.normal(size=(_POPULATION, len(travellers) + 1, 2)) @ np.array([1, 1j])
        # Some offspring move as a group, and in some only a few robots move.
        moves = moves[:, :1] * (random.random((_POPULATION, 1)) < 0.3) + moves[:, 1:] * (
            random.random((_POPULATION, len(travellers))) < random.uniform(0.2, 1.3, (_POPULATION, 1))
        )
        points = np.vstack([elite, elite[random.integers(_ELITE, size=_POPULATION)] + scales * moves])
        scores, rooms = scored(points)
        best = scores.argsort()[:_ELITE]
        elite, room = points[best], float(rooms[best[0]])
    return Placement(elite[0], room)


def interception(traveller: Traveller, goal: Term, first: int, last: int) -> int:
    """The first of some samples at which a robot can be well inside a goal that changes with the time."""
    member, space = traveller.member, traveller.space
    points = np.append(space.workspace.points[space.is_free], traveller.start)
    arrivals = traveller.arrivals(points) + member.primitives.overhead * (points != traveller.start)
    best, deepest = max(first, last), -math.inf
    for sample in np.unique(np.linspace(first, max(first, last), _TIMES_TRIED).astype(int)).tolist():
        time = member.problem.times[min(sample, member.problem.steps)]
        depth = member.depth(goal, points[arrivals <= time], time).max(initial=-math.inf)
        if depth > deepest + space.workspace.spacing / 2:
            best, deepest = sample, depth
        if deepest >= MARGINS.goal:
            break
    return best
