"""Offers brisk guesses: forwards, by the wider way where time allows, and as early as is comfortable."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.samples import Samples
from stl_planner.logic.term import Term, all_of, variables_of
from stl_planner.minmax import fold
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.brisk.drive import DrivenLeg, driven_legs, headings_along
from stl_planner.planning.guess.brisk.options import BRISK, SMOOTHING
from stl_planner.planning.guess.brisk.schedule import earliest
from stl_planner.planning.guess.brisk.smoothing import evenly_spaced, smoothed
from stl_planner.planning.guess.brisk.speed_profile import Path
from stl_planner.planning.guess.finder import Round, RouteFinder
from stl_planner.planning.guess.leg import Leg, Visit
from stl_planner.planning.guess.moves import Route, SpeedAssumption
from stl_planner.planning.guess.placement import placed, points_at
from stl_planner.planning.guess.sampler import BLOCKED
from stl_planner.planning.guess.schedule import Schedule
from stl_planner.planning.guess.shortest_paths import PathOptions
from stl_planner.robots.names import TURN_RATE

_WIDE = PathOptions(goal_depth=0.8, clearance=0.35, narrow_cost=12.0, may_reverse=False)
_NEAR = PathOptions(goal_depth=0.8, narrow_cost=1.0, may_reverse=False)
_FLAT_OUT = SpeedAssumption(speed=1.0, caution=1.0)
_TURN_PRICE = 1e-4
"""Robustness for a radian. Of equally good headings the nearest is taken."""


class BriskRouteFinder(RouteFinder):
    """Its first round looks for wide ways, and offers only those that leave time for a hold-up."""

    reversing_cost = BRISK.reversing_cost

    def __init__(self, problem: PlanningProblem, deadline: Deadline) -> None:
        super().__init__(problem, deadline)
        self._path_of = cache(self._path)

    def _schedule(self) -> list[Round]:
        first, *others = super()._schedule()
        kind = {"is_steered": first.style.is_steered, "is_directed": first.style.is_directed}
        own = [Round(1, replace(style, **kind), _FLAT_OUT, first.width) for style in (_WIDE, _NEAR)]  # type: ignore[arg-type]
        return [*own, *([first] if first.style.is_steered else []), *others]

    def _guess(self, route: Route, gears: tuple[bool, ...], fineness: int) -> Floats | None:
        problem, kinematics, dt = self._problem, self.kinematics, self._problem.mission.dt
        visits = list(route.visits)
        legs = driven_legs(problem, kinematics, visits, gears, self._path_of, self._heading_at)
        if route.is_complete and legs:
            steps = np.zeros((2, len(visits)))
            for index, leg in legs.items():
                steps[:, index] = leg.hurried.sum() / dt, leg.comfortable.sum() / dt
            schedule = Schedule(visits, self._labelled_roadmap(fineness))
            visits, has_reserve = earliest(schedule, steps[0], steps[1], dt)
            if not has_reserve and self._round.style.narrow_cost == _WIDE.narrow_cost:
                return None
        timed = {visits[index]: leg for index, leg in legs.items() if index < len(visits)}
        guess = self._along(visits, gears, fineness, lambda visit: self._samples(visit, timed[visit]))
        robot = problem.mission.robot
        if robot.heading is not None and kinematics.turning_radius == 0 and not robot.structure.is_holonomic:
            headings = headings_along(problem, kinematics, list(timed.items()))
            guess[:, robot.variables.index(robot.heading)] = headings
            if TURN_RATE in robot.variables:
                turn_rates = np.append(np.diff(headings), 0.0) / dt
                guess[:, robot.variables.index(TURN_RATE)] = np.clip(turn_rates, *robot.limit(TURN_RATE))
            guess[0, : len(problem.start)] = problem.start
        return guess

    def _samples(self, visit: Visit, leg: DrivenLeg) -> Floats:
        """The (steps + 1, 2) positions from a visit's departure to its arrival."""
        steps, points = visit.arrive - visit.depart, as_rows(np.pad(leg.path.points, 1, mode="edge"))
        passed = leg.passed(steps * self._problem.mission.dt) / self._problem.mission.dt
        return points_at(placed(points, passed, steps, self._shortfall(visit.leg)), passed, points)

    def _path(self, leg: Leg) -> Path:
        """A leg, smoothed, with what limits the speed along it."""
        problem, condition = self._problem, self._kept_on(leg)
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
        return Path(points, clearance(rows), np.where(limits < 0, math.inf, limits))

    def _clearance(self, condition: Term, points: Floats) -> Floats:
        roadmap = self._labelled_roadmap(self._round.fineness).roadmap
        return np.minimum(self._sampler.depth(condition, points), roadmap.map_clearance(points))

    def _heading_at(self, leg: Leg, arriving: float) -> float:
        """The heading at a leg's end that best meets the goals there, or `arriving` if they ask for none."""
        mission, heading = self._problem.mission, self._problem.mission.robot.heading
        goals = [
            condition.term
            for index, condition in enumerate(self._monitor.conditions)
            if index == leg.goal and heading in variables_of(condition.term)
        ]
        if heading is None or not goals:
            return arriving
        turns = np.linspace(-math.tau, math.tau, BRISK.headings)
        values = dict.fromkeys(mission.robot.variables, 0 * turns)
        values.update({heading: arriving + turns, "x": leg.points[-1, 0] + 0 * turns})
        values.update(y=leg.points[-1, 1] + 0 * turns)
        samples = Samples(float(self._problem.times[0]), values)
        robustness = np.nan_to_num(mission.robustness_at(all_of(*goals), samples), nan=-math.inf)
        scores = np.minimum(robustness, BRISK.heading_margin) - _TURN_PRICE * np.abs(turns)
        return arriving + float(turns[scores.argmax()])
