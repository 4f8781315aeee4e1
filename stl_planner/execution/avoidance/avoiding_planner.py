"""The fast replan of a robot that senses: it follows the global plan, and leaves it to avoid obstacles."""

from __future__ import annotations

import math

from stl_planner.execution.avoidance.blockage import NO_ROOM, STUCK
from stl_planner.execution.avoidance.line import ReferenceLine
from stl_planner.execution.avoidance.manoeuvre_planner import ManoeuvrePlanner, Replan
from stl_planner.execution.avoidance.route import Legs
from stl_planner.execution.avoidance.situation import ObstacleMemory, Situation
from stl_planner.execution.avoidance.splice import timed
from stl_planner.execution.avoidance.tuning import LINE, PATIENCE
from stl_planner.execution.job import Purpose
from stl_planner.execution.local.global_plan import VerifiedPath
from stl_planner.execution.local.local_planner import LocalPlanner, Shortcoming
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.replanner import Failure
from stl_planner.execution.status import ExecutionStatus
from stl_planner.mission.mission import Mission


class AvoidingPlanner:
    """Replans along one job's plan, `found`. While nothing is in the way, that is a `LocalPlanner`'s work.

    Unless it `follows`, it then gives no plan, and leaves the replan to a job.
    """

    def __init__(
        self, progress: MissionProgress, memory: ObstacleMemory, purpose: Purpose, found: Plan, follows: bool
    ) -> None:
        self._progress, self._memory, self.purpose, self.follows = progress, memory, purpose, follows
        self.latest = Replan()
        self._way_round: tuple[ExecutionStatus | None, float] = None, -math.inf
        self._asked: tuple[float, Mission] | None = None
        self._safe_at = progress.monitor.time
        self._follow(found)

    @property
    def global_plan(self) -> Plan:
        return self._local.path.plan

    @property
    def notice(self) -> ExecutionStatus | None:
        """What the robot does about obstacles, if anything."""
        notice, until = self._way_round
        return self.latest.notice or (notice if self._progress.monitor.time < until else None)

    def note_way_round(self, notice: ExecutionStatus) -> None:
        """Takes the reason why `found` leads another way, which the status then gives for a while."""
        self._way_round = notice, self._progress.monitor.time + PATIENCE.notice_time

    def replan(self) -> Plan | None:
        """The plan from the robot's present state, or None if no safe one near the global plan verifies."""
        time, mission = self._progress.monitor.time, self._progress.mission
        if self._asked is None or self._asked[0] != time or self._asked[1] is not mission:
            self._asked = time, mission
            self.latest = (
                self._among_obstacles() if self._memory.surroundings.is_sensing else self._followed()
            )
            self._memory.last_plan = self.latest.plan
        return self.latest.plan

    def why_go_round(self, found: Plan | Failure) -> ExecutionStatus | None:
        """The status with which to take a search's way round. None if there is none, or waiting is better."""
        progress, blockage = self._progress, self._memory.blockage
        if isinstance(found, Failure) and blockage is not None:
            blockage.extra = None
        if isinstance(found, Failure) or self.latest.shortcoming is not Shortcoming.BLOCKED:
            return None
        if self._manoeuvres is None or blockage is None or self._manoeuvres.way.blocked_at == math.inf:
            return STUCK
        way, other = self._manoeuvres.way, Legs(VerifiedPath.of(found))
        held = (
            progress.monitor.step
            - found.problem.first_step
            + math.ceil(PATIENCE.reserve / progress.mission.dt)
        )
        cause = blockage.why_not_wait(
            way.line.extra_seconds(other, way.limits.forward),
            lambda: timed(progress, self.purpose, other.path, 1, held) is not None,
        )
        return None if cause is None else blockage.going_round(cause)

    def _follow(self, plan: Plan) -> None:
        self._local = LocalPlanner(self._progress, self.purpose, plan)
        self._legs: Legs | None = None
        self._manoeuvres: ManoeuvrePlanner | None = None

    def _followed(self) -> Replan:
        if not self.follows:
            self._local.locate()
            return Replan()
        return Replan(self._local.replan(), None, self._local.shortcoming)

    def _among_obstacles(self) -> Replan:
        progress, manoeuvres, followed = self._progress, self._manoeuvres, Replan()
        situation, time = Situation(progress, self._memory), progress.monitor.time
        if manoeuvres is not None:
            is_same_world = manoeuvres.way.line.legs.path.mission is progress.mission
            if not ((is_same_world or manoeuvres.change_world()) and manoeuvres.advance(situation)):
                self._follow(manoeuvres.manoeuvre or self.global_plan)
        if self._manoeuvres is None:
            followed = self._followed()
            self._manoeuvres = self._begun(followed.plan, situation)
        if self._manoeuvres is not None:
            self._safe_at = time
            return self._manoeuvred(self._manoeuvres, followed.plan, situation)
        if followed.plan is None or situation.is_safe(followed.plan):
            self._safe_at = time
            return followed
        return Replan(
            None, NO_ROOM, Shortcoming.BLOCKED if time > self._safe_at + PATIENCE.search_period else None
        )

    def _begun(self, plan: Plan | None, situation: Situation) -> ManoeuvrePlanner | None:
        """Begins to manoeuvre, if the robot is on a leg and something is in the way of `plan`."""
        progress, path = self._progress, self._local.path
        if path.mission is not progress.mission or progress.steps_left_of(path.plan) <= 0:
            return None
        if self._legs is None or self._legs.path is not path:
            self._legs = Legs(path)
        row = min(max(self._local.row, 1), len(path.variables) - 1)
        if not self._legs.gears[row]:
            return None
        line = ReferenceLine.of(self._legs, row, situation.lookahead).advanced(
            situation.here, situation.lookahead
        )
        if line.length < LINE.shortest or not situation.is_in_the_way(line, plan or path.plan):
            return None
        timing = timed(progress, self.purpose, path, row)
        return (
            None if timing is None else ManoeuvrePlanner(progress, self._memory, self.purpose, line, timing)
        )

    def _manoeuvred(
        self, manoeuvres: ManoeuvrePlanner, followed: Plan | None, situation: Situation
    ) -> Replan:
        """The best manoeuvre. Failing that, the plan before it, while that is still safe."""
        replan = manoeuvres.replan(situation)
        if replan.plan is not None:
            return replan
        last = manoeuvres.manoeuvre
        if not manoeuvres.is_at_blockage:
            if followed is None and self.follows and last and last.problem.mission is self._progress.mission:
                followed = LocalPlanner(self._progress, self.purpose, last).replan()
            if followed is not None and situation.is_safe(followed):
                is_blocked = manoeuvres.way.blocked_at < math.inf
                return replan._replace(
                    plan=followed, notice=replan.notice if is_blocked else self.latest.notice
                )
        # Where it is too late whatever the obstacles do, a search must hurry or say so.
        return replan if manoeuvres.has_time(0.0) else Replan()
