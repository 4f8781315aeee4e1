"""The replanning loop that the planner node, `Navigator` and `replay` all drive.

Missions, maps and the robot's state go in, and commands and reports come out. It has three states:

| in        | when                                                   | leads to                         |
|-----------|--------------------------------------------------------|----------------------------------|
| any       | `start_mission`, or `set_mission` with a new mission   | `Pending`                        |
| `Pending` | `poll`, with a fresh state, and any map and scan       | `Active`: its clock starts       |
| either    | `set_map`, or `set_mission` with only a changed world  | the same, in the new world       |
| any       | `cancel` or `end_mission`                              | `Idle`                           |
| `Pending` | an internal error, or a checkpoint that does not fit   | `Idle`                           |

It starts `Idle`. While it is `Active`, a `PlanSupervisor` takes the mission through the phases of phases.py.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from stl_planner.errors import JournalError
from stl_planner.execution.assignment import Assignment, FramedMap
from stl_planner.execution.checkpoint import Checkpoint, Resumption, checkpoint_of, resumed
from stl_planner.execution.event_queue import EventQueue
from stl_planner.execution.job import Explainer, ExplanationJob, Job, ReplanJob
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.preprocessing import StatePreprocessor
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.scheduler import JobScheduler
from stl_planner.execution.sensing import Sensing
from stl_planner.execution.signal_input import instants, known_to
from stl_planner.execution.state_sink import StateSink
from stl_planner.execution.status import (
    CANCELLED,
    PLANNING,
    ErrorCode,
    ExecutionState,
    ExecutionStatus,
    Fault,
    PlanCommand,
    StatusReport,
)
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.execution.time_slicing import TimeSlices
from stl_planner.execution.watchdog import Observation, StateWatchdog
from stl_planner.geometry.measurement import Measurement
from stl_planner.mission.mission import Mission
from stl_planner.perception.obstacle import Obstacle
from stl_planner.perception.scan import Scan
from stl_planner.text import joined
from stl_planner.world.frames import FrameError, FrameTracker, frame_name
from stl_planner.world.occupancy import OccupancyMap
from stl_planner.world.signals import SignalValue
from stl_planner.world.speed_mask import SpeedMask

__all__ = ["Active", "Executive", "Idle", "Observation", "Pending"]
_PAUSED = Fault(ErrorCode.PAUSED, "the robot is paused until `resume`")
_RESUMING = ExecutionStatus(ExecutionState.WAITING, message="the mission is about to resume")


@dataclass(frozen=True)
class Idle:
    """There is no mission. `status` tells what became of the last one, whose id was `spec_id`."""

    spec_id: str = ""
    status: ExecutionStatus = ExecutionStatus(ExecutionState.IDLE)  # noqa: RUF009


@dataclass(frozen=True)
class Pending:
    """A mission waits for the robot's state, a transform, a map or a scan. Its clock has not started."""

    assignment: Assignment
    resumption: Resumption | None = None
    """Where it is to go on from, if it had started in an earlier process."""


@dataclass(frozen=True)
class Active:
    """A mission has started. It stays here after it has finished, so that its outcome is still reported."""

    assignment: Assignment
    supervisor: PlanSupervisor


class Executive:
    """Runs one mission at a time, in the frame `frame` until a mission names another.

    Feed it, call `poll` often, run the job that it may return, give that to `accept`, and publish what
    `drain` returns. `step` does all of that. Nothing is ever raised. It is for one thread: only a job's `run`
    may go to another, and jobs must run one after another.

    `now` is the caller's clock, in seconds. It only tells how old the state is: deadlines go by the state's
    stamps.
    """

    def __init__(
        self, options: ExecutionOptions | None = None, frame: str = "map", explainer: Explainer | None = None
    ) -> None:
        self.options = options or ExecutionOptions()
        self.state: Idle | Pending | Active = Idle()
        self.robots: Mapping[str, StateSink] = {"": self}
        """What takes each robot's state, by the names of `Robot.members`."""
        self.is_paused = False
        self.signals: dict[str, SignalValue] = {}
        """The last value that was heard of each. It takes the place of a mission's first value."""
        self._sensing = Sensing(self.options, self.reject)
        self.surroundings = self._sensing.surroundings
        self._explainer = explainer
        self._preprocessor = StatePreprocessor(frame)
        self._watchdog = StateWatchdog(self.options.state_timeout)
        self._scheduler = JobScheduler(self.options.replan_period)
        self._queue = EventQueue(self.options)
        self._live_map: FramedMap | None = None
        self._localization_error = ""
        self._slices = TimeSlices(self.options)

    @property
    def spec_id(self) -> str:
        """The id of the current mission, or else of the last one."""
        return self.state.spec_id if isinstance(self.state, Idle) else self.state.assignment.spec_id

    @property
    def mission(self) -> Mission | None:
        """The current mission, on the newest map."""
        return None if isinstance(self.state, Idle) else self.state.assignment.mission

    @property
    def supervisor(self) -> PlanSupervisor | None:
        """That of the current mission, once it has started."""
        return self.state.supervisor if isinstance(self.state, Active) else None

    @property
    def frames(self) -> FrameTracker:
        """Where other frames lie in the mission's."""
        return self._preprocessor.frames

    @property
    def stamp(self) -> float | None:
        """That of the newest state, or None before the first."""
        return None if self._watchdog.latest is None else self._watchdog.latest.stamp

    @property
    def observation(self) -> Observation | None:
        """The newest state, or None before the first."""
        return self._watchdog.latest

    @property
    def is_busy(self) -> bool:
        """Whether there is a mission in which the robot may still move."""
        return isinstance(self.state, Pending) or self._unfinished() is not None

    @property
    def is_solving(self) -> bool:
        """Whether a job is awaited."""
        return self._scheduler.running is not None

    @property
    def ending(self) -> ExecutionStatus | None:
        """How the last mission ended, or None while it goes on."""
        if isinstance(self.state, Idle):
            return self.state.status
        return None if self.supervisor is None else self.supervisor.ending

    @property
    def report(self) -> StatusReport:
        """The last report, not counting refusals."""
        return self._queue.report

    # Missions and maps

    def set_mission(
        self, spec_id: str, mission: Mission, now: float, restart_if_finished: bool = False
    ) -> None:
        """Starts a mission. The same id and spec, with other regions or none changed, keeps its history."""
        if isinstance(self.state, Idle) or not self.is_continued_by(spec_id, mission, restart_if_finished):
            self.start_mission(spec_id, mission, now)
            return
        with self._publishing(now):
            self._change_world(self.state, mission)

    def why_unfit(self, mission: Mission) -> str:
        """Why `mission` is not one for these robots, or "". It is for any thread."""
        if not mission.robots:
            return ""
        return "the mission is a team's, and this planner serves one robot; start a planner with its file"

    def is_continued_by(self, spec_id: str, mission: Mission, restart_if_finished: bool) -> bool:
        """Whether `set_mission` would keep the present mission."""
        state, supervisor = self.state, self.supervisor
        has_ended = supervisor is not None and supervisor.outcome is not None and supervisor.plan is None
        return (
            not isinstance(state, Idle)
            and state.assignment.is_continued_by(spec_id, mission)
            and not (has_ended and restart_if_finished)
        )

    def start_mission(
        self, spec_id: str, mission: Mission, now: float, resumption: Resumption | None = None
    ) -> None:
        """Replaces any mission by this one, from its beginning or from `resumption`."""
        with self._publishing(now):
            self._drop_mission(Idle(spec_id))
            if frame_name(mission.frame) != self.frames.mission_frame:
                self._preprocessor.change_frame(mission.frame)
                self._sensing.restart()
                self._watchdog = StateWatchdog(self.options.state_timeout)
            # The mission's clock starts with a state, and an old one would use up some of its time.
            self._watchdog.require_younger_than(self.options.replan_period, now)
            self.state = Pending(self.assigned(spec_id, mission), resumption)

    def assigned(self, spec_id: str, mission: Mission) -> Assignment:
        """`mission` as it would run now, on the newest map."""
        return Assignment.of(spec_id, mission, self._live_map)

    def map_fault(self, assignment: Assignment) -> Fault | None:
        """Why a mission would have to wait for a map or a speed mask, or None."""
        return assignment.map_fault(self._live_map, self.options)

    def state_fault(self, now: float) -> Fault | None:
        """Why there is no usable state, or None."""
        return self._watchdog.fault(now)

    def checkpoint(self, now: float) -> Checkpoint | None:
        """What another process needs to go on with the mission. None unless it is active."""
        supervisor, stamp, taken = self.supervisor, self.stamp, None
        if supervisor is not None and stamp is not None:
            try:
                taken = checkpoint_of(supervisor.progress, supervisor.plan, stamp, self.options.plan_lifetime)
            except Exception as error:
                self._give_up(error, now)
        return taken

    def cancel(self, now: float) -> None:
        """Ends the mission without a verdict, and stops the robot."""
        # A mission that has ended is not called cancelled.
        is_cancelled = self.is_busy or self.ending == CANCELLED
        status = CANCELLED if is_cancelled else CANCELLED._replace(message="there was no mission to cancel")
        self.end_mission(self.spec_id if is_cancelled else "", status, now)

    def end_mission(self, spec_id: str, status: ExecutionStatus, now: float) -> None:
        """Drops any mission, stops the robot, and reports `status` under `spec_id` from then on."""
        with self._publishing(now):
            self._drop_mission(Idle(spec_id, status))

    def set_paused(self, is_paused: bool, now: float) -> None:
        """A paused robot stands, whatever its mission. The mission's time and its monitor run on."""
        with self._publishing(now):
            self.is_paused = is_paused
            self._scheduler.expedite()

    def set_map(self, world: OccupancyMap | None, now: float, speed_mask: SpeedMask | None = None) -> None:
        """Each takes the place of the mission's own, in its frame. An unchanged one costs nothing."""
        live_map = FramedMap(self.frames.mission_frame, world, speed_mask).over(self._live_map)
        if live_map != self._live_map:
            with self._publishing(now):
                self._live_map = live_map
                if not isinstance(self.state, Idle):
                    self._change_world(self.state, self.state.assignment.requested)

    def reject(self, code: ErrorCode, message: str, spec_id: str | None = None) -> None:
        """Reports bad input. The running mission goes on."""
        self._queue.refuse(self.spec_id if spec_id is None else spec_id, code, message)

    def set_options(self, options: ExecutionOptions, explainer: Explainer | None) -> None:
        """Periods and time-outs apply at once. The rest, and `explainer`, do from the next mission."""
        self.options = self._queue.options = options
        self._watchdog.timeout, self._sensing.timeout = options.state_timeout, options.scan_timeout
        self._scheduler.period, self._explainer = options.replan_period, explainer

    # The robot's state

    def measure(self, measurement: Measurement, now: float) -> None:
        """Takes odometry or a pose, in any frame that can be related to the mission's."""
        try:
            reading = self._preprocessor.read(measurement, now)
        except FrameError as error:
            self.reject_state(str(error), ErrorCode.FRAME_MISMATCH)
            return
        if reading is None:
            return
        if reading.clock_jumped:
            self._sensing.restart()
        if reading.clock_jumped and (supervisor := self._unfinished()):
            message = "the clock has jumped; the mission goes on from the time it had reached"
            self.reject(ErrorCode.CLOCK_JUMP, message)
            supervisor.withdraw()
        placed = reading.measurement
        self._watchdog.stale_transform = self.frames.why_stale(self.options.transform_timeout)
        self.observe(
            Observation(reading.time, placed.stamp, reading.variables, reading.pose_jumped, placed), now
        )

    def observe(
        self,
        observation: Observation,
        now: float,
        scan: Scan | None = None,
        obstacles: Iterable[Obstacle] | None = None,
        signals: Iterable[tuple[str, SignalValue]] = (),
    ) -> None:
        """Takes a state that is already in order and in the mission's frame, and what was sensed with it."""
        with self._publishing(now):
            if scan is not None:
                self._sensing.add_scan(scan, now)
            if obstacles is not None:
                self._sensing.set_obstacles(obstacles, None, now)
            variables = np.zeros(0) if self.mission is None else observation.variables(self.mission.robot)
            if not np.isfinite([*variables, observation.time, observation.stamp]).all():
                self.reject_state("the robot's state is not finite")
                return
            self._watchdog.accept(observation, now)
            if observation.measurement is not None:
                self._sensing.observe(observation.time, observation.measurement, observation.jumped, now)
                self._sensing.update(self.mission, now)
            supervisor = self._unfinished()
            if supervisor is None:
                self.set_signals(signals)
                return
            step = supervisor.progress.monitor.step
            supervisor.progress.observe(observation.time, variables, observation.jumped)
            self.set_signals(signals)
            if supervisor.progress.monitor.step != step or observation.jumped:
                self._judge(supervisor, now)
            if observation.jumped:
                supervisor.recheck("the robot's pose has jumped, and the plan no longer verifies")
                self._scheduler.expedite()

    def localize(self, measurement: Measurement) -> None:
        """Takes a localiser's pose in the mission's frame. A repeated error is reported once."""
        before, self._localization_error = self._localization_error, ""
        try:
            self.frames.add_localization(measurement)
        except FrameError as error:
            self._localization_error = str(error)
            if self._localization_error != before:
                self.reject(ErrorCode.FRAME_MISMATCH, self._localization_error)

    def reject_state(self, message: str, code: ErrorCode = ErrorCode.BAD_STATE) -> None:
        """Notes a state that cannot be used. It is reported once, and again if no good one follows."""
        if self._watchdog.refuse(Fault(code, message)) and self._unfinished():
            self.reject(code, message)

    # What the robot senses

    def add_scan(self, scan: Scan, now: float) -> None:
        """Takes a laser scan. A run of scans that cannot be used is reported once."""
        with self._publishing(now):
            self._sensing.add_scan(scan, now)
            self._sensing.update(self.mission, now)

    def set_obstacles(self, obstacles: Iterable[Obstacle], stamp: float | None, now: float) -> None:
        """Takes all that a tracker follows, in the mission's frame. No `stamp` is the newest state's."""
        with self._publishing(now):
            self._sensing.set_obstacles(obstacles, stamp, now)
            self._sensing.update(self.mission, now)

    def set_signals(self, changes: Iterable[tuple[str, SignalValue]]) -> None:
        """Takes checked values, in the order in which they came. They count from the newest state."""
        supervisor, running = self._unfinished(), self._scheduler.running
        for values in instants(changes):
            self.signals.update(values)
            if supervisor is not None:
                supervisor.progress.monitor.set_signals(known_to(supervisor.progress.mission.signals, values))
        if supervisor is not None and supervisor.has_signal_switched:
            if running is not None and not running.is_urgent:
                self._scheduler.abandon()
            self._scheduler.expedite()

    # Jobs

    def poll(self, now: float) -> Job | None:
        """Checks on everything that time alone can change. Gives a job if one is due and none is running."""
        self._watchdog.follow_clock(now)
        running, latest = self._scheduler.running, self._watchdog.latest
        with self._publishing(now):
            self._sensing.update(self.mission, now)
            if latest is not None and self._fault(now) is None:
                if isinstance(self.state, Pending):
                    self._activate(self.state, latest, now)
                supervisor = None if self.is_paused else self._unfinished()
                if supervisor is not None and self._scheduler.begin_cycle(latest.time):
                    self._cycle(supervisor, latest.time, now)
        return None if self._scheduler.running is running else self._scheduler.running

    def accept(self, job: Job, now: float) -> None:
        """Takes a job that has run. One that was abandoned meanwhile is dropped."""
        supervisor = self.supervisor
        if job is self._scheduler.running and supervisor is not None:
            with self._publishing(now):
                self._scheduler.finish()
                self._judge(supervisor, now)
                supervisor.follow_signals()
                if supervisor.accept(job):
                    self._scheduler.expedite()

    def abandon_job(self) -> None:
        """Makes the running job end soon, and drops its outcome."""
        self._scheduler.abandon()

    def step(self, now: float, is_live: bool = False) -> list[PlanCommand | StatusReport]:
        """Polls, solves and drains. A job that is not urgent is spread over the steps.

        An urgent one takes no time, unless the robot `is_live` and must not be left moving for long.
        """
        self._slices.begin_step(-math.inf if self._watchdog.latest is None else self._watchdog.latest.time)
        # A plan that lapses in this step still moves the robot, until the step has returned.
        supervisor = self.supervisor
        is_moving = (
            is_live and supervisor is not None and (supervisor.progress.is_moving or bool(supervisor.plan))
        )
        for _ in range(self.options.tuning.jobs_per_step):
            self.poll(now)
            job = self._scheduler.running
            if not self._slices.advance(job, is_moving) or job is None:
                break
            self.accept(job, now)
        return self.drain()

    def drain(self) -> list[PlanCommand | StatusReport]:
        """The commands and reports since the last call, in order."""
        return self._queue.drain()

    # Changes of state

    def _activate(self, pending: Pending, first: Observation, now: float) -> None:
        mission = pending.assignment.mission
        try:
            if pending.resumption is None:
                progress = MissionProgress(mission, self.options, first.time, first.variables(mission.robot))
            else:
                progress = resumed(mission, self.options, pending.resumption, first, now)
        except JournalError as error:
            status = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.BAD_JOURNAL, str(error))
            self._drop_mission(Idle(self.spec_id, status))
            return
        self.state = Active(pending.assignment, self._supervisor_of(progress))
        self.set_signals(list(self.signals.items()))

    def _supervisor_of(self, progress: MissionProgress) -> PlanSupervisor:
        return PlanSupervisor(progress, self.options, self._explainer, self.surroundings)

    def _drop_mission(self, idle: Idle) -> None:
        self._scheduler.abandon()
        self.state = idle

    def _change_world(self, state: Pending | Active, requested: Mission) -> None:
        assignment = self.assigned(state.assignment.spec_id, requested)
        old, new = state.assignment.mission, assignment.mission
        if new.regions == old.regions and new.map == old.map and new.term is old.term:
            # Plans and jobs tell their world by the mission's identity, so an equal one must not replace it.
            self.state = replace(state, assignment=assignment._replace(mission=old))
            return
        self.state = replace(state, assignment=assignment)
        # A search is still worth finishing: its plan is verified anew in the world as it is by then.
        if isinstance(self._scheduler.running, ExplanationJob):
            self._scheduler.abandon()
        self._scheduler.expedite()
        if supervisor := self._unfinished():
            supervisor.change_world(new)

    def _abort(self, cause: str) -> None:
        if self.supervisor is None:
            status = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.SOLVER_FAILED, cause)
            self._drop_mission(Idle(self.spec_id, status))
        else:
            self._scheduler.abandon()
            self.supervisor.abort(cause)

    # One cycle, and what is published

    def _unfinished(self) -> PlanSupervisor | None:
        """The supervisor of a mission that has started, and in which the robot may still move."""
        supervisor = self.supervisor
        return None if supervisor is None or supervisor.is_over else supervisor

    def _cycle(self, supervisor: PlanSupervisor, time: float, now: float) -> None:
        self._judge(supervisor, now)
        supervisor.follow_signals()
        has_replanned, running = supervisor.replan(), self._scheduler.running
        if running is not None and not running.is_urgent and not has_replanned:
            self._scheduler.abandon()
        if self._scheduler.running is None and not supervisor.is_over:
            job = supervisor.next_job(has_replanned)
            self._scheduler.start(job, time)
            # A warm solve is about as quick as a check, and takes its place.
            if isinstance(job, ReplanJob) and job.previous is not None:
                return
        if not has_replanned:
            supervisor.recheck()

    def _judge(self, supervisor: PlanSupervisor, now: float) -> None:
        outcome = supervisor.judge()
        if outcome is not None:
            self._scheduler.abandon()
            # A best effort has its own state, behind which the verdict would go unseen.
            self._publish(now, outcome.status)

    def _fault(self, now: float) -> Fault | None:
        """What keeps an unfinished mission from being planned at all."""
        state = self.state
        if isinstance(state, Idle) or (isinstance(state, Active) and state.supervisor.is_over):
            return None
        if self.is_paused and isinstance(state, Active):
            return _PAUSED
        return self.state_fault(now) or self.map_fault(state.assignment) or self._sensing.fault(now)

    def _status(self, fault: Fault | None) -> ExecutionStatus:
        state = self.state
        if isinstance(state, Idle):
            return state.status
        if isinstance(state, Pending):
            ready = PLANNING if state.resumption is None else _RESUMING
            return ExecutionStatus(ExecutionState.WAITING, *fault) if fault else ready
        if fault is None:
            return state.supervisor.status
        if (outcome := state.supervisor.outcome) is None:
            return ExecutionStatus(ExecutionState.STOPPED, *fault)
        # A verdict stands, whatever happens to the robot's state afterwards.
        return outcome.status._replace(message=f"{outcome.status.message}; {fault.message}")

    def _publish(self, now: float, status: ExecutionStatus | None = None) -> None:
        fault = self._fault(now)
        if fault is not None and self.supervisor is not None:
            self.supervisor.withdraw()
        stop = PlanCommand(self.spec_id, now if self.stamp is None else self.stamp, self.frames.mission_frame)
        status = status or self._status(fault)
        if self.is_paused and _PAUSED.message not in status.message:
            status = status._replace(message=joined(status.message, _PAUSED.message))
        self._queue.post(stop, status, self.supervisor, now)

    @contextmanager
    def _publishing(self, now: float) -> Iterator[None]:
        """Publishes what the block has changed. An error in it stops the robot, and not the program."""
        try:
            yield
            self._publish(now)
        except Exception as error:
            self._give_up(error, now)

    def _give_up(self, error: Exception, now: float) -> None:
        self._abort(f"the mission was given up after an internal error: {error!r:.300}")
        self._publish(now)
