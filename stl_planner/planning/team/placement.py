"""Where robots go for an event: into a region, to their places at a meeting, or to where a region will be."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import qualified
from stl_planner.logic.term import Term, all_of, clauses_of, variables_of
from stl_planner.planning.team.conditions import is_position, margin, placed, plain_atoms, robots_of
from stl_planner.planning.team.free_space import Depth, FreeSpace, Place
from stl_planner.planning.team.leg import Leg
from stl_planner.planning.team.member import Barriers, Member
from stl_planner.planning.team.options import MARGINS, ROUTE_COSTS, SCHEDULE_COSTS
from stl_planner.planning.team.primitives import States
from stl_planner.planning.team.routes import Routes
from stl_planner.planning.team.traffic import Traffic

_POPULATION, _ELITE, _GENERATIONS = 200, 8, 14
_ROOM_PRICE = 60.0
"""The seconds of travel that a metre of margin is worth."""
_MOST_ROOM, _FAR = 0.25, 1e6
_BREACH_FACTOR = 10.0
"""By how much a metre counts more where a margin is negative."""
_TIMES_TRIED = 60


_HEADINGS = 145
"""How many are tried for a goal that asks for one, over a whole turn either way."""
_HEADING_MARGIN, _TURN_PRICE = 0.3, 1e-3
_LEAST_TOLERANCE = 0.03
"""Metres from its place at a meeting within which a robot has arrived, at least."""


class Traveller(NamedTuple):
    """A robot at the end of `start`. It is to go near the complex `site`, and stay for `dwell` steps."""

    member: Member
    barriers: Barriers
    start: Leg
    site: complex
    dwell: int
    traffic: Traffic

    @property
    def space(self) -> FreeSpace:
        return self.member.space(self.barriers)

    @property
    def point(self) -> complex:
        return complex(self.start.last.position[0])

    def arrivals(self, points: np.ndarray) -> Floats:
        """About the mission time at which it can be at each complex point."""
        metres = self.space.distances(int(self.space.cells(np.array(self.point))), self.space.cells(points))
        return np.asarray(self.member.problem.times[self.start.end] + metres / self.member.primitives.speed)


class Destination(NamedTuple):
    """Any point where `depth` is positive will do. If there is a `sample`, it does so only then."""

    depth: Depth
    place: Place
    sample: int | None = None


def destinations(
    travellers: Mapping[str, Traveller],
    goals: Mapping[str, Term],
    joint: Term | None,
    window: tuple[int, int],
    routes: Routes,
    random: np.random.Generator,
) -> dict[str, Destination]:
    """For the robots of an event with this window, their own `goals` and a `joint` one."""
    found, guests = {}, robots_of(joint) if joint and any(map(is_position, variables_of(joint))) else ()
    times = next(iter(travellers.values())).member.problem.times
    for name, traveller in travellers.items():
        member, goal = traveller.member, goals[name]
        if any(leaf.atom.is_time_varying for leaf in plain_atoms(goal)):
            sample = _interception(traveller, goal, (max(window[0], traveller.start.end), window[1]))
            depth = partial(member.depth, goal, time=times[sample])
            found[name], window = Destination(depth, traveller.space.place(depth), sample), (sample, sample)
        elif name not in guests:
            found[name] = Destination(partial(member.depth, goal), member.way_to(goal, traveller.barriers)[0])
    if joint is None or not guests:
        return found
    condition, meeting = (
        all_of(joint, *[goals[name] for name in guests]),
        [travellers[name] for name in guests],
    )
    points, room = _place_together(meeting, condition, times[window[0]], random)
    routes.allow_gap([each.member.index for each in meeting], max(room, 0.0) / 3)
    for name, traveller, point in zip(guests, meeting, points, strict=True):
        tolerance = max(room / 2, _LEAST_TOLERANCE, traveller.member.primitives.turning_radius / 4)
        place = Place(traveller.space.cells(np.array([point])), np.array([point]), tolerance / 2)
        found[name] = Destination(
            partial(_depth_in_disc, point, tolerance), place, found[name].sample if name in found else None
        )
    return found


def turned(leg: Leg, member: Member, goal: Term) -> Leg:
    """With a turn on the spot at its end, if the goal asks for a heading."""
    problem, primitives = member.problem, member.primitives
    if qualified(member.name, member.robot.heading or "") not in variables_of(goal) or not primitives.steers:
        return leg
    turns = np.linspace(-math.tau, math.tau, _HEADINGS)
    values = member.values(leg.last._replace(heading=leg.last.heading + turns, speed=np.zeros(1)))
    margins = np.minimum(margin(problem.mission, goal, problem.times[leg.end], values), _HEADING_MARGIN)
    turn = float(turns[(margins - _TURN_PRICE * np.abs(turns)).argmax()])
    steps = math.ceil(abs(turn) / primitives.turn_rate / problem.mission.dt)
    return leg.until(min(leg.end + steps, problem.steps), turn)


def _depth_in_disc(centre: complex, radius: float, points: np.ndarray) -> Floats:
    return np.asarray(radius - np.abs(points - centre))


def _place_together(
    travellers: Sequence[Traveller], condition: Term, time: float, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Complex points that meet a condition, and their least margin, by an evolution strategy."""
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
            arrivals.append(np.minimum(traveller.arrivals(own), _FAR))
        gaps = np.abs(points[:, first] - points[:, second]) - radii[first] - radii[second]
        parts = [margin(mission, part, time, values) for part in clauses_of(condition)]
        margins = np.clip([*parts, *rooms, *gaps.T], -_FAR, _MOST_ROOM)
        room = margins.min(axis=0)
        seconds = np.max(arrivals, axis=0) + SCHEDULE_COSTS.travel * np.sum(arrivals, axis=0)
        return seconds - _ROOM_PRICE * (room + np.minimum(margins, 0).sum(axis=0) * _BREACH_FACTOR), room

    elite = np.array(
        [[each.point if each.member.is_immobile else each.site for each in travellers]] * (_ELITE - 1)
        + [[each.point for each in travellers]]
    )
    size = travellers[0].space.workspace.size
    for generation in range(_GENERATIONS):
        widest = size / 4 * 0.7**generation
        scales = widest * 10 ** random.uniform(-2, 0, (_POPULATION, 1))
        moves = random.normal(size=(_POPULATION, len(travellers) + 1, 2)) @ np.array([1, 1j])
        # Some offspring move as a group, and in some only a few robots move.
        moves = moves[:, :1] * (random.random((_POPULATION, 1)) < 0.3) + moves[:, 1:] * (
            random.random((_POPULATION, len(travellers))) < random.uniform(0.2, 1.3, (_POPULATION, 1))
        )
        moves *= [not each.member.is_immobile for each in travellers]
        points = np.vstack([elite, elite[random.integers(_ELITE, size=_POPULATION)] + scales * moves])
        scores, rooms = scored(points)
        best = scores.argsort()[:_ELITE]
        elite, room = points[best], float(rooms[best[0]])
    return elite[0], room


def _interception(traveller: Traveller, goal: Term, window: tuple[int, int]) -> int:
    """The first sample in a window at which a robot can be well inside a goal that changes with the time.

    The goal must be free of other robots then, and at the end of the stay.
    """
    member, space, problem = traveller.member, traveller.space, traveller.member.problem
    points = np.append(space.workspace.points[space.is_free], traveller.point)
    arrivals = traveller.arrivals(points) + member.primitives.overhead * (points != traveller.point)
    lead = math.ceil(2 * MARGINS.time / problem.mission.dt)

    def deepest(sample: int, allowed: np.ndarray) -> tuple[float, np.ndarray]:
        depths = member.depth(goal, allowed, problem.times[sample])
        return float(depths.max()), allowed[depths.argmax()][None]

    def is_free(sample: int) -> bool:
        there = States(deepest(sample, points)[1], np.zeros(1), np.zeros(1))
        return bool(traveller.traffic.standing(sample - 1, sample, there)[0] < ROUTE_COSTS.conflict)

    best, most = min(max(window), problem.steps), -math.inf
    for sample in np.unique(np.linspace(min(window[0], best), best, _TIMES_TRIED).astype(int)).tolist():
        depth = deepest(sample, np.append(points[arrivals <= problem.times[sample]], traveller.point))[0]
        if depth > most + space.workspace.spacing / 2:
            looks = np.clip([sample - lead, sample, sample + traveller.dwell], 1, problem.steps).tolist()
            if depth < 0 or all(map(is_free, looks)):
                best, most = sample, depth
        if most >= MARGINS.goal:
            break
    return int(best)
