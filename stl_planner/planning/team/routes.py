"""A team's routes: each robot's rough state at each sample, and the conflicts among them."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import nearest_share
from stl_planner.logic.term import variables_of
from stl_planner.planning.team.conditions import is_position, margin, plain_atoms, robots_of
from stl_planner.planning.team.leg import Leg
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.options import MARGINS
from stl_planner.planning.team.primitives import States
from stl_planner.planning.team.restriction import Others
from stl_planner.planning.team.schedule import Agenda
from stl_planner.planning.team.tasks import Event, Hold
from stl_planner.planning.team.traffic import Discs

_LEAST_GAP_SHARE = 0.2
_ROUGHNESS = 0.02
"""By how much a route may break a condition. The optimiser mends that."""


class Conflicts(NamedTuple):
    """What is wrong with some routes."""

    size: float
    """About the seconds of contact, of lateness and of broken conditions together."""
    groups: list[tuple[str, ...]]
    """The robots of each conflict."""
    collisions: list[tuple[str, str, int]]
    """Each pair that collides, and the step at which it first does."""
    broken: list[Hold]
    """The holds that fail."""


class Routes:
    """`states` are (robots, samples). At first each robot stands once its committed inputs have ended."""

    def __init__(self, members: Mapping[str, Member]) -> None:
        self._members, self._problem = members, next(iter(members.values())).problem
        shape = len(members), self._problem.steps + 1
        self.states = States(np.zeros(shape, dtype=complex), np.zeros(shape), np.zeros(shape))
        for member in members.values():
            self.write(member.index, Leg(0, member.first, 0.0), 0)
        self.times: dict[Event, int] = {}
        self.lateness: dict[Event, int] = {}
        self.earliest: dict[Event, int] = {}
        """For each event, the sample for which its robots made their legs."""
        self.releases: dict[Event, int] = {}
        """As in a `Schedule`."""
        self.legs: dict[tuple[Event | None, str], Leg] = {}
        """By the event to which they lead and the robot. Each robot's last leg has no event."""
        radii, starts = self._problem.team.radii, self.states.position[:, 0]
        self._reach = radii[:, None] + radii
        usual = np.minimum(np.maximum(_LEAST_GAP_SHARE * self._reach, 0.02), MARGINS.least_between_robots)
        self._least = np.clip(np.abs(starts[:, None] - starts) - self._reach, 1e-3, usual)
        """The gap below which two robots collide."""

    def copy(self) -> Routes:
        copied = copy.copy(self)
        copied.states = States(*[table.copy() for table in self.states])
        for name in ("times", "lateness", "earliest", "releases", "legs"):
            setattr(copied, name, dict(getattr(self, name)))
        return copied

    def write(self, row: int, leg: Leg, until: int) -> None:
        """Puts a leg in a route. After it the robot stands, unless it is to go on at once, at `until`."""
        for table, values in zip(self.states, leg.states, strict=True):
            table[row, leg.start : leg.end + 1], table[row, leg.end + 1 :] = values, values[-1]
        self.states.speed[row, leg.end + (until <= leg.end) :] = 0.0

    def allow_gap(self, rows: Sequence[int], metres: float) -> None:
        """Lets some robots come so near to each other, as they must to meet."""
        block = np.ix_(rows, rows)
        self._least[block] = np.minimum(self._least[block], max(metres, 1e-3))

    def discs(self, member: Member, others: Others, comfort: float) -> Discs:
        """What one robot must keep clear of: the others, their headways, and where they may be held up."""
        steps, own = self._problem.steps, member.index
        samples, parts = np.arange(steps + 1), []
        for other in self._members.values():
            row, stay = other.index, other.commitment
            if row == own:
                continue
            path, reach, least = others.paths[row], self._reach[own, row], self._least[own, row]
            weights = np.where(samples <= others.settled[row], 1.0, others.trust)
            sought = comfort * min(MARGINS.robots, 2 * reach + least)
            parts.append((path, weights, reach, least, sought))
            if stay.may_stay:
                gap = abs(path[0] - others.paths[own, 0]) - reach
                room = min(stay.room, max(gap - least, 0.0))
                parts.append(
                    (
                        np.full(steps + 1, path[0]),
                        1.0 * (samples <= stay.may_stay),
                        reach + room,
                        least,
                        sought,
                    )
                )
            for follower, sign in ((member, -1), (other, 1)) if comfort == 1 and reach > least else ():
                shifted = np.clip(samples + sign * follower.headway, 0, steps)
                parts.append(
                    (path[shifted], weights * (np.abs(path[shifted] - path) > reach / 2), reach, 0.0, sought)
                )
        if not parts:
            return Discs(np.zeros((0, steps + 1), dtype=complex), np.zeros((0, steps + 1)), *np.zeros((3, 0)))
        return Discs(*map(np.array, zip(*parts, strict=True)))

    def values(self) -> dict[str, Floats]:
        """The (samples,) values of the variables that the routes tell."""
        rows = (
            member.values(States(*[table[member.index] for table in self.states]))
            for member in self._members.values()
        )
        return {name: series for row in rows for name, series in row.items()}

    def gaps(self) -> tuple[np.ndarray, np.ndarray, Floats]:
        """The two rows of each pair of robots, and its (pairs, steps) least gaps."""
        first, second = np.triu_indices(len(self._members), 1)
        offsets = self.states.position[first] - self.states.position[second]
        changes = np.diff(offsets, axis=1)
        distances = np.abs(offsets[:, :-1] + nearest_share(-offsets[:, :-1], changes) * changes)
        return first, second, distances - self._reach[first, second][:, None]

    def neighbours(self, metres: float) -> set[tuple[str, str]]:
        """The pairs that come so near to each other."""
        names, (first, second, gaps) = list(self._members), self.gaps()
        return {
            (names[first[pair]], names[second[pair]]) for pair in np.flatnonzero(gaps.min(axis=1) < metres)
        }

    def conflicts(self, agenda: Agenda) -> Conflicts:
        mission, names, (first, second, gaps) = self._problem.mission, list(self._members), self.gaps()
        lack = self._least[first, second][:, None] / 4 - gaps
        depths = np.where(
            lack > 0, 0.1 + lack / (self._reach + self._least)[first, second][:, None], 0.0
        ).sum(axis=1)
        collisions = [
            (names[first[i]], names[second[i]], int((lack[i] > 0).argmax())) for i in np.flatnonzero(depths)
        ]
        groups = [tuple(agenda.goals[event]) for event in self.lateness]
        groups += [collision[:2] for collision in collisions]
        size, broken, values = depths.sum() + sum(self.lateness.values()), [], self.values()
        for hold in agenda.holds:
            begin, end = hold.samples(self.times)
            robots = robots_of(hold.term)
            if (
                hold.term in agenda.lasting[robots[0]]
                or not any(map(is_position, variables_of(hold.term)))
                or end < begin
            ):
                continue
            part = slice(max(begin, 0), end + 1)
            own = {name: values[name][part] for name in variables_of(hold.term) if name in values}
            margins = margin(mission, hold.term, self._problem.times[part], own)
            if (fails := margins < -_ROUGHNESS).any():
                size += np.minimum(0.1 - margins[fails], 1.0).sum()
                at = int(fails.argmax())
                broken.append(hold)
                there = {name: series[at] for name, series in own.items()}
                time = self._problem.times[part.start + at]
                at_fault = [x for x in plain_atoms(hold.term) if margin(mission, x, time, there) < 0]
                groups.append(
                    tuple(dict.fromkeys(name for atom in at_fault for name in robots_of(atom))) or robots
                )
        return Conflicts(float(size * mission.dt), groups, collisions, broken)
