"""The fast replan of a robot that senses: it follows the global plan, and leaves it to avoid obstacles."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stl_planner.execution.avoidance.blockage import Blockage
from stl_planner.execution.avoidance.clearance import Clearance, NearbyWalls, PointSet, StandingObstacles
from stl_planner.execution.avoidance.forecast import encounters
from stl_planner.execution.avoidance.line import ReferenceLine
from stl_planner.execution.avoidance.line_planner import LinePlanner
from stl_planner.execution.avoidance.manoeuvres import Manoeuvres, positions_of
from stl_planner.execution.avoidance.restriction import safe_speed
from stl_planner.execution.avoidance.rollouts import Motion, travel_limits
from stl_planner.execution.avoidance.route import Conditions, Legs
from stl_planner.execution.avoidance.splice import drafted, timed, verified
from stl_planner.execution.avoidance.tuning import LINE, MANOEUVRE
from stl_planner.execution.job import Purpose
from stl_planner.execution.local.local_planner import LocalPlanner, Shortcoming
from stl_planner.execution.local.tuning import LOCAL
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus
from stl_planner.mission.mission import Mission

_REACTION = 0.4
"""Seconds, beside those of braking, for which a plan must be free of contact."""
_NEGLIGIBLE = 0.02
"""Seconds: a cost of encounters that is not worth a manoeuvre."""
_CALM = 1.0
"""Seconds with nothing in the way, after which the last manoeuvre becomes the global plan."""
_SAMPLES = 25
_ROUNDING = 1e-4
_GIVING_WAY = ExecutionStatus(
    ExecutionState.EXECUTING,
    ErrorCode.BLOCKED,
    "waiting for a moving obstacle, as that is quicker than going round",
)
_SWERVING = ExecutionStatus(
    ExecutionState.EXECUTING, message="going round a moving obstacle, as that is quicker than waiting"
)
_NO_ROOM = ExecutionStatus(
    ExecutionState.STOPPED, ErrorCode.BLOCKED, "waiting, as an obstacle is too near to pass"
)


class AvoidingPlanner:
    """Replans along one job's plan, `found`. While nothing is in the way, that is a `LocalPlanner`'s work.

    Unless it `follows`, it then gives no plan, and leaves the replan to a job. `before` is the planner that
    this one replaces.
    """

    def __init__(
        self,
        progress: MissionProgress,
        standing: StandingObstacles,
        purpose: Purpose,
        found: Plan,
        follows: bool,
        before: AvoidingPlanner | None,
    ) -> None:
        self._progress, self.purpose, self.follows = progress, purpose, follows
        self._standing, self._surroundings = standing, standing.surroundings
        self.shortcoming: Shortcoming | None = None
        self.notice: ExecutionStatus | None = None
        """What the robot does about an obstacle. If there is no plan, the obstacle is the cause."""
        self.way_round: ExecutionStatus | None = None
        """Tells why `found` takes another way, until the robot's next stop."""
        self.blockage: Blockage | None = None if before is None else before.blockage
        self._walls: NearbyWalls = NearbyWalls() if before is None else before._walls
        self._last: Plan | None = None if before is None else before._last
        self._answer: tuple[float, Mission, Plan | None] | None = None
        self._needed_at = self._hurry_checked_at = -math.inf
        self._is_hurried, self._news = False, (_SWERVING, -math.inf)
        self._follow(found)

    @property
    def global_plan(self) -> Plan:
        return self._local.path.plan

    @property
    def line(self) -> ReferenceLine | None:
        """That along which it manoeuvres, if it does."""
        return None if self._way is None else self._way.line

    def replan(self) -> Plan | None:
        """The plan from the robot's present state, or None if no safe one near the global plan verifies."""
        time, mission = self._progress.monitor.time, self._progress.mission
        if self._answer is None or self._answer[0] != time or self._answer[1] is not mission:
            self.shortcoming = self.notice = None
            plan = self._replanned() if self._surroundings.is_sensing else self._followed()
            self._answer, self._last = (time, mission, plan), plan
        return self._answer[2]

    def _follow(self, plan: Plan) -> None:
        self._local = LocalPlanner(self._progress, self.purpose, plan)
        self._legs: Legs | None = None
        self._way: LinePlanner | None = None
        self._manoeuvre: Plan | None = None

    def _followed(self) -> Plan | None:
        if not self.follows:
            self._local.locate()
            return None
        plan = self._local.replan()
        self.shortcoming = self._local.shortcoming
        return plan

    def _replanned(self) -> Plan | None:
        progress, here = self._progress, complex(*self._progress.position)
        top = travel_limits(progress.mission.robot, 1).forward
        lookahead = float(np.clip(LINE.lookahead_time * top, LINE.least_lookahead, LINE.most_lookahead))
        reach = lookahead + 3 * LINE.search_margin
        sensed = PointSet(self._standing.points(here, reach), progress.mission.robot.radius)
        if self._way is not None:
            self._way.line = line = self._way.line.advanced(here, lookahead)
            if line.detour_points or self._is_in_the_way(line, self._last, sensed):
                self._needed_at = progress.monitor.time
            is_over = progress.monitor.time > self._needed_at + _CALM or line.length < LINE.shortest
            if is_over or line.legs.path.mission is not progress.mission:
                self._follow(self._manoeuvre or self.global_plan)
        plan = None
        if self._way is None:
            plan = self._followed()
            self._way = self._way_from_here(plan, sensed, lookahead)
        if self._way is None:
            is_safe = plan is None or self._is_safe(plan, sensed)
            self.notice = None if is_safe else _NO_ROOM
            return plan if is_safe else None
        clearance = Clearance(progress.mission, sensed, self._walls.around(progress.mission, here, reach))
        return self._avoided(self._way, clearance, plan)

    def _way_from_here(self, plan: Plan | None, sensed: PointSet, lookahead: float) -> LinePlanner | None:
        """The line to manoeuvre along, if the robot is on a leg and something is in its way."""
        progress, path = self._progress, self._local.path
        if path.mission is not progress.mission or progress.steps_left_of(path.plan) <= 0:
            return None
        if self._legs is None or self._legs.path is not path:
            self._legs = Legs(path)
        row = int(np.clip(self._local.row, 1, len(path.variables) - 1))
        if not self._legs.gears[row]:
            self.way_round = self.way_round if self._legs.along[row] < LINE.shortest else None
            return None
        line = ReferenceLine.of(self._legs, row, lookahead).advanced(complex(*progress.position), lookahead)
        if line.length < LINE.shortest or not self._is_in_the_way(line, plan or path.plan, sensed):
            return None
        timing = timed(progress, self.purpose, path, row)
        if timing is None:
            return None
        self._needed_at = progress.monitor.time
        limits = travel_limits(progress.mission.robot, line.gear)
        limits = replace(
            limits, forward=min(limits.forward, safe_speed(progress.mission.robot, self._surroundings.sight))
        )
        return LinePlanner(line, Conditions(timing), limits, self._has_time, self.blockage)

    def _avoided(self, way: LinePlanner, clearance: Clearance, followed: Plan | None) -> Plan | None:
        """The best manoeuvre that is safe and verifies. Failing that, the plan before if it still is."""
        progress, tracks, start = self._progress, self._surroundings.tracks, self._start(way.line.gear)
        time = progress.monitor.time
        way.update(clearance, tracks, start, time)
        self.blockage, is_blocked = way.blockage, way.blocked_at < math.inf
        if time >= self._hurry_checked_at + _CALM:
            self._hurry_checked_at, self._is_hurried = (
                time,
                not self._has_time(LOCAL.least_reserve + MANOEUVRE.horizon),
            )
        options = Manoeuvres(progress, way, clearance, tracks, start, self._last, self._is_hurried)
        plan, chosen = self._best(options, way.line, clearance.sensed)
        if plan is not None:
            self._manoeuvre, self.notice = plan, way.notice or self._notice_of(options, chosen)
        else:
            if followed is None and self._manoeuvre is not None and self.follows:
                followed = LocalPlanner(progress, self.purpose, self._manoeuvre).replan()
            plan = followed if followed is not None and self._is_safe(followed, clearance.sensed) else None
        if is_blocked and way.blockage is not None:
            self.notice = way.blockage.waiting()
            if time >= way.blockage.since + LINE.search_period:
                self.shortcoming = Shortcoming.BLOCKED
        elif plan is None and options.moving.costs[0] > _NEGLIGIBLE:
            self.notice = _GIVING_WAY
        elif self._is_hurried and not self._has_time(LOCAL.least_reserve):
            self.shortcoming = Shortcoming.LATE
        if plan is None and not self._has_time(0.0):
            self.notice = None
        return plan

    def _best(self, options: Manoeuvres, line: ReferenceLine, sensed: PointSet) -> tuple[Plan | None, int]:
        """The first candidate that is safe and verifies, and its index."""
        progress, left = self._progress, options.ranked
        for _ in range(MANOEUVRE.tried):
            if not len(left):
                break
            index, left = int(left[0]), left[1:]
            motion = options.follower.completed(options.motions.at((slice(None), index)))
            if motion is None:
                continue
            times = options.follower.period * np.arange(len(motion.points), dtype=np.float64)
            draft = timed(progress, self.purpose, drafted(progress, line, times, motion), 1)
            plan = None if draft is None else verified(progress, self.purpose, draft)
            if plan is not None and self._is_safe(plan, sensed):
                return plan, index
            if draft is None:
                # It misses a deadline, so only a faster one can do.
                is_faster = options.lost[left] < options.lost[index] - progress.mission.dt
                left = left[is_faster & (options.moving.impact_times[left] > MANOEUVRE.firm_time)]
            elif plan is not None:
                left = left[
                    options.motions.progress[len(times[times < 1]), left]
                    < motion.progress[len(times[times < 1])]
                ]
        return None, 0

    def _notice_of(self, options: Manoeuvres, index: int) -> ExecutionStatus | None:
        """It stays for a while, so that a status can be read."""
        offset, _, share, _ = (each[index] for each in options.candidates)
        time = self._progress.monitor.time
        if options.moving.costs[0] > _NEGLIGIBLE:
            if share == 0 and not self._progress.is_moving:
                self._news = _GIVING_WAY, time
            elif offset and (self._news[0] is _SWERVING or time >= self._news[1] + _CALM):
                self._news = _SWERVING, time
        return self._news[0] if time < self._news[1] + _CALM else None

    def _has_time(self, seconds: float) -> bool:
        """Whether the global plan meets the mission if the robot goes on with it so many seconds from now."""
        if self._way is None:
            return False
        path, row = self._way.line.legs.path, math.ceil(self._way.line.rows[0])
        return (
            timed(self._progress, self.purpose, path, row, math.ceil(seconds / path.mission.dt)) is not None
        )

    def _is_in_the_way(self, line: ReferenceLine, plan: Plan | None, sensed: PointSet) -> bool:
        if plan is None or sensed.gaps(line.points).min() < LINE.near_gap:
            return True
        tracks, times = self._surroundings.tracks, np.linspace(0, MANOEUVRE.horizon, _SAMPLES)
        if not tracks.ids:
            return False
        points = positions_of(plan, self._progress.monitor.time + times)[:, None]
        radius = self._progress.mission.robot.radius + MANOEUVRE.notice_gap
        return bool(encounters(tracks, radius, times, points).costs[0] > _NEGLIGIBLE)

    def _is_safe(self, plan: Plan, sensed: PointSet) -> bool:
        """Whether a plan drives into nothing for as long as the robot needs to react and stop."""
        progress, robot = self._progress, self._progress.mission.robot
        seconds = _REACTION + progress.speed / travel_limits(robot, 1).acceleration
        times = np.linspace(0, seconds, _SAMPLES)
        points = positions_of(plan, progress.monitor.time + times)
        gaps = sensed.gaps(points)
        impact = encounters(self._surroundings.tracks, robot.radius, times, points[:, None]).impact_times[0]
        return bool(gaps.min() >= min(gaps[0] - _ROUNDING, 0.0) and impact == math.inf)

    def _start(self, gear: int) -> Motion:
        """The robot's state, as a point that travels in this gear."""
        progress, robot = self._progress, self._progress.mission.robot
        pose, (forward, left, turn) = robot.pose_at(progress.state), progress.velocity
        direction, speed = pose.yaw + math.pi * (gear < 0), gear * forward
        if robot.structure.is_holonomic:
            assert self._way is not None
            speed, turn = math.hypot(forward, left), 0.0
            direction = (
                pose.yaw + math.atan2(left, forward) if progress.is_moving else self._way.line.bearings[0]
            )
        return Motion(*[np.array([each]) for each in (complex(pose.x, pose.y), direction, speed, turn, 0.0)])
