"""One robot's side of a `Navigator`: it checks the caller's readings, and runs the controller."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import TraceError, suggestion
from stl_planner.execution.control.commands import Control, in_own_axes
from stl_planner.execution.control.controller import Controller, ControlPeriod
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.watchdog import Observation
from stl_planner.geometry.measurement import Measurement, with_twist
from stl_planner.geometry.pose import Pose
from stl_planner.limits import COORDINATE
from stl_planner.perception.obstacle import Obstacle, checked_obstacles
from stl_planner.perception.scan import Scan, checked_scan
from stl_planner.robots.robot import Robot
from stl_planner.robots.state import variables_of_measurement
from stl_planner.robots.tracking import Ramp, Tracker
from stl_planner.robots.twist import BaseCommand

_COMMAND_LIFETIME = 0.5
"""Seconds for which a robot whose state is missing keeps its last command."""


@dataclass(frozen=True)
class Command:
    """What the robot should do until the next step, as a velocity in its own axes and as model inputs."""

    v: float
    """Forward, in m/s."""
    omega: float
    """Anticlockwise, in rad/s."""
    lateral: float
    """To the left, in m/s. It is 0 for a model that cannot move sideways."""
    steer: float | None
    """The steering angle in radians, or None for a model without one."""
    inputs: Mapping[str, float]
    """The model's inputs by name, for a robot that takes those. Without a plan they brake."""


class Reading(NamedTuple):
    """What the caller told of one robot in a step, checked. `given` has variables by their places."""

    measurement: Measurement
    given: dict[int, float]
    scan: Scan | None
    obstacles: list[Obstacle] | None


class _Step(NamedTuple):
    measurement: Measurement
    state: Floats
    command: Command


class RobotLoop:
    """In each step call `read`, `observe` and `command` in turn, or `command_unheard` without a state."""

    def __init__(self, robot: Robot, frame: str, options: ExecutionOptions) -> None:
        self.robot, self._frame = robot, frame
        self.controller = Controller(robot, scan_timeout=options.scan_timeout)
        self._period = ControlPeriod(options.replan_period)
        self._last: _Step | None = None
        self._blind: tuple[float, Floats, list[float]] | None = None
        """While it brakes without a state: the last stamp, the predicted state then, and the inputs."""
        self._unheard_at = -math.inf

    @property
    def held_by(self) -> str:
        """Why the guard holds the robot at a stand, if it does."""
        stands = self._last is not None and self._last.command.v == self._last.command.lateral == 0
        return self.controller.braking_cause if stands else ""

    def read(
        self, time: float, origin: float, pose: Any, velocity: Any, states: Any, scan: Any, obstacles: Any
    ) -> Reading:
        """Changes nothing. Stamps count from the caller's time `origin`. Raises TraceError."""
        return Reading(
            self._measurement(time - origin, pose, velocity),
            self._named(states),
            None if scan is None else _restamped(checked_scan(scan), origin),
            None if obstacles is None else checked_obstacles(obstacles),
        )

    def observe(self, reading: Reading) -> Observation:
        """Hands a later reading to the controller, and gives the state for the executive."""
        if self._blind is not None:
            self._blind = self._last = None
            self.controller.release()
        measurement = self.controller.observe(reading.measurement)
        variables = self._variables(measurement, reading.given)
        if reading.obstacles is not None:
            self.controller.set_obstacles(reading.obstacles)
        if reading.scan is not None:
            self.controller.add_scan(reading.scan)
        return Observation(measurement.stamp, measurement.stamp, lambda _: variables, False, measurement)

    def command(self, observation: Observation) -> Command:
        """For the state that `observe` gave."""
        measurement, variables = observation.measurement, observation.variables(self.robot)
        assert measurement is not None
        control = self.controller.step(measurement, self._period.update(measurement.stamp), variables)
        self._last = _Step(measurement, variables[: len(self.robot.model.states)], self._of(control))
        return self._last.command

    def command_unheard(self, stamp: float) -> Command:
        """The last command for a short while, and then those that brake the robot as its model predicts."""
        robot, last = self.robot, self._last
        if last is None:
            return self._of(Control(robot.rest_inputs.tolist(), BaseCommand()))
        if stamp <= last.measurement.stamp + _COMMAND_LIFETIME:
            self._unheard_at = stamp
            return last.command
        then, state, inputs = self._blind or (
            last.measurement.stamp,
            last.state,
            [*last.command.inputs.values()],
        )
        state = robot.dynamics.step(state[None], np.array([inputs]), np.array([stamp - then]))[0]
        period, self._unheard_at = stamp - max(then, self._unheard_at), stamp
        inputs = Tracker(robot).braking(
            state.tolist(), period, Ramp(inputs, (period * robot.input_rates).tolist())
        )
        self._blind = stamp, state, inputs
        base = robot.base_command(state, np.array(inputs), period)
        return self._of(Control(inputs, in_own_axes(robot, base, last.measurement.pose)))

    def _of(self, control: Control) -> Command:
        base, named = control.base, dict(zip(self.robot.model.inputs, control.inputs, strict=True))
        return Command(base.v, base.omega, base.lateral, base.steer, named)

    def _measurement(self, stamp: float, pose: Any, velocity: Any) -> Measurement:
        placed = Pose(*checked_numbers("pose", pose, (3,), "three finite numbers (x, y, theta)"))
        measurement = Measurement(stamp, self._frame, placed)
        if velocity is None:
            return measurement
        derived = with_twist(measurement, None if self._last is None else self._last.measurement)
        forward, *lateral, turn = checked_numbers(
            "velocity", velocity, (2, 3), "finite numbers (v, omega) or (v, lateral, omega)"
        )
        if not lateral:
            lateral = [derived.twist[1] if derived.twist and self.robot.structure.is_holonomic else 0.0]
        return replace(derived, twist=(forward, lateral[0], turn))

    def _named(self, states: Any) -> dict[int, float]:
        """The caller's further variables, by their place among the robot's."""
        if states is not None and not isinstance(states, Mapping):
            raise TraceError(f"states must map names to numbers, not {states!r:.60}")
        known, given = self.robot.variables, {}
        for name, value in (states or {}).items():
            if name not in known:
                cause = f"a {self.robot.model.name} has no state or input '{name}'"
                raise TraceError(f"states: {cause}{suggestion(str(name), known)}")
            (given[known.index(name)],) = checked_numbers(
                f"states: {name}", [value], (1,), "a finite number", math.inf
            )
        return given

    def _variables(self, measurement: Measurement, given: Mapping[int, float]) -> Floats:
        """What is given, else what is measured, else what the model predicts from the last command."""
        robot, last = self.robot, self._last
        if last is None:
            previous, state, inputs = None, robot.start_state, np.zeros(len(robot.model.inputs))
        else:
            previous, inputs = last.measurement, np.array(list(last.command.inputs.values()))
            elapsed = np.array([measurement.stamp - previous.stamp])
            state = robot.dynamics.step(last.state[None], inputs[None], elapsed)[0]
        variables = variables_of_measurement(robot, measurement, previous, np.concatenate([state, inputs]))
        variables[list(given)] = list(given.values())
        return variables


def _restamped(scan: Scan, origin: float) -> Scan:
    return scan if scan.stamp is None else replace(scan, stamp=scan.stamp - origin)


def checked_numbers(
    name: str, values: Any, sizes: tuple[int, ...], wanted: str, most: float = COORDINATE
) -> list[float]:
    """`values` as floats, of one of the `sizes` and smaller than `most`. Raises TraceError."""
    try:
        array = np.ravel(list(values))
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.dtype.kind not in "fiub" or len(array) not in sizes or not np.all(np.abs(array) < most):
        shown = values[0] if sizes == (1,) else values
        within = f" within ±{most:g}" if most < math.inf else ""
        raise TraceError(f"{name} must be {wanted}{within}, not {shown!r:.80}")
    return array.astype(float).tolist()
