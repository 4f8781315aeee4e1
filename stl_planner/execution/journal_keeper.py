"""Decides when the journal is saved, and fills in the progress of the running mission."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

from stl_planner.execution.checkpoint import Resumption
from stl_planner.execution.executive import Executive
from stl_planner.execution.journal import Journal, MissionRecord, seconds_left
from stl_planner.execution.journal_store import JournalStore, boot_id

_SHORTEST_PERIOD, _LONGEST_PERIOD = 0.25, 1.0
"""Progress is saved with each step and each new plan, but within these seconds of the last time."""


class JournalKeeper:
    """Saves `journal` to `store`, if there is one. `wall` gives the seconds since 1970."""

    def __init__(
        self, executive: Executive, store: JournalStore | None, wall: Callable[[], float] = time.time
    ) -> None:
        self._executive, self._store, self.wall = executive, store, wall
        self.journal = Journal() if store is None else store.load(boot_id(), wall())
        self._saved_at, self._saved_time = -math.inf, 0.0
        self._saved_progress: object = None
        self._saved_message = self.journal.newest_message
        self._is_urgent = False

    def note_order(self) -> None:
        """Notes a start, an end or a pause, which must be on disk before anyone is told of it."""
        self._is_urgent = True

    def resumption(self, record: MissionRecord, now: float) -> Resumption | None:
        """From where an interrupted mission goes on. None if it had not started."""
        taken_at = now - (self.wall() - record.saved_at)
        return None if record.checkpoint is None else Resumption(record.checkpoint, taken_at)

    def save(self, running: MissionRecord | None, now: float, is_last: bool = False) -> None:
        """Saves what is due: an order or a mission's start at once, and progress in the background.

        `running` is the record of the executive's mission.
        """
        journal, executive = self.journal, self._executive
        if self._store is None or journal.damage:
            return
        supervisor = None if running is None else executive.supervisor
        has_just_started = running is not None and supervisor is not None and running.checkpoint is None
        is_urgent = is_last or self._is_urgent or has_just_started
        if not is_urgent and now - self._saved_at < _SHORTEST_PERIOD:
            return
        progress = supervisor and (
            supervisor.progress.monitor.step,
            supervisor.plan and supervisor.plan.origin,
        )
        mission_time = 0.0 if supervisor is None else supervisor.progress.mission_time
        has_advanced = progress != self._saved_progress or mission_time >= self._saved_time + _LONGEST_PERIOD
        if not (is_urgent or has_advanced or journal.newest_message != self._saved_message):
            return
        if running is not None and supervisor is not None and (checkpoint := executive.checkpoint(now)):
            running.checkpoint, running.saved_at = checkpoint, self.wall()
            if not is_last:
                running.expires_at = running.saved_at + seconds_left(
                    supervisor.progress.mission, mission_time
                )
        self._saved_at, self._saved_time, self._saved_progress = now, mission_time, progress
        self._saved_message, self._is_urgent = journal.newest_message, False
        record = journal.record()
        if record is not None and executive.stamp is not None:
            record = replace(record, stamp=executive.stamp)
        self._store.save(record, is_urgent)
