"""Routes a team through its events, one leg at a time, each against the routes of the others."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from stl_planner.geometry.samples import qualified
from stl_planner.logic.term import Term, all_of, variables_of
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.allocation import Allocation
from stl_planner.planning.team.conditions import is_position, margin, plain_atoms, robots_of
from stl_planner.planning.team.free_space import Depth, Place
from stl_planner.planning.team.leg import Leg, LegSearch, Target
from stl_planner.planning.team.member import Barriers, Member
from stl_planner.planning.team.options import Attempt
from stl_planner.planning.team.placement import Traveller, interception, place_together
from stl_planner.planning.team.primitives import States
from stl_planner.planning.team.routes import Routes
from stl_planner.planning.team.tasks import ORIGIN, Event
from stl_planner.planning.team.traffic import Condition, Others, Traffic

_HEADINGS = 145
"""How many are tried for a goal that asks for one, over a whole turn either way."""
_HEADING_MARGIN = 0.3
_LEAST_TOLERANCE = 0.03
"""Metres from its place at a meeting within which a robot has arrived, at least."""


class Round(NamedTuple):
    """One pass over all events."""

    rerouted: Collection[str]
    """The robots whose legs are sought anew. The others keep theirs, unless one must start elsewhere."""
    priorities: Mapping[str, float]
    """The robot with the lowest number goes first."""
    trust: float = 0.0
    """The share of the full cost for crossing a route that is still to be sought anew."""
    is_solo: bool = False
    """Whether each robot goes as if it were alone."""


class _Goal(NamedTuple):
    """What one robot makes for at an event, which is then no earlier than the sample `earliest`."""

    depth: Depth
    place: Place
    earliest: int = 0
    latest: float = math.inf


class Router:
    """One round. It changes `routes`, and keeps the legs of earlier rounds that still fit."""

    def __init__(
        self,
        members: Mapping[str, Member],
        allocation: Allocation,
        routes: Routes,
        settings: tuple[Attempt, Round],
        random: np.random.Generator,
        deadline: Deadline,
    ) -> None:
        self._members, self._allocation, self._routes = members, allocation, routes
        (self._attempt, self._round), self._random, self._deadline = settings, random, deadline
        self._agenda, self._problem = allocation.agenda, next(iter(members.values())).problem
        self._former, self._former_times = (
            States(*[each.copy() for each in routes.states]),
            dict(routes.times),
        )
        routes.times = {**allocation.schedule.times, **routes.times}
        routes.lateness = {}
        self._timed = {ORIGIN}
        """The events that this round has given a time."""
        self._now = {name: len(member.first.speed) - 1 for name, member in members.items()}
        self._settled = np.array(
            [self._now[name] if name in self._round.rerouted else self._problem.steps for name in members]
        )

    def run(self) -> None:
        """Of the events that can come next, that of the robot with the highest priority does."""
        pending, goals = list(self._allocation.order), self._agenda.goals

        def rank(robots: Collection[str]) -> float:
            return min(self._round.priorities[n] if n in self._round.rerouted else -math.inf for n in robots)

        while pending:
            busy: set[str] = set()
            ready = []
            for event in pending:
                if busy.isdisjoint(goals[event]) and not self._waits(event.parent):
                    ready.append(event)
                busy.update(goals[event])
            pending.remove(event := min(ready, key=lambda each: rank(goals[each])))
            self._reach(event)
        for event in self._agenda.events:
            self._time(event)
        for name in sorted(self._members, key=lambda name: rank([name])):
            leg = self._kept(None, name) or self._search(None, name, self._agenda.lasting[name], None)
            self._adopt(None, name, leg, self._problem.steps)

    def _waits(self, event: Event | None) -> bool:
        """Whether an event's time depends on a leg that is still to come."""
        if event is None or event in self._timed:
            return False
        return event in self._agenda.goals or self._waits(event.parent)

    def _window(self, event: Event) -> tuple[int, int]:
        assert event.parent is not None
        first, last = self._agenda.window(event, self._time(event.parent))
        releases = (
            each.get(event, 0) for each in (self._allocation.schedule.releases, self._routes.releases)
        )
        return min(max(first, min(max(releases), last)), self._problem.steps), last

    def _time(self, event: Event) -> int:
        """One in which no robot takes part is as early as it can be."""
        if event not in self._timed:
            self._routes.times[event] = self._window(event)[0]
            self._timed.add(event)
        return self._routes.times[event]

    def _reach(self, event: Event) -> None:
        routes, (first, last), own = self._routes, self._window(event), self._agenda.goals[event]
        legs = {name: self._kept(event, name) for name in own}
        if not all(legs.values()):
            goals = self._goals(event, first, last)
            routes.earliest[event] = first = max(first, *[goal.earliest for goal in goals.values()])
            expected = min(max(first, routes.times[event] * (len(own) > 1)), max(first, last))
            for name in sorted(own, key=self._round.priorities.__getitem__):
                due = int(min(last, goals[name].latest))
                leg = self._search(event, name, self._barriers(event, name), (goals[name], expected, due))
                legs[name] = leg = self._turned(leg, self._members[name], own[name])
                self._write(name, leg, max(leg.end, expected))
        found = {name: leg for name, leg in legs.items() if leg is not None}
        time = max(first, routes.earliest[event], *[leg.end for leg in found.values()])
        routes.times[event] = time = min(time, self._problem.steps)
        self._timed.add(event)
        is_missed = not all(leg.complete for leg in found.values())
        if is_missed or time > last:
            routes.lateness[event] = max(time - last, 1) + self._problem.steps * is_missed
        for name, leg in found.items():
            self._adopt(event, name, leg, time)

    def _barriers(self, event: Event, name: str) -> Barriers:
        return self._allocation.schedule.barriers[event, name]

    def _start(self, name: str) -> States:
        return States(
            *[each[self._members[name].index, self._now[name]][None] for each in self._routes.states]
        )

    def _kept(self, event: Event | None, name: str) -> Leg | None:
        leg = self._routes.legs.get((event, name))
        if leg is None or name in self._round.rerouted or leg.start != self._now[name]:
            return None
        return leg if leg.states.position[0] == self._start(name).position[0] else None

    def _write(self, name: str, leg: Leg, until: int) -> None:
        row = self._members[name].index
        self._routes.write(row, leg, until)
        self._settled[row] = until

    def _adopt(self, event: Event | None, name: str, leg: Leg, time: int) -> None:
        """Puts a leg in the route, and after it as a forecast what followed it in the last round."""
        routes, row, steps = self._routes, self._members[name].index, self._problem.steps
        is_kept = leg is routes.legs.get((event, name)) and time == self._former_times.get(event or ORIGIN)
        routes.legs[event, name], self._now[name] = leg, time
        routes.write(row, leg, time)
        if event is not None and event in self._former_times:
            samples = np.minimum(np.arange(1, steps - time + 1) + self._former_times[event], steps)
            for table, former in zip(routes.states, self._former, strict=True):
                table[row, time + 1 :] = former[row, samples]
        self._settled[row] = steps if is_kept or event is None else self._stay(event, name, time)

    def _stay(self, event: Event, name: str, time: int) -> int:
        """The last sample of a robot's stay at an event that takes place at `time`."""
        times = {**self._routes.times, event: time}
        ends = [hold.samples(times)[1] for hold in self._agenda.stays[name] if hold.start.event is event]
        return min(max([time, *ends]), self._problem.steps)

    def _goals(self, event: Event, first: int, last: int) -> dict[str, _Goal]:
        """Each robot's own goal, or its place at a meeting."""
        own, joint, goals = self._agenda.goals[event], self._agenda.joint.get(event), {}
        travellers = {}
        for name, goal in own.items():
            member, barriers = self._members[name], self._barriers(event, name)
            space = member.space(barriers)
            travellers[name] = Traveller(member, space, self._now[name], self._start(name).position[0])
            if any(leaf.atom.is_time_varying for leaf in plain_atoms(goal)):
                sample = interception(travellers[name], goal, max(first, self._now[name]), last)
                depth = partial(
                    member.depth, goal, time=self._problem.times[min(sample, self._problem.steps)]
                )
                goals[name] = _Goal(depth, space.place(depth), sample, sample)
            elif joint is None or name not in robots_of(joint):
                goals[name] = _Goal(partial(member.depth, goal), member.way_to(goal, barriers)[0])
        if joint is not None and any(map(is_position, variables_of(joint))):
            goals.update(self._meeting(event, joint, [travellers[name] for name in robots_of(joint)]))
        for name in own.keys() - goals.keys():
            member = self._members[name]
            goals[name] = _Goal(
                partial(member.depth, own[name]), member.way_to(own[name], self._barriers(event, name))[0]
            )
        return goals

    def _meeting(self, event: Event, joint: Term, travellers: list[Traveller]) -> dict[str, _Goal]:
        names = robots_of(joint)
        condition = all_of(joint, *[self._agenda.goals[event][name] for name in names])
        time = self._problem.times[min(self._routes.times[event], self._problem.steps)]
        sites = [self._allocation.schedule.sites[event, name] for name in names]
        points, room = place_together(travellers, condition, time, sites, self._random)
        self._routes.allow_gap([each.member.index for each in travellers], max(room, 0.0) / 3)
        goals = {}
        for name, traveller, point in zip(names, travellers, points, strict=True):
            tolerance = max(room / 2, _LEAST_TOLERANCE, traveller.member.primitives.turning_radius / 4)
            place = Place(traveller.space.cells(np.array([point])), np.array([point]), tolerance / 2)
            goals[name] = _Goal(partial(_depth_in_disc, point, tolerance), place)
        return goals

    def _search(
        self, event: Event | None, name: str, barriers: Barriers, aim: tuple[_Goal, int, int] | None
    ) -> Leg:
        """`aim` has the goal, the sample until which the robot expects to wait there, and its deadline."""
        member, traffic = self._members[name], self._traffic(event, name, barriers)
        space, width = member.space(barriers), self._attempt.width // (1 + self._round.is_solo)

        def leg_to(target: Target | None) -> Leg:
            return LegSearch(member, space, traffic, target, self._deadline).run(
                self._now[name], self._start(name), width
            )

        if aim is None or event is None:
            return leg_to(None)
        goal, expected, due = aim

        def stays_until(arrival: int) -> int:
            return self._stay(event, name, max(arrival, expected))

        target = Target(goal.depth, goal.place.depth, member.ways_to(goal.place, barriers), due, stays_until)
        leg = leg_to(target)
        route = np.pad(leg.states.position, (0, max(stays_until(leg.end) - leg.end, 0)), mode="edge")
        # The shortest way, or the nearest part of the goal, may be one that another robot blocks.
        if taken := traffic.obstructions(leg.start, route):
            other = leg_to(target._replace(ways=space.cost_to_go(goal.place, taken)))
            return min(leg, other, key=lambda each: each.cost)
        return leg

    def _turned(self, leg: Leg, member: Member, goal: Term) -> Leg:
        """With a turn on the spot at its end, if the goal asks for a heading."""
        primitives, last = member.primitives, leg.states.take(slice(-1, None))
        if (
            qualified(member.name, member.robot.heading or "") not in variables_of(goal)
            or not primitives.steers
        ):
            return leg
        turns = np.linspace(-math.tau, math.tau, _HEADINGS)
        values = member.values(last._replace(heading=last.heading + turns, speed=np.zeros(1)))
        margins = margin(self._problem.mission, goal, self._problem.times[leg.end], values)
        turn = turns[(np.minimum(margins, _HEADING_MARGIN) - 1e-3 * np.abs(turns)).argmax()]
        steps = min(
            math.ceil(abs(turn) / primitives.turn_rate / self._problem.mission.dt),
            self._problem.steps - leg.end,
        )
        more = (
            np.full(steps, last.position[0]),
            last.heading + np.linspace(0, turn, steps + 1)[1:],
            np.zeros(steps),
        )
        return leg._replace(states=States(*map(np.append, leg.states, more)))

    def _traffic(self, event: Event | None, name: str, barriers: Barriers) -> Traffic:
        member, is_solo = self._members[name], self._round.is_solo
        others = Others(
            self._routes.states.position, self._settled * (not is_solo) - is_solo, self._round.trust
        )
        discs = self._routes.discs(member, others, self._attempt.comfort)
        return Traffic(member, discs, self._conditions(event, name, barriers), others, self._attempt.comfort)

    def _conditions(self, event: Event | None, name: str, barriers: Barriers) -> list[Condition]:
        """The holds on a robot that are in force during its leg, but for those that bound its free space."""
        groups = defaultdict(list)
        for hold in self._agenda.holds:
            if (
                name in robots_of(hold.term)
                and hold.term not in barriers
                and not self._lies_ahead(hold.start.event, name)
            ):
                first, last = hold.samples(self._routes.times)
                is_open = self._lies_ahead(hold.end.event, name)
                key = first, hold.last if is_open else last, hold.end.event is event, robots_of(hold.term)
                groups[key].append(hold.term)
        return [
            Condition(all_of(*terms), *key[:3]) for key, terms in groups.items() if key[1] > self._now[name]
        ]

    def _lies_ahead(self, event: Event | None, name: str) -> bool:
        """Whether an event comes no sooner than the end of a robot's next leg."""
        if event is None or event in self._timed:
            return False
        return name in self._agenda.goals.get(event, ()) or self._lies_ahead(event.parent, name)


def _depth_in_disc(centre: complex, radius: float, points: np.ndarray) -> np.ndarray:
    return np.asarray(radius - np.abs(points - centre))
