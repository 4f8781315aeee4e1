"""Tells whether a base moves as it is commanded."""

from __future__ import annotations

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.pose import Pose, Twist

_MEASURED, _LAG = 2.0, 1.5
"""The mean velocity over so many seconds must match the mean command, up to so many seconds earlier."""
_SHARE = 0.5
_AXES = (("forward speed", "m/s", 0.05), ("sideways speed", "m/s", 0.1), ("turn rate", "rad/s", 0.15))
"""It may differ from that by that share, or by so much, whichever is more."""


class _Sample(NamedTuple):
    time: float
    pose: Pose
    command: Twist


class MotionCheck:
    """Compares commands with poses. The odometry's velocity is not read, since some bases leave it at 0."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque()

    def add(self, time: float, pose: Pose, command: Twist) -> None:
        """Takes the pose at a later `time`, in seconds, and the command that answers it."""
        samples = self._samples
        samples.append(_Sample(time, pose, command))
        while len(samples) > 2 and samples[1].time <= time - _MEASURED - _LAG:
            samples.popleft()

    def reset(self) -> None:
        """Forgets the past, after a jump of the pose or while others may command the base."""
        self._samples.clear()

    def fault(self) -> str:
        """How the base departs from its commands. Empty if it does not, or if it is too early to tell."""
        samples = list(self._samples)
        if len(samples) < 2 or samples[-1].time - samples[0].time < _MEASURED + _LAG:
            return ""
        recent = [sample for sample in samples[:-2] if sample.time >= samples[-1].time - _MEASURED] + samples[
            -2:
        ]
        steps = [_step(before.pose, after.pose) for before, after in pairwise(recent)]
        measured = np.sum(steps, axis=0) / (recent[-1].time - recent[0].time)
        means = _mean_commands(samples, recent[0].time, recent[-1].time)
        for (name, unit, least), speed, column in zip(_AXES, measured, means, strict=True):
            nearest = float(np.clip(speed, column.min(), column.max()))
            if abs(speed - nearest) > max(_SHARE * abs(nearest), least):
                figures = (
                    f"is {round(speed, 1) + 0.0:.1f} {unit}, and {round(nearest, 1) + 0.0:.1f} is commanded"
                )
                return f"the robot does not move as commanded: its {name} {figures}"
        return ""


def _mean_commands(samples: list[_Sample], start: float, end: float) -> list[Floats]:
    """For each axis, the mean command from `start` to `end`, at several lags."""
    times, lags = np.array([sample.time for sample in samples]), np.linspace(0, _LAG, 7)
    steps = np.array([sample.command for sample in samples[:-1]]) * np.diff(times)[:, None]
    integrals = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)]).T
    return [
        (np.interp(end - lags, times, way) - np.interp(start - lags, times, way)) / (end - start)
        for way in integrals
    ]


def _step(before: Pose, after: Pose) -> Twist:
    """The motion from one pose to the next, in the robot's axes halfway."""
    x, y, turn = before.inverse().compose(after)
    return (*Pose(yaw=-turn / 2).rotate(x, y), turn)
