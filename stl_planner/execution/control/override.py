"""Puts a command of any model to the guard, and lowers it to the speed that the guard allows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.execution.control.base_response import BaseResponse
from stl_planner.execution.control.commands import Control, Sent, in_own_axes, ramp_of
from stl_planner.execution.control.guard import Intent
from stl_planner.execution.control.tracked_plan import TrackedPlan
from stl_planner.geometry.pose import Pose, Twist
from stl_planner.robots.robot import Robot
from stl_planner.robots.tracking import Tracker
from stl_planner.robots.twist import BaseCommand

_USUAL_DECELERATION = 2.0
"""In m/s², for a robot whose limits do not tell. Small indoor bases manage 1 to 3."""
_USUAL_DELAY = 0.1
"""The least delay, in seconds, that is allowed for. The estimate starts at 0."""
_OFF_PLAN = 0.25
"""Metres from its place in the plan beyond which a robot is not taken to brake along the plan's path."""
_STANDING = 1e-6
"""In m/s."""


@dataclass(frozen=True)
class Override:
    """One step of the controller, at `stamp` and for `period` seconds. `sent` is the command before.

    A model with inertia may be driven by its inputs or by a velocity, so both are kept within the limit.
    """

    brakes: Tracker
    response: BaseResponse
    sent: Sent
    stamp: float
    state: Floats
    pose: Pose
    period: float

    @property
    def robot(self) -> Robot:
        return self.brakes.robot

    def intent(self, control: Control, measured: Twist, plan: TrackedPlan | None, lag: float) -> Intent:
        """Of a robot with the `measured` velocity, which is `lag` s late on `plan` and brakes along it."""
        robot, response, stamp = self.robot, self.response, self.stamp
        forward, left, turn = (response.gains * control.base[:3]).tolist()
        delay, braking = max(response.delay, _USUAL_DELAY), self._deceleration
        arriving = last = self._last(measured)
        if robot.structure.has_inertia:
            state = self._state_ahead()
            by_inputs = self._velocity(state, control.inputs)
            arriving = self._velocity(state, robot.rest_inputs.tolist())[:3]
            if _speed(by_inputs) > math.hypot(forward, left):
                forward, left, turn = by_inputs[:3]
        back = complex(forward, -left) / (math.hypot(forward, left) or 1.0)
        commanded, actual, kept = ((complex(*each[:2]) * back).real for each in (last, measured, arriving))
        if (
            plan is not None
            and math.dist(robot.pose_at(plan.state_at(stamp - lag))[:2], self.pose[:2]) > _OFF_PLAN
        ):
            plan = None
        return Intent(
            start=self._start(measured),
            delay=response.delay,
            twist=(forward, left, turn),
            reaction=self.period + delay - response.delay + self._braking_onset(),
            deceleration=braking,
            speed=max(kept, actual - braking * delay, 0.0) * self._is_gradual,
            slowest=self._slowest(commanded),
            period=self.period,
            planned=(lambda _: None) if plan is None else plan.path_ahead,
        )

    def slowed(self, control: Control, speed: float) -> tuple[Control, Sent]:
        """`control` on the same curve at `speed` m/s, or as near to that as the rate limits allow.

        At a stand, its turn on the spot is left.
        """
        robot, (forward, left, _) = self.robot, self.response.gains * control.base[:3]
        share = min(speed / max(math.hypot(forward, left), _STANDING), 1.0)
        if robot.structure.has_inertia:
            slowest = self._slowest(_speed(self._last(control.base[:3])))
            share = min(max(share, slowest / max(_speed(control.base), _STANDING)), 1.0)
            v, lateral, omega = (share * each for each in control.base[:3])
            if share == 0 and robot.kinematic_limits.turning_radius == 0:
                omega = control.base.omega
            base = control.base._replace(v=v, lateral=lateral, omega=omega)
            return self._with_inertia(self._braked(control.inputs, speed), base)
        if (ramp := ramp_of(robot, self.sent, self.sent.inputs, self.stamp)) is not None:
            slowest = _speed(
                self._velocity(self.state, self.brakes.braking(self.state.tolist(), self.period, ramp))
            )
            share = (
                min(max(share, slowest / max(_speed(control.base), _STANDING)), 1.0)
                if slowest > _STANDING
                else share
            )
        inputs = self._scaled(control.inputs, share)
        inputs = inputs if ramp is None else ramp.towards(inputs)
        return Control(inputs, self._velocity(self.state, inputs)), Sent(
            self.stamp, inputs, inputs, self.state
        )

    def halted(self, control: Control) -> tuple[Control, Sent]:
        """An emergency stop, which keeps no rate limit. The steering stays as it is in `control`."""
        base = BaseCommand(steer=control.base.steer)
        if self.robot.structure.has_inertia:
            inputs = self.brakes.resting(control.inputs, self._state_ahead().tolist(), self._settling)
            return self._with_inertia(inputs, base)
        inputs = self.brakes.resting(control.inputs, self.state.tolist(), self.period)
        return Control(inputs, base), Sent(self.stamp, inputs, inputs, self.state)

    @property
    def _deceleration(self) -> float:
        limit = self.robot.kinematic_limits.acceleration
        return limit if limit < math.inf else _USUAL_DECELERATION

    @property
    def _is_gradual(self) -> bool:
        """Whether the robot cannot be told to stand at once."""
        return self.robot.kinematic_limits.acceleration < math.inf or self.robot.structure.has_inertia

    @property
    def _settling(self) -> float:
        """The seconds in which braking inputs aim to stop. With fewer, a delay would make them overshoot."""
        return self.period + self.response.delay / 2

    def _last(self, otherwise: Twist) -> Twist:
        """The velocity that the last command causes, if there was one."""
        if self.response.commands.is_empty:
            return otherwise
        begin = self.stamp + self.response.delay
        return self.response.expected(begin, begin + self.period)

    def _start(self, measured: Twist) -> Pose:
        """Where the commands under way lead. A robot that is faster than they are gets farther."""
        response, delay = self.response, self.response.delay
        start = response.predicted(self.pose, self.stamp, delay)
        if not self._is_gradual or (speed := _speed(measured)) < _STANDING:
            return start
        braking = 0.0 if self.robot.structure.has_inertia else self._deceleration
        lacking = (speed - braking * delay / 2) * delay - math.dist(start[:2], self.pose[:2])
        return start.advanced((measured[0], measured[1], 0.0), max(lacking, 0.0) / speed)

    def _slowest(self, before: float) -> float:
        return max(before - self._deceleration * self.sent.age(self.stamp), 0.0) * self._is_gradual

    def _velocity(self, state: Floats, inputs: list[float]) -> BaseCommand:
        return in_own_axes(
            self.robot, self.robot.base_command(state, np.array(inputs), self.period), self.pose
        )

    def _stepped(self, state: Floats, inputs: list[float], seconds: float) -> Floats:
        return np.asarray(self.robot.dynamics.step(state[None], np.array([inputs]), np.array([seconds]))[0])

    # Without inertia

    def _scaled(self, inputs: list[float], share: float) -> list[float]:
        robot, values = self.robot, np.array(inputs)
        if share > 0:
            return list(np.where(robot.structure.steering_inputs, values, share * values).tolist())
        # What is left when the part that moves the position is projected out is a turn on the spot.
        slopes = robot.dynamics.rate_jacobians(self.state[None], values[None])[0, robot.position]
        slopes = slopes[:, len(self.state) :] * robot.structure.speed_inputs
        return list(((values - np.linalg.pinv(slopes, 1e-9) @ slopes @ values).round(12) + 0.0).tolist())

    # With inertia

    def _braking_onset(self) -> float:
        """The seconds that are lost as an acceleration turns into full braking, and as that fades out."""
        if not self.robot.structure.has_inertia:
            return 0.0
        jerk = self.robot.input_rates[_driving_inputs(self.robot)].min(initial=math.inf)
        return float(self._deceleration / jerk + self.response.delay / 2)

    def _state_ahead(self) -> Floats:
        """The state in which the next inputs will begin to act."""
        return self._stepped(self.state, self.sent.inputs, self.response.delay)

    def _braked(self, inputs: list[float], speed: float) -> list[float]:
        """Between `inputs` and those that brake, so as to come to `speed`. Both keep the limits."""
        robot, state = self.robot, self._state_ahead()
        ramp = ramp_of(robot, self.sent, self.sent.inputs, self.stamp)
        braking = self.brakes.braking(state.tolist(), self._settling, ramp)
        fast, slow = (_speed(self._velocity(state, each)) for each in (inputs, braking))
        weight = 1.0 if speed == 0 else min(max((fast - speed) / max(fast - slow, _STANDING), 0.0), 1.0)
        return list((inputs + weight * _driving_inputs(robot) * np.subtract(braking, inputs)).tolist())

    def _with_inertia(self, inputs: list[float], base: BaseCommand) -> tuple[Control, Sent]:
        """The next velocity command carries on from `base`."""
        values, names = self.robot.measured_variables(self.pose, base[:3]), self.robot.model.states
        after = np.array([values.get(name, value) for name, value in zip(names, self.state, strict=True)])
        before = self._stepped(after, inputs, -self.period)
        return Control(inputs, base), Sent(self.stamp, inputs, inputs, before)


def _speed(velocity: Twist | BaseCommand) -> float:
    return math.hypot(*velocity[:2])


def _driving_inputs(robot: Robot) -> Bools:
    """Which inputs change the speed, directly or through other states than the pose."""
    structure, size = robot.structure, len(robot.model.states)
    depends = structure.depends.copy()
    depends[:, structure.pose] = False
    drives = np.asarray(depends[robot.position].any(axis=0))
    for _ in range(size):
        drives |= depends[drives[:size]].any(axis=0)
    return drives[size:] & ~structure.steering_inputs
