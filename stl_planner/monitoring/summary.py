"""A summary of the verdict on a long plan, with which a new start of it is verified in constant time.

The summary is the plan's witness (`logic/witness.py`). A plan with other first steps satisfies the same term
if the witness's leaves hold on those steps, and the steps end in the very state from which the rest goes on.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.logic.semantics import signals
from stl_planner.logic.term import ON_STEP, TRUE, Term, atoms_of
from stl_planner.logic.witness import witness_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Status
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verdict import reported, status_of
from stl_planner.monitoring.verifier import Verdict, verify

JOIN_TOLERANCE = 1e-4
"""The most by which any variable may jump where two parts of a plan meet, in its own unit."""


class Summary(NamedTuple):
    """Tables have a row for each sample, and a column for each of the mission's leaves."""

    needed: Bools
    counts: Floats
    """How often each leaf is needed before each sample, so that any stretch is summed up at once."""
    margins: Floats
    """The least robustness of the needed leaves from each sample on."""

    @classmethod
    def of(cls, term: Term, leaves: list[Term], table: Floats) -> Summary | None:
        """From the leaves' robustness on a verified trajectory. None if that does not satisfy `term`."""
        values = _signals(term, leaves, table)
        if status_of(values[term][0], values[term][0]) is not Status.SATISFIED:
            return None
        witness, needed = witness_of(term, values), np.zeros(table.shape, dtype=bool)
        for column, leaf in enumerate(leaves):
            needed[:, column] = witness.get(leaf, False)
            needed[-1, column] &= leaf.kind not in ON_STEP
        least = np.min(table, axis=1, where=needed, initial=np.inf)
        counts = np.vstack([np.zeros(len(leaves)), np.cumsum(needed, axis=0)])
        return cls(needed, counts, np.minimum.accumulate(least[::-1])[::-1])


def robustness_of(term: Term, leaves: list[Term], table: Floats) -> float:
    """A term's robustness, from a (samples, leaves) table."""
    return float(_signals(term, leaves, table)[term][0])


def _signals(term: Term, leaves: list[Term], table: Floats) -> dict[Term, Floats]:
    return signals(term, dict(zip(leaves, table.T, strict=True)).__getitem__, len(table) - 1)


def leaf_table(monitor: TraceSignals, matters_below: float, wanted: Bools | None = None) -> Floats:
    """The robustness of the mission's leaves, as (samples, leaves). Those not `wanted` are infinite."""
    leaves = monitor.mission.leaves
    table = np.full((len(monitor.grid), len(leaves)), np.inf)
    for column, leaf in enumerate(leaves):
        if wanted is None or wanted[column]:
            samples = slice(-1 if leaf.kind in ON_STEP else None)
            table[samples, column] = monitor.signal(leaf, matters_below)[samples]
    return np.where(np.isnan(table), -np.inf, table)


def retimed_leaves(
    mission: Mission, leaves: Floats, variables: Floats, times: Floats, matters_below: float
) -> Floats:
    """A `leaf_table` of the same (samples, variables) at other `times`, which only timed leaves read."""
    is_timed = timed_leaves(tuple(mission.leaves))
    if not is_timed.any():
        return leaves
    monitor = TraceSignals(mission, Trace.of(mission.robot, times, variables), times)
    return np.where(is_timed, leaf_table(monitor, matters_below, is_timed), leaves)


@lru_cache(maxsize=16)
def timed_leaves(leaves: tuple[Term, ...]) -> Bools:
    """Which leaves can change while the robot stands still."""
    return np.array(
        [any(each.atom.is_time_varying for each in atoms_of(leaf)) for leaf in leaves], dtype=bool
    )


class Window(NamedTuple):
    """The first steps of a plan, and what the rest asks of them. A long wait stands there as one step."""

    problem: PlanningProblem
    needed: Bools
    """As in `Summary`, for the window's samples."""
    needed_in_full: Bools
    """The same with each wait at its full length."""
    repeats: np.ndarray
    """How many steps of the plan each of the window's stands for."""
    join: Floats | None
    """The variables with which the rest of the plan begins, or None if there is no rest."""
    margin: float
    """That of the rest."""


def verify_window(window: Window, inputs: Floats, matters_below: float) -> tuple[Verdict, Floats]:
    """The verdict on a whole plan whose window has these inputs, and the window's `leaf_table`.

    The verdict's trace is the window's. Margins above `matters_below` may be rough.
    """
    problem = window.problem
    assert problem.term is TRUE
    verdict = verify(problem, inputs)
    if verdict.monitor is None or verdict.trace is None or not verdict.satisfied:
        return verdict, np.zeros(0)
    variables = verdict.trace.table(problem.mission.robot)
    drifts = np.abs(np.diff(variables[:, : len(problem.start)], axis=0)).max(axis=1) * (window.repeats - 1)
    gap = 0.0 if window.join is None else np.abs(variables[-1] - window.join).max()
    is_timed = timed_leaves(tuple(problem.mission.leaves)) & (window.repeats.max() > 1)
    table = leaf_table(verdict.monitor, matters_below, (window.needed.sum(axis=0) > 0) & ~is_timed)
    if is_timed.any():
        table = np.where(is_timed, _least_in_full(window, variables, matters_below), table)
    least = min(float(np.min(table, where=window.needed, initial=math.inf)), window.margin)
    if max(gap, drifts.max()) > JOIN_TOLERANCE:
        return replace(verdict, status=Status.VIOLATED, fault="the window does not join the plan"), table
    return replace(verdict, status=status_of(least, least), robustness=reported(least)), table


def _least_in_full(window: Window, variables: Floats, matters_below: float) -> Floats:
    """The least needed value of each timed leaf, over the samples that each of the window's stands for."""
    problem, repeats = window.problem, np.append(window.repeats, 1)
    times = np.append(
        problem.times[0], problem.mission.dt * (problem.first_step + np.arange(1, repeats.sum()))
    )
    unknown = np.full(window.needed_in_full.shape, np.inf)
    table = retimed_leaves(problem.mission, unknown, variables.repeat(repeats, axis=0), times, matters_below)
    return np.minimum.reduceat(np.where(window.needed_in_full, table, np.inf), np.cumsum(repeats) - repeats)
