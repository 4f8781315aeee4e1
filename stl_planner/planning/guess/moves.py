"""The successors in the route search. A move drives to a site and stays there for some samples."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.boolean_monitor import Obligations, lowest, run_end, span
from stl_planner.planning.guess.cost_to_go import CostToGo
from stl_planner.planning.guess.leg import SHARP_BEND, Leg, Visit
from stl_planner.planning.guess.roadmap import START
from stl_planner.planning.guess.shortest_paths import ShortestPaths

_MOST_VARIANTS = 6
"""How many detours and later starts are tried for one move."""
_MOST_SINGLE_DETOURS = 3
"""How many of the conditions that a move broke are also avoided one at a time."""
_ROUNDED_DOWN = 0.3
"""The share of a step by which a leg may overrun without being given another."""


class SpeedAssumption(NamedTuple):
    """How much a search expects of the robot."""

    speed: float
    """The share of top speed. Above 1, it finds routes that the roadmap's detours made look too long."""
    caution: float
    """The share of the time lost in turning and accelerating that is allowed for."""
    hold_up: float = 0.0
    """The seconds by which the robot is taken to be held up on its first leg."""


class Route(NamedTuple):
    """Timed visits to sites. `effort` is the seconds of driving that they need at top speed."""

    visits: tuple[Visit, ...]
    sites: tuple[int, ...]
    effort: float
    is_complete: bool


class SearchNode(NamedTuple):
    """The end of a route. `known` holds each condition's truth up to the sample `now`."""

    route: Route
    now: int
    point: int
    heading: float
    speed: float
    known: list[int]
    obligations: Obligations
    goals: int
    """A bit for each condition that the robot may still have to go to."""


class Moves:
    """Generates the nodes of the route search, for one assumption about the robot's speed."""

    def __init__(
        self, problem: PlanningProblem, paths: ShortestPaths, cost_to_go: CostToGo, pace: SpeedAssumption
    ) -> None:
        self._problem, self._paths, self._cost_to_go, self._pace = problem, paths, cost_to_go, pace
        self._labelled_roadmap = labelled_roadmap = paths.labelled_roadmap
        self._monitor, self._kinematics, self._dt = (
            labelled_roadmap.monitor,
            labelled_roadmap.kinematics,
            problem.mission.dt,
        )
        self._conditions = labelled_roadmap.monitor.conditions

    def root(self) -> SearchNode:
        """The empty route, at the robot's start."""
        robot, start = self._problem.mission.robot, self._problem.start
        vx, vy = robot.coasting_velocity(start)
        heading = math.atan2(vy, vx) if robot.heading is None else robot.pose_at(start).yaw
        speed = math.hypot(vx, vy)
        known, route = self._labelled_roadmap.known_at_start(), Route((), (), 0.0, False)
        node = self._node(route, 0, START, heading, speed, known)
        if node is not None:
            return node
        # Hopeless at this pace. A route that is merely late still shows the optimiser where to go.
        everything = [bits | span(1, self._monitor.steps) for bits in known]
        obligations = self._monitor.obligations(known, everything, 0) or Obligations([0] * len(known), (), 0)
        return SearchNode(
            route, 0, START, heading, speed, known, obligations, self._goals(obligations, START)
        )

    def children(self, node: SearchNode, site: int) -> Iterator[SearchNode]:
        """The plain move; and, where it breaks something, the same with a detour or a later start."""
        target = self._cost_to_go.sites[site]
        goal, goes_on = target.condition, node.goals.bit_count() > 1
        pending, tried = [(0, node.now)], set[tuple[int, int]]()
        while pending and len(tried) < _MOST_VARIANTS:
            kept, depart = variant = pending.pop(0)
            leg = (
                None if variant in tried else self._paths.leg(node.point, target, kept, node.heading, goes_on)
            )
            if leg is None:
                continue
            tried.add(variant)
            for visit in self._visits(node, site, leg, depart):
                known = list(node.known)
                leg.record(known, visit, node.now)
                child = self._child(node, site, visit, known)
                has_helped = child is not None and (
                    child.route.is_complete
                    or child.obligations.progress != node.obligations.progress
                    or self._conditions[goal].is_scheduled
                    # The left side of an until is begun, though that shows only once it is met.
                    or (self._conditions[goal].is_held and visit.arrive > visit.depart)
                )
                if child is not None and has_helped:
                    yield child
                pending += self._remedies(node, goal, visit, known, kept, not has_helped)

    def _node(
        self, route: Route, now: int, point: int, heading: float, speed: float, known: list[int]
    ) -> SearchNode | None:
        monitor, labels = self._monitor, self._labelled_roadmap.labels[point]
        future, per_second = span(now + 1, monitor.steps), 1 / (self._dt * self._pace.speed)
        possible, staying = [], []
        for index, bits in enumerate(known):
            if labels >> index & 1:
                possible.append(bits | future)
                staying.append(bits | future)
            else:
                wait = min(self._cost_to_go.soonest(point, index) * per_second, monitor.steps)
                possible.append(bits | (future << int(wait) & future))
                staying.append(bits)
        obligations = monitor.obligations(known, possible, now)
        if obligations is None:
            return None
        if monitor.holds(staying):
            return SearchNode(
                route._replace(is_complete=True), now, point, heading, speed, known, obligations, 0
            )
        return SearchNode(
            route, now, point, heading, speed, known, obligations, self._goals(obligations, point)
        )

    def _goals(self, obligations: Obligations, point: int) -> int:
        here, goals = self._labelled_roadmap.labels[point], 0
        for index, wanted in enumerate(obligations.wanted):
            if wanted and (self._conditions[index].dwells or not here >> index & 1):
                goals |= 1 << index
        return goals

    def _seconds_lost(self, node: SearchNode, goal: int, leg: Leg, depart: int) -> float:
        kinematics, cruise = self._kinematics, leg.length / leg.seconds
        speed = node.speed if depart == node.now else 0.0
        lost = kinematics.setting_off(node.heading, speed, leg.first_bearing, leg.length, cruise)
        lost += sum(
            [kinematics.setting_off(0, cruise, b, leg.length, cruise) for b in leg.bends if b > SHARP_BEND]
        )
        if max(self._conditions[goal].dwells, default=1) > 0:
            lost += min(cruise / kinematics.acceleration, math.sqrt(leg.length / kinematics.acceleration)) / 2
        return lost + leg.zones * self._dt / 2

    def _visits(self, node: SearchNode, site: int, leg: Leg, depart: int) -> list[Visit]:
        goal, route = self._cost_to_go.sites[site].condition, node.route
        steps, effort = 0, 0.0
        if len(leg.points) > 1:
            lost = self._seconds_lost(node, goal, leg, depart)
            effort = leg.seconds + lost
            seconds = leg.seconds / self._pace.speed + lost * self._pace.caution
            seconds += self._pace.hold_up * (route.effort == 0)
            steps = max(1, math.ceil(seconds / self._dt - _ROUNDED_DOWN))
        arrive = depart + steps
        wanted = node.obligations.wanted[goal] >> arrive << arrive
        if not wanted:
            return []
        first, condition = lowest(wanted), self._conditions[goal]
        must_stop = goal in self._labelled_roadmap.speed_limited
        leaves = {first + max(dwell, must_stop) for dwell in condition.dwells}
        if condition.is_scheduled:
            leaves |= {max(arrive, node.now + 1), run_end(wanted, first)}
        if steps == 0 and first == node.now + 1 and route.sites[-1:] == (site,):
            # Staying on is a move too: briefly, or for as long as it helps, but not again and again.
            leaves = set() if route.sites[-2:-1] == (site,) else {first + 1, run_end(wanted, first)}
        last = self._monitor.steps
        ends = sorted({min(k, last) for k in leaves})
        visits = [Visit(leg, depart, arrive, leave, effort) for leave in ends]
        if steps and self._wait_breaks(node, leg, arrive, first):
            # The wait can also be spent on the way.
            visits += [Visit(leg, depart, first, leave, effort) for leave in ends if leave >= first]
        return visits

    def _wait_breaks(self, node: SearchNode, leg: Leg, arrive: int, until: int) -> bool:
        """Whether a wait at a leg's end breaks a condition that may have to hold, as a trigger's negation."""
        waiting = span(arrive, until - 1)
        return any(
            wanted & waiting and self._conditions[index].is_held and not leg.at_end >> index & 1
            for index, wanted in enumerate(node.obligations.wanted if waiting else ())
        )

    def _child(self, node: SearchNode, site: int, visit: Visit, known: list[int]) -> SearchNode | None:
        route, leg = node.route, visit.leg
        route = Route((*route.visits, visit), (*route.sites, site), route.effort + visit.effort, False)
        moved = visit.arrive > visit.depart
        speed = leg.length / leg.seconds if moved and visit.leave == visit.arrive else 0.0
        return self._node(
            route, visit.leave, leg.end, leg.last_bearing if moved else node.heading, speed, known
        )

    def _remedies(
        self, node: SearchNode, goal: int, visit: Visit, known: list[int], kept: int, has_failed: bool
    ) -> list[tuple[int, int]]:
        """Variants, as (conditions to keep, departure), that avoid what this visit broke."""
        during = span(node.now + 1, visit.leave)
        avoid, delays = [], []
        for index, wanted in enumerate(node.obligations.wanted):
            broken = wanted & during & ~known[index]
            if broken and self._conditions[index].is_held and visit.leg.at_start >> index & 1:
                if not kept >> index & 1:
                    avoid.append(1 << index)
                delays.append(run_end(wanted, lowest(broken)) + 1 - lowest(during & ~known[index]))
        variants = [(kept | sum(avoid), visit.depart)] if avoid else []
        early = lowest(node.obligations.wanted[goal] >> visit.arrive)
        if has_failed:
            variants += [(kept | bit, visit.depart) for bit in avoid[:_MOST_SINGLE_DETOURS] if len(avoid) > 1]
            variants += [(kept, visit.depart + delay) for delay in sorted({*delays, early}) if delay > 0]
        elif self._wait_breaks(node, visit.leg, visit.arrive, visit.arrive + early):
            variants.append((kept, visit.depart + early))
        return [variant for variant in variants if variant[1] < self._monitor.steps]
