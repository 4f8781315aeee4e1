"""Plans or explains a mission beside the running one, without driving it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from stl_planner.diagnosis.diagnosis import diagnose
from stl_planner.execution.executive import Executive
from stl_planner.execution.job import Job, Purpose
from stl_planner.execution.message_handler import Refusal
from stl_planner.execution.replanner import Failure
from stl_planner.execution.signal_input import known_to
from stl_planner.execution.status import ErrorCode
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Result, Status
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.planner import Planner
from stl_planner.text import joined
from stl_planner.world.frames import frame_name

DEFAULT_TIME_LIMIT, LONGEST_TIME_LIMIT = 10.0, 600.0
"""Seconds for the search."""


@dataclass(eq=False)
class PreviewJob(Job):
    """Plans `mission` from `start`, or from its own. Without a plan, the outcome tells why."""

    purpose: Purpose = field(default=Purpose.PREVIEW, init=False)
    mission: Mission
    start: dict[str, float] | None
    method: str
    seed: int
    time_limit: float
    explain_time: float
    result: Result | None = field(default=None, init=False)
    """The planner's. None if the job has crashed, or the mission is refused."""

    def _solve(self, deadline: Deadline) -> Failure:
        mission = self.mission
        if self.start is not None:
            mission = mission.replace(robot=mission.robot.replace(start=self.start))
        result = Planner(mission, self.method).plan(
            time_limit=self.time_limit, seed=self.seed, cancelled=lambda: self.is_cancelled
        )
        self.result = result
        if result.trace is not None:
            preferences = [f"the preference {report}" for report in result.preferences]
            assumptions = [f"it assumes that {assumption}" for assumption in result.assumptions]
            return Failure(joined(result.message, *assumptions, *preferences))
        if not self.explain_time:
            return Failure(result.message, result.status is Status.INFEASIBLE)
        diagnosis = diagnose(mission, time_limit=self.explain_time, cancelled=lambda: self.is_cancelled)
        if result.status is Status.INFEASIBLE and not diagnosis.proven:
            return Failure(result.message, is_proven=True)
        if diagnosis.conflict or diagnosis.proven:
            return Failure(str(diagnosis), diagnosis.proven)
        return Failure("the search ended without a plan, though no clauses conflict; allow it more time")


def preview_of(
    executive: Executive,
    spec_id: str,
    mission: Mission,
    now: float,
    *,
    use_start: bool,
    time_limit: float,
    explain_time: float,
) -> PreviewJob | Refusal:
    """The job that plans `mission` on the newest map, from the robot's newest state unless `use_start`."""
    if not 0 <= time_limit <= LONGEST_TIME_LIMIT:
        message = f"time_limit must be from 0 to {LONGEST_TIME_LIMIT:g} s, not {time_limit}"
        return Refusal(ErrorCode.BAD_SPEC, message)
    assignment, start = executive.assigned(spec_id, mission), None
    if fault := executive.map_fault(assignment):
        return Refusal(*fault)
    if not use_start:
        frame, observation = executive.frames.mission_frame, executive.observation
        if frame_name(mission.frame) != frame:
            message = f"the mission is in the frame '{mission.frame}', and the robot is known in '{frame}'"
            return Refusal(ErrorCode.FRAME_MISMATCH, f"{message}; set use_start to plan from its own start")
        if (fault := executive.state_fault(now)) or observation is None:
            code, cause = fault or (ErrorCode.NO_STATE, "")
            return Refusal(code, f"{cause}; set use_start to plan from the mission's own start")
        robot = mission.robot
        variables = np.clip(observation.variables(robot), *robot.bounds).tolist()
        start = dict(zip(robot.model.states, variables, strict=False))
    options, seconds = executive.options, time_limit or DEFAULT_TIME_LIMIT
    mission = assignment.mission.with_signals(known_to(mission.signals, executive.signals))
    return PreviewJob(mission, start, options.method, options.seed, seconds, explain_time)
