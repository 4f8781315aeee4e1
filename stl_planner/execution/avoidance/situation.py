"""What is round the robot in one cycle, and whether a plan is safe there."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from stl_planner.execution.avoidance.blockage import Blockage
from stl_planner.execution.avoidance.clearance import Clearance, NearbyWalls, PointSet, StandingObstacles
from stl_planner.execution.avoidance.crowding import Crowding
from stl_planner.execution.avoidance.forecast import Forecast
from stl_planner.execution.avoidance.line import ReferenceLine
from stl_planner.execution.avoidance.rollouts import travel_limits
from stl_planner.execution.avoidance.tuning import LINE, MANOEUVRE
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.perception.surroundings import Surroundings

_REACTION = 0.4
"""Seconds, beside those of braking, for which a plan must be free of contact."""
_SAMPLES = 25
_ROUNDING = 1e-4


class ObstacleMemory:
    """What avoidance keeps for a whole mission, whichever global plan is in force."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.surroundings, self.standing, self.walls = (
            surroundings,
            StandingObstacles(surroundings),
            NearbyWalls(),
        )
        self.blockage: Blockage | None = None
        self.last_plan: Plan | None = None


class Situation:
    """The `sensed` points that stand still and the `tracks`, as far as the reference line's `lookahead`."""

    def __init__(self, progress: MissionProgress, memory: ObstacleMemory) -> None:
        self._progress, self._memory, self.here = progress, memory, complex(*progress.position)
        self._limits = travel_limits(progress.mission.robot, 1)
        metres = LINE.lookahead_time * self._limits.forward
        self.lookahead = min(max(metres, LINE.least_lookahead), LINE.most_lookahead)
        self._reach = self.lookahead + 3 * LINE.search_margin
        self.sensed = PointSet(memory.standing.points(self.here, self._reach), progress.mission.robot.radius)
        self.tracks = memory.surroundings.tracks
        self.forecast = Forecast(self.tracks, progress.mission.robot.radius)
        self.stopping_time = _REACTION + progress.speed / self._limits.acceleration
        """The seconds that the robot needs to react and stop."""

    @cached_property
    def clearance(self) -> Clearance:
        mission = self._progress.mission
        return Clearance(mission, self.sensed, self._memory.walls.around(mission, self.here, self._reach))

    @cached_property
    def crowding(self) -> Crowding:
        return Crowding(self.tracks, self.here, self._reach)

    def is_in_the_way(self, line: ReferenceLine, plan: Plan) -> bool:
        """Whether something stands near the line, or a forecast comes near the plan."""
        if self.sensed.gaps(line.points).min() < LINE.near_gap:
            return True
        if not self.tracks.ids:
            return False
        times = np.linspace(0, MANOEUVRE.horizon, _SAMPLES)
        points = plan.positions_at(self._progress.monitor.time + times)[:, None]
        wider = self.forecast._replace(
            radius=self.forecast.radius + MANOEUVRE.notice_gap, spread=MANOEUVRE.ample_spread
        )
        return bool(wider.encounters(times, points).costs[0] > MANOEUVRE.negligible)

    def is_safe(self, plan: Plan) -> bool:
        """Whether a plan drives into nothing within the `stopping_time`."""
        times = np.linspace(0, self.stopping_time, _SAMPLES)
        points = plan.positions_at(self._progress.monitor.time + times)
        gaps = self.sensed.gaps(points)
        met = self.forecast.encounters(times, points[:, None])
        return bool(gaps.min() >= min(gaps[0] - _ROUNDING, 0.0) and met.impact_times[0] == math.inf)
