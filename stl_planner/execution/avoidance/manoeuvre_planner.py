"""Replans by manoeuvres along one leg of the global plan, for as long as something is in the way."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stl_planner.execution.avoidance.blockage import GIVING_WAY, SWERVING
from stl_planner.execution.avoidance.line import ReferenceLine
from stl_planner.execution.avoidance.line_planner import LinePlanner
from stl_planner.execution.avoidance.ranking import Ranking
from stl_planner.execution.avoidance.restriction import safe_speed
from stl_planner.execution.avoidance.rollouts import Motion, travel_limits
from stl_planner.execution.avoidance.route import Conditions, Legs
from stl_planner.execution.avoidance.situation import ObstacleMemory, Situation
from stl_planner.execution.avoidance.splice import drafted, timed, verified
from stl_planner.execution.avoidance.tuning import LINE, MANOEUVRE, PATIENCE
from stl_planner.execution.job import Purpose
from stl_planner.execution.local.global_plan import GlobalPlan
from stl_planner.execution.local.local_planner import Shortcoming
from stl_planner.execution.local.tuning import LOCAL
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.status import ExecutionStatus

_SPARE_TIMES = MANOEUVRE.ample_time, LOCAL.least_reserve + MANOEUVRE.horizon, LOCAL.least_reserve
"""Seconds. With less than the second the robot hurries, and with less than the third it is late."""
_MOST_IMPATIENCE = 3.0
_SPARE_TIME_PERIOD = 1.0
"""Seconds between two looks at the spare time, each of which evaluates the whole formula."""
_NOTICE_TIME = 1.0
"""Seconds for which a status about moving obstacles stays, so that it can be read."""


class Replan(NamedTuple):
    """The outcome of a fast replan. A `notice` tells what the robot does about an obstacle.

    Without a plan, a notice means that the obstacle is the cause, and that the robot should wait.
    """

    plan: Plan | None = None
    notice: ExecutionStatus | None = None
    shortcoming: Shortcoming | None = None


class ManoeuvrePlanner:
    """Starts on `line`, for a robot that is timed on the global plan as in `timing`."""

    def __init__(
        self,
        progress: MissionProgress,
        memory: ObstacleMemory,
        purpose: Purpose,
        line: ReferenceLine,
        timing: GlobalPlan,
    ) -> None:
        self._progress, self._memory, self._purpose = progress, memory, purpose
        robot, time = progress.mission.robot, progress.monitor.time
        limits = travel_limits(robot, line.gear)
        sight = memory.surroundings.sight
        forward = min(limits.forward, safe_speed(robot, sight))
        limits = replace(limits, forward=forward, backward=min(limits.backward, forward) * sight.sees_behind)
        self.way = LinePlanner(line, Conditions(timing), limits, self.has_time, memory)
        self.manoeuvre: Plan | None = None
        """The last one that verified."""
        self._needed_at, self._spare = time, (0.0, -math.inf)
        self._headway = complex(*progress.position), time
        """Where and when the robot last got on, or knew that its way was blocked."""
        self._notice = SWERVING, -math.inf

    def advance(self, situation: Situation) -> bool:
        """Moves the line on with the robot. False once the way has long been clear, or the leg ends."""
        way, time, last = self.way, self._progress.monitor.time, self._memory.last_plan
        way.line = line = way.line.advanced(situation.here, situation.lookahead)
        if line.detour_points or last is None or situation.is_in_the_way(line, last):
            self._needed_at = time
        has_got_on = abs(situation.here - self._headway[0]) > MANOEUVRE.headway * way.limits.forward
        if has_got_on or way.blocked_at < math.inf:
            self._headway = situation.here, time
        return time <= self._needed_at + MANOEUVRE.calm_time and line.length >= LINE.shortest

    def change_world(self) -> bool:
        """Goes on in the mission's present world. False if the global plan does not hold there."""
        way, row = self.way, int(self.way.line.rows[0])
        path = way.line.legs.path.in_world(self._progress.mission, row)
        timing = None if path is None else timed(self._progress, self._purpose, path, row + 1)
        if timing is not None:
            way.line, way.conditions = replace(way.line, legs=Legs(timing.path)), Conditions(timing)
        return timing is not None

    def has_time(self, seconds: float) -> bool:
        """Whether the global plan meets the mission if the robot goes on with it so many seconds from now."""
        path, row = self.way.line.legs.path, math.ceil(self.way.line.rows[0])
        held = math.ceil(seconds / path.mission.dt)
        return timed(self._progress, self._purpose, path, row, held) is not None

    def replan(self, situation: Situation) -> Replan:
        """The best manoeuvre that is safe and verifies."""
        way, time, start = self.way, self._progress.monitor.time, self._start()
        way.update(situation, start, time)
        blockage = self._memory.blockage if way.blocked_at < math.inf else None
        if blockage is not None:
            is_lasting = time >= blockage.since + LINE.search_period
            blocked = Replan(None, blockage.waiting(), Shortcoming.BLOCKED if is_lasting else None)
            if self.is_at_blockage and not self._progress.is_moving:
                return blocked
        spare, stalled = self._spare_time(), time - self._headway[1]
        is_hurried = spare < _SPARE_TIMES[1]
        is_at_leisure = spare >= MANOEUVRE.ample_time and stalled < MANOEUVRE.impatience
        ranking = Ranking(
            self._progress,
            way,
            situation,
            start,
            is_hurried,
            MANOEUVRE.ample_spread if is_at_leisure else 1.0,
        )
        urgency = MANOEUVRE.urgencies[(not is_at_leisure) + is_hurried] + min(
            stalled / MANOEUVRE.impatience, _MOST_IMPATIENCE
        )
        plan, index = self._best(ranking, ranking.order(urgency, self._memory.last_plan), situation)
        self.manoeuvre = plan or self.manoeuvre
        if blockage is not None:
            return blocked._replace(plan=plan)
        # A search can hurry the later legs, unless it has done so already.
        shortcoming = None if spare or way.line.legs.path.plan.is_hurried else Shortcoming.LATE
        if stalled > MANOEUVRE.longest_stall:
            shortcoming = Shortcoming.BLOCKED
        if plan is None:
            return Replan(None, GIVING_WAY if ranking.meets_a_track else None, shortcoming)
        return Replan(plan, self._notice_of(ranking, index) or way.notice, shortcoming)

    @property
    def is_at_blockage(self) -> bool:
        """Whether the robot has come so near to what blocks its way that it must stop."""
        braking = self._progress.speed**2 / (2 * self.way.limits.acceleration)
        return self.way.blocked_at < PATIENCE.standoff + LINE.shortest + braking

    def _spare_time(self) -> float:
        """The longest of `_SPARE_TIMES` that the mission can bear, or 0."""
        if (time := self._progress.monitor.time) >= self._spare[1] + _SPARE_TIME_PERIOD:
            self._spare = next((seconds for seconds in _SPARE_TIMES if self.has_time(seconds)), 0.0), time
        return self._spare[0]

    def _best(self, ranking: Ranking, order: np.ndarray, situation: Situation) -> tuple[Plan | None, int]:
        """The first of the candidates in `order` that is safe and verifies, and its index."""
        progress, soon = self._progress, ranking.motions.progress[ranking.follower.times <= 1][-1]
        for _ in range(MANOEUVRE.tried):
            if not len(order):
                break
            index, order = int(order[0]), order[1:]
            motion = ranking.follower.completed(ranking.motions.at((slice(None), index)))
            if motion is None:
                continue
            path = drafted(progress, self.way.line, ranking.follower.period, motion)
            draft = timed(progress, self._purpose, path, 1)
            plan = None if draft is None else verified(progress, self._purpose, draft)
            if plan is None:
                # It misses a deadline, so only a faster one can do. No deadline is worth a contact.
                is_faster = ranking.lost < ranking.lost[index] - progress.mission.dt
                order = order[(is_faster & (ranking.risks < MANOEUVRE.most_risk))[order]]
            elif situation.is_safe(plan):
                return plan, index
            else:
                order = order[soon[order] < soon[index]]
        return None, 0

    def _notice_of(self, ranking: Ranking, index: int) -> ExecutionStatus | None:
        time, (notice, since) = self._progress.monitor.time, self._notice
        if ranking.meets_a_track:
            if ranking.candidates.shares[index] == 0 and not self._progress.is_moving:
                self._notice = GIVING_WAY, time
            elif ranking.candidates.offsets[index] and (notice is SWERVING or time >= since + _NOTICE_TIME):
                self._notice = SWERVING, time
        return self._notice[0] if time < self._notice[1] + _NOTICE_TIME else None

    def _start(self) -> Motion:
        """The robot's state, as a point that travels in the line's gear."""
        progress, robot, line = self._progress, self._progress.mission.robot, self.way.line
        pose, (forward, left, turn) = robot.pose_at(progress.state), progress.velocity
        direction, speed = pose.yaw + math.pi * (line.gear < 0), line.gear * forward
        if robot.structure.is_holonomic:
            speed, turn = math.hypot(forward, left), 0.0
            direction = pose.yaw + math.atan2(left, forward) if progress.is_moving else line.bearings[0]
        return Motion(*[np.array([each]) for each in (complex(pose.x, pose.y), direction, speed, turn, 0.0)])
