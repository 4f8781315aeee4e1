"""Carries out orders on an executive, answers their clients, and picks missions up after a restart.

| the order                                            | what happens                                      |
|------------------------------------------------------|---------------------------------------------------|
| cannot be read                                       | it is refused, and the running mission goes on    |
| is for the running mission, perhaps with new regions | that goes on; a goal takes it over                |
| is for a mission that a crash has interrupted        | that is resumed, if it has not expired            |
| is any other new one                                 | it preempts the running mission                   |
| was obeyed before, and its mission was interrupted   | that is resumed                                   |
| was obeyed before, or may have been                  | it starts nothing                                 |
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from stl_planner.execution.executive import Executive, Idle
from stl_planner.execution.job import Job
from stl_planner.execution.journal import MissionRecord, fingerprint_of
from stl_planner.execution.journal_keeper import JournalKeeper
from stl_planner.execution.message_handler import Refusal
from stl_planner.execution.orders import Order, OrderQueue
from stl_planner.execution.status import (
    CANCELLED,
    SHUT_DOWN,
    ErrorCode,
    ExecutionState,
    ExecutionStatus,
    StatusReport,
)
from stl_planner.io.spec_request import SpecRequest
from stl_planner.mission.mission import Mission

_PREEMPTED = ExecutionStatus(ExecutionState.CANCELLED, ErrorCode.PREEMPTED, "the mission was preempted")
_SKIPPED = ExecutionStatus(
    ExecutionState.IDLE,
    ErrorCode.BUSY,
    "the goal was dropped unread, since too many newer orders were waiting",
)
_INTERRUPTED = ExecutionStatus(
    ExecutionState.IDLE, message="the planner was restarted during this mission, and waits to hear it again"
)


class Dispatcher:
    """Gives `executive` its missions. It is for the executive's thread, and `now` is the executive's clock.

    After each call, `poll` and then `settle` before any report is published. `log` hears of restarts.
    """

    def __init__(self, executive: Executive, keeper: JournalKeeper, log: Callable[[str], None]) -> None:
        self._executive, self._keeper, self._journal, self._log = executive, keeper, keeper.journal, log
        self._waiting = OrderQueue()
        self._running: MissionRecord | None = None
        self._order: Order | None = None
        """The last goal for the running mission, or else the order that started it."""
        self._provisional: tuple[Order, SpecRequest] | None = None
        """An order that is carried out anew if the first state shows that the robot's clock has restarted."""
        self._has_had_state = False
        self._answers: list[tuple[Order, StatusReport]] = []

    @property
    def is_paused(self) -> bool:
        return self._executive.is_paused

    def start(self, autostart: Mission | None, now: float) -> None:
        """Takes up where the last process ended. `autostart` is the mission file's, if that is to run."""
        executive, journal = self._executive, self._journal
        if journal.damage:
            message = (
                f"the journal is damaged, so no earlier mission is started or resumed: {journal.damage}. "
                "Send a new mission, or call `cancel`"
            )
            status = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.BAD_JOURNAL, message)
            executive.end_mission("", status, now)
            if autostart is not None:
                journal.from_file = MissionRecord(autostart.name, fingerprint_of(autostart.name, autostart))
                journal.from_file.end(CANCELLED)
            return
        if journal.is_paused:
            executive.set_paused(True, now)
        record, ordered = journal.from_file, journal.ordered
        if autostart is not None:
            order, request = Order(), SpecRequest(autostart.name, autostart)
            if record is None or record.fingerprint != fingerprint_of(autostart.name, autostart):
                self._begin(order, request, None, now, is_from_file=True)
                return
            if record.ending is None:
                self._begin(order, request, record, now, is_from_file=True)
            else:
                self._show_ending(record, "the mission file's spec does not start again after a crash", now)
            self._provisional = order, request
        if self._running is None and ordered is not None and ordered.is_resumable(self._keeper.wall()):
            executive.end_mission(ordered.spec_id, _INTERRUPTED, now)

    # Orders

    def expect(self, order: Order) -> None:
        """Notes an order as it arrives, so that a cancel also ends one that is still being read."""
        self._waiting.add(order)

    def carry_out(self, order: Order, read: SpecRequest | Refusal, now: float) -> None:
        """Takes an expected order, with what was `read` from it."""
        if order not in self._waiting:
            return
        self._dismiss(self._waiting.take(order), _SKIPPED)
        journal, wall = self._journal, self._keeper.wall()
        if isinstance(read, Refusal):
            self._executive.reject(*read)
            self._answers.append((order, StatusReport(read.spec_id or "", ExecutionState.IDLE, *read[:2])))
            return
        if order.sent and journal.has_obeyed(order.sent):
            self._hear_again(order, read, now)
        elif order.sent and journal.may_have_obeyed(order.sent, wall):
            self._hear_doubtful(read, now)
        elif read.mission is None:
            self._cancel(now)
        else:
            self._obey(order, read, now)
        journal.add_message(order.sent, wall)

    def withdraw(self, order: Order, now: float) -> None:
        """Cancels one goal. If that is still being read, the running mission goes on."""
        if order in self._waiting:
            self._waiting.remove(order)
            self._dismiss([order], CANCELLED)
        elif order is self._order and self._running is not None:
            self._cancel(now)

    def cancel(self, now: float) -> bool:
        """Ends the mission and all orders that have arrived. False if there are none; a verdict stays."""
        waiting, journal = self._waiting.take_all(), self._journal
        self._dismiss(waiting, CANCELLED)
        self._provisional = None
        has_mission = self._executive.is_busy or any(record.ending is None for record in journal.missions)
        if has_mission or journal.damage:
            self._cancel(now)
        self._keeper.note_order()
        return has_mission or bool(waiting)

    def set_paused(self, is_paused: bool, now: float) -> None:
        """Holds the robot still or lets it go on, in this mission and in any later one."""
        self._executive.set_paused(is_paused, now)
        self._journal.is_paused = is_paused
        for record in self._journal.missions:
            record.is_paused = is_paused and record.ending is None
        self._keeper.note_order()

    def shut_down(self, now: float, has_crashed: bool = False) -> None:
        """Answers every client, and leaves the journal for the next process."""
        for order in self._waiting.take_all():
            self._answers.append((order, StatusReport(order.spec_id, *SHUT_DOWN)))
        self._answer_running(SHUT_DOWN)
        if not has_crashed:
            self._journal.start_afresh()
            self._keeper.save(self._running, now, is_last=True)
        self._send_answers()

    # Each turn of the loop

    def poll(self, now: float) -> Job | None:
        """As `Executive.poll`."""
        executive = self._executive
        if not self._has_had_state and executive.stamp is not None:
            self._has_had_state = True
            if self._journal.is_clock_restarted(executive.stamp):
                self._note_restarted_clock(now)
        job = executive.poll(now)
        supervisor = executive.supervisor
        has_client = self._order is not None and self._order.client is not None
        if has_client and supervisor is not None and supervisor.is_impossible:
            # Its client would otherwise wait for the deadline.
            status = supervisor.status._replace(message=f"the goal is given up. {supervisor.status.message}")
            self._end_running(status)
            executive.end_mission(executive.spec_id, status, now)
        elif (ending := executive.ending) is not None:
            self._end_running(ending)
        return job

    def settle(self, reports: list[StatusReport], now: float) -> None:
        """Saves the journal, and then tells the clients. `reports` are the executive's new ones."""
        self._keeper.save(self._running, now)
        if self._order is not None and self._order.client is not None:
            for report in reports:
                if report.spec_id == self._executive.spec_id and report.code is not ErrorCode.BAD_SPEC:
                    self._order.client.feedback(report)
        self._send_answers()

    # New orders

    def _obey(self, order: Order, request: SpecRequest, now: float) -> None:
        executive, (spec_id, mission, is_anonymous) = self._executive, request
        assert mission is not None
        may_continue = not (order.is_goal and is_anonymous)
        has_ended = order.is_goal and self._running is None
        if may_continue and not has_ended and executive.is_continued_by(spec_id, mission, is_anonymous):
            executive.set_mission(spec_id, mission, now, is_anonymous)
            if order.is_goal:
                self._answer_running(_PREEMPTED)
                self._order, self._provisional = order, None
            if self._running is not None:
                self._running.add_message(order.sent)
            return
        record = self._journal.ordered
        resumes = (
            may_continue
            and record is not None
            and record is not self._running
            and record.is_resumable(self._keeper.wall())
            and record.fingerprint == fingerprint_of(spec_id, mission)
        )
        self._begin(order, request, record if resumes else None, now)
        assert self._running is not None
        self._running.add_message(order.sent)
        self._provisional = (order, request) if resumes else None

    def _begin(
        self,
        order: Order,
        request: SpecRequest,
        interrupted: MissionRecord | None,
        now: float,
        is_from_file: bool = False,
    ) -> None:
        executive, journal, (spec_id, mission, _) = self._executive, self._journal, request
        assert mission is not None
        self._end_running(_PREEMPTED)
        record = interrupted or MissionRecord(spec_id, fingerprint_of(spec_id, mission))
        if is_from_file:
            journal.from_file = record
        else:
            journal.ordered = record
        self._running, self._order, self._provisional, journal.damage = record, order, None, ""
        if interrupted is not None:
            self._log(f"{spec_id}: the mission is resumed from the journal")
        if executive.is_paused or record.is_paused:
            self.set_paused(True, now)
        self._keeper.note_order()
        executive.start_mission(spec_id, mission, now, self._keeper.resumption(record, now))

    def _cancel(self, now: float) -> None:
        self._end_running(CANCELLED)
        interrupted = [record for record in self._journal.missions if record.ending is None]
        for record in interrupted:
            record.end(CANCELLED)
        if interrupted and not self._executive.is_busy:
            self._executive.end_mission(interrupted[0].spec_id, CANCELLED, now)
        else:
            self._executive.cancel(now)
        self._provisional, self._journal.damage = None, ""
        self._keeper.note_order()

    # Orders from before a restart

    def _hear_again(self, order: Order, request: SpecRequest, now: float) -> None:
        executive, running, (spec_id, mission, _) = self._executive, self._running, request
        record = next((each for each in self._journal.missions if order.sent in each.messages), None)
        if mission is None:
            # The file's spec has started anew, and the cancel is still latched.
            if running is not None and running is self._journal.from_file:
                self._cancel(now)
        elif record is None or record.ending is not None:
            self._log(f"{spec_id}: the latched message is ignored, since its mission has ended")
            if record is not None and isinstance(executive.state, Idle) and record is self._journal.ordered:
                self._show_ending(record, "its latched message does not start it again", now)
        elif record is running:
            if order.sent == record.messages[-1] and executive.is_continued_by(spec_id, mission, False):
                executive.set_mission(spec_id, mission, now)
        elif record.fingerprint == fingerprint_of(spec_id, mission):
            self._begin(order, request, record, now)
        else:
            self._refuse(spec_id, "the mission is not resumed, since the mission file has changed it")

    def _hear_doubtful(self, request: SpecRequest, now: float) -> None:
        if request.mission is not None:
            cause = "the journal cannot tell whether it was obeyed before the restart"
            self._refuse(request.spec_id, f"the message is ignored, since {cause}")
        elif self._executive.is_busy:
            self._cancel(now)

    def _refuse(self, spec_id: str, cause: str) -> None:
        self._executive.reject(
            ErrorCode.BAD_JOURNAL, f"{cause}; send it again, or as a goal, to start it anew", spec_id
        )

    def _note_restarted_clock(self, now: float) -> None:
        """The robot is not the one that the journal knows, so only a latched message is resumed."""
        journal, provisional, running = self._journal, self._provisional, self._running
        is_from_file = running is None or running is journal.from_file
        if journal.ordered is not None and journal.ordered is not running:
            journal.ordered.expires_at = 0.0
        if provisional is not None:
            self._log("the robot's clock has restarted, so the mission starts from its beginning")
            self._running = self._order = None
            self._begin(*provisional, None, now, is_from_file)
            assert self._running is not None
            self._running.messages = running.messages if running else ()

    def _show_ending(self, record: MissionRecord, note: str, now: float) -> None:
        """Reports what became of a mission in an earlier process."""
        assert record.ending is not None
        status = record.ending._replace(message=f"{record.ending.message}; {note}")
        self._executive.end_mission(record.spec_id, status, now)

    # Endings

    def _end_running(self, ending: ExecutionStatus) -> None:
        if self._running is not None:
            self._answer_running(ending)
            self._running.end(ending)
            self._running = self._order = None
            self._keeper.note_order()

    def _answer_running(self, status: ExecutionStatus) -> None:
        if self._order is not None:
            report = self._executive.report.with_status(status)
            # Without a verdict, the robustness is only a forecast for a plan that is no longer driven.
            has_verdict = status.state in (ExecutionState.SUCCEEDED, ExecutionState.VIOLATED)
            report = replace(
                report, robustness=report.robustness if has_verdict else math.nan, margin=math.nan
            )
            self._answers.append((self._order, report))

    def _dismiss(self, orders: list[Order], status: ExecutionStatus) -> None:
        for order in orders:
            self._journal.add_message(order.sent, self._keeper.wall())
            self._answers.append((order, StatusReport(order.spec_id, *status)))

    def _send_answers(self) -> None:
        answers, self._answers = self._answers, []
        for order, report in answers:
            if order.client is not None:
                order.client.finish(report)
