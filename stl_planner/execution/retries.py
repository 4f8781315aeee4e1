"""When to try again after a search has failed, so that a hopeless task does not keep a core busy."""

from __future__ import annotations

import math
from typing import NamedTuple

from stl_planner.execution.job import Purpose
from stl_planner.execution.progress import MissionProgress

_FIRST_WAIT, _LONGEST_WAIT = 0.5, 8.0
_MOVED = 0.3
"""Metres after which the robot is somewhere new, and a search is worth trying sooner."""


class _Failed(NamedTuple):
    time: float
    wait: float
    place: list[float]


class Retries:
    def __init__(self, run: MissionProgress) -> None:
        self._run = run
        self._failures: dict[Purpose, _Failed] = {}

    def is_due(self, purpose: Purpose) -> bool:
        failed = self._failures.get(purpose)
        if failed is None:
            return True
        waited = self._run.monitor.time - failed.time
        has_moved = math.dist(self._run.place.tolist(), failed.place) > _MOVED
        return waited >= failed.wait or (has_moved and waited >= max(_FIRST_WAIT, failed.wait / 4))

    def note_failure(self, purpose: Purpose) -> None:
        before = self._failures.get(purpose)
        wait = _FIRST_WAIT if before is None else min(2 * before.wait, _LONGEST_WAIT)
        self._failures[purpose] = _Failed(self._run.monitor.time, wait, self._run.place.tolist())

    def forget(self, *purposes: Purpose) -> None:
        for purpose in purposes:
            self._failures.pop(purpose, None)
