"""Runs the replanning loop against a simulated robot, without ROS and as fast as the solves allow."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.execution.controller import Controller
from stl_planner.execution.executive import Executive, Observation
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import ErrorCode, PlanCommand, StatusReport
from stl_planner.logic.resolve import to_steps
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Result
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.deadline import Deadline
from stl_planner.robots.tracking import Tracker

_ENDLESS_SECONDS = 120.0


@dataclass(frozen=True)
class Disturbances:
    """What the robot is up against. Raises MissionError."""

    noise: float = 0.0
    """Each tick pushes x, y and the heading by a Gaussian of this times the root of the tick's length."""
    lag: float = 0.0
    """The time constant, in seconds, with which the inputs follow their commands."""
    pushes: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """Shoves in metres, by the step during which they come."""
    ticks: int = 1
    """How often a step the controller acts and the loop replans."""

    def __post_init__(self) -> None:
        if not 0 <= self.noise <= 1e3:
            raise MissionError(f"the noise must be a number from 0 to 1000, not {self.noise}")


class SimulatedBase:
    """A robot that moves by its model, under some conditions."""

    def __init__(self, mission: Mission, conditions: Disturbances, seed: int) -> None:
        self._robot, self._conditions = mission.robot, conditions
        self._random = np.random.default_rng(seed)
        self.period = mission.dt / conditions.ticks
        self.state = mission.robot.start_state
        self.inputs = np.zeros(len(mission.robot.model.inputs))
        self._is_noisy = np.array([name in ("x", "y", "theta") for name in mission.robot.model.states])
        self._ticks = 0

    @property
    def time(self) -> float:
        return self._ticks * self.period

    def observation(self) -> Observation:
        variables = np.concatenate([self.state, self.inputs])
        return Observation(self.time, self.time, lambda _: variables)

    def tick(self, command: list[float] | None) -> None:
        """Moves on by one period. With no command the robot brakes."""
        conditions, robot = self._conditions, self._robot
        wanted = np.array(command or Tracker(robot).braking(self.state.tolist(), self.period))
        kept = math.exp(-self.period / conditions.lag) if conditions.lag else 0.0
        self.inputs = wanted + kept * (self.inputs - wanted)
        self.state = robot.dynamics.step(self.state[None], self.inputs[None], np.array([self.period]))[0]
        self.state += self._is_noisy * self._random.normal(
            0, conditions.noise * math.sqrt(self.period), len(self.state)
        )
        step, part = divmod(self._ticks, conditions.ticks)
        if part == 0:
            self.state[robot.position] += conditions.pushes.get(step, (0.0, 0.0))
        self._ticks += 1


def drive(
    mission: Mission,
    steps: int,
    conditions: Disturbances,
    settings: ExecutionOptions,
    on_event: Callable[[PlanCommand | StatusReport], None] = lambda _: None,
) -> Trace:
    """What the robot does in so many steps, with an entry for each tick."""
    executive, controller, plant = (
        Executive(settings, mission.frame),
        Controller(),
        SimulatedBase(mission, conditions, settings.seed),
    )
    executive.set_mission(mission.name, mission, 0.0)
    ticks = steps * conditions.ticks + 1
    table: Floats = np.empty((ticks, len(mission.robot.variables)))
    for tick in range(ticks + 1):
        executive.observe(plant.observation(), plant.time)
        for event in executive.step(plant.time):
            on_event(event)
            if isinstance(event, PlanCommand):
                controller.follow(event)
        state = plant.state
        plant.tick(controller.inputs(plant.time, state, plant.period))
        if tick < ticks:
            table[tick] = np.concatenate([state, plant.inputs])
    return Trace.of(mission.robot, plant.period * np.arange(ticks), table)


def simulate(
    mission: Mission,
    *,
    noise: float = 0.0,
    seed: int = 0,
    duration: float | None = None,
    when_lost: str = "stop",
) -> Result:
    """Drives a mission, replanning at every step. The result is the verifier's, on what the robot did.

    It runs for `duration` seconds: by default the horizon, or else two minutes. Raises MissionError.
    """
    if duration is not None and not 0 < duration < math.inf:
        raise MissionError(f"the duration must be a positive number of seconds, not {duration}")
    clock, dt = Deadline(), mission.dt
    steps = mission.steps if duration is None else to_steps(duration, dt, round_up=True)
    steps = steps or to_steps(_ENDLESS_SECONDS, dt, round_up=True)
    settings = ExecutionOptions(replan_period=dt, plan_lifetime=4 * dt, when_lost=when_lost, seed=seed)
    troubles: dict[ErrorCode, str] = {}

    def note(event: PlanCommand | StatusReport) -> None:
        if isinstance(event, StatusReport) and event.code not in (ErrorCode.NONE, ErrorCode.NO_STATE):
            troubles.setdefault(event.code, f"at {event.mission_time:g} s: {event.message}")

    trace = drive(mission, steps, Disturbances(noise), settings, note)
    verdict = judge(mission, trace)
    objective = mission.objective.value(trace.table(mission.robot), verdict.robustness)
    message = "" if verdict.satisfied else "; ".join(troubles.values()) or verdict.fault
    return Result(verdict.status, verdict.robustness, objective, clock.elapsed, trace, "auto", message)
