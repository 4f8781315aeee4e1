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
from stl_planner.mission.frames import FrameError, FrameTracker, frame_name
from stl_planner.mission.measurement import Measurement
from stl_planner.mission.mission import Mission
from stl_planner.robots.robot import Robot
from stl_planner.runtime.job import Job, Purpose
from stl_planner.runtime.outbox import Outbox
from stl_planner.runtime.pilot import Explainer, Pilot
from stl_planner.runtime.reports import Code, Command, Report, Standing, State
from stl_planner.runtime.run import Run
from stl_planner.runtime.sensing import Sensing
from stl_planner.runtime.settings import Settings
from stl_planner.world.occupancy import OccupancyMap

_MOST_JOBS_A_STEP = 12


class Observation(NamedTuple):
    """The robot's state. `time` only moves forward; `stamp` is what commands are stamped with."""

    time: float
    stamp: float
    variables: Callable[[Robot], Floats]
    jumped: bool = False


class Loop:
    """`now` is the caller's clock. It only tells how old the state is: deadlines go by the state's stamps.

    Feed it, call `poll` often, run the job that it may return, give that to `accept`, and publish what
    `drain` returns. Jobs must run one after another. `step` does all of that. Nothing is ever raised.
    """

    def __init__(
        self, settings: Settings | None = None, frame: str = "map", explainer: Explainer | None = None
    ) -> None:
        self.settings, self._explainer = settings or Settings(), explainer
        self.spec_id = ""
        self.mission: Mission | None = None
        """The current mission, on the newest map."""
        self.pilot: Pilot | None = None
        self._outbox = Outbox(self.settings.plan_lifetime)
        self._sensing = Sensing(frame)
        self._given: Mission | None = None
        self._map: OccupancyMap | None = None
        self._map_frame = self._localization_fault = ""
        self._last: Observation | None = None
        self._arrived = self._planned_at = self._checked_at = -math.inf
        self._is_state_older_than_spec = False
        self._state_fault: Standing | None = None
        self._idle = Standing(State.IDLE)
        self._job: Job | None = None

    @property
    def frames(self) -> FrameTracker:
        return self._sensing.frames

    @property
    def stamp(self) -> float | None:
        """That of the newest state, or None before the first."""
        return None if self._last is None else self._last.stamp

    @property
    def report(self) -> Report:
        """The last report, not counting refusals."""
        return self._outbox.report

    def set_mission(
        self, spec_id: str, mission: Mission, now: float, restart_if_finished: bool = False
    ) -> None:
        """Starts a mission. The same id and spec, with other regions or none changed, keeps its history."""
        with self._acting(now):
            old, pilot, self._given = self._given, self.pilot, mission
            is_finished = pilot is not None and pilot.ending is not None and pilot.plan is None
            is_same = old is not None and spec_id == self.spec_id and _same_task(old, mission)
            if is_same and not (is_finished and restart_if_finished):
                self._update_world()
                return
            self._drop_mission()
            self._given = mission
            if frame_name(mission.frame) != self.frames.mission_frame:
                self._sensing, self._last, self._state_fault = Sensing(mission.frame), None, None
            self._is_state_older_than_spec = now - self._arrived > self.settings.replan_period
            self.spec_id, self.mission = spec_id, self._on_map(mission)

    def cancel(self, now: float) -> None:
        with self._acting(now):
            self._drop_mission()
            self._idle = Standing(State.CANCELLED, message="the mission was cancelled")

    def set_map(self, world: OccupancyMap, now: float) -> None:
        """Takes the place of the mission's own map, in its frame. An unchanged one costs nothing."""
        if world != self._map or self._map_frame != self.frames.mission_frame:
            with self._acting(now):
                self._map, self._map_frame = world, self.frames.mission_frame
                self._update_world()

    def reject(self, code: Code, message: str, spec_id: str | None = None) -> None:
        """Reports bad input. The running mission goes on."""
        self._outbox.refuse(self.spec_id if spec_id is None else spec_id, code, message)

    def reject_state(self, message: str, code: Code = Code.BAD_STATE) -> None:
        """Notes a state that cannot be used. It is reported once, and again if no good one follows."""
        if self._state_fault is None or self._state_fault.code is not code:
            self._state_fault = Standing(State.WAITING, code, message)
            if self.pilot is not None and not self.pilot.is_over:
                self.reject(code, message)
        elif code is Code.FRAME_MISMATCH:
            self._state_fault = self._state_fault._replace(message=message)

    def measure(self, measurement: Measurement, now: float) -> None:
        """Takes odometry or a pose, in any frame that can be related to the mission's."""
        try:
            reading = self._sensing.read(measurement, now)
        except FrameError as error:
            self.reject_state(str(error), Code.FRAME_MISMATCH)
            return
        if reading is None:
            return
        if reading.clock_jumped and self.pilot is not None and not self.pilot.is_over:
            self.reject(
                Code.CLOCK_JUMP, "the clock has jumped; the mission goes on from the time it had reached"
            )
            self.pilot.withdraw()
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
                self.reject(Code.FRAME_MISMATCH, self._localization_fault)

    def observe(self, observation: Observation, now: float) -> None:
        """Takes a state that is already in order and in the mission's frame."""
        with self._acting(now):
            pilot = self.pilot
            variables = np.zeros(0) if self.mission is None else observation.variables(self.mission.robot)
            if not np.isfinite([*variables, observation.time, observation.stamp]).all():
                self.reject_state("the robot's state is not finite")
                return
            self._last, self._arrived, self._state_fault = observation, now, None
            self._is_state_older_than_spec = False
            if pilot is None or pilot.is_over:
                return
            step = pilot.run.ledger.step
            pilot.run.observe(observation.time, variables, observation.jumped)
            if pilot.run.ledger.step != step or observation.jumped:
                self._judge(now)
            if observation.jumped:
                pilot.recheck("the robot's pose has jumped, and the plan no longer verifies")
                self._planned_at = -math.inf

    def poll(self, now: float) -> Job | None:
        """Checks on everything that time alone can change. Gives a job if one is due and none is running."""
        running, self._arrived = self._job, min(self._arrived, now)
        with self._acting(now):
            if self.mission is not None and self._last is not None and self._obstacle(now) is None:
                if self.pilot is None:
                    variables = self._last.variables(self.mission.robot)
                    run = Run(self.mission, self.settings, self._last.time, variables)
                    self.pilot = Pilot(run, self.settings, self._explainer)
                self._attend(self.pilot, self._last.time, now)
        return None if self._job is running else self._job

    def accept(self, job: Job, now: float) -> None:
        """Takes a job that has run. One that was made for an earlier spec is dropped."""
        if job is self._job and self.pilot is not None:
            with self._acting(now):
                self._job = None
                self._judge(now)
                if self.pilot.accept(job):
                    self._planned_at = -math.inf

    def step(self, now: float) -> list[Command | Report]:
        """Polls, solves and drains, as if solving took no time."""
        for _ in range(_MOST_JOBS_A_STEP):
            job = self.poll(now)
            if job is None:
                break
            self.accept(job.run(), now)
        return self.drain()

    def drain(self) -> list[Command | Report]:
        return self._outbox.drain()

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
            if self.pilot is None:
                self._drop_mission()
                self._idle = Standing(State.STOPPED, Code.SOLVER_FAILED, cause)
            else:
                self.abandon_job()
                self.pilot.abort(cause)
            self._publish(now)

    def _attend(self, pilot: Pilot, time: float, now: float) -> None:
        last = self._planned_at if self._job is None else self._checked_at
        if pilot.is_over or time - last < self.settings.replan_period - 1e-6:
            return
        self._checked_at = time
        self._judge(now)
        if self._job is None and not pilot.is_over:
            self._planned_at, self._job = time, pilot.next_job()
            # A warm solve is about as quick as a check, and takes its place.
            if self._job is not None and self._job.previous is not None:
                return
        pilot.recheck()

    def _judge(self, now: float) -> None:
        if self.pilot is not None and self.pilot.judge():
            self.abandon_job()
            # A best effort has its own state, behind which the verdict would go unseen.
            self._publish(now, self.pilot.ending)

    def _obstacle(self, now: float) -> Standing | None:
        """What keeps a mission from being planned at all."""
        if self.mission is None or (self.pilot is not None and self.pilot.is_over):
            return None
        state = State.WAITING if self.pilot is None else State.STOPPED
        is_stale = self._last is not None and now - self._arrived > self.settings.state_timeout
        if is_stale or self._last is None or self._is_state_older_than_spec:
            if self._state_fault is not None:
                return self._state_fault._replace(state=state)
            if is_stale:
                return Standing(
                    state, Code.STALE_STATE, f"no state for over {self.settings.state_timeout:g} s"
                )
            return Standing(state, Code.NO_STATE, "waiting for the robot's state")
        if self.mission.map is None and self._map is not None:
            cause = f"the map is in the frame '{self._map_frame}', and the mission in '{self.mission.frame}'"
            return Standing(state, Code.FRAME_MISMATCH, cause)
        if self.mission.map is None and self.settings.needs_map:
            return Standing(state, Code.NO_MAP, "waiting for a map")
        return None

    def _drop_mission(self) -> None:
        self.abandon_job()
        self.pilot = self.mission = self._given = None

    def _on_map(self, mission: Mission) -> Mission:
        if self._map is None or self._map_frame != frame_name(mission.frame):
            return mission
        grids = () if mission.map is None else mission.map.grids
        masks = [grid for index, grid in enumerate(grids) if index or getattr(grid, "is_mask", False)]
        return mission.replace(map=OccupancyMap(*self._map.grids, *masks) if masks else self._map)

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
        if self.pilot is not None and not self.pilot.is_over:
            self.pilot.change_world(mission)

    def _publish(self, now: float, standing: Standing | None = None) -> None:
        pilot, obstacle = self.pilot, self._obstacle(now)
        if pilot is not None and obstacle is not None:
            pilot.withdraw()
        if pilot is not None and pilot.ending is not None and obstacle is not None:
            # A verdict stands, whatever happens to the robot's state afterwards.
            obstacle = pilot.ending._replace(message=f"{pilot.ending.message}; {obstacle.message}")
        standing = standing or obstacle or (pilot.standing if pilot else None)
        standing = standing or (self._idle if self.mission is None else Standing(State.PLANNING))
        stop = Command(
            self.spec_id, now if self._last is None else self._last.stamp, self.frames.mission_frame
        )
        self._outbox.post(stop, standing, pilot, now)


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
