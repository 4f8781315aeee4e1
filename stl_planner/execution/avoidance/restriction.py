"""A stricter mission for the search: sensed obstacles on its map, and only motion that the laser covers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stl_planner.execution.avoidance.clearance import StandingObstacles
from stl_planner.execution.job import ReplanJob
from stl_planner.execution.plan import Plan
from stl_planner.execution.replanner import Failure, Replanner
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify
from stl_planner.perception.obstacle_layer import RESOLUTION
from stl_planner.perception.surroundings import Sight
from stl_planner.planning.deadline import Deadline
from stl_planner.robots.names import FORWARD_SPEED, SPEEDS
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import Grid, OccupancyMap

_LATENCY = 0.4
"""Seconds from a scan until the base begins to brake for it."""
_SLOWEST = 0.05
"""In m/s."""
_FARTHEST = 40.0
"""Metres. Sensed obstacles beyond are left off the map, which bounds its size."""
_SENSED = "sensed"


def safe_speed(robot: Robot, sight: Sight) -> float:
    """The m/s from which the robot can stop within the laser's range."""
    braking, room = robot.kinematic_limits.acceleration, max(sight.reach - robot.radius, 0.0)
    if room == math.inf or braking == math.inf:
        return max(room / _LATENCY, _SLOWEST)
    return max(math.sqrt((braking * _LATENCY) ** 2 + 2 * braking * room) - braking * _LATENCY, _SLOWEST)


@dataclass(frozen=True)
class Restriction:
    """A `robot` with the limits that its laser sets, and complex `points` to keep clear of."""

    robot: Robot
    points: np.ndarray

    @classmethod
    def of(cls, robot: Robot, standing: StandingObstacles, here: complex, avoids: bool) -> Restriction | None:
        """None if it would restrict nothing. It has the sensed obstacles only if it `avoids` them."""
        surroundings = standing.surroundings
        if not surroundings.is_sensing:
            return None
        limits, most = dict(robot.limits), safe_speed(robot, surroundings.sight)
        if most < min(robot.kinematic_limits.top_speed, max(robot.kinematic_limits.along_axes)):
            for name in SPEEDS.intersection(robot.variables):
                low, high = robot.limit(name)
                limits[name] = min(max(low, -most), high), max(min(high, most), low)
        can_turn = robot.kinematic_limits.turning_radius == 0 and robot.kinematic_limits.forward > 0
        if not surroundings.sight.sees_behind and can_turn and FORWARD_SPEED in robot.variables:
            low, high = limits.get(FORWARD_SPEED, robot.limit(FORWARD_SPEED))
            limits[FORWARD_SPEED] = max(low, 0.0), high
        points = standing.points(here, _FARTHEST) if avoids else np.zeros(0, complex)
        # A cell that reaches under the robot would leave it no plan at all.
        points = points[np.abs(points - here) > robot.radius + 2 * RESOLUTION]
        if limits == robot.limits and not len(points):
            return None
        return cls(robot.replace(limits=limits), points)

    def applied(self, mission: Mission) -> Mission:
        if not len(self.points):
            return mission.replace(robot=self.robot)
        cells = np.floor(np.array([self.points.imag, self.points.real]) / RESOLUTION).astype(int)
        first = cells.min(axis=1)
        occupancy = np.zeros(cells.max(axis=1) - first + 1, dtype=np.int8)
        occupancy[tuple(cells - first[:, None])] = 100
        grid = Grid(occupancy, RESOLUTION, (*(first[::-1] * RESOLUTION), 0.0), unknown_is_free=True)
        layer = OccupancyMap(**{_SENSED: grid})
        return mission.replace(
            robot=self.robot, map=layer if mission.map is None else mission.map.with_layers(layer)
        )


@dataclass(eq=False, kw_only=True)
class RestrictedJob(ReplanJob):
    """Searches under a restriction, and verifies the plan for the mission itself.

    A failure proves nothing, since obstacles move. An urgent job then goes on as if nothing were sensed.
    """

    restriction: Restriction
    is_way_round: bool = False
    """Whether it seeks a way round a blockage, which may not be worth taking."""

    def _solve(self, deadline: Deadline) -> Plan | Failure:
        problem, restriction = self.fresh_problem, self.restriction
        attempts = [restriction]
        if self.is_urgent and len(restriction.points) and restriction.robot != problem.mission.robot:
            attempts.append(replace(restriction, points=restriction.points[:0]))
        for attempt in attempts:
            if (plan := self._searched(problem, attempt, deadline)) is not None:
                return plan
        return super()._solve(deadline) if self.is_urgent else Failure("no way round was found")

    def _searched(
        self, problem: PlanningProblem, restriction: Restriction, deadline: Deadline
    ) -> Plan | None:
        mission = restriction.applied(problem.mission)
        replanner = Replanner(mission, self.replanner.seed)
        found = replanner.cold(replace(problem, mission=mission), deadline, self.improves, is_optional=True)
        if isinstance(found, Failure):
            return None
        problem = replace(found.problem, mission=problem.mission)
        verdict = verify(problem, found.table(found.steps)[:, len(problem.start) :])
        return (
            Plan(problem, verdict, is_hurried=found.is_hurried, scope=found.scope)
            if verdict.satisfied
            else None
        )
