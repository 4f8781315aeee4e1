"""How far a robot can get: ranges for its variables at each sample, and the length of each step."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.sets import FAR, SLACK
from stl_planner.mission.problem import PlanningProblem
from stl_planner.robots.reach import Interval, integrated

Limits = dict[str, Interval]


class Reachability:
    """Upper bounds on the motion within `limits`, in metres and m/s, from the model's `motion_bounds`.

    The robot's rate limits narrow the inputs' ranges, except that of the input `ignored`.
    """

    def __init__(self, problem: PlanningProblem, limits: Limits, ignored: str = "") -> None:
        robot, durations = problem.mission.robot, problem.durations[:-1]
        self._problem, self._limits = problem, limits
        limits = limits | {
            name: _ramped(problem, name, limits[name]) for name in robot.rate_limits if name != ignored
        }
        speeds, deviations, narrowed = robot.motion_bounds(limits, durations)
        self.ranges = {**limits, **narrowed}
        self.top_speed = float(speeds.max(initial=0.0))
        self.longest_step = float((speeds * durations).max(initial=0.0))
        self.max_deviation = 0.0 if robot.dynamics.is_straight else float(deviations.max(initial=0.0))
        """How far the motion between two samples may leave a box that holds them both."""
        lengths = speeds * durations if self.longest_step < FAR else np.full(problem.steps, 4 * FAR)
        self.max_distance: Floats = np.concatenate([[0.0], np.cumsum(lengths)])
        """The path between two samples is no longer than the difference of their entries."""

    def rate_limits_behind(self, variables: Collection[str], step: int) -> list[str]:
        """The inputs whose rate limits narrow the range of some of `variables` at a sample."""

        def ends(reachability: Reachability) -> list[float]:
            return [end[step] for name in variables for end in reachability.ranges.get(name, ())]

        return [
            name
            for name in self._problem.mission.robot.rate_limits
            if not np.allclose(
                ends(self), ends(Reachability(self._problem, self._limits, name)), 0, 2 * SLACK
            )
        ]


def loosest_changes(problem: PlanningProblem) -> Floats:
    """`problem.most_changes` for a base that makes a whole step's change at once. Proofs allow for that."""
    return np.maximum(problem.most_changes, problem.mission.dt * problem.mission.robot.input_rates)


def _ramped(problem: PlanningProblem, name: str, interval: Interval) -> Interval:
    """An input's `interval`, narrowed by its rate limit from the start and from every other sample."""
    robot = problem.mission.robot
    index = robot.model.inputs.index(name)
    before, changes = problem.inputs_before[index], loosest_changes(problem)[:, index]
    ramp = np.cumsum(changes) + SLACK
    low, high = np.maximum(interval[0], before - ramp), np.minimum(interval[1], before + ramp)
    either_way = -np.ones(problem.steps), np.ones(problem.steps)
    low, high = integrated((low, high), either_way, changes[1:])
    low, high = (end[::-1] for end in integrated((low[::-1], high[::-1]), either_way, changes[:0:-1]))
    # Where comparisons ask for too fast a change, the upper end shows it. A message needs a true interval.
    return np.where(low > high, np.minimum(robot.limit(name)[0], high), low), high
