"""Decides when a simulator takes its next step."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stl_planner.ros.distribution import has_publisher
from stl_planner.ros.lockstep import Lockstep
from stl_planner.ros.process import BaseNode

CRAWL_STEP, _CRAWL_PERIOD = 0.001, 0.1
"""While it waits, time crawls. If it stood still, the other nodes would take the robot for dead."""


class Pace:
    """Calls `step` with the seconds to simulate, as the simulator's parameters `values` say.

    `commands` are the subscriptions to the `cmd_vel` of `robots`, and `now` gives the simulated time.
    """

    def __init__(
        self,
        node: BaseNode,
        values: Mapping[str, Any],
        robots: Sequence[str],
        commands: Sequence[Any],
        now: Callable[[], float],
        step: Callable[[float], None],
    ) -> None:
        self._node, self._now, self._on_step, self._seconds = node, now, step, 1 / values["rate"]
        self._lockstep = Lockstep(node, robots) if values["lockstep"] else None
        self._awaited = list(commands) if values["wait_for_controller"] else []
        self._stepped_at = time.monotonic()
        self._timer = node.every(_CRAWL_PERIOD, self._tick)
        self.set_speed(values)

    def set_speed(self, values: Mapping[str, Any]) -> None:
        self._period, self._due = self._seconds / values["real_time_factor"], time.monotonic()
        self._timer.timer_period_ns = round(min(self._period, _CRAWL_PERIOD) * 1e9)
        self._timer.reset()

    def note_answer(self, robot: str) -> None:
        """Notes a command of that robot's controller, for which a step may have been waiting."""
        if self._lockstep is not None:
            self._lockstep.note_answer(robot)
            self._tick()

    def _tick(self) -> None:
        self._awaited = [each for each in self._awaited if not has_publisher(self._node, each)]
        if self._awaited:
            return
        now = time.monotonic()
        if self._lockstep is not None and not self._lockstep.allows(self._now()):
            if now - self._stepped_at >= _CRAWL_PERIOD:
                self._step(CRAWL_STEP)
        elif now >= self._due - 0.25 * min(self._period, _CRAWL_PERIOD):
            # Lost time is not made up in a burst, which no controller could follow.
            self._due = max(self._due, now - 0.5 * self._period) + self._period
            self._step(self._seconds)

    def _step(self, seconds: float) -> None:
        self._stepped_at = time.monotonic()
        if self._lockstep is not None:
            self._lockstep.note_step()
        self._on_step(seconds)
