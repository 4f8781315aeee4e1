"""Merges the states of robots that report at their own times into samples of the whole team.

A sample is made once every robot that is not silent has reported at or after its time, so it is interpolated
between measurements and never predicted. A silent robot is taken to stand.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.state_filter import parts_of
from stl_planner.execution.status import ErrorCode
from stl_planner.execution.team.robot_input import RobotInput, at_rest
from stl_planner.execution.team.tuning import TEAM
from stl_planner.execution.watchdog import Observation
from stl_planner.geometry.pose import Pose
from stl_planner.robots.robot import Robot

_INSTANT = 1e-6
"""Seconds within which two times are the same."""


class Silence(NamedTuple):
    """A silent robot may be anywhere on the complex points of `way`, and is taken to stand at `pose`."""

    last: Observation
    way: np.ndarray
    pose: Pose

    @property
    def room(self) -> float:
        """The most metres by which `pose` may be wrong."""
        return float(np.abs(self.way - complex(*self.pose[:2])).max())

    def variables(self, robot: Robot) -> Floats:
        return robot.placed(at_rest(robot, self.last.variables(robot)), self.pose)


class _Between(NamedTuple):
    """A robot that has gone this `share` of the way from one measured state to the next."""

    before: Observation
    after: Observation
    share: float

    def variables(self, robot: Robot) -> Floats:
        after, size = self.after.variables(robot).copy(), len(robot.model.states)
        if self.share < 1:
            before = robot.unwrapped(self.before.variables(robot)[:size], after[:size])
            after[:size] = before + self.share * (after[:size] - before)
        return after


class StateMerger:
    """`time` is that of the last sample, on the team's clock. Stamps are on the first robot's."""

    def __init__(self, inputs: Mapping[str, RobotInput]) -> None:
        self._inputs, self.time = inputs, -math.inf
        self.silent: dict[str, Silence] = {}
        self._sampled: dict[str, Silence] = {}
        """Those that were silent in the last sample."""
        self._has_jumped = False
        self._heard_at = self._gap_began = self._gap_ended = -math.inf

    @property
    def rooms(self) -> dict[str, float]:
        """Each `Silence.room`. A robot that is back is among them until a sample has its state."""
        return {name: each.room for name, each in {**self._sampled, **self.silent}.items()}

    def find_silent(self, now: float, timeout: float) -> set[str]:
        """The robots without a usable state, although another has been heard `timeout` seconds after them.

        So a pause of the whole team, or of the caller, makes none of them silent.
        """
        heard = {name: each for name, each in self._inputs.items() if each.history}
        newest = max((each.arrived_at for each in heard.values()), default=-math.inf)
        if newest > self._heard_at + timeout:
            self._gap_began, self._gap_ended = self._heard_at, newest
        self._heard_at = newest
        since = (newest if newest > self._gap_ended + timeout else self._gap_began) - timeout
        return {
            name
            for name, each in heard.items()
            if (fault := each.fault(now)) is not None
            and (name in self.silent or each.arrived_at < since or fault.code is ErrorCode.STALE_TRANSFORM)
        }

    def set_silent(self, name: str, silence: Silence | None) -> None:
        """Notes that a robot has gone silent, or with None that it is back. It drove neither way."""
        self._has_jumped = True
        if silence is not None:
            self.silent[name] = silence
            return
        del self.silent[name]
        history = self._inputs[name].history
        while len(history) > 1:
            history.popleft()

    def samples(self, dt: float) -> Iterator[Observation]:
        """Those that have become due, for a mission with steps of `dt` seconds."""
        live = [each.history for name, each in self._inputs.items() if name not in self.silent]
        if not live or not all(live):
            for history in live:
                while len(history) > 1:
                    history.popleft()
            return
        until, spacing = min(history[-1].time for history in live), min(TEAM.shortest_sample, dt / 2)
        if until < self.time + spacing - _INSTANT:
            return
        earliest = until if self.time == -math.inf else self.time + spacing
        earliest = max(earliest, *[history[0].time for history in live])
        for time in sorted(each.time for history in live for each in history):
            if earliest - _INSTANT <= time <= until + _INSTANT:
                earliest = time + spacing
                yield self._sample(time)

    def _sample(self, time: float) -> Observation:
        parts: list[Silence | _Between] = []
        jumped, self._has_jumped = self._has_jumped, False
        for name, each in self._inputs.items():
            if name in self.silent:
                parts.append(self.silent[name])
                continue
            history = each.history
            while len(history) > 1 and history[1].time <= time + _INSTANT:
                history.popleft()
                jumped |= history[0].jumped
            before = history[0]
            if len(history) == 1 or time <= before.time + _INSTANT or history[1].jumped:
                parts.append(_Between(before, before, 1.0))
            else:
                parts.append(
                    _Between(before, history[1], (time - before.time) / (history[1].time - before.time))
                )
        self.time, self._sampled = time, dict(self.silent)
        first = next(iter(self._inputs.values())).history[-1]
        return Observation(time, first.stamp + time - first.time, partial(_variables, parts), jumped)


def _variables(parts: list[Silence | _Between], team: Robot) -> Floats:
    variables = np.empty(len(team.variables))
    for part, (member, columns) in zip(parts, parts_of(team), strict=True):
        variables[columns] = part.variables(member)
    return variables
