"""Offers first guesses for a problem, in rounds from the quick and likely to the thorough."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import TRUE, all_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.beam_search import RouteSearch
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor, indices
from stl_planner.planning.guess.labelled_roadmap import LabelledRoadmap
from stl_planner.planning.guess.leg import Visit
from stl_planner.planning.guess.moves import Route, SpeedAssumption
from stl_planner.planning.guess.pieces import PositionPieces
from stl_planner.planning.guess.roadmap import Roadmap
from stl_planner.planning.guess.route_options import BEAM, GUESSES
from stl_planner.planning.guess.sampler import PredicateSampler
from stl_planner.planning.guess.schedule import relaxed
from stl_planner.planning.guess.shortest_paths import PathOptions, ShortestPaths
from stl_planner.planning.guess.trajectory import along_visits, gear_choices, leg_samples
from stl_planner.robots.kinematics import KinematicLimits


class Round(NamedTuple):
    """The settings of one beam search."""

    fineness: int
    """How many times the usual number of points the roadmap has."""
    style: PathOptions
    pace: SpeedAssumption
    width: int


_EASY = SpeedAssumption(speed=0.85, caution=1.0)
_BRISK = SpeedAssumption(speed=1.0, caution=0.7)
_BOLD = SpeedAssumption(speed=1.15, caution=0.2)
_RECKLESS = SpeedAssumption(speed=1.6, caution=0.0)
_PLAIN, _SKIMMING = PathOptions(), PathOptions(goal_depth=0.1, clearance=0.05)
_ROUNDS = [
    Round(1, _PLAIN, _EASY, width=3),
    Round(1, _PLAIN, _BRISK, width=10),
    Round(1, _SKIMMING, _BOLD, width=24),
    Round(4, _PLAIN, _BRISK, width=24),
    Round(4, _SKIMMING, _BOLD, width=48),
    Round(4, _SKIMMING, _RECKLESS, width=16),
    Round(16, _SKIMMING, _BOLD, width=8),
    Round(1, replace(_SKIMMING, may_collide=True), _RECKLESS, width=8),
]
"""Each round asks more of the robot, or of the computer: tight deadlines first, and then narrow gaps."""


class RouteFinder:
    """Turns routes into guesses, each as (samples, variables). It never offers the same one twice."""

    def __init__(self, problem: PlanningProblem, deadline: Deadline) -> None:
        self._problem, self._deadline = problem, deadline
        self.kinematics = KinematicLimits.of(problem.mission.robot)
        self._monitor, self._sampler = (
            BooleanMonitor(problem.term, problem.steps),
            PredicateSampler(problem, self.kinematics),
        )
        self._pieces, self._samples_of = PositionPieces(problem.mission), cache(self._place_samples)
        self._labelled_roadmap = cache(self._build_labelled_roadmap)
        self.search = cache(self._build_search)
        """The beam search on the roadmap of a given fineness, with paths of a given style."""
        self._offered: set[tuple[object, ...]] = set()
        self._states_offered: list[Floats] = []
        self._round = _ROUNDS[0]
        self._closest: list[tuple[Route, int]] = []

    def _build_labelled_roadmap(self, fineness: int) -> LabelledRoadmap:
        roadmap = Roadmap(
            self._problem, self._monitor, self._sampler, self._pieces, self.kinematics, fineness
        )
        return LabelledRoadmap(roadmap, self._monitor, self._sampler, self.kinematics)

    def _build_search(self, fineness: int, style: PathOptions) -> RouteSearch:
        return RouteSearch(
            self._problem, ShortestPaths(self._labelled_roadmap(fineness), style), self._deadline
        )

    def rounds(self) -> Iterator[Iterator[Floats]]:
        """Each round's guesses, the most promising first. A round that finds no whole route offers none."""
        for self._round in _ROUNDS:
            fineness, style, pace, width = self._round
            if self._deadline.has_passed:
                return
            routes = self.search(fineness, style).routes(pace, width)
            if not routes[0].is_complete:
                self._closest.append((routes[0], fineness))
            yield self._guesses([route for route in routes if route.is_complete], fineness)

    def partial(self) -> Iterator[Floats]:
        """Guesses along the routes that came closest, in the rounds that found no whole one."""
        for route, fineness in reversed(self._closest):
            yield from self._guesses([route], fineness)

    def other_orders(self) -> Iterator[Floats]:
        """More routes like those of the last round, from a wider search."""
        fineness, style, pace, width = self._round
        search = self.search(fineness, style)
        wider = GUESSES.other_orders_width
        routes = search.routes(pace, wider) if search.was_crowded and width < wider else []
        return self._guesses([route for route in routes if route.is_complete], fineness)

    def other_ways(self, plan: Floats) -> Iterator[Floats]:
        """Routes that keep away from a plan's path, or give obstacles a wider berth."""
        fineness, style, pace, _ = self._round
        path = plan[:, self._problem.mission.robot.position]
        avoided_points = tuple(map(tuple, np.vstack([path, (path[1:] + path[:-1]) / 2]).tolist()))
        if np.isfinite(self._labelled_roadmap(fineness).invariant.depth).any():
            for other in (
                replace(style, avoided_points=avoided_points),
                replace(style, clearance=GUESSES.wide_berth),
            ):
                route = self.search(fineness, other).routes(pace, GUESSES.other_ways_width)[0]
                if route.is_complete:
                    yield from self._guesses([route], fineness, gear_count=1)

    def _guesses(
        self, routes: list[Route], fineness: int, gear_count: int = GUESSES.gears_per_route
    ) -> Iterator[Floats]:
        problem, kinematics = self._problem, self.kinematics
        offers = []
        for route in routes[: GUESSES.routes_per_round]:
            if route.effort <= BEAM.most_detour * routes[0].effort + problem.mission.dt:
                for turning, gears in gear_choices(problem, kinematics, list(route.visits), gear_count):
                    seconds = turning / min(kinematics.turn_rate, GUESSES.fastest_turn)
                    offers.append((route.effort + GUESSES.turning_weight * seconds, route, gears))
        timed: dict[int, list] = {}
        for _, route, gears in sorted(offers, key=lambda offer: offer[0]):
            key = (gears, *[(visit.leg.points.tobytes(), visit.depart) for visit in route.visits])
            if key not in self._offered:
                self._offered.add(key)
                if id(route) not in timed:
                    timed[id(route)] = relaxed(route, self._labelled_roadmap(fineness))
                visits = timed[id(route)]
                guess = along_visits(problem, visits, gears[: len(visits)], self._samples_of)
                if self._is_new(guess):
                    yield guess

    def _place_samples(self, visit: Visit) -> Floats:
        mission, monitor = self._problem.mission, self._monitor
        kept = [monitor.conditions[index] for index in indices(visit.leg.throughout)]
        condition = all_of(monitor.invariant, *[each.term for each in kept if each.is_held])
        shortfall = partial(self._pieces.shortfall, condition if mission.safety == "continuous" else TRUE)
        return leg_samples(visit, mission.dt, self.kinematics, shortfall)

    def _is_new(self, guess: Floats) -> bool:
        """Routes that differ only in which visits they name, and not in where they go, are one guess."""
        states = guess[:, : len(self._problem.start)]
        alike = GUESSES.alike_spacings * self._labelled_roadmap(self._round.fineness).roadmap.spacing
        if any(np.abs(states - other).max() < alike for other in self._states_offered):
            return False
        self._states_offered.append(states)
        return True
