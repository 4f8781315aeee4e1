"""Tells a simulator whether the planner and the controllers have kept up with it."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import partial

from rclpy.node import Node

from stl_planner.geometry.measurement import seconds_of
from stl_planner.msg import PlanStatus, Trajectory
from stl_planner.ros.topics import latched, within

_BUSY = (PlanStatus.IDLE, PlanStatus.WAITING, PlanStatus.PLANNING)
_OVER = (PlanStatus.STOPPED, PlanStatus.SUCCEEDED, PlanStatus.VIOLATED, PlanStatus.CANCELLED)
_PATIENCE = 3.0
"""Wall seconds for which a silent controller is waited for, while another one answers."""


class Lockstep:
    """Reads `status`, and the `trajectory` of each of `robots`. A robot on its own has the name ""."""

    def __init__(self, node: Node, robots: Sequence[str]) -> None:
        self._with_plan: set[str] = set()
        self._answered: set[str] = set()
        self._answered_at = dict.fromkeys(robots, -math.inf)
        self._until = -math.inf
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
        # One dead controller must not hold up a team.
        lately = max(self._answered_at.values()) - _PATIENCE
        awaited = [name for name in self._with_plan - self._answered if self._answered_at[name] >= lately]
        return now < self._until and not awaited

    def _take_trajectory(self, robot: str, message: Trajectory) -> None:
        if len(message.times) == 0:
            self._with_plan.discard(robot)
            return
        if robot not in self._with_plan:
            # A controller without a plan is silent, and so its time to answer counts from here.
            self._answered_at[robot] = time.monotonic()
        self._with_plan.add(robot)
        self._until = (seconds_of(message.header.stamp) + seconds_of(message.valid_until)) / 2

    def _take_status(self, status: PlanStatus) -> None:
        is_awaiting = status.error_code in (PlanStatus.PLAN_INVALID, PlanStatus.STALE_STATE)
        if status.state in _BUSY and (self._until == math.inf or status.mission_time == 0):
            self._until = -math.inf
        elif status.state in _OVER and not is_awaiting and not self._with_plan:
            self._until = math.inf
