"""The replanning loop that the node, `simulate` and `replay` all drive: inputs in, commands and reports out.

It is for one thread. Only a job's `run` may go to another.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.event_queue import EventQueue
from stl_planner.execution.job import Job, Purpose
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.preprocessing import StatePreprocessor
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus, PlanCommand, StatusReport
from stl_planner.execution.supervisor import Explainer, PlanSupervisor
from stl_planner.geometry.measurement import Measurement
from stl_planner.mission.mission import Mission
from stl_planner.robots.robot import Robot
from stl_planner.world.frames import FrameError, FrameTracker, frame_name
from stl_planner.world.occupancy import OccupancyMap

_MOST_JOBS_A_STEP = 12


class Observation(NamedTuple):
    """The robot's state. `time` only moves forward; `stamp` is what commands are stamped with."""

    time: float
    stamp: float
    variables: Callable[[Robot], Floats]
    jumped: bool = False


class Executive:
    """`now` is the caller's clock. It only tells how old the state is: deadlines go by the state's stamps.

    Feed it, call `poll` often, run the job that it may return, give that to `accept`, and publish what
    `drain` returns. Jobs must run one after another. `step` does all of that. Nothing is ever raised.
    """

    def __init__(
        self, settings: ExecutionOptions | None = None, frame: str = "map", explainer: Explainer | None = None
    ) -> None:
        self.settings, self._explainer = settings or ExecutionOptions(), explainer
        self.spec_id = ""
        self.mission: Mission | None = None
        """The current mission, on the newest map."""
        self.supervisor: PlanSupervisor | None = None
        self._queue = EventQueue(self.settings.plan_lifetime)
        self._preprocessor = StatePreprocessor(frame)
        self._given: Mission | None = None
        self._map: OccupancyMap | None = None
        self._map_frame = self._localization_fault = ""
        self._last: Observation | None = None
        self._arrived = self._planned_at = self._checked_at = -math.inf
        self._is_state_older_than_spec = False
        self._state_fault: ExecutionStatus | None = None
        self._idle = ExecutionStatus(ExecutionState.IDLE)
        self._job: Job | None = None

    @property
    def frames(self) -> FrameTracker:
        return self._preprocessor.frames

    @property
    def stamp(self) -> float | None:
        """That of the newest state, or None before the first."""
        return None if self._last is None else self._last.stamp

    @property
    def report(self) -> StatusReport:
        """The last report, not counting refusals."""
        return self._queue.report

    def set_mission(
        self, spec_id: str, mission: Mission, now: float, restart_if_finished: bool = False
    ) -> None:
        """Starts a mission. The same id and spec, with other regions or none changed, keeps its history."""
        with self._acting(now):
            old, supervisor, self._given = self._given, self.supervisor, mission
            is_finished = supervisor is not None and supervisor.ending is not None and supervisor.plan is None
            is_same = old is not None and spec_id == self.spec_id and _same_task(old, mission)
            if is_same and not (is_finished and restart_if_finished):
                self._update_world()
                return
            self._drop_mission()
            self._given = mission
            if frame_name(mission.frame) != self.frames.mission_frame:
                self._preprocessor, self._last, self._state_fault = (
                    StatePreprocessor(mission.frame),
                    None,
                    None,
                )
            self._is_state_older_than_spec = now - self._arrived > self.settings.replan_period
            self.spec_id, self.mission = spec_id, self._on_map(mission)

    def cancel(self, now: float) -> None:
        with self._acting(now):
            self._drop_mission()
            self._idle = ExecutionStatus(ExecutionState.CANCELLED, message="the mission was cancelled")

    def set_map(self, world: OccupancyMap, now: float) -> None:
        """Takes the place of the mission's own map, in its frame. An unchanged one costs nothing."""
        if world != self._map or self._map_frame != self.frames.mission_frame:
            with self._acting(now):
                self._map, self._map_frame = world, self.frames.mission_frame
                self._update_world()

    def reject(self, code: ErrorCode, message: str, spec_id: str | None = None) -> None:
        """Reports bad input. The running mission goes on."""
        self._queue.refuse(self.spec_id if spec_id is None else spec_id, code, message)

    def reject_state(self, message: str, code: ErrorCode = ErrorCode.BAD_STATE) -> None:
        """Notes a state that cannot be used. It is reported once, and again if no good one follows."""
        if self._state_fault is None or self._state_fault.code is not code:
            self._state_fault = ExecutionStatus(ExecutionState.WAITING, code, message)
            if self.supervisor is not None and not self.supervisor.is_over:
                self.reject(code, message)
        elif code is ErrorCode.FRAME_MISMATCH:
            self._state_fault = self._state_fault._replace(message=message)

    def measure(self, measurement: Measurement, now: float) -> None:
        """Takes odometry or a pose, in any frame that can be related to the mission's."""
        try:
            reading = self._preprocessor.read(measurement, now)
        except FrameError as error:
            self.reject_state(str(error), ErrorCode.FRAME_MISMATCH)
            return
        if reading is None:
            return
        if reading.clock_jumped and self.supervisor is not None and not self.supervisor.is_over:
            self.reject(
                ErrorCode.CLOCK_JUMP, "the clock has jumped; the mission goes on from the time it had reached"
            )
            self.supervisor.withdraw()
        self.observe(
            Observation(reading.time, reading.measurement.stamp, reading.variables, reading.pose_jumped), now
        )

    def localize(self, measurement: Measurement) -> None:
        """Takes a localiser's pose in the mission's frame."""
        before, self._localization_fault = self._localization_fault, ""
        try:
            self.frames.add_localization(measurement)
        except FrameError as error:
            self._localization_fault = str(error)
            if self._localization_fault != before:
                self.reject(ErrorCode.FRAME_MISMATCH, self._localization_fault)

    def observe(self, observation: Observation, now: float) -> None:
        """Takes a state that is already in order and in the mission's frame."""
        with self._acting(now):
            supervisor = self.supervisor
            variables = np.zeros(0) if self.mission is None else observation.variables(self.mission.robot)
            if not np.isfinite([*variables, observation.time, observation.stamp]).all():
                self.reject_state("the robot's state is not finite")
                return
            self._last, self._arrived, self._state_fault = observation, now, None
            self._is_state_older_than_spec = False
            if supervisor is None or supervisor.is_over:
                return
            step = supervisor.run.monitor.step
            supervisor.run.observe(observation.time, variables, observation.jumped)
            if supervisor.run.monitor.step != step or observation.jumped:
                self._judge(now)
            if observation.jumped:
                supervisor.recheck("the robot's pose has jumped, and the plan no longer verifies")
                self._planned_at = -math.inf

    def poll(self, now: float) -> Job | None:
        """Checks on everything that time alone can change. Gives a job if one is due and none is running."""
        running, self._arrived = self._job, min(self._arrived, now)
        with self._acting(now):
            if self.mission is not None and self._last is not None and self._obstacle(now) is None:
                if self.supervisor is None:
                    variables = self._last.variables(self.mission.robot)
                    run = MissionProgress(self.mission, self.settings, self._last.time, variables)
                    self.supervisor = PlanSupervisor(run, self.settings, self._explainer)
                self._attend(self.supervisor, self._last.time, now)
        return None if self._job is running else self._job

    def accept(self, job: Job, now: float) -> None:
        """Takes a job that has run. One that was made for an earlier spec is dropped."""
        if job is self._job and self.supervisor is not None:
            with self._acting(now):
                self._job = None
                self._judge(now)
                if self.supervisor.accept(job):
                    self._planned_at = -math.inf

    def step(self, now: float) -> list[PlanCommand | StatusReport]:
        """Polls, solves and drains, as if solving took no time."""
        for _ in range(_MOST_JOBS_A_STEP):
            job = self.poll(now)
            if job is None:
                break
            self.accept(job.run(), now)
        return self.drain()

    def drain(self) -> list[PlanCommand | StatusReport]:
        return self._queue.drain()

    def abandon_job(self) -> None:
        """Makes the running job end soon, and drops its outcome."""
        if self._job is not None:
            self._job.is_cancelled, self._job = True, None
        self._planned_at = -math.inf

    @contextmanager
    def _acting(self, now: float) -> Iterator[None]:
        """Publishes what the block has changed. A fault in it stops the robot, and not the program."""
        try:
            yield
            self._publish(now)
        except Exception as error:
            cause = f"the mission was given up after an internal error: {error!r:.300}"
            if self.supervisor is None:
                self._drop_mission()
                self._idle = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.SOLVER_FAILED, cause)
            else:
                self.abandon_job()
                self.supervisor.abort(cause)
            self._publish(now)

    def _attend(self, supervisor: PlanSupervisor, time: float, now: float) -> None:
        last = self._planned_at if self._job is None else self._checked_at
        if supervisor.is_over or time - last < self.settings.replan_period - 1e-6:
            return
        self._checked_at = time
        self._judge(now)
        if self._job is None and not supervisor.is_over:
            self._planned_at, self._job = time, supervisor.next_job()
            # A warm solve is about as quick as a check, and takes its place.
            if self._job is not None and self._job.previous is not None:
                return
        supervisor.recheck()

    def _judge(self, now: float) -> None:
        if self.supervisor is not None and self.supervisor.judge():
            self.abandon_job()
            # A best effort has its own state, behind which the verdict would go unseen.
            self._publish(now, self.supervisor.ending)

    def _obstacle(self, now: float) -> ExecutionStatus | None:
        """What keeps a mission from being planned at all."""
        if self.mission is None or (self.supervisor is not None and self.supervisor.is_over):
            return None
        state = ExecutionState.WAITING if self.supervisor is None else ExecutionState.STOPPED
        is_stale = self._last is not None and now - self._arrived > self.settings.state_timeout
        if is_stale or self._last is None or self._is_state_older_than_spec:
            if self._state_fault is not None:
                return self._state_fault._replace(state=state)
            if is_stale:
                return ExecutionStatus(
                    state, ErrorCode.STALE_STATE, f"no state for over {self.settings.state_timeout:g} s"
                )
            return ExecutionStatus(state, ErrorCode.NO_STATE, "waiting for the robot's state")
        if self.mission.map is None and self._map is not None:
            cause = f"the map is in the frame '{self._map_frame}', and the mission in '{self.mission.frame}'"
            return ExecutionStatus(state, ErrorCode.FRAME_MISMATCH, cause)
        if self.mission.map is None and self.settings.needs_map:
            return ExecutionStatus(state, ErrorCode.NO_MAP, "waiting for a map")
        return None

    def _drop_mission(self) -> None:
        self.abandon_job()
        self.supervisor = self.mission = self._given = None

    def _on_map(self, mission: Mission) -> Mission:
        if self._map is None or self._map_frame != frame_name(mission.frame):
            return mission
        return mission.replace(map=self._map if mission.map is None else mission.map.with_layers(self._map))

    def _update_world(self) -> None:
        if self._given is None or self.mission is None:
            return
        mission = self._on_map(self._given)
        if mission.regions == self.mission.regions and mission.map == self.mission.map:
            return
        # A search on a map that has changed a little is still worth finishing: its plan is verified anew.
        is_explaining = self._job is not None and self._job.purpose is Purpose.EXPLAIN
        if mission.regions != self.mission.regions or is_explaining:
            self.abandon_job()
        self.mission, self._planned_at = mission, -math.inf
        if self.supervisor is not None and not self.supervisor.is_over:
            self.supervisor.change_world(mission)

    def _publish(self, now: float, status: ExecutionStatus | None = None) -> None:
        supervisor, obstacle = self.supervisor, self._obstacle(now)
        if supervisor is not None and obstacle is not None:
            supervisor.withdraw()
        if supervisor is not None and supervisor.ending is not None and obstacle is not None:
            # A verdict stands, whatever happens to the robot's state afterwards.
            obstacle = supervisor.ending._replace(message=f"{supervisor.ending.message}; {obstacle.message}")
        status = status or obstacle or (supervisor.execution_status if supervisor else None)
        status = status or (self._idle if self.mission is None else ExecutionStatus(ExecutionState.PLANNING))
        stop = PlanCommand(
            self.spec_id, now if self._last is None else self._last.stamp, self.frames.mission_frame
        )
        self._queue.post(stop, status, supervisor, now)


def _same_task(old: Mission, new: Mission) -> bool:
    """Whether two missions differ at most in their regions, their map and their start, which is measured."""

    def task(mission: Mission) -> tuple[object, ...]:
        robot, objective = mission.robot, mission.objective
        return (
            *(mission.spec, mission.predicates, mission.term, mission.dt, mission.steps, mission.lookahead),
            *(robot.model, robot.limits, robot.radius, robot.integrator, frame_name(mission.frame)),
            *(mission.safety, objective.alpha, objective.enough, objective.matrix.tolist()),
        )

    return task(old) == task(new)
