"""The ways in which the product drives a base: by `Navigator`, on one plan alone, and on a slow computer."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter, thread_time
from typing import Any, Protocol

from benchmarks.errands import PERIOD
from stl_planner import ExecutionState, Mission, Navigator, Trace
from stl_planner.execution.control.controller import Controller
from stl_planner.execution.executive import Executive
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import PlanCommand, StatusReport
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose

Velocity = tuple[float, float]
"""(v, omega)."""


class Driver(Protocol):
    """Answers each reading of a base with a command. `status` is its newest report, if it makes any."""

    status: StatusReport | None

    def command(self, time: float, pose: Sequence[float], velocity: Velocity) -> Velocity: ...


class TimedNavigator(Navigator):
    """The product's loop. `seconds` has the wall time of each step, and `first_plan` is kept."""

    def __init__(self, mission: Mission, **options: Any) -> None:
        super().__init__(mission, **options)
        self.seconds: list[float] = []
        self.first_plan: Trace | None = None

    def step(self, *arguments: Any, **named: Any) -> Any:
        started = perf_counter()
        command = super().step(*arguments, **named)
        self.seconds.append(perf_counter() - started)
        return command

    def command(self, time: float, pose: Sequence[float], velocity: Velocity) -> Velocity:
        command = self.step(time, pose, velocity)
        if self.first_plan is None and self.status.state is ExecutionState.EXECUTING:
            self.first_plan = self.plan
        return command.v, command.omega


def _measured(frame: str, time: float, pose: Sequence[float], velocity: Velocity) -> Measurement:
    return Measurement(time, frame, Pose(*pose), (velocity[0], 0.0, velocity[1]))


def _tracked(controller: Controller, measurement: Measurement) -> Velocity:
    """What the controller node would publish."""
    command = controller.step(measurement, PERIOD).base
    return command.v, command.omega


class PlanTracker:
    """The product's controller on one plan, whose times are on the base's clock, with no replanning."""

    status = None

    def __init__(self, mission: Mission, plan: Trace) -> None:
        self._controller, self._frame, start = Controller(mission.robot), mission.frame, float(plan.times[0])
        plan = Trace(plan.times - start, plan.states, plan.inputs)
        self._controller.follow(PlanCommand(mission.name, start, self._frame, mission.robot, plan, math.inf))

    def command(self, time: float, pose: Sequence[float], velocity: Velocity) -> Velocity:
        return _tracked(self._controller, _measured(self._frame, time, pose, velocity))


class SlowComputer:
    """The executive and the controller, where the executive's work takes `factor` times its CPU time.

    As in the planner node, a job runs beside the executive's thread, which does one thing at a time. What
    that thread publishes reaches the controller once the work is done. All of this is in simulated time.
    """

    def __init__(self, mission: Mission, factor: float, seed: int) -> None:
        self._executive = Executive(ExecutionOptions(replan_period=PERIOD, seed=seed), mission.frame)
        self._executive.set_mission(mission.name, mission, 0.0)
        self._controller, self._frame, self._factor = Controller(mission.robot), mission.frame, factor
        self._inbox: list[tuple[float, int, Callable[[float], None]]] = []
        """A heap of what the executive's thread is to do, by the time at which it comes."""
        self._outbox: deque[tuple[float, PlanCommand | StatusReport]] = deque()
        self._order, self._busy_until = itertools.count(), 0.0
        self.status: StatusReport | None = None

    def command(self, time: float, pose: Sequence[float], velocity: Velocity) -> Velocity:
        measurement = _measured(self._frame, time, pose, velocity)
        self._post(time, partial(self._executive.measure, measurement))
        while self._inbox and (now := max(self._inbox[0][0], self._busy_until)) <= time:
            self._work(now)
        while self._outbox and self._outbox[0][0] <= time:
            event = self._outbox.popleft()[1]
            if isinstance(event, PlanCommand):
                self._controller.follow(event)
            else:
                self.status = event
        return _tracked(self._controller, measurement)

    def _post(self, time: float, work: Callable[[float], None]) -> None:
        heapq.heappush(self._inbox, (time, next(self._order), work))

    def _work(self, now: float) -> None:
        """Takes all states and finished jobs that have come by `now`, and polls."""
        started = thread_time()
        while self._inbox and self._inbox[0][0] <= now:
            heapq.heappop(self._inbox)[2](now)
        job, events = self._executive.poll(now), self._executive.drain()
        self._busy_until = now + self._factor * (thread_time() - started)
        self._outbox.extend((self._busy_until, event) for event in events)
        if job is not None:
            started = thread_time()
            accept = partial(self._executive.accept, job.run())
            self._post(self._busy_until + self._factor * (thread_time() - started), accept)
