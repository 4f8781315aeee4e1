"""Finds one robot's next leg. Where that is blocked, it goes round, steps aside or pushes on."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.free_space import CostToGo, Depth, FreeSpace, Place
from stl_planner.planning.team.leg import Leg, LegSearch, Target
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.options import MARGINS, ROUTE_COSTS
from stl_planner.planning.team.traffic import Traffic

_PUSHING = 0.03
"""The share of the cost of a collision for a robot that would else be late. The other then gives way."""
_DELAY = 1.5
"""By how much a leg may take longer than its shortest way, among other robots."""
_OVERRUN = 0.15
"""The share of the time to its deadline by which a leg is still sought past that."""


class Goal(NamedTuple):
    """What a robot makes for: any point where `depth` is positive. Times are in samples."""

    depth: Depth
    place: Place
    deadline: int
    stays_until: Callable[[int], int]
    """From the arrival to the end of the wait there."""
    may_overrun: bool = False
    """Whether it is worth knowing how late the robot is, however late that is."""


class LegPlanner:
    """For one robot among the given traffic. `width` is that of the beam."""

    def __init__(
        self, member: Member, space: FreeSpace, traffic: Traffic, width: int, deadline: Deadline
    ) -> None:
        self._member, self._space, self._traffic = member, space, traffic
        self._width, self._deadline, self._steps = width, deadline, member.problem.steps

    def waited(self, start: Leg, until: int, most: float = ROUTE_COSTS.conflict) -> Leg:
        """`start`, and a wait until a sample if the robot stands and that costs less than `most`."""
        until = min(until, self._steps)
        if until <= start.end or not self._member.primitives.can_stop(start.last.speed)[0]:
            return start
        is_free = self._traffic.standing(start.end, until, start.last)[0] < most
        return start.until(until) if is_free else start

    def to_goal(self, start: Leg, goal: Goal, yields_for: int | None = None) -> Leg:
        """What follows `start`. A robot that `yields_for` some steps first waits so long in an open place."""
        passing = 2 * self._member.problem.team.radius + MARGINS.least_between_robots
        if yields_for is not None and (aside := self._aside(start, passing)).complete:
            start = self.waited(aside, aside.end + yields_for)
        latest = (
            goal.deadline + math.ceil(_OVERRUN * (goal.deadline - start.end)) + self._member.primitives.stride
        )
        ways, parked = self._ways(start, goal.place)
        give_up = self._steps if goal.may_overrun else latest
        target = Target(goal.depth, goal.place.depth, ways, goal.deadline, give_up, goal.stays_until)

        def is_good(leg: Leg) -> bool:
            return (
                leg.complete
                and leg.end <= goal.deadline
                and not self._obstructions(leg, goal.stays_until(leg.end))
            )

        best = self._search(start, target)
        if is_good(best) or self._traffic.is_empty:
            return best
        # The shortest way, or the nearest part of the goal, may be one that another robot blocks.
        pushed = (
            best if best.end <= goal.deadline and best.complete else self._search(start, target, _PUSHING)
        )
        if taken := self._obstructions(pushed, goal.stays_until(pushed.end)):
            best = min(
                best,
                self._search(start, target._replace(ways=self._space.cost_to_go(goal.place, parked + taken))),
                key=_cost,
            )
        if taken and not is_good(best) and (aside := self._aside(start)).complete and aside.end > start.end:
            best = min(best, self._search(aside, target), key=_cost)
        is_late = not best.complete or (best.end > goal.deadline and not goal.may_overrun)
        return pushed if is_late and pushed.complete and pushed.end <= goal.deadline else best

    def to_rest(self, start: Leg, may_leave: bool) -> Leg:
        """What follows `start`, up to a place where the robot can stay. If it `may_leave`, it makes way."""
        gap = self._traffic.off_the_ways(None, start.last.position)[0] + MARGINS.least_between_robots
        if (
            may_leave
            and gap < 0
            and not self._obstructions(aside := self._aside(start, until=self._steps), self._steps)
            and aside.complete
        ):
            return aside
        if self.waited(start, self._steps, ROUTE_COSTS.clearance).end == self._steps:
            return start
        best = self._search(start, None)
        if may_leave and self._obstructions(best, self._steps):
            return min(best, self._aside(start, until=self._steps), key=_cost)
        return best

    def _ways(self, start: Leg, place: Place) -> tuple[CostToGo, list[tuple[complex, float]]]:
        """The shortest ways to a place, round the robots that will have come to rest; and those as discs."""
        ways, cells = (
            self._member.ways_to(place, self._space),
            self._space.cells(start.last.position).tolist(),
        )
        steps = ways.metres[cells[0]] / self._member.primitives.speed / self._member.problem.mission.dt
        parked = self._traffic.parked(start.end + int(min(_DELAY * steps, self._steps)))
        while parked and ways.following[cells[-1]] != cells[-1]:
            cells.append(ways.following[cells[-1]])
        is_blocked = any(np.abs(ways.points[cells] - centre).min() < radius for centre, radius in parked)
        return self._space.cost_to_go(place, parked) if is_blocked else ways, parked

    def _aside(self, start: Leg, room: float = 0.0, until: int = 0) -> Leg:
        """On to the nearest place off the others' ways that has so many metres of `room` round the disc."""

        def depth(points: np.ndarray) -> Floats:
            return np.minimum(
                self._traffic.off_the_ways(start.end, points), self._space.clearance(points) - room
            )

        place = self._space.place(depth)
        if place.depth <= 0:
            return start._replace(cost=math.inf, complete=False)
        ways = self._space.cost_to_go(place)
        return self._search(
            start, Target(depth, place.depth / 2, ways, self._steps, self._steps, lambda at: max(at, until))
        )

    def _search(self, start: Leg, target: Target | None, weight: float = 1.0) -> Leg:
        search = LegSearch(self._member, self._space, self._traffic.weighted(weight), target, self._deadline)
        return start.followed_by(search.run(start.end, start.last, self._width))

    def _obstructions(self, leg: Leg, until: int) -> list[tuple[complex, float]]:
        return self._traffic.obstructions(leg.start, leg.until(until).states.position)


def _cost(leg: Leg) -> float:
    return leg.cost
