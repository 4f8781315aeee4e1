"""Routes a team through its events, one leg at a time, each against the routes of the others."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools
from stl_planner.logic.term import Term, all_of
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.allocation import Allocation
from stl_planner.planning.team.conditions import is_about_a_place, only_forbids, robots_of
from stl_planner.planning.team.leg import Leg
from stl_planner.planning.team.leg_planner import Goal, LegPlanner
from stl_planner.planning.team.member import Barriers, Member
from stl_planner.planning.team.options import MARGINS, Attempt
from stl_planner.planning.team.placement import Traveller, destinations, turned
from stl_planner.planning.team.primitives import States
from stl_planner.planning.team.restriction import Others, Restriction
from stl_planner.planning.team.routes import Routes
from stl_planner.planning.team.schedule import is_escort
from stl_planner.planning.team.tasks import ORIGIN, Event, Hold
from stl_planner.planning.team.traffic import Traffic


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
    yielding: tuple[str, int, int] | None = None
    """A robot that steps aside on the leg which it was on at a sample, and the steps for which it waits."""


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
        self._members, self._schedule, self._routes = members, allocation.schedule, routes
        (self._attempt, self._round), self._random, self._deadline = settings, random, deadline
        self._agenda, self._problem = allocation.agenda, next(iter(members.values())).problem
        self._pending, self._former = list(allocation.order), routes.copy()
        routes.times, routes.lateness = {**allocation.schedule.times, **routes.times}, {}
        self._timed = {ORIGIN}
        """The events that this round has given a time."""
        self._now = {name: len(member.first.speed) - 1 for name, member in members.items()}
        self._settled = np.array(
            [self._now[name] if name in self._round.rerouted else self._problem.steps for name in members]
        )
        self._yielding = self._round.yielding

    def run(self) -> None:
        """Of the events that can come next, that of the robot with the highest priority does.

        A robot comes to rest once it has no event left. Those that have none, or companions, do so last.
        """
        goals, resting = self._agenda.goals, set[str]()
        partners = [set(robots_of(hold.term)) for hold in self._agenda.holds if not only_forbids(hold.term)]
        partners = [robots for robots in partners if len(robots) > 1]
        while self._pending:
            busy, ready = set[str](), []
            for event in self._pending:
                if busy.isdisjoint(goals[event]) and not self._waits(event.parent):
                    ready.append(event)
                busy.update(goals[event])
            self._pending.remove(event := min(ready, key=lambda each: min(map(self._rank, goals[each]))))
            self._reach(event)
            for name in sorted(goals[event], key=self._rank):
                if not any(name in each for each in (*partners, *map(goals.get, self._pending)) if each):
                    self._rest(name)
                    resting.add(name)
        for event in self._agenda.events:
            self._time(event)
        led = {name for own in goals.values() for name in own}
        while waiting := self._members.keys() - resting:
            # A companion follows one that has its route already.
            led.update(*[robots for robots in partners if robots & resting])
            self._rest(name := min(sorted(waiting), key=lambda each: (each not in led, self._rank(each))))
            resting.add(name)

    def _rank(self, name: str) -> float:
        return self._round.priorities[name] if name in self._round.rerouted else -math.inf

    def _waits(self, event: Event | None) -> bool:
        """Whether an event's time depends on a leg that is still to come."""
        if event is None or event in self._timed:
            return False
        return event in self._agenda.goals or self._waits(event.parent)

    def _window(self, event: Event) -> tuple[int, int]:
        assert event.parent is not None
        first, last = self._agenda.window(event, self._time(event.parent))
        release = max(self._schedule.releases.get(event, 0), self._routes.releases.get(event, 0))
        return min(max(first, min(release, last)), self._problem.steps), last

    def _time(self, event: Event) -> int:
        """One in which no robot takes part is as early as it can be."""
        if event not in self._timed:
            self._routes.times[event] = self._window(event)[0]
            self._timed.add(event)
        return self._routes.times[event]

    def _reach(self, event: Event) -> None:
        routes, (first, last) = self._routes, self._window(event)
        legs = {name: leg for name in self._agenda.goals[event] if (leg := self._kept(event, name))}
        if len(legs) < len(self._agenda.goals[event]):
            legs = self._legs_to(event, first, last)
        time = max(first, routes.earliest[event], *[leg.end for leg in legs.values()])
        routes.times[event] = time = min(time, self._problem.steps)
        self._timed.add(event)
        is_missed = not all(leg.complete for leg in legs.values())
        if is_missed or time > last:
            routes.lateness[event] = max(time - last, 1) + self._problem.steps * is_missed
        for name, leg in legs.items():
            self._adopt(event, name, leg, time)

    def _legs_to(self, event: Event, first: int, last: int) -> dict[str, Leg]:
        routes, own, travellers, legs = self._routes, self._agenda.goals[event], {}, {}
        trips = {name: self._schedule.trips[event, name] for name in own}
        for name, trip in trips.items():
            traffic, dwell = self._traffic(event, name, trip.barriers), self._stay(event, name, first) - first
            travellers[name] = Traveller(
                self._members[name], trip.barriers, self._start(name), trip.site, dwell, traffic
            )
        goals = {name: all_of(goal, trips[name].within) for name, goal in own.items()}
        found = destinations(
            travellers, goals, self._agenda.joint.get(event), (first, last), routes, self._random
        )
        routes.earliest[event] = first = max(first, *[each.sample or 0 for each in found.values()])
        # A robot expects to wait for the others until the time that the last round had.
        expected = max(first, min(routes.times[event] * (len(own) > 1), last))
        for name in sorted(own, key=self._round.priorities.__getitem__):
            (depth, place, sample), planner = (
                found[name],
                self._planner(event, name, travellers[name].barriers),
            )
            stays_until = partial(self._stay, event, name, earliest=expected)
            goal = Goal(
                depth, place, last if sample is None else sample, stays_until, event.parent is not ORIGIN
            )
            start = self._after_stays(planner, name, trips[name].stays * (self._schedule.lateness == 0))
            leg = planner.to_goal(start, goal, self._yields_for(event, name))
            legs[name] = leg = turned(leg, self._members[name], own[name])
            self._settled[self._members[name].index] = expected = max(leg.end, expected)
            routes.write(self._members[name].index, leg, expected)
        return legs

    def _rest(self, name: str) -> None:
        leg, times = self._kept(None, name), self._routes.times
        if leg is None:
            planner = self._planner(None, name, self._agenda.lasting[name])
            stays = [hold for hold in self._agenda.stays[name] if hold.samples(times)[1] > self._now[name]]
            may_leave = all(hold.samples(times)[1] < self._problem.steps - 1 for hold in stays)
            stays = [hold for hold in stays if may_leave and is_about_a_place(hold.term)]
            leg = planner.to_rest(self._after_stays(planner, name, stays), may_leave)
        self._adopt(None, name, leg, self._problem.steps)

    def _after_stays(self, planner: LegPlanner, name: str, stays: list[Hold]) -> Leg:
        """Where time allows, a robot stands while it must stay, and does not edge towards the way out."""
        ends = [
            hold.samples(self._routes.times)[1]
            for hold in stays
            if not self._lies_ahead(hold.end.event, name)
        ]
        return planner.waited(self._start(name), max(ends, default=0) * (self._attempt.effort < 1))

    def _yields_for(self, event: Event, name: str) -> int | None:
        if self._yielding is None or self._yielding[0] != name:
            return None
        _, sample, steps = self._yielding
        if self._former.times.get(event, 0) < sample and any(
            name in self._agenda.goals[e] for e in self._pending
        ):
            return None
        self._yielding = None
        return steps

    def _start(self, name: str) -> Leg:
        row, now = self._members[name].index, self._now[name]
        return Leg(now, States(*[table[row, now : now + 1].copy() for table in self._routes.states]), 0.0)

    def _kept(self, event: Event | None, name: str) -> Leg | None:
        leg = self._routes.legs.get((event, name))
        if leg is None or name in self._round.rerouted or leg.start != self._now[name]:
            return None
        return leg if leg.states.position[0] == self._start(name).last.position[0] else None

    def _adopt(self, event: Event | None, name: str, leg: Leg, time: int) -> None:
        """Puts a leg in the route, and after it as a forecast what followed it in the last round."""
        routes, former, row, steps = (
            self._routes,
            self._former,
            self._members[name].index,
            self._problem.steps,
        )
        is_kept = leg is former.legs.get((event, name)) and time == former.times.get(event or ORIGIN)
        routes.legs[event, name], self._now[name] = leg, time
        routes.write(row, leg, time)
        self._settled[row] = steps if is_kept or event is None else self._stay(event, name, time)
        if event is not None and event in former.times:
            after = np.arange((time if is_kept else self._settled[row]) + 1, steps + 1)
            for table, before in zip(routes.states, former.states, strict=True):
                table[row, after] = before[row, np.minimum(after - time + former.times[event], steps)]

    def _stay(self, event: Event, name: str, arrival: int, earliest: int = 0) -> int:
        """The last sample of a robot's stay at an event."""
        times = {**self._routes.times, event: max(arrival, earliest)}
        stays = [hold for hold in self._agenda.stays[name] if hold.start.event is event]
        is_moving = self._attempt.is_other_way
        ends = [h.samples(times)[1] for h in stays if not (is_moving and is_escort(h, self._problem.mission))]
        return min(max([times[event], *ends]), self._problem.steps)

    def _planner(self, event: Event | None, name: str, barriers: Barriers) -> LegPlanner:
        member, width = self._members[name], self._attempt.width // (1 + self._round.is_solo)
        return LegPlanner(
            member, member.space(barriers), self._traffic(event, name, barriers), width, self._deadline
        )

    def _traffic(self, event: Event | None, name: str, barriers: Barriers) -> Traffic:
        member, comfort = self._members[name], self._attempt.comfort
        settled = np.full(len(self._settled), -1) if self._round.is_solo else self._settled.copy()
        others = Others(self._routes.states.position, settled, self._round.trust)
        groups = defaultdict(list)
        holds = self._holds(event, name, barriers)
        for (term, ends_here), is_due in holds.items():
            groups[is_due.tobytes(), ends_here, term if len(robots_of(term)) > 1 else None].append(term)
        restrictions = [
            Restriction(member, all_of(*terms), np.frombuffer(is_due, dtype=bool), others, comfort, ends_here)
            for (is_due, ends_here, joint), terms in groups.items()
            if joint is None or not self._round.is_solo
        ]
        restrictions += self._if_others_stay(member, holds, others) if not self._round.is_solo else []
        return Traffic(member, self._routes.discs(member, others, comfort), restrictions, others)

    def _if_others_stay(
        self, member: Member, holds: Mapping[tuple[Term, bool], Bools], others: Others
    ) -> list[Restriction]:
        """The joint holds once more, for each robot that may fail to leave its start."""
        found, samples = [], np.arange(self._problem.steps + 1)
        for other in self._members.values():
            inputs, steps, room, _ = other.commitment
            # One whose place is unknown is waited for, a little at a time.
            steps = len(inputs) if room and inputs is not None else steps
            if steps and other is not member:
                paths = others.paths.copy()
                paths[other.index] = paths[other.index, 0]
                settled = np.where(np.arange(len(paths)) == other.index, len(samples), others.settled)
                stays = Others(paths, settled, others.trust, {other.name: room})
                found += [
                    Restriction(
                        member, term, is_due & (samples <= steps), stays, self._attempt.comfort, ends_here
                    )
                    for (term, ends_here), is_due in holds.items()
                    if other.name in robots_of(term)
                ]
        return found

    def _holds(self, event: Event | None, name: str, barriers: Barriers) -> dict[tuple[Term, bool], Bools]:
        """The samples at which each condition on a robot is in force, and whether it ends with this leg.

        Those that bound its free space are left out.
        """
        due: dict[tuple[Term, bool], Bools] = defaultdict(
            lambda: np.zeros(self._problem.steps + 1, dtype=bool)
        )
        beyond = int(MARGINS.time / self._problem.mission.dt) * (self._attempt.comfort == 1)
        for hold in self._agenda.holds:
            if (
                name in robots_of(hold.term)
                and hold.term not in barriers
                and not self._lies_ahead(hold.start.event, name)
            ):
                first, last = hold.samples(self._routes.times)
                if self._lies_ahead(hold.end.event, name):
                    last = hold.last
                elif only_forbids(hold.term) and is_about_a_place(hold.term):
                    last += beyond
                if last > self._now[name]:
                    due[hold.term, hold.end.event is event][max(first, 0) : last + 1] = True
        return due

    def _lies_ahead(self, event: Event | None, name: str) -> bool:
        """Whether an event comes no sooner than the end of a robot's next leg."""
        if event is None or event in self._timed:
            return False
        return name in self._agenda.goals.get(event, ()) or self._lies_ahead(event.parent, name)
