"""How far a robot can get: ranges for its variables at each sample, and the length of each step."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.sets import FAR
from stl_planner.mission.problem import PlanningProblem
from stl_planner.robots.reach import Interval

Limits = dict[str, Interval]


class Reachability:
    """Upper bounds on the motion within `limits`, in metres and m/s, from the model's `motion_bounds`."""

    def __init__(self, problem: PlanningProblem, limits: Limits) -> None:
        robot, durations = problem.mission.robot, problem.durations[:-1]
        speeds, deviations, narrowed = robot.motion_bounds(limits, durations)
        self.ranges = {**limits, **narrowed}
        self.top_speed = float(speeds.max(initial=0.0))
        self.longest_step = float((speeds * durations).max(initial=0.0))
        self.max_deviation = 0.0 if robot.dynamics.is_straight else float(deviations.max(initial=0.0))
        """How far the motion between two samples may leave a box that holds them both."""
        lengths = speeds * durations if self.longest_step < FAR else np.full(problem.steps, 4 * FAR)
        self.max_distance: Floats = np.concatenate([[0.0], np.cumsum(lengths)])
        """The path between two samples is no longer than the difference of their entries."""
