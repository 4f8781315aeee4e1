"""How far a robot can get: ranges for its variables at each sample, and the length of each step."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.sets import FAR
from stl_planner.logic.intervals import Range
from stl_planner.mission.problem import PlanningProblem
from stl_planner.robots import DoubleIntegrator, Unicycle

Limits = dict[str, Range]


class Reachability:
    """Upper bounds on the motion, in metres. For a model that is not built in, only the limits bound it."""

    def __init__(self, problem: PlanningProblem, limits: Limits) -> None:
        robot = problem.mission.robot
        self.ranges = ranges = dict(limits)
        self._spans = spans = problem.durations[:-1]
        speeds = np.full(problem.steps, math.inf)
        strays = speeds
        # A subclass may move in any way.
        if type(robot.model) is Unicycle:
            speeds = _largest(ranges["v"])[:-1]
            strays = speeds * spans * np.minimum(0.5, _largest(ranges["omega"])[:-1] * spans / 8)
            self._integrate("theta", ranges["omega"][0][:-1], ranges["omega"][1][:-1])
            for axis in "xy":
                self._integrate(axis, -speeds, speeds)
        elif type(robot.model) is DoubleIntegrator:
            rates = [self._mean_velocity(axis, robot.integrator) for axis in "xy"]
            for axis, rate in zip("xy", rates, strict=True):
                self._integrate(axis, *rate)
            ends = [_largest(ranges[name]) for name in ("vx", "vy")]
            speeds = np.hypot(*[np.maximum(end[:-1], end[1:]) for end in ends])
            pushes = np.maximum(_largest(ranges["ax"]), _largest(ranges["ay"]))[:-1]
            strays = np.minimum(pushes * spans / 8, speeds / 2) * spans
        self.top_speed = float(speeds.max(initial=0.0))
        self.longest_step = float((speeds * spans).max(initial=0.0))
        self.stray = 0.0 if robot.dynamics.is_straight else float(strays.max(initial=0.0))
        """How far the motion between two samples may leave a box that holds them both."""
        lengths = speeds * spans if self.longest_step < FAR else np.full(problem.steps, 4 * FAR)
        self.mileage: Floats = np.concatenate([[0.0], np.cumsum(lengths)])
        """The way between two samples is no longer than the difference of their entries."""

    def _integrate(self, name: str, least_rate: Floats, most_rate: Floats) -> None:
        low, high = self.ranges[name]
        self.ranges[name] = (-_climb(-low, -least_rate * self._spans), _climb(high, most_rate * self._spans))

    def _mean_velocity(self, axis: str, integrator: str) -> Range:
        least, most = self.ranges[f"a{axis}"]
        self._integrate(f"v{axis}", least[:-1], most[:-1])
        low, high = (
            bound[:-1] if integrator == "euler" else (bound[:-1] + bound[1:]) / 2
            for bound in self.ranges[f"v{axis}"]
        )
        return low, high


def _largest(bounds: Range) -> Floats:
    return np.maximum(np.abs(bounds[0]), np.abs(bounds[1]))


def _climb(ceiling: Floats, gains: Floats) -> Floats:
    """The most that a value can be that stays under `ceiling` and gains at most `gains` a step."""
    if not np.all(np.abs(gains) < FAR):
        return ceiling
    total = np.concatenate([[0.0], np.cumsum(gains)])
    return total + np.minimum.accumulate(ceiling - total)
