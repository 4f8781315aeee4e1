"""Turns plans and measured states into commands that keep the robot's limits and rate limits."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.control.base_response import BaseResponse
from stl_planner.execution.control.commands import Control, Sent, in_own_axes, ramp_of
from stl_planner.execution.control.guard import Guard
from stl_planner.execution.control.override import Override
from stl_planner.execution.control.tracked_plan import TrackedPlan
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.pose_filter import PoseFilter
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.measurement import Measurement, with_twist
from stl_planner.geometry.pose import STILL, Pose
from stl_planner.perception.obstacle import Obstacle
from stl_planner.perception.scan import Scan
from stl_planner.robots.robot import Robot
from stl_planner.robots.state import variables_of_measurement
from stl_planner.robots.tracking import Tracker
from stl_planner.robots.twist import BaseCommand

_EARLY = 0.5
"""Seconds by which a command may be ahead of the state. Any more, and they are not on one clock."""
_STAMPS_AVERAGED = 5
_STOPPED = 1e-6
"""The m/s and rad/s below which a braking robot is told to stand."""


class ControlPeriod:
    """Estimates for how many seconds a command will be held, from the stamps of the last few states."""

    def __init__(self, first: float) -> None:
        self._first = first
        self._stamps: deque[float] = deque(maxlen=_STAMPS_AVERAGED)

    def update(self, stamp: float) -> float:
        """Takes a stamp that is later than the last, and gives the estimate."""
        self._stamps.append(stamp)
        intervals = len(self._stamps) - 1
        return (stamp - self._stamps[0]) / intervals if intervals else self._first


class Controller:
    """Follows the plan in force, and brakes when there is none that it can trust.

    It looks ahead in the plan by the base's delay, which it estimates. `robot` is the one to brake before the
    first plan. Stamps are seconds on the clock of the robot's state, and poses are in the command's frame.
    """

    def __init__(
        self,
        robot: Robot | None = None,
        needs_scan: bool = False,
        scan_timeout: float = ExecutionOptions.scan_timeout,
    ) -> None:
        self.command: PlanCommand | None = None
        self.braking_cause = ""
        """Why the guard held the robot back in the last step. It is empty if it did not."""
        self._guard = Guard(needs_scan, scan_timeout)
        self.response = BaseResponse()
        self._filter = PoseFilter()
        self._brakes = None if robot is None else _brakes_of(robot)
        self._plan: TrackedPlan | None = None
        """The newest plan. Once it is out of force, the robot still brakes along its path."""
        self._followed: TrackedPlan | None = None
        """The plan that gave the last command."""
        self._measured: Measurement | None = None
        self._sent: Sent | None = None
        self._twist = STILL
        """The robot's, at the newest state."""
        self._lag: float | None = None
        """For a robot of a team: the seconds by which it follows its plan late."""

    @property
    def has_rate_limits(self) -> bool:
        """Whether a stop takes more than one command."""
        return self._brakes is not None and bool(self._brakes.robot.rate_limits)

    def follow(self, command: PlanCommand) -> None:
        """Puts a plan, or an order to stop, in force."""
        self.command, robot = command, command.robot
        if robot is None or command.trace is None:
            return
        if self._brakes is not None and self._brakes.robot.variables != robot.variables:
            self._sent = self._followed = None
        if self._plan is None or self._plan.robot != robot:
            self._brakes = _brakes_of(robot)
        self._plan = TrackedPlan(robot, command.trace, command.stamp, command.valid_until)

    def add_scan(self, scan: Scan) -> None:
        """Takes a laser scan, which the next `step` brakes for. Raises TraceError, and then ignores it."""
        self._guard.add_scan(scan)

    def set_scan_timeout(self, seconds: float) -> None:
        """Changes how long scans may be missing before the robot is stopped."""
        self._guard.scan_timeout = seconds

    def set_obstacles(self, obstacles: Iterable[Obstacle], stamp: float | None = None) -> None:
        """Takes all that a tracker follows, in the plan's frame. Raises TraceError, and then ignores them."""
        self._guard.set_obstacles(obstacles, stamp)

    def set_teammates(self, discs: Iterable[Obstacle]) -> None:
        """Takes the discs, margins included, that stand for the other robots of a team. Raises TraceError.

        A team's plan is seldom replaced, so from then on a robot that is late catches up along its path.
        """
        self._guard.set_teammates(discs)
        self._lag = self._lag or 0.0

    def standing_points(self) -> np.ndarray:
        """The complex points, in the plan's frame, at which the guard senses something that may stand."""
        return self._guard.standing_points()

    def why_stopped(self, stamp: float) -> str | None:
        """None while there is a plan to follow."""
        if self.command is None or self.command.trace is None or self._plan is None:
            return "there is no plan"
        if stamp < self.command.stamp - _EARLY:
            return "the plan lies in the future: the clock has jumped back"
        if stamp >= self._plan.end:
            return "the plan has ended"
        if stamp > self.command.valid_until:
            return "the plan has expired: the planner is silent"
        return None

    def note_stop(self, stamp: float) -> None:
        """Notes that the base was told to stand at once, so that the next command starts from rest."""
        if (sent := self._sent) is not None and self._brakes is not None:
            robot = self._brakes.robot
            inputs = (sent.inputs * robot.structure.steering_inputs).tolist()
            self._sent = Sent(math.inf, inputs, inputs, np.zeros_like(sent.base_state))
            self._followed = None
            self.response.commands.record(stamp, STILL)

    def note_clock_jump(self) -> None:
        """Notes that the next stamp says nothing of the time since the last."""
        self._sent = self._sent and self._sent._replace(stamp=math.inf)
        self._measured, self._followed, self._filter = None, None, PoseFilter()
        self.response.forget_commands()
        self._guard.restart()

    def release(self) -> None:
        """Notes that others may move the base, so that the next command starts from the measured speed."""
        self._sent = None
        self.note_clock_jump()

    def observe(self, measurement: Measurement) -> Measurement:
        """Learns from a measurement, and returns it with a twist. `step` does this unless it has been done.

        A twist that was not measured is the difference of the poses. As far as those are noisy, it is what
        the commands should cause, corrected slowly by that difference.
        """
        if self._measured is not None and measurement.stamp <= self._measured.stamp:
            self.note_clock_jump()
        observed = self._learn(measurement)
        self._guard.observe(observed)
        self._twist = observed.twist or STILL
        return observed

    def _learn(self, measurement: Measurement) -> Measurement:
        previous, self._measured = self._measured, measurement
        stamp, derived = measurement.stamp, with_twist(measurement, previous)
        if previous is None or derived.twist is None:
            self._filter.update(stamp, measurement.pose, STILL)
            return measurement
        if measurement.twist is not None:
            self.response.update(previous.stamp, stamp, measurement.twist, None)
            self._filter.update(stamp, measurement.pose, measurement.twist)
            return measurement
        self.response.update(previous.stamp, stamp, derived.twist, self._filter.noise)
        expected = self.response.expected(previous.stamp, stamp)
        self._filter.update(stamp, measurement.pose, expected)
        return replace(derived, twist=self._filter.velocity(expected, derived.twist, stamp - previous.stamp))

    def step(
        self,
        measurement: Measurement,
        period: float,
        variables: Floats | None = None,
        may_follow: bool = True,
    ) -> Control:
        """The command for about the next `period` seconds. The base's velocity is in its own axes.

        The measurement has a twist only if that was measured. `variables` are the robot's, where more is
        known of them than the measurement tells. Unless it `may_follow` the plan, the robot brakes.
        """
        if self._brakes is None:
            return Control([], BaseCommand())
        robot, stamp = self._brakes.robot, measurement.stamp
        if self._measured is None or stamp != self._measured.stamp:
            self.observe(measurement)
        if variables is None:
            variables = variables_of_measurement(robot, measurement, None)
        sent = self._sent or _as_if_sent(robot, variables)
        pose, state = self._filter.pose, variables[: len(robot.model.states)]
        guarded_pose = self._guard.update(robot.radius) if self._guard.is_active else None
        control, self.braking_cause = None, self._guard.why_blind()
        if may_follow and not self.braking_cause and self._plan is not None and not self.why_stopped(stamp):
            control = self._track(self._plan, sent, stamp, pose, state, period)
        self._followed = None if control is None else self._plan
        control = control or self._brake(self._brakes, sent, stamp, pose, state, period)
        if guarded_pose is not None:
            override = Override(self._brakes, self.response, sent, stamp, state, guarded_pose, period)
            control = self._guarded(override, control)
        self.response.commands.record(stamp, control.base[:3])
        return control

    def _guarded(self, override: Override, control: Control) -> Control:
        """`control`, lowered as far as the guard demands."""
        robot = override.robot
        plan = self._followed if robot.structure.has_inertia else self._plan
        limit = self._guard.limit(override.intent(control, self._twist, plan, self._lag or 0.0), robot.radius)
        self.braking_cause = self.braking_cause or limit.cause
        if limit.is_emergency:
            control, self._sent = override.halted(control)
        elif limit.cause and self._followed is not None:
            control, self._sent = override.slowed(control, limit.speed)
        return control

    def _track(
        self, plan: TrackedPlan, sent: Sent, stamp: float, pose: Pose, state: Floats, period: float
    ) -> Control | None:
        """None if the feedback gives no finite command."""
        robot, response, previous = plan.robot, self.response, self._followed
        delay = min(response.delay, plan.end - stamp)
        ahead, ramp = response.predicted(pose, stamp, delay), ramp_of(robot, sent, sent.base_inputs, stamp)
        if self._lag is not None:
            self._lag = plan.lag(stamp + delay, ahead, self._lag + max(sent.age(stamp), period))
        due = stamp - (self._lag or 0.0)
        if plan is not previous and robot.rate_limits and not response.commands.is_empty:
            plan.start_from(
                robot.measured_variables(pose, response.expected(plan.start - period, plan.start))
            )
        if robot.structure.has_inertia:
            inputs = plan.inputs(due, state, period, ramp_of(robot, sent, sent.inputs, stamp))
            # Speeds that are states carry on from the last command: a base that lags would hardly accelerate
            # if each command started from its odometry.
            carried = _carried_on(robot, sent, stamp, period) if plan is previous else None
            state = robot.placed(plan.state_at(due + delay) if carried is None else carried, ahead)
            base_inputs = plan.inputs(due + delay, state, period, ramp)
        else:
            state = robot.placed(state, ahead)
            gains = np.where(robot.structure.speed_inputs, response.gains[0], 1.0)
            inputs = base_inputs = plan.inputs(due + delay, state, period, ramp, gains)
        base = in_own_axes(robot, robot.base_command(state, np.array(base_inputs), period), ahead)
        if robot.structure.has_inertia:
            # The next plan starts from the measured speed, so a slow base's loss would add up.
            v, lateral, omega = (base[:3] / response.gains).tolist()
            base = base._replace(v=v, lateral=lateral, omega=omega)
        if not all(math.isfinite(value or 0.0) for value in (*inputs, *base)):
            return None
        self._sent = Sent(stamp, inputs, base_inputs, state)
        return Control(inputs, base)

    def _brake(
        self, brakes: Tracker, sent: Sent, stamp: float, pose: Pose, state: Floats, period: float
    ) -> Control:
        robot, ramp = brakes.robot, ramp_of(brakes.robot, sent, sent.inputs, stamp)
        inputs = base_inputs = brakes.braking(state.tolist(), period, ramp)
        if ramp is not None and robot.structure.has_inertia:
            state = robot.placed(_carried_on(robot, sent, stamp, period), pose)
            base_inputs = brakes.braking(
                state.tolist(), period, ramp_of(robot, sent, sent.base_inputs, stamp)
            )
        elif ramp is not None and self._plan is not None:
            inputs = base_inputs = ramp.towards(self._plan.along_path(inputs, period))
        base = in_own_axes(robot, robot.base_command(state, np.array(base_inputs), period), pose)
        if ramp is None or not _STOPPED < math.hypot(*base[:3]) < math.inf:
            base = base._replace(v=0.0, lateral=0.0, omega=0.0)
        self._sent = Sent(stamp, inputs, base_inputs, state)
        return Control(inputs, base)


def _brakes_of(robot: Robot) -> Tracker:
    """A tracker for stops. With rate limits, it ramps down to zero even where a limit sets a least speed."""
    if not robot.rate_limits:
        return Tracker(robot)
    limits = {name: (min(low, 0.0), max(high, 0.0)) for name, (low, high) in robot.limits.items()}
    return Tracker(robot.replace(limits=limits))


def _as_if_sent(robot: Robot, variables: Floats) -> Sent:
    """The command that would have led to the measured `variables`."""
    size = len(robot.model.states)
    inputs = np.clip(variables, *robot.bounds)[size:].tolist()
    return Sent(math.inf, inputs, inputs, variables[:size])


def _carried_on(robot: Robot, sent: Sent, stamp: float, period: float) -> Floats:
    """The state to which the last velocity command has led the model."""
    seconds = np.array([min(max(stamp - sent.stamp, 0.0), period)])
    return robot.dynamics.step(sent.base_state[None], np.array([sent.base_inputs]), seconds)[0]
