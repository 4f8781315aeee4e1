"""The online monitor: the verifier of a growing trace. It keeps what is left to do, not the trace.

Each stretch is judged in the world as it then was, so regions and maps can change without rewriting history.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples
from stl_planner.logic.progression import advance, goal_atoms, settle
from stl_planner.logic.semantics import signals
from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.term import (
    FALSE,
    TRUE,
    Kind,
    Term,
    all_of,
    along,
    clauses_of,
    leaves_of,
    variables_of,
)
from stl_planner.logic.term_table import TermTable
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import TIME_TOLERANCE
from stl_planner.mission.result import Status
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.live_signals import LiveSignals
from stl_planner.monitoring.saved import SavedMonitor, packed, unpacked
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verdict import endless_clauses, is_imposed, is_met, reported, status_of
from stl_planner.world.signals import SignalValue

Values = dict[Term, float]
_MOST_PENDING = 200
_FORGOTTEN_AT_ONCE = 10
_REACTION_TIME, _LONGEST_BRAKING = 1.5, 10.0
"""Seconds that a robot gets to begin braking for new speed limits, and at most to finish."""


class Doubt(NamedTuple):
    """Other values that some of the variables, given by their places, may have."""

    columns: tuple[int, ...]
    values: tuple[float, ...]

    def applied(self, row: Floats) -> Floats:
        row = row.copy()
        row[list(self.columns)] = self.values
        return row


class ClosedStep(NamedTuple):
    """A step that the measurements have completed, and what is `left` of each clause after it."""

    values: Values
    """Each leaf's robustness on the step."""
    left: list[Term]
    steps_left: float
    """Counted from the step's start."""


@lru_cache(maxsize=256)
def _leaves_of(term: Term) -> list[Term]:
    return leaves_of(term)


@lru_cache(maxsize=256)
def _settled(term: Term, truths: tuple[bool | None, ...], steps_left: float) -> Term:
    """Every replan within one step asks the same."""
    return settle(term, dict(zip(_leaves_of(term), truths, strict=True)).get, steps_left)


class OnlineMonitor:
    """Judges a trace as it is measured, from the robot's (variables,) at the mission's start.

    Times are mission times in seconds. `change_world` replaces `mission`.
    """

    def __init__(self, mission: Mission, variables: Floats) -> None:
        self.mission = mission
        self.step = 0
        """The last sample that has been reached."""
        self.left = [clause.term for clause in mission.clauses]
        """What each clause asks from that sample on."""
        self.touched_map_at: float | None = None
        self.touching: tuple[str, ...] = ("",)
        """Who made that contact, as in `Gap.robots`."""
        self._broken_at: float | None = None
        leaves = mission.leaves
        self._vetoes = [leaf for leaf in leaves if leaf.kind is Kind.NO_JUMP]
        self._leaves = list(dict.fromkeys(leaves + [along(veto.operands[0]) for veto in self._vetoes]))
        inputs = mission.robot.model.inputs
        self._atoms = [leaf for leaf in leaves if leaf.kind is Kind.ATOM]
        self._state_atoms = [atom for atom in self._atoms if variables_of(atom).isdisjoint(inputs)]
        self._input_atoms = [atom for atom in self._atoms if atom not in self._state_atoms]
        self.signals = LiveSignals(mission)
        self._read_signals = [leaf for leaf in self._leaves if leaf.kind is Kind.ALONG and signals_in(leaf)]
        self._at_changes: Values = {}
        """The least robustness of those leaves at the instants in this step at which signals changed."""
        self._excused_until = -math.inf
        self._times, self._rows = [0.0], [variables.copy()]
        self._open: Values = {}
        self._on_sample: tuple[Mission, Floats, Values] | None = None
        self._lasting = endless_clauses(mission.term, mission)
        self._history: deque[list[float]] = deque()
        self._forgotten_robustness = self._clearance = math.inf
        self._has_history = True
        self._outage_end: list[Floats] = []
        """While an outage is judged: the measurement that ends it."""
        self._doubts: Sequence[Doubt] = ()

    @property
    def time(self) -> float:
        return self._times[-1]

    @property
    def variables(self) -> Floats:
        return self._rows[-1]

    @property
    def steps_left(self) -> float:
        return math.inf if self.mission.steps is None else self.mission.steps - self.step

    def add(self, time: float, variables: Floats, jumped: bool = False) -> list[ClosedStep]:
        """Records a later measurement, and gives each step that it completes.

        Its inputs are those that led to it. If it `jumped`, the robot did not drive the way there.
        """
        states, dt = len(self.mission.robot.model.states), self.mission.dt
        if jumped:
            self.flush()
            self._rows[-1] = variables.copy()
        self._rows[-1][states:] = variables[states:]
        self._times.append(time)
        self._rows.append(variables.copy())
        completed = []
        while time >= (self.step + 1) * dt - TIME_TOLERANCE:
            completed.append(self._close_step(self._measure(min((self.step + 1) * dt, time))))
            if self.steps_left == 0:
                self._finish_before_stop()
        if len(self._times) > _MOST_PENDING:
            self.flush()
        return completed

    def add_after_outage(self, time: float, variables: Floats) -> list[ClosedStep]:
        """As `add`, when it is not known how the robot got there.

        Meanwhile a leaf counts as holding only if it holds at both places, so the way earns no visit.
        """
        self.flush()
        self._known()  # A sample that was measured counts as it was.
        states, self._outage_end = len(self.mission.robot.model.states), [variables]
        completed = self.add(time, np.append(self.variables[:states], variables[states:]))
        self.flush()
        self._rows[-1], self._outage_end = variables.copy(), []
        return completed

    def set_doubts(self, doubts: Sequence[Doubt]) -> None:
        """From the last measurement on, a leaf counts as holding only if it also does with each of these."""
        if doubts != self._doubts:
            self.flush()
            self._doubts, self._on_sample = doubts, None

    def set_signals(self, values: Mapping[str, SignalValue]) -> None:
        """Takes the values that signals have from the last measurement on, however briefly."""
        if values.items() <= self.signals.values.items():
            return
        self.flush()
        self.signals.set(values, is_at_sample=not self._open)
        self._on_sample, now = None, self._samples(self.time, np.array([self.variables]))
        for leaf in self._read_signals:
            value = float(self.mission.robustness_at(leaf.operands[0], now)[0])
            known = self._open or self._at_changes
            known[leaf] = min(known.get(leaf, math.inf), value)

    def saved(self, table: TermTable) -> SavedMonitor:
        """All that `restore` needs. The terms go into `table`."""
        self.flush()
        return SavedMonitor(
            clauses=table.add(clause.term for clause in self.mission.clauses),
            left=table.add(self.left),
            step=self.step,
            time=float(self.time),
            variables=tuple(self.variables.tolist()),
            leaves=table.add(self._leaves),
            open=tuple(zip(table.add(self._open), map(float, self._open.values()), strict=True)),
            history=packed(self._history) if self._has_history else None,
            forgotten_robustness=self._forgotten_robustness,
            clearance=float(self._clearance),
            touched_map_at=self.touched_map_at,
            broken_at=self._broken_at,
            excused_until=self._excused_until,
            signals=tuple((name, float(value)) for name, value in self.signals.values.items()),
        )

    def restore(self, saved: SavedMonitor, terms: Sequence[Term]) -> None:
        """Goes on from `saved`, whose table had `terms`. Raises ValueError if that was another mission's."""
        clauses, leaves = ([terms[row] for row in rows] for rows in (saved.clauses, saved.leaves))
        if clauses != [clause.term for clause in self.mission.clauses] or leaves != self._leaves:
            raise ValueError("the clauses differ")
        self.step, self.left = saved.step, [terms[row] for row in saved.left]
        self._times, self._rows = [saved.time], [np.reshape(saved.variables, self.variables.shape)]
        self._open = {terms[row]: value for row, value in saved.open}
        self._has_history = saved.history is not None
        self._history = deque(() if saved.history is None else unpacked(saved.history, len(leaves)).tolist())
        self._forgotten_robustness, self._clearance = saved.forgotten_robustness, saved.clearance
        self.touched_map_at, self._broken_at = saved.touched_map_at, saved.broken_at
        self._excused_until = saved.excused_until
        first = self.mission.signals
        self.mission = self.mission.with_signals({name: type(first[name])(x) for name, x in saved.signals})
        self.signals = LiveSignals(self.mission)

    def change_world(self, mission: Mission) -> None:
        """Judges the history so far, and goes on with a mission that differs only in its regions or maps.

        Other speed limits count once the robot has had the time to brake for them.
        """
        self.flush()
        if mission.environment.speed_zones != self.mission.environment.speed_zones:
            kinematics = mission.robot.kinematic_limits
            braking = min(kinematics.top_speed / kinematics.acceleration, _LONGEST_BRAKING)
            self._excused_until = self.time + _REACTION_TIME + braking
        self.mission = mission.with_signals(self.signals.values) if mission.signals else mission

    def flush(self) -> None:
        """Judges all that has been measured. Call it before the world changes."""
        if len(self._times) > 1:
            self._measure(self.time)

    def settled(
        self,
        term: Term,
        steps_left: float | None = None,
        is_discounted: Callable[[Term, float], bool] = lambda leaf, value: False,
        is_excused: bool = False,
    ) -> Term:
        """`term`, read at the last sample, with what is known of the step since then filled in.

        A planner may ask for more than the truth: leaves that are `is_discounted` count as false. For a best
        effort it may ask for less: with `is_excused`, a failed leaf that forbids something counts as true.
        """
        self.flush()
        known = self._known()

        def truth(leaf: Term) -> bool | None:
            if leaf not in known or (leaf.kind is Kind.ALONG and (known[leaf] >= 0 or is_excused)):
                return None
            if known[leaf] < 0:
                return is_excused and leaf not in goal_atoms(term)
            return not is_discounted(leaf, known[leaf])

        truths = tuple(map(truth, _leaves_of(term)))
        return _settled(term, truths, self.steps_left if steps_left is None else steps_left)

    def status(self, is_final: bool = False) -> Status:
        """The verdict so far. Touching the map bars success, but ends only a trace that `is_final`."""
        left = self.settled(all_of(*self.left))
        least, most = (math.inf if is_met(left) else -math.inf), (-math.inf if left is FALSE else math.inf)
        return status_of(least, most, self._clearance if is_final or least > 0 else 0.0)

    def breach_time(self) -> float:
        """The seconds at which a violated spec failed. Between samples it is known only to the step."""
        if self._broken_at is not None:
            return self._broken_at
        atoms = {leaf: value >= 0 for leaf, value in self._known().items() if leaf.kind is Kind.ATOM}
        is_at_sample = settle(all_of(*self.left), atoms.get, self.steps_left) is FALSE
        return self.step * self.mission.dt if is_at_sample else self.time

    def values_at(self, step: int) -> Values | None:
        """The leaves' robustness in a step, as far as it has been measured. None if that is forgotten."""
        if step == self.step:
            self.flush()
            return self._known()
        if not 0 < self.step - step <= len(self._history) or self.steps_left < 0:
            return None
        return dict(zip(self._leaves, self._history[step - self.step], strict=True))

    def robustness(self, future: Floats | None = None, unknown: float = math.inf) -> float:
        """The whole mission's robustness. Leaves past the measurements and `future` are `unknown`.

        `future` has the mission's leaves from the present step on, as (samples, leaves). It is NaN if the
        monitor was restored without its history.
        """
        if not self._has_history:
            return math.nan
        filled = len(self._history)
        ahead = 1 if future is None else len(future)
        steps = self.mission.steps or filled + ahead + 2 * self.mission.term.horizon + 2
        table = np.full((max(steps + 1, filled + ahead), len(self._leaves)), np.nan)
        table[:filled] = np.reshape(self._history, (filled, len(self._leaves)))
        if future is not None:
            table[filled : filled + ahead, : future.shape[1]] = future
        known = self._known()
        for column, leaf in enumerate(self._leaves):
            if leaf in known:
                is_partial = leaf.kind is Kind.ALONG and future is not None
                table[filled, column] = np.fmin(known[leaf], table[filled, column] if is_partial else np.nan)
        table = np.where(
            np.isnan(table), [math.inf if is_imposed(x) else unknown for x in self._leaves], table
        )
        columns = dict(zip(self._leaves, table[: steps + 1].T, strict=True))
        term = self.mission.term
        if self.mission.steps is None and self.step > filled:
            term = all_of(*self._lasting)
        value = min(float(signals(term, columns.__getitem__, steps)[term][0]), self._forgotten_robustness)
        return reported(value, self._clearance)

    def _finish_before_stop(self) -> None:
        """At the horizon the robot stops. If the inputs that led there complete the mission, they count."""
        values = self._values_at_sample(self._atoms)
        if advance(all_of(*self.left), lambda atom: values[atom] >= 0, 0) is TRUE:
            self._open = values

    def _known(self) -> Values:
        if self._open:
            return self._open
        mission, row = self.mission, self._rows[0]
        if self._on_sample is None or self._on_sample[0] is not mission or self._on_sample[1] is not row:
            self._on_sample = mission, row, {**self._values_at_sample(self._state_atoms), **self._at_changes}
        return self._on_sample[2]

    def _values_at_sample(self, atoms: list[Term]) -> Values:
        doubted = [doubt.applied(self._rows[0]) for doubt in self._doubts]
        samples = self._samples(self._times[0], np.array([self._rows[0], *self._outage_end, *doubted]))
        values = {atom: self._counted(atom, min(self.mission.robustness_at(atom, samples))) for atom in atoms}
        return {atom: self.signals.at_sample(atom, value) for atom, value in values.items()}

    def _samples(self, time: float, rows: Floats) -> Samples:
        variables = dict(zip(self.mission.robot.variables, rows.T, strict=True))
        return Samples(time, {**variables, **self.signals.columns(len(rows))})

    def _trace(self, times: Sequence[float], rows: Sequence[Floats]) -> Trace:
        trace = Trace.of(self.mission.robot, times, np.array(rows))
        return replace(trace, signals=self.signals.columns(len(rows))) if self.signals.values else trace

    def _counted(self, leaf: Term, value: float) -> float:
        is_excused = self._times[0] < self._excused_until and value < 0 and is_imposed(leaf)
        return math.inf if is_excused else float(value)

    def _measure(self, until: float) -> TraceSignals:
        trace = self._trace(self._times, self._rows)
        grid = np.array([self._times[0], until])
        measured = TraceSignals(self.mission, trace, grid)
        standing = [self._trace(grid.tolist(), [row, row]) for row in self._outage_end]
        doubted = [self._trace(self._times, list(map(each.applied, self._rows))) for each in self._doubts]
        possible = [measured, *[TraceSignals(self.mission, each, grid) for each in standing + doubted]]
        if not self._open:
            self._open = {**self._known(), **self._values_at_sample(self._input_atoms)}
        for leaf in self._leaves:
            if leaf.kind is Kind.ALONG:
                value = self._counted(leaf, min(each.signal(leaf)[0] for each in possible))
                self._open[leaf] = float(np.fmin(self._open.get(leaf, math.inf), value))
        clearance, when = measured.clearance()
        self._clearance = min(self._clearance, clearance)
        if clearance < 0 and self.touched_map_at is None:
            self.touched_map_at, self.touching = when, measured.closest.robots
        if self.time - until < 2 * TIME_TOLERANCE:
            self._times, self._rows = [self.time], [self.variables]
        else:
            later = int(np.searchsorted(self._times, until + TIME_TOLERANCE))
            cut = measured.motion.table_at(np.array([until]))[0]
            self._times, self._rows = [until, *self._times[later:]], [cut, *self._rows[later:]]
        return measured

    def _close_step(self, measured: TraceSignals) -> ClosedStep:
        values, self._open, self._at_changes = self._open, {}, {}
        self.signals.advance()
        for veto in self._vetoes:
            condition = veto.operands[0]
            has_failed = values[along(condition)] < 0 <= measured.at_samples(condition)[1]
            values[veto] = values[along(condition)] if has_failed else math.inf
        if self.steps_left >= 0:
            self._history.append([values[leaf] for leaf in self._leaves])
            self.left = [advance(term, lambda leaf: values[leaf] >= 0, self.steps_left) for term in self.left]
            if self._broken_at is None and FALSE in self.left:
                self._broken_at = self.step * self.mission.dt
        self.step += 1
        if self._can_forget():
            self._forgotten_robustness = self.robustness()
            while len(self._history) > self.mission.term.horizon + 1:
                self._history.popleft()
        return ClosedStep(values, self.left, self.steps_left + 1)

    def _can_forget(self) -> bool:
        """An endless mission keeps only its longest window, once the clauses that can end have done so."""
        kept = len(self._history) - self.mission.term.horizon
        if self.mission.steps is not None or kept < _FORGOTTEN_AT_ONCE:
            return False
        clauses = zip(self.mission.clauses, self.left, strict=True)
        open_ones = [part for c, left in clauses if left not in (TRUE, FALSE) for part in clauses_of(c.term)]
        return kept > limits.STEPS or (bool(self._lasting) and set(open_ones) <= set(self._lasting))
