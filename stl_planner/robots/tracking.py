"""Applies a model's feedback and braking within the robot's limits.

Feedback keeps the robot on a plan in time as well as in place, so that waits and deadlines hold.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats

if TYPE_CHECKING:
    from stl_planner.robots.robot import Robot

FeedbackLaw = Callable[[int, Sequence[float], Sequence[float], float], Sequence[float]]
"""From a plan's step, its variables at this instant, the robot's state and a period: the inputs to hold."""

_DECAY_RATE = 2.5
"""How fast a tracking error should decay, in 1/s."""
_DECAY_A_PERIOD = 0.8
"""The most of an error that one period may remove. More would overshoot."""
_FEEDBACK_SHARE = 0.5
"""The share of a rate limit that feedback counts on to take a correction back. The plan may need the rest."""
_ROUNDING = 1e-10
"""A state that changes by less than this in a second is constant."""


def decay_rate(period: float) -> float:
    """The gain in 1/s for a hand-tuned FeedbackLaw whose inputs are held for `period` seconds."""
    return min(_DECAY_RATE, _DECAY_A_PERIOD / period)


def resting_steps(states: Floats, durations: Floats, tolerance: float = _ROUNDING) -> Bools:
    """In which steps between `states`, (samples, states), none changes by over `tolerance` a second."""
    return np.abs(np.diff(states, axis=0)).max(axis=1) <= tolerance * durations


class Ramp(NamedTuple):
    """The inputs that acted last, and the most by which the next may differ from them."""

    before: list[float]
    most: list[float]

    def towards(self, wanted: Sequence[float]) -> list[float]:
        """The next inputs that are nearest to `wanted`."""
        inputs = list(wanted)
        for index, last in enumerate(self.before):
            if abs(change := inputs[index] - last) > self.most[index]:
                inputs[index] = last + math.copysign(self.most[index], change)
        return inputs


class Tracker:
    """Gives inputs that keep their limits and rate limits, and the limits of states such as speeds.

    Without a `ramp`, an input may jump. With one, its rate limit comes before every other limit.
    """

    def __init__(self, robot: Robot) -> None:
        self.robot, self._structure = robot, robot.structure
        self._states = size = len(robot.model.states)
        self._input_limits = [robot.limit(name) for name in robot.model.inputs]
        self._limited_states = [
            (index, *robot.limit(name))
            for index, name in enumerate(robot.model.states)
            if index not in robot.position
            and robot.limit(name) != (-math.inf, math.inf)
            and robot.structure.depends[index, size:].any()
        ]
        self._linear_corrections = [
            (index, 2 * _FEEDBACK_SHARE * rate / _DECAY_RATE)
            for index, rate in enumerate(robot.input_rates.tolist())
            if rate < math.inf
        ]
        """For each input with a rate limit, the largest correction that can decay at the feedback's rate."""

    def follow(
        self,
        reference: Floats,
        start: Floats,
        durations: Floats,
        inputs_before: Floats | None = None,
        most_changes: Floats | None = None,
    ) -> Floats:
        """The inputs that the feedback gives from `start`, for `reference` of shape (samples, variables).

        Each differs from the one before, and the first from `inputs_before`, by at most its entry in
        `most_changes`, of shape (samples, inputs). Where the reference rests, the robot brakes and stands.
        """
        size, rows, spans, dt = self._states, reference.tolist(), durations.tolist(), float(durations.max())
        law, rests = (
            self.robot.tracking_law(reference, dt),
            resting_steps(reference[:, :size], durations[:-1]),
        )
        changes = most_changes.tolist() if most_changes is not None and self.robot.rate_limits else None
        if most_changes is not None and changes is not None:
            _anticipate(rows, reference[:, size:], most_changes)
        inputs = [[0.0] * len(self._input_limits) if inputs_before is None else inputs_before.tolist()]
        standing: tuple[list[float], list[float]] | None = None
        """The state and the reference in which braking last changed nothing."""

        def steer(step: int, state: Floats) -> list[float]:
            nonlocal standing
            row, values, before = rows[step], state.tolist(), inputs[-1]
            if standing is not None and rests[step] and standing == (values, row):
                inputs.append(before)
                return before
            ramp = None if changes is None else Ramp(before, changes[step])
            if rests[step]:
                chosen = self.resting(row[size:], values, spans[step], ramp)
                standing = (values, row) if chosen == before else None
            else:
                standing = None
                chosen = self.limited(self.feedback(law, step, row, values, dt), state, spans[step], ramp)
            inputs.append(chosen)
            return chosen

        self.robot.dynamics.drive(start, steer, durations[:-1])
        last = rows[-1][size:]
        return np.array(
            [*inputs[1:], last if changes is None else Ramp(inputs[-1], changes[-1]).towards(last)]
        )

    def feedback(
        self, law: FeedbackLaw, step: int, reference: Sequence[float], state: Sequence[float], period: float
    ) -> Sequence[float]:
        """What `law` asks for, with no correction so large that a rate limit would make it overshoot.

        A large correction grows with the root of the error, as a speed does with the braking distance.
        """
        wanted = law(step, reference, state, period)
        for index, linear in self._linear_corrections:
            planned = reference[self._states + index]
            if abs(correction := wanted[index] - planned) > linear:
                wanted = list(wanted)
                wanted[index] = planned + math.copysign(math.sqrt(linear * abs(correction)), correction)
        return wanted

    def limited(
        self, wanted: Sequence[float], state: Floats, period: float, ramp: Ramp | None = None
    ) -> list[float]:
        """The inputs nearest to `wanted` that keep the limits when held for `period` seconds from `state`."""
        inputs = self._clipped(wanted)
        if self._limited_states:
            inputs = self._within_state_limits(inputs, state, period + self._release_time(ramp) / 2)
        return inputs if ramp is None else ramp.towards(inputs)

    def braking(self, state: Sequence[float], period: float, ramp: Ramp | None = None) -> list[float]:
        """The inputs to hold for `period` seconds that stop the robot soonest, on the arc that it is on."""
        horizon = period + self._release_time(ramp) / 2
        rest = self._clipped(np.asarray(self.robot.braking_inputs(np.array(state), horizon), float).tolist())
        if ramp is None or rest == ramp.before:
            return rest
        structure, gaps = self._structure, np.subtract(rest, ramp.before)
        # All inputs fall by the share that the slowest speed can, which keeps the curvature.
        is_slow = structure.speed_inputs & (np.abs(gaps) > ramp.most)
        if is_slow.any():
            share = (np.array(ramp.most)[is_slow] / np.abs(gaps[is_slow])).min()
            rest = (ramp.before + share * gaps).tolist()
        return ramp.towards(np.where(structure.steering_inputs, ramp.before, rest).tolist())

    def resting(
        self, planned: Sequence[float], state: Sequence[float], period: float, ramp: Ramp | None = None
    ) -> list[float]:
        """The inputs for a step in which a plan rests: those that brake, and the `planned` steering."""
        inputs, is_steering = self.braking(state, period, ramp), self._structure.steering_inputs
        if not is_steering.any():
            return inputs
        inputs = np.where(is_steering, self._clipped(planned), inputs).tolist()
        return inputs if ramp is None else ramp.towards(inputs)

    def _release_time(self, ramp: Ramp | None) -> float:
        """The seconds that accelerations need to return to zero. Speeds go on changing meanwhile."""
        if ramp is None or not self._structure.has_inertia:
            return 0.0
        seconds = np.abs(ramp.before) / self.robot.input_rates
        return float(seconds[~self._structure.steering_inputs].max(initial=0.0))

    def _within_state_limits(self, inputs: list[float], state: Floats, period: float) -> list[float]:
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
        return self._clipped(corrected.tolist())

    def _clipped(self, inputs: Sequence[float]) -> list[float]:
        clipped = list(inputs)
        for index, (low, high) in enumerate(self._input_limits):
            if not low <= clipped[index] <= high:
                clipped[index] = min(max(clipped[index], low), high)
        return clipped


def _anticipate(rows: list[list[float]], inputs: Floats, most_changes: Floats) -> None:
    """Changes the `inputs` at the end of each row, so that those of the next row are within reach.

    A robot then starts to brake in time, also in a first step that is only the last part of a longer one.
    """
    is_abrupt = np.abs(np.diff(inputs[:-1], axis=0)) > most_changes[1:-1] + _ROUNDING
    first = -inputs.shape[1]
    for step in np.flatnonzero(is_abrupt.any(axis=1))[::-1].tolist():
        for row in range(step, -1, -1):
            reachable = Ramp(rows[row + 1][first:], most_changes[row + 1].tolist()).towards(rows[row][first:])
            if reachable == rows[row][first:]:
                break
            rows[row][first:] = reachable
