"""The action `plan_mission`, which plans or explains and does not drive."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from stl_planner.action import PlanMission
from stl_planner.execution.executive import Executive
from stl_planner.execution.job import Job
from stl_planner.execution.message_handler import MessageHandler, Refusal
from stl_planner.execution.messages import fill_trajectory
from stl_planner.execution.preview import PreviewJob, preview_of
from stl_planner.execution.replanner import Failure
from stl_planner.execution.status import SHUT_DOWN, ErrorCode, PlanCommand
from stl_planner.io.spec_request import SpecRequest
from stl_planner.ros.action_server import Goal, GoalServer
from stl_planner.ros.job_runner import JobRunner
from stl_planner.ros.process import BaseNode
from stl_planner.ros.raw_messages import READER_REST
from stl_planner.ros.worker import Worker

_MOST_GOALS = 8


class PlanServer:
    """Plans its goals one after another, at a lower priority than the running mission's jobs."""

    def __init__(
        self,
        node: BaseNode,
        parameters: Mapping[str, Any],
        executive: Executive,
        handler: MessageHandler,
        jobs: JobRunner,
    ) -> None:
        self._node, self._parameters, self._executive, self._handler = node, parameters, executive, handler
        self._goals: deque[Goal] = deque()
        """The first is being read or planned."""
        self._job: PreviewJob | None = None
        self._spec_id = ""
        self._reader: Worker[tuple[Goal, SpecRequest | Refusal]] = Worker(node, self._plan, 1, READER_REST)
        jobs.add_worker(self._reader)
        self._lane = jobs.add_lane(self._answer, is_background=True)
        self.server = GoalServer(node, PlanMission, "plan_mission", self._take_goal, self._cancel_goal)

    def finish(self) -> None:
        """Ends all goals, as the node shuts down."""
        for goal in reversed(list(self._goals)):
            self._end(goal, _failure(SHUT_DOWN.code, SHUT_DOWN.message))

    def _take_goal(self, goal: Goal) -> None:
        if len(self._goals) >= _MOST_GOALS:
            goal.end(_failure(ErrorCode.BUSY, f"{_MOST_GOALS} goals are waiting to be planned"), False)
            return
        self._goals.append(goal)
        if len(self._goals) == 1:
            self._read(goal)

    def _cancel_goal(self, goal: Goal) -> None:
        self._end(goal, _failure(ErrorCode.NONE, "the goal was cancelled"))

    def _read(self, goal: Goal) -> None:
        self._reader.submit(lambda: (goal, self._handler.read_goal(goal.request)))

    def _plan(self, result: tuple[Goal, SpecRequest | Refusal]) -> None:
        goal, read = result
        if goal not in self._goals:
            return
        if isinstance(read, Refusal):
            self._end(goal, _failure(read.code, read.message))
            return
        assert read.mission is not None
        job = preview_of(
            self._executive,
            read.spec_id,
            read.mission,
            time.monotonic(),
            use_start=goal.request.use_start,
            time_limit=goal.request.time_limit,
            explain_time=self._parameters["explain_time"],
        )
        if isinstance(job, Refusal):
            self._end(goal, _failure(job.code, job.message))
        else:
            self._job, self._spec_id = job, read.spec_id
            self._lane.submit(job)

    def _answer(self, job: Job) -> None:
        if job is not self._job:
            return
        planned, outcome, mission = self._job.result, job.outcome, self._job.mission
        assert isinstance(outcome, Failure)
        if job.has_crashed or planned is None:
            result = _failure(
                ErrorCode.SOLVER_FAILED if job.has_crashed else ErrorCode.BAD_SPEC, outcome.message
            )
        elif planned.satisfied:
            result = PlanMission.Result(message=outcome.message, robustness=planned.robustness)
            stamp = self._executive.stamp or self._node.seconds()
            command = PlanCommand(self._spec_id, stamp, mission.frame, mission.robot, planned.trace)
            fill_trajectory(result.trajectory, command)
        else:
            code = ErrorCode.NO_PLAN if planned.trace is None else ErrorCode.AWAITING_SIGNAL
            result = _failure(code, outcome.message)
            result.infeasible = outcome.is_proven
        result.solve_time = job.solve_time
        self._end(self._goals[0], result)

    def _end(self, goal: Goal, result: Any) -> None:
        was_first = goal is self._goals[0]
        self._goals.remove(goal)
        goal.end(result, len(result.trajectory.times) > 0)
        if was_first:
            if self._job is not None:
                self._job.is_cancelled, self._job = True, None
            if self._goals:
                self._read(self._goals[0])


def _failure(code: ErrorCode, message: str) -> Any:
    return PlanMission.Result(error_code=int(code), message=message, robustness=math.nan)
