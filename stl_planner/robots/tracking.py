"""Applies a model's feedback and braking within the robot's limits.

Feedback keeps the robot on a plan in time as well as in place, so that waits and deadlines hold.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from stl_planner.arrays import Floats

if TYPE_CHECKING:
    from stl_planner.robots.robot import Robot

FeedbackLaw = Callable[[int, Sequence[float], Sequence[float], float], Sequence[float]]
"""From a plan's step, its variables at this instant, the robot's state and a period: the inputs to hold."""

_DECAY_RATE = 2.5
"""How fast a tracking error should decay, in 1/s."""
_DECAY_A_PERIOD = 0.8
"""The most of an error that one period may remove. More would overshoot."""


def decay_rate(period: float) -> float:
    """The gain in 1/s for a hand-tuned FeedbackLaw whose inputs are held for `period` seconds."""
    return min(_DECAY_RATE, _DECAY_A_PERIOD / period)


class Tracker:
    """Gives inputs that keep their own limits, and those of the states that they drive, such as speeds."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self._states = size = len(robot.model.states)
        self._input_limits = [robot.limit(name) for name in robot.model.inputs]
        self._limited_states = [
            (index, *robot.limit(name))
            for index, name in enumerate(robot.model.states)
            if index not in robot.position
            and robot.limit(name) != (-math.inf, math.inf)
            and robot.structure.depends[index, size:].any()
        ]

    def braking(self, state: Sequence[float], period: float) -> list[float]:
        """The inputs to hold for `period` seconds that stop the robot soonest."""
        return self._clipped(self.robot.braking_inputs(np.array(state), period))

    def follow(self, reference: Floats, start: Floats, durations: Floats) -> Floats:
        """The inputs that the feedback gives from `start`, for `reference` of shape (samples, variables)."""
        rows, spans, dt = reference.tolist(), durations.tolist(), float(durations.max())
        law = self.robot.tracking_law(reference, dt)
        inputs = np.empty((len(rows), len(self._input_limits)))

        def steer(step: int, state: Floats) -> Floats:
            inputs[step] = self.limited(law(step, rows[step], state.tolist(), dt), state, spans[step])
            return inputs[step]

        self.robot.dynamics.drive(start, steer, durations[:-1])
        inputs[-1] = reference[-1, self._states :]
        return inputs

    def limited(self, wanted: Sequence[float], state: Floats, period: float) -> list[float]:
        """The inputs nearest to `wanted` that keep the limits when held for `period` seconds from `state`."""
        inputs = self._clipped(wanted)
        if not self._limited_states:
            return inputs
        point = state[None], np.array([inputs]), np.array([period])
        after = self.robot.dynamics.step(*point)[0].tolist()
        excesses = [
            (index, after[index] - min(max(after[index], low), high))
            for index, low, high in self._limited_states
            if after[index] < low or after[index] > high
        ]
        if not excesses:
            return inputs
        slopes, corrected = self.robot.dynamics.step_jacobians(*point)[0, :, self._states :], point[1][0]
        for index, excess in excesses:
            if (square := slopes[index] @ slopes[index]) > 0:
                corrected -= slopes[index] * (excess / square)
        return self._clipped(corrected)

    def _clipped(self, inputs: Sequence[float] | Floats) -> list[float]:
        return [
            min(max(float(value), low), high)
            for value, (low, high) in zip(inputs, self._input_limits, strict=True)
        ]
