"""Why a plan or a trace is as it is: each top-level clause's margin and times."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.term import variables_of
from stl_planner.mission.mission import Clause, Mission
from stl_planner.mission.motion import unrecorded
from stl_planner.mission.result import PreferenceReport, Status
from stl_planner.mission.trace import Trace
from stl_planner.mission.windows import closed, inline_predicates, windows_of
from stl_planner.mission.wording import listed
from stl_planner.mission.wrapping import with_wrapped_angles
from stl_planner.monitoring.event_times import contact_at, decided_at, left_open_at, tightest_at
from stl_planner.monitoring.limit_notes import limit_notes
from stl_planner.monitoring.spare_time import spare_time
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verdict import never_ends, reported, status_of
from stl_planner.monitoring.verifier import judge, robustness_range, signals_of
from stl_planner.text import number, one_line, seconds

_TIE = 2e-4
"""Margins that differ by less count as equal: the verifier finds them no more closely."""
_CLAUSE_WIDTH = 100


@dataclass(frozen=True)
class ClauseReport:
    """One clause's verdict, margin and times, which are seconds from the trace's start.

    An undecided clause's `margin` and `spare_time` are the most that they can be.
    """

    text: str
    status: Status
    margin: float
    windows: tuple[tuple[float, float], ...]
    """Those of its outermost temporal operators."""
    met_at: float | None
    """From when on it holds, whatever follows."""
    violated_at: float | None
    """From when on it fails, whatever follows."""
    tightest_at: float | None
    """The sample that sets the margin, or after which the motion does."""
    is_limiting: bool
    """Whether no other clause has less margin."""
    left_open_at: float | None = None
    """When a response was first triggered that is still unmet, and not yet due, at the horizon."""
    spare_time: float | None = None
    """By how much later the robot could have met its deadlines. None if it has none, or is violated."""

    @property
    def spare_text(self) -> str:
        if self.spare_time is None:
            return "-"
        return "<= " * (self.status is Status.UNDECIDED) + seconds(self.spare_time)

    @property
    def margin_text(self) -> str:
        if self.status is not Status.UNDECIDED:
            return number(self.margin)
        return f"<= {number(self.margin)}" if math.isfinite(self.margin) else "open"

    @property
    def outcome(self) -> str:
        time = self.met_at if self.violated_at is None else self.violated_at
        word = "met" if self.status is Status.SATISFIED else str(self.status)
        return word if time is None else f"{word} at {seconds(time)}"


@dataclass(frozen=True)
class Breakdown:
    """The verifier's verdict, clause by clause. `str` gives a summary in plain text."""

    status: Status
    robustness: float
    clauses: tuple[ClauseReport, ...]
    first_violation: float | None
    """Seconds from the trace's start."""
    clearance: float | None
    """The least gap in metres between the robot's disc and the map, if there is one."""
    contact_at: float | None
    duration: float
    notes: tuple[str, ...]
    preferences: tuple[PreferenceReport, ...] = ()
    assumed: tuple[str, ...] = ()
    """The signals whose values in the trace have not come."""
    contact: str = ""
    """Who touches what at `contact_at`."""
    separation: float | None = None
    """The least gap in metres between the discs of two robots, if there are several."""

    @property
    def limiting(self) -> ClauseReport:
        """The clause with the least margin."""
        return min(self.clauses, key=lambda clause: clause.margin)

    def as_dict(self) -> dict[str, Any]:
        """The keys of a result file's `breakdown`."""
        clauses = [{**asdict(clause), "status": str(clause.status)} for clause in self.clauses]
        return {**asdict(self), "status": str(self.status), "clauses": clauses, "notes": list(self.notes)}

    def __str__(self) -> str:
        width = max(len(clause.outcome) for clause in self.clauses)
        spare = max(len("spare"), *[len(clause.spare_text) for clause in self.clauses])
        lines = [self._headline(), f"  {'margin':>9}  {'spare':>{spare}}  {'when':{width}}  clause"]
        for clause in self.clauses:
            mark = "*" if clause.is_limiting else " "
            text = one_line(clause.text, _CLAUSE_WIDTH)
            figures = f"{clause.margin_text:>9}  {clause.spare_text:>{spare}}"
            lines.append(f"{mark} {figures}  {clause.outcome:{width}}  {text}")
        limiting = [clause for clause in self.clauses if clause.is_limiting]
        if limiting:
            times = sorted({clause.tightest_at for clause in limiting if clause.tightest_at is not None})
            when = f", at {', '.join(map(seconds, times[:6]))}" if times else ""
            lines.append(f"* limits the whole{when}")
        if self.contact_at is not None:
            contact = re.sub("^the robot ", "The robot ", self.contact)
            lines.append(f"{contact} at {seconds(self.contact_at)}.")
        else:
            lines += self._gaps()
        lines += [f"Preference {report}." for report in self.preferences]
        return "\n".join([*lines, *[f"Note: {note}." for note in self.notes]])

    def _gaps(self) -> Iterator[str]:
        subject = "The robot keeps" if self.separation is None else "The robots keep"
        if self.clearance is not None:
            yield f"{subject} {number(self.clearance)} m clear of the map's obstacles."
        if self.separation is not None:
            yield f"{subject} {number(self.separation)} m clear of each other."

    def _headline(self) -> str:
        if self.status is Status.UNDECIDED and self.assumed:
            return f"undecided: it counts on a change of {listed(self.assumed)}"
        if self.status is Status.UNDECIDED:
            most = f"; robustness at most {number(self.robustness)}" if math.isfinite(self.robustness) else ""
            return f"undecided: the trace ends at {seconds(self.duration)}, before the spec is decided{most}"
        first = "" if self.first_violation is None else f", first at {seconds(self.first_violation)}"
        return f"{self.status}{first}: robustness {number(self.robustness)}"


def explain(mission: Mission, trace: Trace) -> Breakdown:
    """The verdict on `trace`, clause by clause. The trace's first entry is the mission's start.

    Raises TraceError if it lacks a series that the spec needs.
    """
    verdict, monitor = judge(mission, trace), signals_of(mission, trace)
    duration = float(trace.times[-1] - trace.times[0])
    ranges = [robustness_range(monitor, clause.term) for clause in mission.clauses]
    # After a contact, it is that which sets the robustness, unless a clause fails by more.
    least_margin = min(
        *[most for _, most in ranges], verdict.clearance if verdict.clearance < 0 else math.inf
    )
    clauses = tuple(
        _report(monitor, clause, *extremes, least_margin)
        for clause, extremes in zip(mission.clauses, ranges, strict=True)
    )
    contact = contact_at(monitor) if verdict.clearance < 0 else None
    failures = [time for time in (contact, *[clause.violated_at for clause in clauses]) if time is not None]
    return Breakdown(
        verdict.status,
        verdict.robustness,
        clauses,
        min(failures, default=None),
        None if mission.map is None else monitor.map_gap.metres,
        contact,
        duration,
        (
            *open_responses(monitor),
            *_unwrapped(monitor, clauses),
            *_notes(mission, trace, float(monitor.grid[-1])),
        ),
        preference_reports(mission, trace),
        trace.assumed,
        "" if contact is None else monitor.closest.contact,
        monitor.robot_gap.metres if len(mission.robots) > 1 else None,
    )


def preference_reports(
    mission: Mission, trace: Trace, dropped: Mapping[int, str] | None = None
) -> tuple[PreferenceReport, ...]:
    """Whether a trace meets each preference. `dropped` has the planner's reasons, by index."""
    reports, monitor = [], signals_of(mission, trace) if mission.preferences else None
    for index, clause in enumerate(mission.preference_clauses):
        lacking = (variables_of(clause.term) | signals_in(clause.term)) - {*trace.series, *trace.signals}
        reason = f"the trace has no {listed(sorted(lacking))}" if lacking else (dropped or {}).get(index, "")
        is_met = False
        if monitor is not None and not lacking:
            least, most = robustness_range(monitor, clause.term)
            is_met = status_of(least, most, is_endless=never_ends(clause.term, mission)) is Status.SATISFIED
        reports.append(PreferenceReport(clause.formula.text, is_met, "" if is_met else reason))
    return tuple(reports)


def _report(
    monitor: TraceSignals, clause: Clause, least: float, most: float, least_margin: float
) -> ClauseReport:
    mission, term = monitor.mission, clause.term
    horizon = math.inf if mission.steps is None else mission.steps * mission.dt
    status = status_of(least, most, is_endless=never_ends(term, mission))
    margin = least if status is Status.SATISFIED else most
    outermost = [
        window.node for window in windows_of(inline_predicates(clause.formula, mission)) if not window.within
    ]
    intervals = [closed(node, mission, horizon) for node in outermost]
    return ClauseReport(
        clause.formula.text,
        status,
        reported(margin),
        tuple(dict.fromkeys((interval.start, interval.end) for interval in intervals)),
        decided_at(monitor, term, True) if status is Status.SATISFIED else None,
        decided_at(monitor, term, False) if status is Status.VIOLATED else None,
        tightest_at(monitor, term, margin, status is Status.SATISFIED),
        most < math.inf and most <= least_margin + _TIE and (most < 0) == (least_margin < 0),
        left_open_at(monitor, clause) if status is Status.SATISFIED else None,
        None if status is Status.VIOLATED else _spare_time(monitor, clause, status),
    )


def _spare_time(monitor: TraceSignals, clause: Clause, status: Status) -> float | None:
    """The triggers near the horizon count too, unless a response to one is left open."""
    for term in dict.fromkeys([clause.closed_term, clause.term]):
        spare = spare_time(monitor, term, unknown=status is Status.UNDECIDED)
        if spare is not None:
            return spare if spare < math.inf else None
    return None


def open_responses(monitor: TraceSignals) -> list[str]:
    """A sentence for each clause that holds with a triggered response left open at the horizon."""
    return [
        f"`{one_line(clause.formula.text, _CLAUSE_WIDTH)}` is triggered at {seconds(time)}, "
        "and its response is left open at the horizon"
        for clause in monitor.mission.clauses
        if (time := left_open_at(monitor, clause)) is not None
    ]


def _unwrapped(monitor: TraceSignals, reports: tuple[ClauseReport, ...]) -> Iterator[str]:
    """A sentence for each clause that is violated only because an angle is off by whole turns."""
    mission = monitor.mission
    for clause, report in zip(mission.clauses, reports, strict=True):
        wrapped = with_wrapped_angles(clause.formula, mission) if report.status is Status.VIOLATED else None
        if wrapped is not None:
            term = mission.replace(
                spec=wrapped, preferences=(), horizon=mission.horizon or mission.dt * (mission.steps or 1)
            ).term
            if robustness_range(monitor, term)[1] >= 0:
                yield f"an angle keeps count of whole turns; the trace would not violate `{wrapped}`"


def _notes(mission: Mission, trace: Trace, end: float) -> Iterator[str]:
    if trace.times[-1] > end + mission.dt:
        yield f"the mission ends at {seconds(end - trace.times[0])}, so the rest of the trace is not judged"
    if gap := unrecorded(trace.times[trace.times <= end + mission.dt], mission.dt):
        yield (
            f"nothing is recorded for {seconds(gap[1] - gap[0])} from {seconds(gap[0] - trace.times[0])}; "
            f"{'the robots are' if mission.robots else 'the robot is'} taken to have moved steadily"
        )
    yield from trace.notes
    yield from limit_notes(mission, trace, end)
