"""Feedback that keeps a robot on a plan in time as well as in place, so that waits and deadlines hold."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.robots.robot import Robot

_RATE = 2.5
"""How fast errors decay, in 1/s, where the period allows it."""


class Tracker:
    """Knows robots that steer (theta, v, omega) and point masses (ax, ay). Others run open loop."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self._at = {name: index for index, name in enumerate(robot.variables)}
        self._states = len(robot.model.states)
        self._limits = [robot.limit(name) for name in robot.model.inputs]
        self.steers = robot.model.inputs == ("v", "omega") and "theta" in self._at
        self.is_point_mass = robot.model.inputs == ("ax", "ay") and {"vx", "vy"} <= self._at.keys()

    def inputs(self, reference: Sequence[float], state: Sequence[float], period: float) -> list[float]:
        """The inputs to hold for `period` seconds. `reference` has the plan's variables at this time."""
        wanted, at = list(reference[self._states :]), self._at
        rate = min(_RATE, 0.8 / period)
        error = {name: reference[index] - state[index] for name, index in at.items() if index < self._states}
        if self.steers:
            (speed, turn), heading = wanted, state[at["theta"]]
            ahead = math.cos(heading) * error["x"] + math.sin(heading) * error["y"]
            aside = math.cos(heading) * error["y"] - math.sin(heading) * error["x"]
            askew = math.remainder(error["theta"], math.tau)
            # Catching up is gentle, since the plan's speed may be a zone's limit.
            most = 0.3 * abs(speed) + 0.05
            towards = math.atan(0.4 * rate * aside * speed / (speed * speed + 0.02))
            wanted = [
                speed * math.cos(askew) + min(max(0.6 * rate * ahead, -most), most),
                turn + rate * (askew + towards),
            ]
        elif self.is_point_mass:
            wanted = [
                a + rate * error[f"v{axis}"] + 0.3 * rate**2 * error[axis]
                for a, axis in zip(wanted, "xy", strict=True)
            ]
        return self._limited(wanted)

    def braking(self, state: Sequence[float], period: float) -> list[float]:
        """The inputs that stop the robot soonest."""
        if self.is_point_mass:
            return self._limited([-state[self._at[name]] / period for name in ("vx", "vy")])
        return self._limited([0.0] * len(self._limits))

    def follow(self, reference: Floats, start: Floats, durations: Floats) -> Floats:
        """The inputs that this feedback gives from `start`, a row for each row of `reference`."""
        rows, spans, dt = reference.tolist(), durations.tolist(), float(durations.max())
        inputs = np.empty((len(rows), len(self._limits)))

        def steer(step: int, state: Floats) -> Floats:
            inputs[step] = self.inputs(rows[step], state.tolist(), dt)
            if self.is_point_mass:
                for axis, name in enumerate(("vx", "vy")):
                    low, high = (np.array(self.robot.limit(name)) - state[self._at[name]]) / spans[step]
                    inputs[step, axis] = min(max(inputs[step, axis], low), high)
            return inputs[step]

        self.robot.dynamics.drive(start, steer, durations[:-1])
        inputs[-1] = reference[-1, self._states :]
        return inputs

    def _limited(self, inputs: list[float]) -> list[float]:
        return [min(max(value, low), high) for value, (low, high) in zip(inputs, self._limits, strict=True)]
