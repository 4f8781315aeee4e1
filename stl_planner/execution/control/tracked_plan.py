"""A plan as the controller drives it: feedforward, feedback, and the path along which to brake."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.pose import Pose
from stl_planner.mission.motion import Motion
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot
from stl_planner.robots.tracking import Ramp, Tracker, resting_steps

_SPARE_SECONDS = 10.0
"""How much of a plan is kept past its expiry: for the delay, for braking, and for LQR gains to settle."""
_STANDING = 1e-4
"""A plan stands still while no state changes by more than this in a second. Solvers leave about so much."""
_MOST_PACE = 1.5
"""A braking robot that is this many times as fast as the plan cannot take the plan's turns."""
_LONGEST_RAMP = 2.0
"""Seconds. In a longer step the input is constant in the middle, or the robot would stray from the plan."""
_PATH_SAMPLES = 32
_LEASH = 0.12
"""The most metres by which the reference of a robot that keeps to its path runs ahead of it."""
_METRES_A_RADIAN = 0.25


class TrackedPlan:
    """One plan with its feedback law. The trace's times count from the stamp `start`.

    Only the part up to a little after `valid_until` is read, so a long plan costs no more than a short one.
    """

    def __init__(self, robot: Robot, trace: Trace, start: float, valid_until: float) -> None:
        self.robot, self.start, self.end = robot, start, start + float(trace.times[-1])
        trace = _until(trace, valid_until - start + _SPARE_SECONDS)
        table, spans, self._size = trace.table(robot), np.diff(trace.times), len(robot.model.states)
        self._motion, self._tracker = Motion(robot, trace), Tracker(robot)
        self._input_bounds = [bound[self._size :] for bound in robot.bounds]
        self._law = robot.tracking_law(table, float(spans.max(initial=0.0)) or 1.0)
        self._rests = np.append(resting_steps(table[:, : self._size], spans, _STANDING), False)
        # A held input stands for the mean of a ramp, which passes through it in the middle of its step.
        halves = np.minimum(spans, _LONGEST_RAMP) / 2
        inner = np.column_stack([trace.times[:-1] + halves, trace.times[1:] - halves])
        self._knots = np.maximum.accumulate(np.append(trace.times[0], inner))
        self._ramps = {
            column: np.append(table[0, column], np.repeat(table[:-1, column], 2))
            for column, name in enumerate(robot.variables)
            if name in robot.rate_limits
        }
        self._reached: float | None = None
        """The stamp of the point on the plan that the last command aimed at."""

    def start_from(self, values: Mapping[str, float]) -> None:
        """Lets the ramps begin at the inputs, by name, that acted at `start`. A trace does not hold them."""
        for column, ramp in self._ramps.items():
            ramp[0] = values.get(self.robot.variables[column], ramp[0])

    def state_at(self, stamp: float) -> Floats:
        return self._reference(stamp)[1][: self._size]

    def lag(self, stamp: float, pose: Pose, most: float) -> float:
        """The fewest seconds before `stamp`, up to `most`, at which the plan is near a robot at `pose`.

        A late robot that aimed at where it should be by now would cut the corners on the way.
        """
        lags = np.linspace(0, max(min(most, stamp - self.start), 0.0), _PATH_SAMPLES)
        rows = self._motion.table_at(np.maximum(stamp - self.start - lags, 0.0))[:, self.robot.structure.pose]
        errors = rows - pose[: rows.shape[1]]
        errors[:, 2:] = _METRES_A_RADIAN * np.angle(np.exp(1j * errors[:, 2:]))
        distances = np.linalg.norm(errors, axis=1)
        return float(lags[np.argmax(distances <= math.hypot(distances.min(), _LEASH))])

    def inputs(
        self, stamp: float, state: Floats, period: float, ramp: Ramp | None, gains: Floats | float = 1.0
    ) -> list[float]:
        """The inputs for `period` seconds from `state` at `stamp`, for a base that scales by `gains`."""
        # The next plan starts from the speed measured at the period's end. With the ramp's mean over the
        # period, each replan would lose part of the acceleration.
        (step, reference), self._reached = self._reference(stamp, lead=period), stamp + period
        if self._rests[step]:
            return self._tracker.resting(reference[self._size :].tolist(), state.tolist(), period, ramp)
        wanted = self._tracker.feedback(self._law, step, reference.tolist(), state.tolist(), period)
        # A base that is too fast must keep the limits too.
        scaled = np.clip(wanted, *self._input_bounds) / gains
        return self._tracker.limited(scaled.tolist(), state, period, ramp)

    def along_path(self, braking: list[float], period: float) -> list[float]:
        """The inputs that follow the plan's path on, at the speed of `braking`, for a model without inertia.

        They have no feedback, since the plan may have been withdrawn because the pose jumped. Where the path
        ends or cannot be followed, they are `braking`.
        """
        if self._reached is None or self._reached >= self.end:
            return braking
        structure, planned = (
            self.robot.structure,
            self._reference(self._reached, lead=period)[1][self._size :],
        )
        speeds = planned * structure.speed_inputs
        product, square = float(speeds @ braking), float(speeds @ speeds)
        if not 0 < product < _MOST_PACE * square:
            self._reached = None
            return braking
        pace = product / square
        self._reached += pace * period
        lower, upper = self._input_bounds
        slowed = np.clip(pace * planned, np.minimum(lower, 0.0), np.maximum(upper, 0.0))
        inputs: list[float] = np.where(structure.steering_inputs, planned, slowed).tolist()
        return inputs

    def path_ahead(self, seconds: float) -> np.ndarray | None:
        """Its complex positions for so many seconds from where the last command aimed, if that is known."""
        if self._reached is None:
            return None
        times = np.clip(
            self._reached - self.start + np.linspace(0, seconds, _PATH_SAMPLES), 0, self._motion.times[-1]
        )
        x, y = self._motion.table_at(times)[:, self.robot.position].T
        return np.asarray(x + 1j * y)

    def _reference(self, stamp: float, lead: float = 0.0) -> tuple[int, Floats]:
        """The step and the planned variables at `stamp`. Inputs with a rate limit are read `lead` later."""
        time, times = np.array([max(stamp - self.start, 0.0)]), self._motion.times
        # The last sample's inputs are no part of the plan.
        steps = np.minimum(self._motion.entry_at(time), max(len(times) - 2, 0))
        step, row = int(steps[0]), self._motion.table_at(time, steps)[0]
        if not self._ramps or self._rests[step] or len(times) < 2:
            return step, row
        begin, end, now, shifted = times[step], times[step + 1], time[0], row.copy()
        ramped = {}
        for column, values in self._ramps.items():
            first, last, ramped[column] = np.interp([begin, end, now + lead], self._knots, values)
            # The integral of the ramp, less that of the held input, since the step began.
            shifted[column] += (last - first) / (end - begin) * (now - begin) * (now - end) / 2
        if end - begin <= _LONGEST_RAMP:
            # The states move with that difference, or feedback would pull the ramp back into steps.
            held, moved = self.robot.dynamics.rates(*np.hsplit(np.array([row, shifted]), [self._size]))
            row[: self._size] += moved - held
        row[list(ramped)] = list(ramped.values())
        return step, row


def _until(trace: Trace, seconds: float) -> Trace:
    """The first part of a trace, up to the first sample from `seconds` on."""
    count = int(np.searchsorted(trace.times, seconds)) + 1
    if count >= len(trace.times):
        return trace
    states, inputs = (
        {name: row[:count] for name, row in part.items()} for part in (trace.states, trace.inputs)
    )
    return Trace(trace.times[:count], states, inputs)
