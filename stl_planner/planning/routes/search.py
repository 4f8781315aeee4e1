"""A beam search over place, time and what is left of the formula. A move is: go to a site, and stay a while."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from stl_planner.planning.deadline import Deadline
from stl_planner.planning.routes.leg import Leg, Visit
from stl_planner.planning.routes.roadmap import START
from stl_planner.planning.routes.sketch import Outlook, lowest, run_end, span
from stl_planner.planning.routes.terrain import CROWDING, Navigator, Site
from stl_planner.planning.task import Task

_MOST_VARIANTS = 6


@dataclass(frozen=True)
class Pace:
    """How much a search expects of the robot."""

    speed: float
    """The share of top speed. Above 1, it finds routes that the roadmap's detours made look too long."""
    caution: float
    """The share of the time lost in turning and accelerating that is allowed for."""


class Route(NamedTuple):
    visits: tuple[Visit, ...]
    sites: tuple[int, ...]
    effort: float
    is_complete: bool


@dataclass(frozen=True)
class _State:
    route: Route
    now: int
    point: int
    heading: float
    speed: float
    known: list[int]
    outlook: Outlook
    goals: int
    """A bit for each condition that the robot may still have to go to."""

    @cached_property
    def last_opening(self) -> int:
        """The sample before which the last of the goals cannot be met."""
        wanted = self.outlook.wanted
        return max(
            [lowest(wanted[k]) for k in range(self.goals.bit_length()) if self.goals >> k & 1], default=0
        )


class _Move(NamedTuple):
    rank: float
    state: _State
    site: int


def _is_fresh(state: _State, seen: dict[object, list[int]], rivals: int) -> bool:
    """False if enough other routes have got as far as this one, and no later."""
    times = seen[state.route.sites[-1], state.outlook.progress]
    if not state.route.is_complete and sum(time <= state.now for time in times) >= rivals:
        return False
    times.append(state.now)
    return True


class RouteSearch:
    def __init__(self, task: Task, navigator: Navigator, deadline: Deadline) -> None:
        self._task, self._navigator, self._deadline = task, navigator, deadline
        self._terrain = terrain = navigator.terrain
        self._sketch, self._mobility, self._dt = terrain.sketch, terrain.mobility, task.mission.dt
        self._conditions = self._sketch.conditions
        self._sites: list[Site] = []
        self._numbers = cache(self._site_numbers)
        self._distance = cache(self._site_distance)
        self._tree = cache(self._spanning_tree)
        self._left = cache(self._travel_left)
        self._soonest = cache(self._least_seconds)
        self._pace = Pace(1.0, 1.0)

    def routes(self, pace: Pace, width: int) -> list[Route]:
        """Routes that satisfy the sketch, the easiest first; or else the few that came closest."""
        self._pace = pace
        root = self._root()
        if root.route.is_complete and not root.goals:
            return [root.route]
        complete = [root.route] if root.route.is_complete else []
        beam, closest, spare = [root], [root], 2
        allowance, seen = 200 * width, defaultdict[object, list[int]](list)
        for _ in range(2 * self._sketch.steps):
            children, taken = [], Counter[tuple[int, int]]()
            moves = sorted(
                (move for state in beam for move in self._moves(state)), key=lambda move: move.rank
            )
            for move in moves[: 12 * width + 30]:
                if len(children) >= width + 2 or self._deadline.has_passed:
                    break
                key = (move.site, move.state.goals)
                if taken[key] < 1 + width // 8:
                    found = [
                        child for child in self._children(move) if _is_fresh(child, seen, 1 + width // 8)
                    ]
                    allowance -= 1
                    taken[key] += bool(found)
                    children += found
            complete += [child.route for child in children if child.route.is_complete]
            beam = sorted((child for child in children if not child.route.is_complete), key=self._rank)[
                :width
            ]
            closest = sorted(beam + closest, key=lambda state: (state.goals.bit_count(), -state.now))[:3]
            spare -= bool(complete)
            if not beam or spare < 0 or allowance < 0:
                break
            if complete:
                bound = 1.3 * min(route.effort for route in complete)
                beam = [state for state in beam if state.route.effort <= bound]
        return sorted(complete, key=lambda route: route.effort) or [state.route for state in closest]

    def _root(self) -> _State:
        values = dict(zip(self._task.mission.robot.model.states, self._task.start, strict=True))
        velocity = complex(values.get("vx", 0.0), values.get("vy", 0.0))
        heading = values.get("theta", float(np.angle(velocity)))
        known = [self._terrain.truths[START] >> index & 1 for index in range(len(self._conditions))]
        route = Route((), (), 0.0, False)
        state = self._state(route, 0, START, heading, abs(velocity), known)
        if state is None:
            # Hopeless at this pace. A route that is merely late still shows the optimiser where to go.
            everything = [bits | span(1, self._sketch.steps) for bits in known]
            outlook = self._sketch.outlook(known, everything, 0) or Outlook([0] * len(known), (), 0)
            state = _State(
                route, 0, START, heading, abs(velocity), known, outlook, self._goals(outlook, START)
            )
        return state

    def _state(
        self, route: Route, now: int, point: int, heading: float, speed: float, known: list[int]
    ) -> _State | None:
        sketch, truths = self._sketch, self._terrain.truths[point]
        future = span(now + 1, sketch.steps)
        per_second = 1 / (self._dt * self._pace.speed)
        possible, staying = [], []
        for index, bits in enumerate(known):
            if truths >> index & 1:
                possible.append(bits | future)
                staying.append(bits | future)
            else:
                wait = min(self._soonest(point, index) * per_second, sketch.steps)
                possible.append(bits | (future << int(wait) & future))
                staying.append(bits)
        outlook = sketch.outlook(known, possible, now)
        if outlook is None:
            return None
        route = route._replace(is_complete=sketch.holds(staying))
        goals = 0 if route.is_complete else self._goals(outlook, point)
        return _State(route, now, point, heading, speed, known, outlook, goals)

    def _goals(self, outlook: Outlook, point: int) -> int:
        here = self._terrain.truths[point]
        return sum(
            1 << index
            for index, wanted in enumerate(outlook.wanted)
            if wanted and (self._conditions[index].dwells or not here >> index & 1)
        )

    def _site_numbers(self, condition: int) -> list[int]:
        sites = [site for site in self._terrain.sites_of(condition) if self._navigator.ways(site)]
        self._sites += sites
        return list(range(len(self._sites) - len(sites), len(self._sites)))

    def _seconds_to(self, site: int) -> np.ndarray:
        ways = self._navigator.ways(self._sites[site])
        assert ways is not None
        return ways.cost

    def _least_seconds(self, point: int, condition: int) -> float:
        """About the least time in which a condition can come true."""
        if not self._conditions[condition].dwells:
            return 0.0
        costs = [(self._seconds_to(site), self._sites[site].points) for site in self._numbers(condition)]
        least = min([cost[point] - min(cost[points].max(), 1e9) for cost, points in costs], default=math.inf)
        return max(least, 0.0) / self._mobility.top_speed / (1 + CROWDING)

    def _site_distance(self, site: int, condition: int) -> float:
        points = self._sites[site].points
        costs = [np.median(self._seconds_to(other)[points]) for other in self._numbers(condition)]
        return min(float(min(costs, default=0.0)), 1e6) / self._mobility.top_speed

    def _spanning_tree(self, goals: int) -> float:
        rest = [index for index in range(goals.bit_length()) if goals >> index & 1 and self._numbers(index)]
        reach, total = dict.fromkeys(rest, math.inf), 0.0
        while reach:
            nearest = min(reach, key=reach.__getitem__)
            gap = reach.pop(nearest)
            total += gap if gap < math.inf else 0.0
            for other in reach:
                reach[other] = min(
                    reach[other], *[self._distance(site, other) for site in self._numbers(nearest)]
                )
        return total

    def _travel_left(self, site: int, goals: int) -> float:
        """An estimate of the travel from a site through all the goals."""
        nearest = [self._distance(site, index) for index in range(goals.bit_length()) if goals >> index & 1]
        return min(nearest, default=0.0) + self._tree(goals)

    def _rank(self, state: _State) -> float:
        return self._estimate(
            state, state.route.effort, state.now, self._left(state.route.sites[-1], state.goals)
        )

    def _estimate(self, state: _State, effort: float, now: float, left: float) -> float:
        """Half the whole route's driving and half its duration. A wait that cannot be avoided costs nothing."""
        per_step = self._dt * self._pace.speed
        finish = (
            max(now * per_step + left, state.last_opening * per_step) + state.outlook.staleness * per_step
        )
        return (effort + left + finish) / 2 + 0.05 * now * per_step

    def _moves(self, state: _State) -> Iterator[_Move]:
        per_step = self._dt * self._pace.speed
        for index in range(state.goals.bit_length()):
            if state.goals >> index & 1:
                for site in self._numbers(index):
                    travel = self._seconds_to(site).item(state.point) / self._mobility.top_speed
                    if travel < math.inf:
                        then = max(state.now + travel / per_step, lowest(state.outlook.wanted[index]))
                        left = self._left(site, state.goals & ~(1 << index))
                        yield _Move(
                            self._estimate(state, state.route.effort + travel, then, left), state, site
                        )

    def _children(self, move: _Move) -> Iterator[_State]:
        """The plain move; and, where it breaks something, the same with a detour or a later start."""
        state, site = move.state, self._sites[move.site]
        pending, tried = [(0, state.now)], set()
        while pending and len(tried) < _MOST_VARIANTS:
            kept, depart = variant = pending.pop(0)
            leg = self._navigator.leg(state.point, site, kept)
            if leg is None or variant in tried:
                continue
            tried.add(variant)
            for visit in self._visits(state, site.condition, leg, depart):
                known = list(state.known)
                leg.record(known, visit, state.now)
                child = self._child(state, move.site, visit, known)
                is_progress = child is not None and (
                    child.route.is_complete
                    or child.outlook.progress != state.outlook.progress
                    or self._conditions[site.condition].is_scheduled
                )
                if child is not None and is_progress:
                    yield child
                pending += self._remedies(state, site.condition, visit, known, kept, not is_progress)

    def _visits(self, state: _State, goal: int, leg: Leg, depart: int) -> Iterator[Visit]:
        steps, effort = 0, 0.0
        if len(leg.points) > 1:
            mobility, cruise = self._mobility, leg.length / leg.seconds
            speed = state.speed if depart == state.now else 0.0
            lost = mobility.setting_off(state.heading, speed, leg.first_bearing, leg.length, cruise)
            lost += sum(
                mobility.setting_off(0, cruise, bend, leg.length, cruise) for bend in leg.bends if bend > 0.6
            )
            lost += leg.zones * self._dt / 2
            if max(self._conditions[goal].dwells, default=1) > 0:
                lost += min(
                    cruise / mobility.acceleration / 2, math.sqrt(leg.length / mobility.acceleration) / 2
                )
            effort = leg.seconds + lost
            steps = max(
                1, math.ceil((leg.seconds / self._pace.speed + lost * self._pace.caution) / self._dt - 0.3)
            )
        arrive, last = depart + steps, self._sketch.steps
        wanted = state.outlook.wanted[goal] >> arrive << arrive
        if not wanted:
            return
        first, condition = lowest(wanted), self._conditions[goal]
        leaves = {
            first + dwell + (goal in self._terrain.speed_bound and not dwell) for dwell in condition.dwells
        }
        if condition.is_scheduled:
            leaves |= {max(arrive, state.now + 1), run_end(wanted, first)}
        if steps == 0 and first == state.now + 1 and 0 in condition.dwells and state.route.visits:
            # Staying on is a move too: briefly, or for as long as it helps, but not again and again.
            before = state.route.visits[-1]
            leaves = (
                set()
                if before.arrive == before.depart and len(state.route.visits) > 1 and before.leg is leg
                else {first + 1, run_end(wanted, first)}
            )
        for leave in sorted({min(leave, last) for leave in leaves}):
            yield Visit(leg, depart, arrive, leave, effort)

    def _child(self, state: _State, site: int, visit: Visit, known: list[int]) -> _State | None:
        route, leg = state.route, visit.leg
        route = Route((*route.visits, visit), (*route.sites, site), route.effort + visit.effort, False)
        moved = visit.arrive > visit.depart
        speed = leg.length / leg.seconds if moved and visit.leave == visit.arrive else 0.0
        return self._state(
            route, visit.leave, leg.end, leg.last_bearing if moved else state.heading, speed, known
        )

    def _remedies(
        self, state: _State, goal: int, visit: Visit, known: list[int], kept: int, has_failed: bool
    ) -> list[tuple[int, int]]:
        """Variants, as (conditions to keep, departure), that avoid what this visit broke."""
        during = span(state.now + 1, visit.leave)
        avoid, delays = [], []
        for index, wanted in enumerate(state.outlook.wanted):
            broken = wanted & during & ~known[index]
            if broken and self._conditions[index].is_held and visit.leg.at_start >> index & 1:
                if not kept >> index & 1:
                    avoid.append(1 << index)
                delays.append(run_end(wanted, lowest(broken)) + 1 - lowest(during & ~known[index]))
        variants = [(kept | sum(avoid), visit.depart)] if avoid else []
        if has_failed:
            variants += [(kept | bit, visit.depart) for bit in avoid[:3] if len(avoid) > 1]
            early = lowest(state.outlook.wanted[goal] >> visit.arrive)
            variants += [(kept, visit.depart + delay) for delay in sorted({*delays, early}) if delay > 0]
        return [variant for variant in variants if variant[1] < self._sketch.steps]
