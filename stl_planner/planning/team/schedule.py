"""When a team's events can take place, if they come in some order and robots never meet."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import TRUE, Term, all_of, variables_of
from stl_planner.mission.mission import Mission
from stl_planner.planning.team.conditions import (
    is_about_a_place,
    is_gathering,
    is_position,
    margin,
    only_forbids,
    placed,
    robots_of,
)
from stl_planner.planning.team.member import Barriers, Member
from stl_planner.planning.team.options import MARGINS, SCHEDULE_COSTS
from stl_planner.planning.team.tasks import ORIGIN, Event, Hold, Task

_LONG_HOLD = 6.0
"""Seconds."""
_LEEWAY = 1.0
"""By how much a joint goal may fail between the sites of robots that must stay, as each can still move."""
_POSTPONEMENTS = 3
_NEVER = 3
"""Horizons that the way to a goal which cannot be reached is taken to last."""


class Agenda:
    """What some tasks ask together, by event and by robot."""

    def __init__(self, tasks: Sequence[Task], steps: int) -> None:
        self.steps = steps
        self.events = [each for task in tasks for each in task.decisions if isinstance(each, Event)]
        self.holds = [hold for task in tasks for hold in task.holds]
        self.rules = [rule for task in tasks for rule in task.rules]
        self.goals: dict[Event, dict[str, Term]] = defaultdict(dict)
        """For each robot that takes part in an event, what it must meet on its own."""
        self.joint: dict[Event, Term] = {}
        """What they must meet together."""
        for event, goal in [each for task in tasks for each in task.goals]:
            robots, own = robots_of(goal), self.goals[event]
            for robot in robots:
                own[robot] = all_of(own.get(robot, TRUE), goal) if len(robots) == 1 else own.get(robot, TRUE)
            if len(robots) > 1:
                self.joint[event] = all_of(self.joint.get(event, TRUE), goal)
        self._windows: dict[Event, tuple[int, int]] = {}
        for event, first, last in [each for task in tasks for each in task.windows]:
            low, high = self._windows.get(event, (0, steps))
            self._windows[event] = max(low, first), min(high, last)
        self.lasting: dict[str, Barriers] = defaultdict(frozenset)
        self.barriers: dict[str, list[Hold]] = defaultdict(list)
        """The holds that keep a robot out of a place for a time."""
        self.stays: dict[str, list[Hold]] = defaultdict(list)
        """Those that keep it in one, or with other robots."""
        for task in tasks:
            lasting, others = _sorted_holds(task, steps)
            for robot, conditions in lasting.items():
                self.lasting[robot] |= conditions
            for is_barrier, robot, hold in others:
                (self.barriers if is_barrier else self.stays)[robot].append(hold)

    def window(self, event: Event, parent_time: int) -> tuple[int, int]:
        """An event's first and last sample."""
        low, high = self._windows.get(event, (0, self.steps))
        return max(low, parent_time + event.first), min(high, parent_time + event.last)


def is_lasting(hold: Hold, steps: int) -> bool:
    """Whether a hold covers all the samples, but perhaps the first and the last."""
    is_fixed = hold.start.event is ORIGIN is hold.end.event
    return is_fixed and hold.start.offset <= 1 and min(hold.end.offset, hold.last) >= steps - 1


def is_escort(hold: Hold, mission: Mission) -> bool:
    """Whether a hold keeps robots together for so long that they may have to travel together."""
    is_open = hold.start.event is not hold.end.event
    is_long = is_open or (hold.end.offset - hold.start.offset) * mission.dt > _LONG_HOLD
    return is_long and len(robots_of(hold.term)) > 1 and is_gathering(mission, hold.term)


@lru_cache(maxsize=4096)
def _sorted_holds(task: Task, steps: int) -> tuple[dict[str, Barriers], list[tuple[bool, str, Hold]]]:
    lasting: dict[str, Barriers] = defaultdict(frozenset)
    others = []
    for hold in task.holds:
        robots = robots_of(hold.term)
        if is_about_a_place(hold.term) and is_lasting(hold, steps):
            lasting[robots[0]] |= {hold.term}
        elif is_about_a_place(hold.term):
            others.append((only_forbids(hold.term), robots[0], hold))
        elif (hold.start.event, hold.term) in task.goals and hold.start != hold.end:
            others += [(False, robot, hold) for robot in robots]
    return lasting, others


class Trip(NamedTuple):
    """One robot's way to an event. It takes so many `steps`."""

    arrival: float
    steps: float
    site: complex
    """Where it then is."""
    barriers: Barriers
    """Those round which it goes."""
    stays: list[Hold]
    """The holds that must end before it can leave."""
    within: Term = TRUE
    """The place that it does not leave, since the others come to meet it there."""


class Schedule(NamedTuple):
    """Estimates for an order of events. Times are in samples."""

    cost: float
    lateness: float
    times: dict[Event, int]
    releases: Mapping[Event, int]
    """The times before which events must not take place, or a deadline that counts from one is missed."""
    trips: dict[tuple[Event, str], Trip]
    slack: dict[str, float]
    """The least by which each robot is ahead of a deadline."""


class Scheduler:
    """Times orders of events. `factors` multiply each robot's travel times.

    Robots that must be together for long stand still for that, unless they `travel_together`.
    """

    def __init__(
        self, members: Mapping[str, Member], factors: Mapping[str, float], travel_together: bool
    ) -> None:
        self._travel_together = travel_together
        self._members, self._mission = members, next(iter(members.values())).problem.mission
        dt = self._mission.dt
        self._steps_per_metre = {n: factors[n] / (each.primitives.speed * dt) for n, each in members.items()}
        self._overheads = {name: each.primitives.overhead / dt for name, each in members.items()}
        self._holds_at: dict[tuple[Term, complex], bool] = {}
        self._way_to_meeting = cache(self._find_way_to_meeting)
        self.work = 0
        """How many events have been timed."""

    def schedule(self, agenda: Agenda, order: Sequence[Event]) -> Schedule:
        """Each event takes place as soon as it can, unless that makes a later one miss its deadline."""
        best, wishes = self._pass(agenda, order, {})
        for _ in range(_POSTPONEMENTS):
            if not wishes:
                break
            tried, wishes = self._pass(agenda, order, {**best.releases, **wishes})
            if tried.cost >= best.cost:
                break
            best = tried
        return best

    def _pass(
        self, agenda: Agenda, order: Sequence[Event], releases: Mapping[Event, int]
    ) -> tuple[Schedule, dict[Event, int]]:
        """The schedule, and later releases for the parents of the events that are late."""
        costs, dt, times, wishes = SCHEDULE_COSTS, self._mission.dt, {ORIGIN: 0}, dict[Event, int]()
        result = Schedule(0.0, 0.0, times, releases, {}, {})
        free = {name: (len(m.first.position) - 1, m.first.position[-1]) for name, m in self._members.items()}
        cost = lateness = 0.0
        self.work += len(order) + len(free) // 4

        def time_of(event: Event) -> int:
            """For one that is not in the order, the earliest."""
            if event not in times and event.parent is not None:
                first, last = agenda.window(event, time_of(event.parent))
                times[event] = max(first, releases.get(event, 0))
                nonlocal lateness
                lateness += max(times[event] - last, 0)
            return times[event]

        def known_time(event: Event) -> float:
            """Infinite for an event that is still to be timed, or that follows from one."""
            ancestor: Event | None = event
            while ancestor is not None and ancestor not in times:
                if ancestor in agenda.goals:
                    return math.inf
                ancestor = ancestor.parent
            return time_of(event)

        for event in order:
            assert event.parent is not None
            first, last = agenda.window(event, time_of(event.parent))
            trips = self._trips(agenda, event, free, known_time)
            arrival = max(trip.arrival for trip in trips.values())
            times[event] = time = max(first, releases.get(event, 0), math.ceil(arrival - 1e-6))
            if time > last:
                lateness += time - last
                if event.parent is not ORIGIN:
                    wishes[event.parent] = max(wishes.get(event.parent, 0), times[event.parent] + time - last)
            cost += costs.event_time * time + costs.lack_of_reserve * max(
                costs.reserve / dt - last + arrival, 0
            )
            for name, trip in trips.items():
                free[name] = time, trip.site
                cost += (
                    costs.travel * trip.steps
                    + costs.unreliable / dt * self._members[name].commitment.is_unreliable
                )
                result.trips[event, name] = trip
                result.slack[name] = min(result.slack.get(name, math.inf), last - trip.arrival)
        cost += costs.makespan * max(map(time_of, [ORIGIN, *agenda.events]))
        return result._replace(cost=dt * (cost + costs.lateness * lateness), lateness=lateness), wishes

    def _trips(
        self, agenda: Agenda, event: Event, free: Mapping[str, tuple[int, complex]], time_of: _Clock
    ) -> dict[str, Trip]:
        goals, joint = agenda.goals[event], agenda.joint.get(event)
        trips = {name: self._trip(agenda, name, goal, *free[name], time_of) for name, goal in goals.items()}
        if joint is None or not is_gathering(self._mission, joint):
            return trips
        guests = [name for name in robots_of(joint) if not _names_a_place(goals[name])]
        departures = {name: self._departure(agenda, name, free[name][0], None, time_of) for name in guests}
        # A robot that must stay somewhere can be met there.
        places = {
            n: [h.term for h in stays if is_about_a_place(h.term)] for n, (_, stays) in departures.items()
        }
        staying = [name for name in guests if places[name] or self._members[name].is_immobile]
        options = []
        for hosts in dict.fromkeys([(), *[(name,) for name in staying], tuple(staying)]):
            option = {**trips, **{name: trips[name]._replace(within=all_of(*places[name])) for name in hosts}}
            sites = {
                name: trips[name].site for name in robots_of(joint) if name in hosts or name not in guests
            }
            if not hosts or len(sites) == 1 or self._are_near(joint, sites):
                moving = {name: departure for name, departure in departures.items() if name not in hosts}
                options.append(self._gathered(option, moving, next(iter(sites.values()), None), agenda.steps))
        return min(options, key=lambda option: max(trip.arrival for trip in option.values()))

    def _are_near(self, joint: Term, sites: Mapping[str, complex]) -> bool:
        values = {
            key: value for name, site in sites.items() for key, value in placed(name, np.array(site)).items()
        }
        return bool(margin(self._mission, joint, 0.0, values) > -_LEEWAY)

    def _gathered(
        self,
        trips: dict[str, Trip],
        departures: Mapping[str, tuple[float, list[Hold]]],
        place: complex | None,
        horizon: int,
    ) -> dict[str, Trip]:
        """`trips`, in which the robots that have `departures` go on to `place`, or else to the best place."""
        if not departures:
            return trips
        ways = [
            self._way_to_meeting(name, trips[name].barriers, trips[name].site, place) for name in departures
        ]
        steps = np.minimum([each for _, _, each in ways], _NEVER * horizon)
        arrivals = steps + [[time + self._overheads[name]] for name, (time, _) in departures.items()]
        sites, cramped = ways[0][0], np.mean([each for _, each, _ in ways], axis=0)
        best = int((arrivals.max(axis=0) + SCHEDULE_COSTS.travel * steps.sum(axis=0) + cramped).argmin())
        for row, (name, (_, stays)) in enumerate(departures.items()):
            way = arrivals[row, best], steps[row, best], complex(sites[best])
            trips[name] = Trip(*way, trips[name].barriers, stays)
        return trips

    def _find_way_to_meeting(
        self, name: str, barriers: Barriers, start: complex, place: complex | None
    ) -> tuple[np.ndarray, Floats, Floats]:
        """The complex sites for a meeting, the steps that their lack of room costs, and the steps to each."""
        member, anyone = self._members[name], next(iter(self._members.values())).space(frozenset())
        space = member.space(barriers)
        sites = space.workspace.points[anyone.sites] if place is None else np.array([place])
        room = space.clearance(sites) / (2 * member.robot.radius + MARGINS.robots)
        metres = space.distances(int(space.cells(np.array(start))), space.cells(sites))
        lack = np.maximum(1 - room, 0) ** 2 * SCHEDULE_COSTS.reserve / self._mission.dt
        return sites, lack, metres * self._steps_per_metre[name]

    def _trip(
        self, agenda: Agenda, name: str, goal: Term, time: int, start: complex, time_of: _Clock
    ) -> Trip:
        """Of the ways round a barrier, and through it once it has ended, the one that arrives first."""
        lasting, closed = agenda.lasting[name], []
        for hold in agenda.barriers.get(name, ()):
            first, last = _samples(hold, time_of)
            if first < math.inf and last > time:
                closed.append((last, first, hold.term))
        if not _names_a_place(goal):
            return Trip(time, 0.0, start, lasting, [])
        best, opening, member = None, 0.0, self._members[name]
        closed.sort(key=lambda each: each[0])
        for index in range(len(closed) + 1):
            barriers = (
                lasting.union([term for _, first, term in closed[index:] if first <= time + 1])
                if closed
                else lasting
            )
            metres, site = member.trip(start, goal, barriers)
            steps = min(metres * self._steps_per_metre[name], _NEVER * agenda.steps)
            steps += self._overheads[name] * min(metres / member.primitives.length, 1.0)
            leaving, stays = self._departure(agenda, name, time, site, time_of)
            arrival = max(leaving + steps, opening)
            for last, first, term in closed[index:]:
                if first <= arrival <= last and not self._is_true(name, term, site):
                    arrival = min(last + self._overheads[name] + 1, _NEVER * agenda.steps + arrival)
            if best is None or arrival < best.arrival:
                best = Trip(arrival, steps, site, barriers, stays)
            if index == len(closed) or (opening := closed[index][0] + 1) >= min(best.arrival, agenda.steps):
                break
        assert best is not None
        return best

    def _departure(
        self, agenda: Agenda, name: str, time: int, site: complex | None, time_of: _Clock
    ) -> tuple[float, list[Hold]]:
        """When a robot that is free from `time` on may leave for a site, and the holds that keep it."""
        leaving, stays = float(time), list[Hold]()
        for hold in agenda.stays.get(name, ()):
            first, last = _samples(hold, time_of)
            is_in_force = first <= time + 1 and last > time
            is_in_force &= not (self._travel_together and is_escort(hold, self._mission))
            if is_in_force and not (
                site is not None and is_about_a_place(hold.term) and self._is_true(name, hold.term, site)
            ):
                leaving, stays = max(leaving, min(last, _NEVER * agenda.steps)), [*stays, hold]
        return leaving, stays

    def _is_true(self, name: str, condition: Term, site: complex) -> bool:
        if (condition, site) not in self._holds_at:
            self._holds_at[condition, site] = bool(
                self._members[name].depth(condition, np.array([site]))[0] >= 0
            )
        return self._holds_at[condition, site]


_Clock = Callable[[Event], float]


def _samples(hold: Hold, time_of: _Clock) -> tuple[float, float]:
    last = time_of(hold.end.event) + hold.end.offset
    return time_of(hold.start.event) + hold.start.offset, last if last == math.inf else min(last, hold.last)


@lru_cache(maxsize=4096)
def _names_a_place(goal: Term) -> bool:
    return any(map(is_position, variables_of(goal)))
