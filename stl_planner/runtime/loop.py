"""The replanning loop that the node, `simulate` and `replay` all drive: inputs in, commands and reports out.

It is for one thread. Only a job's `run` may go to another.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from stl_planner.arrays import Floats
from stl_planner.mission.frames import FrameError, FrameTracker, frame_name
from stl_planner.mission.measurement import Measurement
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot
from stl_planner.runtime.job import Job, Purpose
from stl_planner.runtime.pilot import Explainer, Pilot, Standing
from stl_planner.runtime.replanner import Plan
from stl_planner.runtime.reports import Code, Command, Report, State
from stl_planner.runtime.run import Run
from stl_planner.runtime.sensing import Sensing
from stl_planner.runtime.settings import Settings
from stl_planner.world.occupancy import OccupancyMap

_REPORT_PERIOD = 1.0
_MOST_JOBS_A_STEP = 12


class Observation(NamedTuple):
    """The robot's state. `time` only moves forward; `stamp` is what commands are stamped with."""

    time: float
    stamp: float
    variables: Callable[[Robot], Floats]
    jumped: bool = False


class Loop:
    """`now` is always the caller's clock. It only tells how old the state is: deadlines go by the state's stamps.

    Feed it, call `poll` often, run the job that it may return, give that to `accept`, and publish what `drain`
    returns. `step` does all of that on one thread.
    """

    def __init__(
        self, settings: Settings | None = None, frame: str = "map", explainer: Explainer | None = None
    ) -> None:
        self.settings, self._explainer = settings or Settings(), explainer
        self.spec_id = ""
        self.mission: Mission | None = None
        """The current mission, on the newest map."""
        self.pilot: Pilot | None = None
        self.report = Report("", State.IDLE)
        self._sensing = Sensing(frame)
        self._given: Mission | None = None
        self._map: OccupancyMap | None = None
        self._last: Observation | None = None
        self._arrived = self._reported_at = self._planned_at = self._checked_at = -math.inf
        self._state_fault: Standing | None = None
        self._idle = Standing(State.IDLE)
        self._job: Job | None = None
        self._sent: Plan | None = None
        self._events: list[Command | Report] = []

    @property
    def frames(self) -> FrameTracker:
        return self._sensing.frames

    @property
    def stamp(self) -> float | None:
        """That of the newest state, if there has been one."""
        return None if self._last is None else self._last.stamp

    def set_mission(
        self, spec_id: str, mission: Mission, now: float, restart_if_finished: bool = False
    ) -> None:
        """Starts a mission. The same id and spec, with other regions or none changed, keeps its history."""
        old, self._given = self._given, mission
        is_over = self.pilot is not None and self.pilot.ending is not None
        if (
            old
            and spec_id == self.spec_id
            and _same_task(old, mission)
            and not (is_over and restart_if_finished)
        ):
            self._update_world(now)
            return
        self._drop_mission()
        if frame_name(mission.frame) != self.frames.mission_frame:
            self._sensing, self._last = Sensing(mission.frame), None
        self.spec_id, self.mission = spec_id, self._on_map(mission)
        self._publish(now)

    def cancel(self, now: float) -> None:
        self._drop_mission()
        self._given = self.mission = None
        self._idle = Standing(State.CANCELLED, message="the mission was cancelled")
        self._publish(now)

    def set_map(self, world: OccupancyMap, now: float) -> None:
        """Takes the place of the mission's own map. An unchanged one costs nothing."""
        if world != self._map:
            self._map = world
            self._update_world(now)

    def reject(self, code: Code, message: str, spec_id: str | None = None) -> None:
        """Reports bad input. The running mission goes on."""
        spec_id = self.spec_id if spec_id is None else spec_id
        self._events.append(replace(self.report, spec_id=spec_id, code=code, message=message))

    def reject_state(self, message: str, code: Code = Code.BAD_STATE) -> None:
        """Notes a state that cannot be used. It is reported once, and again if no good one follows in time."""
        if self._state_fault is None and self.pilot is not None:
            self.reject(code, message)
        self._state_fault = Standing(State.WAITING, code, message)

    def measure(self, measurement: Measurement, now: float) -> None:
        """Takes odometry or a pose, in any frame that can be related to the mission's."""
        try:
            reading = self._sensing.read(measurement, now)
        except FrameError as error:
            self.reject_state(str(error), Code.FRAME_MISMATCH)
            return
        if reading is None:
            return
        if reading.clock_jumped and self.pilot is not None:
            self.reject(
                Code.CLOCK_JUMP, "the clock has jumped; the mission goes on from the time it had reached"
            )
            self.pilot.withdraw()
        self.observe(
            Observation(reading.time, reading.measurement.stamp, reading.variables, reading.pose_jumped), now
        )

    def localize(self, measurement: Measurement) -> None:
        """Takes a localiser's pose in the mission's frame."""
        try:
            self.frames.add_localization(measurement)
        except FrameError as error:
            self.reject(Code.FRAME_MISMATCH, str(error))

    def observe(self, observation: Observation, now: float) -> None:
        """Takes a state that is already in order and in the mission's frame."""
        self._last, self._arrived, self._state_fault = observation, now, None
        if self.pilot is None or self.pilot.is_over:
            return
        run = self.pilot.run
        step = run.ledger.step
        run.observe(observation.time, observation.variables(run.mission.robot), observation.jumped)
        if observation.jumped:
            self.pilot.recheck("the robot's pose has jumped, and the plan no longer verifies")
            self._planned_at = -math.inf
        if run.ledger.step != step or observation.jumped:
            self._judge(now)

    def poll(self, now: float) -> Job | None:
        """Checks on everything that time alone can change. Gives a job if one is due and none is running."""
        self._arrived = min(self._arrived, now)
        if self._obstacle(now) is not None:
            if self.pilot is not None and self.pilot.plan is not None:
                self.pilot.withdraw()
        elif self.mission is not None and self._last is not None:
            if self.pilot is None:
                run = Run(
                    self.mission, self.settings, self._last.time, self._last.variables(self.mission.robot)
                )
                self.pilot = Pilot(run, self.settings, self._explainer)
            job = self._attend(self.pilot, self._last.time, now)
            if job is not None:
                self._publish(now)
                return job
        self._publish(now)
        return None

    def accept(self, job: Job, now: float) -> None:
        """Takes a job that has run. One that was made for an earlier spec is dropped."""
        if job is not self._job or self.pilot is None:
            return
        self._job = None
        self._judge(now)
        if self.pilot.accept(job):
            self._planned_at = -math.inf
        if self._obstacle(now) is not None:
            self.pilot.withdraw()
        self._publish(now)

    def step(self, now: float) -> list[Command | Report]:
        """Polls, solves and drains, as if solving took no time."""
        for _ in range(_MOST_JOBS_A_STEP):
            job = self.poll(now)
            if job is None:
                break
            self.accept(job.run(), now)
        return self.drain()

    def drain(self) -> list[Command | Report]:
        events, self._events = self._events, []
        return events

    def abandon_job(self) -> None:
        """Makes the running job end soon, and drops its outcome."""
        if self._job is not None:
            self._job.is_cancelled, self._job = True, None
        self._planned_at = -math.inf

    def _attend(self, pilot: Pilot, time: float, now: float) -> Job | None:
        period = self.settings.replan_period - 1e-6
        if pilot.is_over:
            return None
        if self._job is not None:
            if time - self._checked_at >= period:
                self._checked_at = time
                self._judge(now)
                pilot.recheck()
            return None
        if time - self._planned_at < period:
            return None
        self._planned_at = self._checked_at = time
        self._judge(now)
        self._job = pilot.next_job()
        if self._job is None:
            pilot.recheck()
        return self._job

    def _judge(self, now: float) -> None:
        if self.pilot is not None and self.pilot.judge():
            assert self.pilot.ending is not None
            self.abandon_job()
            self._publish(now, self.pilot.ending)

    def _obstacle(self, now: float) -> Standing | None:
        """What keeps a mission from being planned at all."""
        if self.mission is None or (self.pilot is not None and self.pilot.is_over):
            return None
        if self._last is None or now - self._arrived > self.settings.state_timeout:
            state = State.WAITING if self.pilot is None else State.STOPPED
            if self._state_fault is not None:
                return self._state_fault._replace(state=state)
            if self._last is None:
                return Standing(state, Code.NO_STATE, "waiting for the robot's state")
            return Standing(state, Code.STALE_STATE, f"no state for over {self.settings.state_timeout:g} s")
        if self.settings.needs_map and self.mission.map is None:
            return Standing(State.WAITING, Code.NO_MAP, "waiting for a map")
        return None

    def _drop_mission(self) -> None:
        self.abandon_job()
        self.pilot = None

    def _on_map(self, mission: Mission) -> Mission:
        if self._map is None:
            return mission
        masks = mission.map.grids[1:] if mission.map else ()
        return mission.replace(map=OccupancyMap(*self._map.grids, *masks))

    def _update_world(self, now: float) -> None:
        if self._given is None or self.mission is None:
            return
        mission = self._on_map(self._given)
        if mission.regions == self.mission.regions and mission.map == self.mission.map:
            return
        # A search on a map that has changed a little is still worth finishing: its plan is verified anew.
        if mission.regions != self.mission.regions:
            self.abandon_job()
        self.mission, self._planned_at = mission, -math.inf
        if self.pilot is not None and not self.pilot.is_over:
            self.pilot.change_world(mission)
        self._publish(now)

    def _publish(self, now: float, standing: Standing | None = None) -> None:
        pilot = self.pilot
        plan = pilot.plan if pilot else None
        is_new_plan = plan is not self._sent
        if is_new_plan:
            self._sent = plan
            self._events.append(self._command(now))
        standing = standing or self._obstacle(now) or (pilot.standing if pilot else None)
        standing = standing or (self._idle if self.mission is None else Standing(State.PLANNING))
        last = self.report
        has_changed = (self.spec_id, *standing) != (last.spec_id, last.state, last.code, last.message)
        if has_changed and plan is None and not is_new_plan and standing.state > State.PLANNING:
            self._events.append(self._command(now))
        if has_changed or is_new_plan or not 0 <= now - self._reported_at < _REPORT_PERIOD:
            self.report, self._reported_at = (
                Report(self.spec_id, *standing, *(pilot.figures() if pilot else ())),
                now,
            )
            self._events.append(self.report)

    def _command(self, now: float) -> Command:
        frame, stamp = self.frames.mission_frame, now if self._last is None else self._last.stamp
        pilot = self.pilot
        if pilot is None or pilot.plan is None or pilot.plan.verdict.trace is None:
            return Command(self.spec_id, stamp, frame)
        trace, robot = pilot.plan.verdict.trace, pilot.run.mission.robot
        shown = slice(None if pilot.run.window is None else pilot.run.window + 1)
        relative = Trace.of(robot, trace.times[shown] - trace.times[0], trace.table(robot)[shown])
        begins = stamp - (pilot.run.ledger.time - float(trace.times[0]))
        expires = stamp + self.settings.plan_lifetime
        return Command(
            self.spec_id, begins, frame, robot, relative, expires, pilot.purpose is not Purpose.MISSION
        )


def _same_task(old: Mission, new: Mission) -> bool:
    """Whether two missions differ at most in their regions and map."""
    names = ("spec", "predicates", "robot", "dt", "horizon", "lookahead", "safety", "cost", "frame")
    return all(getattr(old, name) == getattr(new, name) for name in names)
