"""The global plan: a verified trajectory to the end of the mission, and when the robot is to be where on it.

A robot that is held up stays on the trajectory, and is only later. So a delay repeats no solve: it picks
other rows of the verified tables, and evaluates the formula on those. Only the leaves that read the time,
such as those of a moving region, are measured anew.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.execution.local.tuning import LOCAL
from stl_planner.execution.plan import Plan
from stl_planner.logic.term import Term
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.summary import Summary, leaf_table, retimed_leaves, robustness_of
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.robots.tracking import resting_steps

_STILL = 1e-9
"""The change of any variable in a step that can be dropped."""
_NEARLY_STILL = 1e-4
"""The change of any state in a second that a solver may leave where a plan should rest."""


@dataclass(frozen=True, eq=False)
class VerifiedPath:
    """A plan's `variables` and `leaves` in the world of `mission`, with a row for each sample.

    Row 0 is added: it stands at the plan's start, for a robot that has not set off. Only the rows from
    `verified_from` on may be published as they are.
    """

    mission: Mission
    plan: Plan
    variables: Floats
    leaves: Floats
    clearance: float
    verified_from: int
    start_time: float
    """The mission's time at row 1, which may lie within a step."""

    @classmethod
    def of(cls, plan: Plan) -> VerifiedPath:
        table, leaves = plan.table(plan.steps), plan.leaves(_accuracy(plan))
        standing = np.append(plan.problem.start, plan.problem.mission.robot.rest_inputs)
        variables, leaves = np.vstack([standing, table]), np.vstack([leaves[:1], leaves])
        # The plan's first step may be short, and so cannot be moved in time.
        return cls(plan.problem.mission, plan, variables, leaves, plan.verdict.clearance, 2, plan.start_time)

    def in_world(self, mission: Mission, row: int) -> VerifiedPath | None:
        """The same motion among other regions or on another map. None if it touches that after `row`."""
        path, whole = replace(self, mission=mission), self.plan.trace(self.plan.steps)
        if mission.regions != self.mission.regions:
            leaves = leaf_table(TraceSignals(mission, whole, whole.times), _accuracy(self.plan))
            path = replace(path, leaves=np.vstack([leaves[:1], leaves]))
        if mission.map != self.mission.map:
            row = min(max(row + 1, self.verified_from), len(whole.times))
            rest = Trace.of(mission.robot, whole.times[row - 1 :], self.variables[row:])
            clearance = TraceSignals(mission, rest, rest.times).clearance()[0]
            path = replace(path, clearance=clearance, verified_from=row)
        return path if path.clearance >= 0 else None

    def leaves_at(self, rows: Ints, step: int) -> Floats:
        """The leaves of a robot that is on these rows at the samples from the mission's `step` on."""
        times = self.mission.dt * (step + np.arange(len(rows), dtype=float))
        if rows[0] == 1 and times[0] < self.start_time < times[0] + self.mission.dt:
            times[0] = self.start_time
        return retimed_leaves(
            self.mission, self.leaves[rows], self.variables[rows], times, _accuracy(self.plan)
        )

    @cached_property
    def is_waiting(self) -> Bools:
        """Whether the step from each row changes no state, but for what a solver leaves."""
        states = self.variables[1:, : len(self.mission.robot.model.states)]
        rests = resting_steps(states, np.full(len(states) - 1, self.mission.dt), _NEARLY_STILL)
        return np.concatenate([[False], rests, rests[-1:]])


def _accuracy(plan: Plan) -> float:
    """The robustness up to which leaves are measured closely."""
    return min(max(plan.verdict.robustness, plan.problem.comfort), LOCAL.largest_margin)


@dataclass(frozen=True, eq=False)
class GlobalPlan:
    """At the mission's step `first_step` + i the robot is to be on the row `rows[i]` of `path`."""

    path: VerifiedPath
    first_step: int
    rows: Ints
    leaves: Floats
    summary: Summary

    @classmethod
    def of(
        cls, path: VerifiedPath, term: Term, step: int, steps: int, row: int, held: int = 0
    ) -> GlobalPlan | None:
        """The timing of `steps` steps from `row` at `step`, or None if none satisfies `term` from there.

        A robot that is late shortens its waits where that costs no margin, and else does all things later.
        Its first row lasts for `held` steps more, which is only good for asking what a hold-up would do.
        """
        leaves, best, most = path.mission.leaves, None, -math.inf
        for rows in _timings(path, steps, row, held):
            table = path.leaves_at(rows, step)
            robustness = min(robustness_of(term, leaves, table), LOCAL.largest_margin)
            if robustness > most:
                best, most = (rows, table), robustness
            if robustness >= LOCAL.kept_share * min(path.plan.verdict.robustness, LOCAL.largest_margin):
                break
        summary = None if best is None else Summary.of(term, leaves, best[1])
        return None if best is None or summary is None else cls(path, step, *best, summary)

    @property
    def last_step(self) -> int:
        return self.first_step + len(self.rows) - 1

    def row_at(self, step: int) -> int:
        return int(self.rows[min(step, self.last_step) - self.first_step])

    @cached_property
    def next_move(self) -> Ints:
        """For each index of `rows`, the first from it on at which the robot moves, or else the last."""
        indices = np.where(self.path.is_waiting[self.rows], len(self.rows) - 1, np.arange(len(self.rows)))
        return np.minimum.accumulate(indices[::-1])[::-1]


def _timings(path: VerifiedPath, steps: int, row: int, held: int) -> Iterator[Ints]:
    """Rows for `steps` steps: with the lateness made up in one wait, in all of them in turn, or in none."""
    rows = np.maximum(np.arange(row - held, len(path.variables)), max(row, 0))
    may_go = rows >= path.verified_from
    may_go[:held] = False
    return shortened(path.variables, rows, may_go, steps)


def still_rows(variables: Floats, rows: Ints) -> Bools:
    """Which `rows` of a plan are followed by one with the same variables, and so can be left out of it."""
    return np.append(np.abs(np.diff(variables[rows], axis=0)).max(axis=1, initial=0.0) <= _STILL, False)


def runs_of(is_set: Bools) -> list[Ints]:
    """The indices of each run of true entries."""
    ends = np.flatnonzero(np.diff(is_set, prepend=False, append=False)).reshape(-1, 2)
    return [np.arange(first, end) for first, end in ends.tolist()]


def shortened(variables: Floats, rows: Ints, may_go: Bools, steps: int) -> Iterator[Ints]:
    """`rows`, cut to `steps` steps in several ways. A still row that `may_go` is cut before the end is."""
    lateness, is_spare = len(rows) - steps - 1, still_rows(variables, rows) & may_go
    choices = runs_of(is_spare)[: LOCAL.waits_tried]
    for spare in [*choices, np.flatnonzero(is_spare)] if lateness and choices else ():
        yield np.delete(rows, spare[:lateness])[: steps + 1]
    yield rows[: steps + 1]
