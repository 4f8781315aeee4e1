"""Offers brisk guesses: forwards, by the wider way where time allows, and as early as is comfortable."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.logic.term import Term, all_of, variables_of
from stl_planner.minmax import fold
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.boolean_monitor import indices
from stl_planner.planning.guess.brisk.drive import DrivenLeg, driven_legs, headings_along
from stl_planner.planning.guess.brisk.options import BRISK, SMOOTHING
from stl_planner.planning.guess.brisk.schedule import BriskSchedule
from stl_planner.planning.guess.brisk.smoothing import evenly_spaced, smoothed
from stl_planner.planning.guess.brisk.speed_profile import Path
from stl_planner.planning.guess.finder import Round, RouteFinder
from stl_planner.planning.guess.leg import Leg, Visit
from stl_planner.planning.guess.moves import Route, SpeedAssumption
from stl_planner.planning.guess.placement import placed, points_at
from stl_planner.planning.guess.route_options import GUESSES
from stl_planner.planning.guess.sampler import BLOCKED
from stl_planner.planning.guess.schedule import relaxed
from stl_planner.planning.guess.steering import reversing
from stl_planner.planning.guess.trajectory import braking, gear_choices, with_headings

_CAUTIOUS = SpeedAssumption(speed=0.9, caution=1.6)
_TURN_PRICE = 1e-4
"""Robustness for a radian. Of equally good headings the nearest is taken."""


class BriskRouteFinder(RouteFinder):
    """Its first round seeks a route that leaves time for a hold-up: by wide ways, or else by any."""

    reversing_cost = BRISK.reversing_cost

    def __init__(self, problem: PlanningProblem, deadline: Deadline) -> None:
        super().__init__(problem, deadline)
        self._goal_variables = variables_of(all_of(*[each.term for each in self.monitor.conditions]))
        self._path_of, self._schedule_of = cache(self._path), cache(self._brisk_schedule)

    def rounds(self) -> Iterator[Iterator[Floats]]:
        yield self._by_spare_time()
        yield from super().rounds()

    def _by_spare_time(self) -> Iterator[Floats]:
        """Each route with time in reserve as it is found, and then the others, the most spare time first.

        One that all but touches something comes last, if a wider one is in time.
        """
        first, others, most, has_wide = self._schedule()[0], [], -math.inf, False
        for way in BRISK.ways:
            if way.more_spare and not -math.inf < most < BRISK.reserve:
                continue
            style = replace(
                first.style, reversing_cost=BRISK.manoeuvring_cost, clearance=BRISK.full_speed_clearance
            )
            style = replace(style, goal_depth=way.goal_depth, narrow_cost=way.narrow_cost)
            pace = SpeedAssumption(1.0, 1.0, hold_up=most + way.more_spare if way.more_spare else 0.0)
            # The search is more hopeful than the speed profile, so no route of it may fit.
            pace = _CAUTIOUS if way.more_spare and most < 0 else pace
            width = BRISK.spare_time_width if way.more_spare else first.width
            self._round = Round(1, style, pace, width)
            for route in self.search(1, style).routes(pace, width)[: BRISK.routes_compared]:
                if route.is_complete:
                    spare, is_tight = self._spare(route), self._is_tight(route)
                    has_wide |= spare >= BRISK.least_spare and not is_tight
                    spare = -math.inf if is_tight and has_wide else spare
                    most = max(most, spare)
                    if spare >= BRISK.reserve:
                        yield from self._guesses([route], 1)
                    others.append((spare - way.handicap, route))
        for _, route in sorted(others, key=lambda other: -other[0]):
            yield from self._guesses([route], 1, gear_count=2)

    def other_orders(self) -> Iterator[Floats]:
        """Only those that leave the reserve, since ending sooner is not worth a nearer deadline."""
        if self._latest is self and self.has_other_orders:
            fineness, style, pace, _ = self._round
            routes = self.search(fineness, style).routes(pace, GUESSES.other_orders_width)
            for route in routes[: BRISK.routes_compared]:
                if route.is_complete and self._spare(route) >= BRISK.reserve:
                    yield from self._guesses([route], fineness, gear_count=1)

    def _spare(self, route: Route) -> float:
        schedule = self._best_schedule(route)
        return schedule.spare if schedule.legs else BRISK.reserve

    def _is_tight(self, route: Route) -> bool:
        legs = self._best_schedule(route).legs.values()
        return any(leg.path.clearance.min() < BRISK.least_clearance for leg in legs)

    def _best_schedule(self, route: Route) -> BriskSchedule:
        gears = gear_choices(self.problem, self.kinematics, list(route.visits), 1, self.reversing_cost)[0][1]
        return self._schedule_of(route, gears, self._round.fineness)

    def _brisk_schedule(self, route: Route, gears: tuple[bool, ...], fineness: int) -> BriskSchedule:
        visits = list(route.visits)
        legs = driven_legs(self.problem, self.kinematics, visits, gears, self._path_of, self._heading_at)
        return BriskSchedule(visits, legs, self._labelled_roadmap(fineness), self.problem.mission.dt)

    def _guess(self, route: Route, gears: tuple[bool, ...], fineness: int) -> Floats:
        problem, kinematics, dt = self.problem, self.kinematics, self.problem.mission.dt
        schedule = self._schedule_of(route, gears, fineness)
        if route.is_complete and not schedule.legs and problem.start_is_measured:
            # With nowhere to go, a moving robot stays where it comes to rest, and does not back up.
            return braking(problem)
        visits = schedule.earliest() if route.is_complete and schedule.legs else None
        self.has_hurried |= bool(schedule.legs) and not schedule.is_at_ease
        visits = visits or relaxed(route, self._labelled_roadmap(fineness), dt, schedule.comfortable_steps)
        timed = {visits[index]: leg for index, leg in schedule.legs.items() if index < len(visits)}
        guess = self._along(visits, gears, fineness, lambda visit: self._samples(visit, timed[visit]))
        robot = problem.mission.robot
        if robot.heading is not None and kinematics.turning_radius == 0 and not robot.structure.is_holonomic:
            return with_headings(problem, guess, headings_along(problem, kinematics, list(timed.items())))
        return guess

    def _samples(self, visit: Visit, leg: DrivenLeg) -> Floats:
        """The (steps + 1, 2) positions from a visit's departure to its arrival."""
        steps, points = visit.arrive - visit.depart, as_rows(np.pad(leg.path.points, 1, mode="edge"))
        passed = leg.passed(steps * self.problem.mission.dt) / self.problem.mission.dt
        return points_at(placed(points, passed, steps, self._shortfall(visit.leg)), passed, points)

    def _path(self, leg: Leg) -> Path:
        """A leg, smoothed, with what limits the speed along it."""
        problem, condition = self.problem, self._kept_on(leg)
        clearance = partial(self._clearance, condition)
        lower, upper = (bound[problem.mission.robot.position] for bound in problem.state_bounds)

        def within_limits(points: Floats) -> Floats:
            return np.minimum(clearance(points), np.minimum(points - lower, upper - points).min(axis=1))

        points = leg.points @ [1, 1j]
        if not leg.is_curve:
            points = smoothed(points, within_limits)
        spacing = min(
            SMOOTHING.spacing, self.kinematics.top_speed * problem.mission.dt / BRISK.points_per_step
        )
        points = evenly_spaced(points, spacing, BRISK.points_per_step * SMOOTHING.most_points)
        rows = as_rows(points)

        def speed_limit(leaf: Term) -> Floats:
            holds = self._sampler.atom_depth(leaf, rows) >= 0
            return np.where(holds, self._sampler.speed_limit(leaf, rows), BLOCKED)

        limits = np.full(len(rows), fold(condition, speed_limit))
        limits[limits < 0] = math.inf
        if leg.is_curve:
            backwards = np.flatnonzero(reversing(points, leg.first_bearing))
            limits[backwards] = np.minimum(limits[backwards], self.kinematics.backward)
        return Path(points, clearance(rows), limits, self._goals_on(leg, rows))

    def _goals_on(self, leg: Leg, points: Floats) -> dict[int, Bools]:
        """Where the goals at a leg's two ends hold with a margin, if the position decides them."""
        goals = {}
        for index in indices((leg.at_start | leg.at_end) & ~leg.throughout):
            condition = self.monitor.conditions[index]
            if condition.dwells and variables_of(condition.term) <= set("xy"):
                depths = self._sampler.depth(condition.term, points)
                goals[index] = depths >= np.clip(depths[[0, -1]].max() / 2, 0, BRISK.goal_margin)
        return goals

    def _clearance(self, condition: Term, points: Floats) -> Floats:
        roadmap = self._labelled_roadmap(self._round.fineness).roadmap
        return np.minimum(self._sampler.depth(condition, points), roadmap.map_clearance(points))

    def _heading_at(self, leg: Leg, arriving: float) -> float:
        """The heading at a leg's end that best meets the goals there, or `arriving` if they ask for none."""
        if self.problem.mission.robot.heading not in self._goal_variables:
            return arriving
        turns = np.linspace(-math.tau, math.tau, BRISK.headings)
        roadmap = self._labelled_roadmap(self._round.fineness)
        robustness = roadmap.robustness_facing(leg.goal, leg.end, arriving + turns)
        scores = np.minimum(robustness, BRISK.heading_margin) - _TURN_PRICE * np.abs(turns)
        return arriving + float(turns[scores.argmax()])
