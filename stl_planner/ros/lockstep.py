"""Tells a simulator whether the planner and the controllers have kept up with it."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import partial

from rclpy.node import Node
from std_msgs.msg import Bool

from stl_planner.geometry.measurement import seconds_of
from stl_planner.msg import ObstacleArray, PlanStatus, Trajectory
from stl_planner.ros.topics import SOLVING, TEAMMATES, TEAMMATES_PERIOD, best_effort, latched, within

_BUSY = (PlanStatus.IDLE, PlanStatus.WAITING, PlanStatus.PLANNING)
_OVER = (PlanStatus.STOPPED, PlanStatus.SUCCEEDED, PlanStatus.VIOLATED, PlanStatus.CANCELLED)
_ROUNDING = 1e-6
_PATIENCE = 3.0
"""Wall seconds for which a silent controller is waited for, while another one answers."""


class Lockstep:
    """Reads `status`, and the `trajectory` of each of `robots`. A robot on its own has the name "".

    A team's planner must also have answered each robot's state on `teammates`, and not be solving.
    """

    def __init__(self, node: Node, robots: Sequence[str]) -> None:
        self._with_plan: set[str] = set()
        self._answered: set[str] = set()
        self._answered_at = dict.fromkeys(robots, -math.inf)
        self._now = self._until = -math.inf
        self._is_solving = False
        self._told_at = {name: -math.inf for name in robots if name}
        """The stamp of each robot's newest teammates."""
        if self._told_at:
            node.create_subscription(Bool, SOLVING, self._take_solving, latched())
        for name in self._told_at:
            note = partial(self._take_teammates, name)
            node.create_subscription(ObstacleArray, within(name, TEAMMATES), note, best_effort())
        for name in robots:
            take = partial(self._take_trajectory, name)
            node.create_subscription(Trajectory, within(name, "trajectory"), take, latched())
        node.create_subscription(PlanStatus, "status", self._take_status, latched())

    def note_step(self) -> None:
        self._answered.clear()

    def note_answer(self, robot: str) -> None:
        """Notes a command of that robot's controller."""
        self._answered.add(robot)
        self._answered_at[robot] = time.monotonic()

    def allows(self, now: float) -> bool:
        """Whether a step may be taken from the simulated time `now`."""
        self._now = now
        # One dead controller must not hold up a team.
        lately = max(self._answered_at.values()) - _PATIENCE
        awaited = [name for name in self._with_plan if self._answered_at[name] >= lately]
        are_served = all(
            name in self._answered and now - self._told_at.get(name, now) < TEAMMATES_PERIOD + _ROUNDING
            for name in awaited
        )
        return now < self._until and are_served and not self._is_solving

    def _take_teammates(self, robot: str, message: ObstacleArray) -> None:
        self._told_at[robot] = seconds_of(message.header.stamp)

    def _take_trajectory(self, robot: str, message: Trajectory) -> None:
        if len(message.times) == 0:
            self._with_plan.discard(robot)
            return
        if robot not in self._with_plan:
            # A controller without a plan is silent, and so its time to answer counts from here.
            self._answered_at[robot] = time.monotonic()
        self._with_plan.add(robot)
        # A team's trajectories begin a step or two in the past.
        since = max(seconds_of(message.header.stamp), self._now if robot else -math.inf)
        self._until = (since + seconds_of(message.valid_until)) / 2

    def _take_solving(self, message: Bool) -> None:
        self._is_solving = message.data

    def _take_status(self, status: PlanStatus) -> None:
        is_awaiting = status.error_code in (PlanStatus.PLAN_INVALID, PlanStatus.STALE_STATE)
        if status.state in _BUSY and (self._until == math.inf or status.mission_time == 0):
            self._until = -math.inf
        elif status.state in _OVER and not is_awaiting and not self._with_plan:
            self._until = math.inf
