"""Where a planner's journal lies, and how it is read and written."""

from __future__ import annotations

import os
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from stl_planner.errors import JournalError, StlPlannerError
from stl_planner.execution.journal import VERSION, Journal, JournalRecord
from stl_planner.io.files import reason_of
from stl_planner.io.record_file import read_record, write_record


def journal_path(node_name: str, domain: int) -> Path:
    """The file of the node with this fully qualified name in this ROS domain, under the ROS home."""
    home = Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")).absolute()  # noqa: PTH111
    return home / "stl_planner" / f"domain_{domain}" / f"{node_name.strip('/')}.json"


def boot_id() -> str:
    """What tells one run of the operating system from the next. Empty on other systems than Linux."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


class JournalStore:
    """The journal's file. A failure to write is passed to `warn`, once for a run of them, and not raised.

    `in_background` runs a function on another thread, and may drop one for a newer.
    """

    def __init__(
        self,
        path: Path,
        warn: Callable[[str], None],
        in_background: Callable[[Callable[[], None]], None] = lambda write: write(),
    ) -> None:
        self.path, self._warn, self._in_background = path, warn, in_background
        self._lock = threading.Lock()
        self._asked = self._written = 0
        self._is_damaged = self._has_failed = False

    def load(self, boot: str, wall: float) -> Journal:
        """The journal that the last process left, an empty one, or one that tells of its damage."""
        for unfinished in self.path.parent.glob(f".part-*{self.path.suffix}") if self._exists() else ():
            # A process that was killed while writing has left it. A newer one may be another node's.
            with suppress(OSError):
                if unfinished.stat().st_mtime < wall - 60:
                    unfinished.unlink()
        if not self._exists():
            return Journal(boot)
        try:
            return Journal.restored(read_record(self.path, JournalRecord, VERSION), boot, wall)
        except JournalError as error:
            self._is_damaged = True
            return Journal.damaged(str(error), boot, wall)

    def save(self, record: JournalRecord | None, is_urgent: bool) -> None:
        """Replaces the file, or with no `record` removes it. If it `is_urgent`, it is on disk afterwards."""
        if record is not None:
            from_file, ordered = (each and replace(each) for each in (record.from_file, record.ordered))
            record = replace(record, from_file=from_file, ordered=ordered)
        self._asked = number = self._asked + 1
        if is_urgent:
            self._write(record, number, is_urgent)
        else:
            self._in_background(lambda: self._write(record, number, is_urgent))

    def _exists(self) -> bool:
        return os.path.lexists(self.path)

    def _write(self, record: JournalRecord | None, number: int, is_urgent: bool) -> None:
        with self._lock:
            if number < self._written:
                return
            self._written = number
            if self._is_damaged:
                self._is_damaged = False
                with suppress(OSError):
                    shutil.copyfile(self.path, self.path.with_suffix(".damaged"))
            try:
                if record is not None:
                    write_record(self.path, record, VERSION)
                elif self._exists():
                    self.path.unlink()
            except (StlPlannerError, OSError) as error:
                self._note_failure(reason_of(error) if isinstance(error, OSError) else str(error), is_urgent)
            else:
                self._has_failed = False

    def _note_failure(self, cause: str, is_urgent: bool) -> None:
        if is_urgent:
            # The old file could resume a mission that has ended. An empty one counts as damaged.
            with suppress(OSError):
                os.truncate(self.path, 0)
        if not self._has_failed:
            self._warn(f"the journal is not kept, so a restart cannot resume this mission: {cause}")
        self._has_failed = True
