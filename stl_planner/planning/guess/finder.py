"""Offers first guesses for a problem, in rounds from the quick and likely to the thorough."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import TRUE, Kind, Term, all_of, atoms_of, clauses_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.beam_search import RouteSearch
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor, indices
from stl_planner.planning.guess.labelled_roadmap import LabelledRoadmap
from stl_planner.planning.guess.leg import Leg, Visit
from stl_planner.planning.guess.moves import Route, SpeedAssumption
from stl_planner.planning.guess.pieces import PositionPieces
from stl_planner.planning.guess.placement import Shortfall
from stl_planner.planning.guess.restrictions import restrictions, within_limits
from stl_planner.planning.guess.roadmap import Roadmap
from stl_planner.planning.guess.route_options import BEAM, GUESSES
from stl_planner.planning.guess.sampler import PredicateSampler
from stl_planner.planning.guess.schedule import relaxed
from stl_planner.planning.guess.shortest_paths import PathOptions, ShortestPaths
from stl_planner.planning.guess.trajectory import along_visits, gear_choices, leg_samples, through
from stl_planner.planning.infeasibility.implied_limits import limits_of
from stl_planner.robots.kinematics import KinematicLimits
from stl_planner.robots.robot import Robot


class Round(NamedTuple):
    """The settings of one beam search."""

    fineness: int
    """How many times the usual number of points the roadmap has."""
    style: PathOptions
    pace: SpeedAssumption
    width: int


_EASY = SpeedAssumption(speed=0.85, caution=1.0)
_QUICK = SpeedAssumption(speed=1.0, caution=0.7)
_BOLD = SpeedAssumption(speed=1.15, caution=0.2)
_RECKLESS = SpeedAssumption(speed=1.6, caution=0.0)
_PLAIN, _SKIMMING = PathOptions(), PathOptions(goal_depth=0.1, clearance=0.05)
_ROUNDS = [
    Round(1, _PLAIN, _EASY, width=3),
    Round(1, _PLAIN, _QUICK, width=10),
    Round(1, _SKIMMING, _BOLD, width=24),
    Round(4, _PLAIN, _QUICK, width=24),
    Round(4, _SKIMMING, _BOLD, width=48),
    Round(4, _SKIMMING, _RECKLESS, width=16),
    Round(16, _SKIMMING, _BOLD, width=8),
    Round(1, replace(_SKIMMING, may_collide=True), _RECKLESS, width=8),
]
"""Each round asks more of the robot, or of the computer: tight deadlines first, and then finer lattices."""
_STEERED_ROUNDS = [
    Round(1, PathOptions(is_steered=True), _QUICK, width=3),
    Round(1, PathOptions(is_steered=True, graze=0.005, reversing_cost=math.inf), _QUICK, width=4),
    Round(1, PathOptions(is_steered=True, goal_depth=0.1), _BOLD, width=6),
]
"""For a robot with a turning circle, each of these comes before one of the first ordinary rounds."""


class RouteFinder:
    """Turns routes into guesses, each as (samples, variables). It never offers the same one twice."""

    reversing_cost = 0.0
    """As for `gear_choices`."""
    has_hurried = False
    """Whether any brisk guess so far had no time for a comfortable drive."""

    def __init__(self, problem: PlanningProblem, deadline: Deadline) -> None:
        problem = replace(problem, term=within_limits(problem))
        self.problem, self._deadline = problem, deadline
        self.monitor = BooleanMonitor(problem.term, problem.steps)
        self.kinematics = _kinematics(problem, self.monitor.invariant)
        self._sampler = PredicateSampler(problem, self.kinematics)
        self._pieces, self._samples_of = PositionPieces(problem.mission), cache(self._place_samples)
        self._relaxed = cache(relaxed)
        self._labelled_roadmap = cache(self._build_labelled_roadmap)
        self.search = cache(self._build_search)
        """The beam search on the roadmap of a given fineness, with paths of a given style."""
        self._offered: set[tuple[object, ...]] = set()
        self._states_offered: list[Floats] = []
        self._first_guess: Floats | None = None
        self._round = _ROUNDS[0]
        self._latest = self
        """The finder of the last round: this one, or one for a narrower term."""
        self._closest: list[tuple[Route, int]] = []

    def _build_labelled_roadmap(self, fineness: int) -> LabelledRoadmap:
        roadmap = Roadmap(self.problem, self.monitor, self._sampler, self._pieces, self.kinematics, fineness)
        return LabelledRoadmap(roadmap, self.monitor, self._sampler, self.kinematics)

    def _build_search(self, fineness: int, style: PathOptions) -> RouteSearch:
        return RouteSearch(
            self.problem, ShortestPaths(self._labelled_roadmap(fineness), style), self._deadline
        )

    def paths(self, fineness: int) -> ShortestPaths:
        """Plain shortest paths on the roadmap of that fineness."""
        return ShortestPaths(self._labelled_roadmap(fineness), _PLAIN)

    def rounds(self) -> Iterator[Iterator[Floats]]:
        """Each round's guesses, the most promising first. A round that finds no whole route offers none."""
        for settings in self._schedule():
            if settings is _ROUNDS[GUESSES.rounds_before_restrictions]:
                yield from islice(self._restricted_rounds(), GUESSES.most_restricted_rounds)
            if self._deadline.has_passed:
                return
            self._latest = self
            yield self._run(settings)

    def _schedule(self) -> list[Round]:
        rounds = _ROUNDS
        if self.kinematics.turning_radius > 0 and self.kinematics.forward > 0:
            rounds = [*chain(*zip(_STEERED_ROUNDS, rounds, strict=False)), *rounds[len(_STEERED_ROUNDS) :]]
        if any(map(self._sampler.is_directional, atoms_of(self.monitor.invariant))):
            # With one-way places, the first round is tried along their directions before it is without.
            directed = rounds[0]._replace(style=replace(rounds[0].style, is_directed=True), pace=_QUICK)
            rounds = [directed, *rounds]
        return rounds

    def _run(self, settings: Round) -> Iterator[Floats]:
        self._round = fineness, style, pace, width = settings
        routes = self.search(fineness, style).routes(pace, width)
        if not routes[0].is_complete:
            self._closest.append((routes[0], fineness))
        return self._guesses([route for route in routes if route.is_complete], fineness)

    def _restricted_rounds(self) -> Iterator[Iterator[Floats]]:
        """A round for each narrower term that has a route. One that fails is narrowed further."""
        pending, tried = deque(self._restrictions()), {self.problem.term}
        while pending and len(tried) <= GUESSES.most_restrictions and not self._deadline.has_passed:
            if (term := pending.popleft()) in tried:
                continue
            tried.add(term)
            finder = type(self)(replace(self.problem, term=term), self._deadline)
            guesses = chain.from_iterable(map(finder._run, finder._schedule()[:2]))
            if (first := next(guesses, None)) is not None:
                self._latest = finder
                yield chain([first], islice(guesses, GUESSES.guesses_per_restriction - 1))
                further = finder._restrictions()
                pending = deque([*further[:1], *pending, *further[1:]])

    def _restrictions(self) -> list[Term]:
        guess = self._first_guess
        return [] if guess is None else restrictions(self.problem, guess, self._sampler.is_assumed)

    def partial(self) -> Iterator[Floats]:
        """Guesses along the routes that came closest, in the rounds that found no whole one."""
        for route, fineness in reversed(self._closest):
            yield from self._guesses([route], fineness)

    @property
    def has_other_orders(self) -> bool:
        """Whether the last round dropped promising routes that a wider search would keep."""
        fineness, style, _, width = self._latest._round
        return width < GUESSES.other_orders_width and self._latest.search(fineness, style).was_crowded

    def other_orders(self) -> Iterator[Floats]:
        """More routes like those of the last round, from a wider search."""
        if self._latest is not self:
            return self._latest.other_orders()
        fineness, style, pace, _ = self._round
        is_worth_it = self.has_other_orders
        routes = self.search(fineness, style).routes(pace, GUESSES.other_orders_width) if is_worth_it else []
        return self._guesses([route for route in routes if route.is_complete], fineness)

    def other_ways(self, plan: Floats) -> Iterator[Floats]:
        """Routes that keep away from a plan's path, or give obstacles a wider berth."""
        if self._latest is not self:
            yield from self._latest.other_ways(plan)
            return
        fineness, style, pace, _ = self._round
        path = plan[:, self.problem.mission.robot.position]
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
        problem, kinematics = self.problem, self.kinematics
        offers = []
        for route in routes[: GUESSES.routes_per_round]:
            if route.effort <= BEAM.most_detour * routes[0].effort + problem.mission.dt:
                visits = list(route.visits)
                for turning, gears in gear_choices(
                    problem, kinematics, visits, gear_count, self.reversing_cost
                ):
                    seconds = turning / min(kinematics.turn_rate, GUESSES.fastest_turn)
                    offers.append((route.effort + GUESSES.turning_weight * seconds, route, gears))
        for _, route, gears in sorted(offers, key=lambda offer: offer[0]):
            key = (gears, *[(visit.leg.points.tobytes(), visit.depart) for visit in route.visits])
            if key not in self._offered:
                self._offered.add(key)
                guess = self._guess(route, gears, fineness)
                if self._is_new(guess):
                    self._first_guess = guess if self._first_guess is None else self._first_guess
                    yield guess

    def _guess(self, route: Route, gears: tuple[bool, ...], fineness: int) -> Floats:
        """The route with its spare time spread over its legs."""
        visits = self._relaxed(route, self._labelled_roadmap(fineness), self.problem.mission.dt)
        return self._along(visits, gears, fineness, self._samples_of)

    def _along(
        self,
        visits: list[Visit],
        gears: tuple[bool, ...],
        fineness: int,
        samples_of: Callable[[Visit], Floats],
    ) -> Floats:
        problem, kinematics, dt = self.problem, self.kinematics, self.problem.mission.dt
        positions, backwards = along_visits(problem, visits, gears[: len(visits)], samples_of)
        if kinematics.least_speed > 0 and kinematics.turning_radius > 0:
            steering = self.paths(fineness).steering()
            positions = steering.loitering(
                positions, (kinematics.least_speed * dt, kinematics.top_speed * dt)
            )
        return through(problem, positions, backwards)

    def _place_samples(self, visit: Visit) -> Floats:
        return leg_samples(visit, self.problem.mission.dt, self.kinematics, self._shortfall(visit.leg))

    def _shortfall(self, leg: Leg) -> Shortfall:
        is_continuous = self.problem.mission.safety == "continuous"
        return partial(self._pieces.shortfall, self._kept_on(leg) if is_continuous else TRUE)

    def _kept_on(self, leg: Leg) -> Term:
        """The permanent condition, and those that hold all along a leg and may have to."""
        kept = [self.monitor.conditions[index] for index in indices(leg.throughout)]
        return all_of(self.monitor.invariant, *[each.term for each in kept if each.is_held])

    def _is_new(self, guess: Floats) -> bool:
        """Routes that differ only in which visits they name, and not in where they go, are one guess."""
        states = guess[:, : len(self.problem.start)]
        alike = GUESSES.alike_spacings * self._labelled_roadmap(self._round.fineness).roadmap.spacing
        alike = min(alike, GUESSES.alike_metres)
        if any(np.abs(states - other).max() < alike for other in self._states_offered):
            return False
        self._states_offered.append(states)
        return True


def _kinematics(problem: PlanningProblem, invariant: Term) -> KinematicLimits:
    """The robot's, with the turning circle that a permanent least speed or most turn rate gives it."""
    robot = problem.mission.robot
    kinematics, atoms = KinematicLimits.of(robot), [c for c in clauses_of(invariant) if c.kind is Kind.ATOM]
    bounds = [leaf for leaf in atoms if leaf.atom.variables.isdisjoint("xy")]
    if not bounds or not kinematics.steers:
        return kinematics
    ranges = limits_of(problem, dict.fromkeys(bounds, np.ones(problem.steps + 1, dtype=bool)), 0.0)
    limits = {name: (low[-1], high[-1]) for name, (low, high) in ranges.items()}
    narrowed = KinematicLimits.of(Robot(robot.model, start=robot.start, limits=limits))
    return replace(kinematics, turning_radius=narrowed.turning_radius, least_speed=narrowed.least_speed)
