"""What a planner remembers across a restart: the messages that it has obeyed, and its missions.

A message is known by when it was sent, in nanoseconds on its sender's clock. A latched message keeps that
time when it is heard again, and a new message with the same content has another.
"""

from __future__ import annotations

import hashlib
from collections import deque
from dataclasses import dataclass, field

from stl_planner.execution.checkpoint import Checkpoint
from stl_planner.execution.status import ExecutionStatus
from stl_planner.mission.mission import Mission

VERSION = 1
"""Of the format, which is the fields of `JournalRecord` and of all that it holds."""
_MESSAGES_KEPT, _UPDATES_KEPT = 200, 16
"""Of all messages, and of one mission's. Older ones are known only by the span of their times."""
_CLOCK_SKEW = 1.0
"""Seconds by which a sender's clock may be ahead, for a message to count as new without a journal."""
_CLOCK_WENT_BACK = 0.5
"""Seconds by which the robot's stamps must have gone back for its clock to count as restarted."""


@dataclass
class MissionRecord:
    """One mission. Times are wall-clock seconds since 1970."""

    spec_id: str
    fingerprint: str
    messages: tuple[int, ...] = ()
    """Those that asked for it: the first, and the newest updates."""
    is_paused: bool = False
    checkpoint: Checkpoint | None = None
    """None before it has started, and after it has ended."""
    saved_at: float = 0.0
    expires_at: float = 0.0
    """Until then, a new order for the same mission resumes it too."""
    ending: ExecutionStatus | None = None

    def is_resumable(self, wall: float) -> bool:
        """Whether a new order for the same mission takes it up."""
        return self.ending is None and wall < self.expires_at

    def add_message(self, sent: int) -> None:
        if sent:
            self.messages = (*self.messages[:1], *self.messages[1:][1 - _UPDATES_KEPT :], sent)

    def end(self, ending: ExecutionStatus) -> None:
        """Drops its progress. An earlier ending stands."""
        self.ending, self.checkpoint, self.is_paused = self.ending or ending, None, False


@dataclass(frozen=True)
class JournalRecord:
    """The content of a journal's file."""

    boot: str
    """The id that the operating system has for its present run."""
    stamp: float | None
    """That of the robot's newest state."""
    is_paused: bool
    messages: tuple[int, ...]
    forgotten: tuple[int, int] | None
    from_file: MissionRecord | None
    ordered: MissionRecord | None


@dataclass
class Journal:
    """The mission that came `from_file`, the last that was `ordered` otherwise, and the messages obeyed."""

    boot: str = ""
    stamp: float | None = None
    is_paused: bool = False
    from_file: MissionRecord | None = None
    ordered: MissionRecord | None = None
    damage: str = ""
    """Why the last process's journal could not be read, until an order has dealt with that."""
    _messages: deque[int] = field(default_factory=deque)
    _forgotten: tuple[int, int] | None = None
    _forgotten_at_start: tuple[int, int] | None = None
    _lost_at: float | None = None

    @classmethod
    def restored(cls, record: JournalRecord, boot: str, wall: float) -> Journal:
        """That of the process before. After a reboot, the file's spec is new unless it is still under way."""
        journal = cls(boot, record.stamp, record.is_paused, record.from_file, record.ordered)
        journal._messages.extend(record.messages)
        journal._forgotten = journal._forgotten_at_start = record.forgotten
        if boot != record.boot:
            from_file, journal.is_paused = record.from_file, False
            if from_file is not None and not from_file.is_resumable(wall):
                journal.from_file = None
        return journal

    @classmethod
    def damaged(cls, cause: str, boot: str, wall: float) -> Journal:
        """In place of one that cannot be read. Any message from before `wall` may have been obeyed."""
        return cls(boot, damage=cause, _lost_at=wall)

    @property
    def missions(self) -> list[MissionRecord]:
        return [record for record in (self.ordered, self.from_file) if record is not None]

    @property
    def newest_message(self) -> int:
        return self._messages[-1] if self._messages else 0

    def record(self) -> JournalRecord | None:
        """What to save, or None if there is nothing to remember. It shares the missions' records."""
        if not (self._messages or self.missions or self.is_paused):
            return None
        messages = tuple(self._messages)
        return JournalRecord(
            self.boot, self.stamp, self.is_paused, messages, self._forgotten, self.from_file, self.ordered
        )

    def has_obeyed(self, sent: int) -> bool:
        return sent in self._messages or any(sent in record.messages for record in self.missions)

    def may_have_obeyed(self, sent: int, wall: float) -> bool:
        """Whether a message is from a time of which no list is left."""
        if self._lost_at is not None and not self._lost_at < sent / 1e9 <= wall + _CLOCK_SKEW:
            return True
        span = self._forgotten_at_start
        return span is not None and span[0] <= sent <= span[1]

    def add_message(self, sent: int, wall: float) -> None:
        """Notes that a message has been dealt with. A time of 0 is not known."""
        if sent and sent not in self._messages:
            self._messages.append(sent)
        # The time of a clock that is ahead would make messages that are yet to come look old.
        if len(self._messages) > _MESSAGES_KEPT and (oldest := self._messages.popleft()) / 1e9 < wall:
            first, last = self._forgotten or (oldest, oldest)
            self._forgotten = min(first, oldest), max(last, oldest)

    def is_clock_restarted(self, stamp: float) -> bool:
        """Whether the first state is older than the last process's last, as when a simulation starts anew."""
        return self.stamp is not None and stamp < self.stamp - _CLOCK_WENT_BACK

    def start_afresh(self) -> None:
        """From now on only its own latched message resumes a mission, and the file's spec is a new order."""
        self.from_file, self.is_paused = None, False
        if self.ordered is not None and self.ordered.messages:
            self.ordered.expires_at = 0.0
        else:
            self.ordered = None


def fingerprint_of(spec_id: str, mission: Mission) -> str:
    """A hash of what a mission asks. It leaves out the regions and maps, which may change in flight."""
    predicates = sorted((name, str(formula)) for name, formula in mission.predicates.items())
    content = (
        spec_id,
        str(mission.spec),
        predicates,
        mission.steps,
        mission.dt,
        mission.frame,
        *map(str, mission.preferences),
    )
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def seconds_left(mission: Mission, mission_time: float) -> float:
    """To the horizon. An endless mission has its longest window left, and at least a minute."""
    if mission.steps is None:
        return max(mission.term.horizon * mission.dt, 60.0)
    return max(mission.steps * mission.dt - mission_time, 0.0)
