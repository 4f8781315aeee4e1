"""Finds routes without conflicts, by prioritised planning in which robots are rerouted again and again.

A collision is a cost and no bar, so each round has routes. The robots of some conflicts are then rerouted
in a new order, as in large neighbourhood search. So one robot may step aside while another waits for it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.allocation import Allocation
from stl_planner.planning.team.conditions import robots_of
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.options import MARGINS, Attempt
from stl_planner.planning.team.routes import Conflicts, Routes
from stl_planner.planning.team.routing import Round, Router
from stl_planner.planning.team.schedule import is_escort
from stl_planner.planning.team.tasks import ORIGIN

_TRUST = 0.03, 0.3, 0.0, 1.0
"""In the forecasts of the robots that are still to be rerouted, round by round."""
_NEAR = 2.5
"""Margins within which two robots that were routed alone are rerouted for comfort."""
_YIELDING = 2.0, 12.0
"""The least and the most seconds for which a robot that steps aside waits."""
_URGENT = 15.0
"""The seconds to spare below which a robot is short of time."""
_PROGRESS = 0.9
_NEIGHBOURHOOD = 6
"""Robots that one round reroutes, unless a single conflict has more."""


class Coordinated(NamedTuple):
    routes: Routes
    conflicts: Conflicts


class Coordinator:
    """For the robots of one attempt. It stops rerouting once it no longer `has_budget`."""

    def __init__(
        self,
        members: Mapping[str, Member],
        attempt: Attempt,
        random: np.random.Generator,
        deadline: Deadline,
        has_budget: Callable[[], bool],
    ) -> None:
        self._members, self._attempt, self._random, self._deadline = members, attempt, random, deadline
        self._may_go_on = lambda: has_budget() and not deadline.has_passed

    def solo(self, allocation: Allocation, routes: Routes | None = None) -> Coordinated:
        """Each robot as if it were alone. The legs of earlier `routes` are kept where they still fit."""
        rerouted = self._members.keys() if routes is None else ()
        alone = Round(rerouted, dict.fromkeys(self._members, 0.0), is_solo=True)
        found = self._round(allocation, routes or Routes(self._members), alone)
        if found.routes.releases != (routes.releases if routes else {}):
            return self._round(allocation, found.routes, alone._replace(rerouted=()))
        return found

    def together(self, allocation: Allocation, start: Coordinated) -> Iterator[Coordinated]:
        """Routes with ever less conflict.

        At first the robots that are short of time have priority, then those nearest to their goals.
        """
        schedule, reserve = (
            allocation.schedule,
            _URGENT / next(iter(self._members.values())).problem.mission.dt,
        )
        priorities = dict.fromkeys(self._members, math.inf)
        for (_, name), trip in reversed(schedule.trips.items()):
            priorities[name] = (
                schedule.slack[name] if schedule.slack[name] < reserve else reserve + trip.arrival
            )
        pairs = start.routes.neighbours(_NEAR * MARGINS.robots)
        rerouted = {name for group in (*pairs, *start.conflicts.groups) for name in group}
        if any(member.commitment.may_stay for member in self._members.values()):
            rerouted = set(self._members)
        best = (
            self._round(allocation, start.routes, Round(rerouted, priorities, _TRUST[0]))
            if rerouted
            else start
        )
        yield best
        latest, failures, number = best, 0, 0
        while best.conflicts.groups and failures < self._attempt.rounds and self._may_go_on():
            number += 1
            tried = self._round(allocation, latest.routes, self._repair(allocation, latest, failures, number))
            failures += 1
            if tried.conflicts.size < _PROGRESS * best.conflicts.size:
                best, failures = tried, 0
                yield best
            # A step back may lead out of a deadlock, but not one that is far worse.
            latest = tried if tried.conflicts.size < 2 * best.conflicts.size + 1 else best

    def _repair(self, allocation: Allocation, found: Coordinated, failures: int, number: int) -> Round:
        """A round for some conflicts. Late robots go first, and others nearby join in if it is hard."""
        groups, rerouted = found.conflicts.groups, set[str]()
        for index in self._random.permutation(len(groups)):
            if len(rerouted) < _NEIGHBOURHOOD:
                rerouted.update(groups[index])
        late = {name for event in found.routes.lateness for name in allocation.agenda.goals[event]} & rerouted
        core = set(rerouted) if failures > 1 else late
        for pair in sorted(found.routes.neighbours(MARGINS.robots * _NEAR)):
            if not core.isdisjoint(pair) and self._random.random() < 0.6:
                rerouted.update(pair)
        priorities = {name: self._random.random() - 0.6 * (name in late) for name in self._members}
        collisions = [each for each in found.conflicts.collisions if rerouted.issuperset(each[:2])]
        if not collisions or failures % 3 == 0:
            return Round(rerouted, priorities, _TRUST[number % len(_TRUST)])
        # No order helps where a robot must leave its own shortest way before the other can.
        first, second, sample = collisions[self._random.integers(len(collisions))]
        name = first if failures % 3 == 1 else second
        steps = math.ceil(self._random.uniform(*_YIELDING) / self._members[name].problem.mission.dt)
        return Round(rerouted, {**priorities, name: -1.0}, 0.0, yielding=(name, sample, steps))

    def _round(self, allocation: Allocation, routes: Routes, settings: Round) -> Coordinated:
        routes, rerouted = routes.copy(), set(settings.rerouted)
        mission = next(iter(self._members.values())).problem.mission
        escorts = [set(robots_of(hold.term)) for hold in allocation.agenda.holds if is_escort(hold, mission)]
        # A companion that kept its route would hold the others back.
        while joining := {name for group in escorts if group & rerouted for name in group} - rerouted:
            rerouted |= joining
        settings = settings._replace(rerouted=rerouted)
        Router(
            self._members, allocation, routes, (self._attempt, settings), self._random, self._deadline
        ).run()
        for event, steps in routes.lateness.items():
            # A deadline that counts from another event is also met by putting that one off.
            if event.parent is not None and event.parent is not ORIGIN and steps < len(routes.states.speed.T):
                routes.releases[event.parent] = routes.times[event.parent] + steps
        return Coordinated(routes, routes.conflicts(allocation.agenda))
