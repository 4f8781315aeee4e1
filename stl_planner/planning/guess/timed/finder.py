"""Offers first guesses for a problem with regions that move, or with the time in its comparisons."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice, zip_longest

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.samples import Samples
from stl_planner.logic.term import Term, clauses_of
from stl_planner.minmax import fold, minimum
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.finder import RouteFinder
from stl_planner.planning.guess.timed.conditions import bits_of, is_about_position, is_time_varying
from stl_planner.planning.guess.timed.options import TIMED, TimedRound
from stl_planner.planning.guess.timed.primitives import States
from stl_planner.planning.guess.timed.route_search import TimedRouteSearch
from stl_planner.planning.guess.trajectory import rounded, through, with_headings

_SMOOTHING = 0.7
"""The width of the Gaussian filter that rounds a route, in primitives."""
_LOOKS_PER_STEP = 4


class TimedRouteFinder:
    """A `RouteFinder`'s interface round one, `still`, which takes every time-varying atom to hold.

    Its guesses come first where they suit the time as they are. Then routes are sought in space and time.
    """

    def __init__(self, still: RouteFinder, deadline: Deadline) -> None:
        self._still, self._problem, self._deadline = still, still.problem, deadline
        self.has_hurried = False
        """As for a `RouteFinder`, of the last guess."""

    def rounds(self) -> Iterator[Iterator[Floats]]:
        for guesses, settings in zip_longest(self._still.rounds(), TIMED.rounds, fillvalue=None):
            if self._deadline.has_passed:
                return
            still = iter(guesses or ())
            if settings is None:
                # The optimiser may still mend a guess that does not suit the time.
                yield still
            else:
                yield chain(self._suited(islice(still, TIMED.still_guesses)), self._timed([settings]))

    def partial(self) -> Iterator[Floats]:
        return self._still.partial()

    @property
    def has_other_orders(self) -> bool:
        return self._still.has_other_orders

    def other_orders(self) -> Iterator[Floats]:
        return self._suited(self._still.other_orders())

    def other_ways(self, plan: Floats) -> Iterator[Floats]:
        """Slower routes, which pass what moves at other times; then other ways through the still world."""
        return chain(self._timed(TIMED.slower), self._suited(self._still.other_ways(plan)))

    def _suited(self, guesses: Iterable[Floats]) -> Iterator[Floats]:
        for guess in filter(self._suits_the_time, guesses):
            self.has_hurried = self._still.has_hurried
            yield guess

    def _suits_the_time(self, guess: Floats) -> bool:
        """Whether a guess meets the formula with room from all that moves, between its samples too."""
        mission, times, monitor = self._problem.mission, self._problem.times, self._still.monitor
        clock = np.interp(
            np.arange(monitor.steps * _LOOKS_PER_STEP + 1) / _LOOKS_PER_STEP, range(len(times)), times
        )
        columns = [np.interp(clock, times, column) for column in guess.T]
        samples = Samples(clock, dict(zip(mission.robot.variables, columns, strict=True)))

        def margin(leaf: Term, is_timed: bool) -> Floats | float:
            if not is_about_position(leaf):
                return mission.robustness_at(leaf, samples) if is_timed else math.inf
            room = TIMED.enough_clearance if leaf.atom.is_time_varying else -TIMED.still_tolerance
            return mission.robustness_at(leaf, samples) - room

        def holds(term: Term) -> Bools:
            margins = [
                fold(part, partial(margin, is_timed=is_time_varying(part))) for part in clauses_of(term)
            ]
            return np.full(len(clock), minimum(margins)) >= 0

        signals = [bits_of(holds(each.term)[::_LOOKS_PER_STEP]) for each in monitor.conditions]
        return bool(holds(monitor.invariant).all()) and monitor.holds(signals)

    def _timed(self, rounds: Iterable[TimedRound]) -> Iterator[Floats]:
        for settings in rounds:
            paths = self._still.paths(settings.fineness)
            search = TimedRouteSearch(self._problem, paths, self._still.kinematics, settings, self._deadline)
            if (route := search.route()) is not None:
                self.has_hurried = settings.effort >= 1
                yield self._guess(route, search)

    def _guess(self, route: States, search: TimedRouteSearch) -> Floats:
        width = _SMOOTHING * search.legs.stride
        backwards = np.append(route.speed[1:], 0.0) < 0
        guess = through(self._problem, rounded(route.position, width), backwards)
        if search.primitives.steers and self._still.kinematics.turning_radius == 0:
            return with_headings(self._problem, guess, rounded(route.heading, width))
        return guess
