"""The fast replan. Its work is bounded by the window, however long the mission is."""

from __future__ import annotations

import enum
import math

from stl_planner.execution.job import Purpose
from stl_planner.execution.local.global_plan import GlobalPlan, VerifiedPath
from stl_planner.execution.local.lag import Match, matched
from stl_planner.execution.local.local_plan import LocalPlan, WindowReference
from stl_planner.execution.local.tuning import LOCAL
from stl_planner.execution.local.window_solver import solve_window
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.logic.term import Term
from stl_planner.monitoring.summary import timed_leaves


class Shortcoming(enum.Enum):
    """Why a plan that still verifies should be planned anew."""

    LATE = enum.auto()
    """The robot has fallen behind, and little or no spare time is left."""
    STALLED = enum.auto()
    """The robot is so much slower than the plan that it needs a new speed profile."""
    TIGHT = enum.auto()
    """The window cannot win back the plan's margins."""
    BLOCKED = enum.auto()
    """A sensed obstacle is in the way, and no local detour will do."""


class LocalPlanner:
    """Keeps the robot on one job's plan: it delays that plan, and replans the window that rejoins it."""

    def __init__(self, progress: MissionProgress, purpose: Purpose, found: Plan) -> None:
        self.shortcoming: Shortcoming | None = None
        self._progress, self.purpose, self.path = progress, purpose, VerifiedPath.of(found)
        self.row = 1
        """That of the path on which the robot was last found."""
        self._plan: GlobalPlan | None = None
        self._reference: WindowReference | None = None
        self._checked = self._step = found.problem.first_step
        """The first step whose leaves have not been compared with the witness, and the last replan's."""
        self._row, self._last_step = 1, found.last_step
        self._refused_at = -1
        """The last step in which a delay was found to miss a deadline."""

    def locate(self) -> tuple[int, Match]:
        """The row of the path that is due now, and that on which the robot is."""
        step = self._progress.monitor.step
        row = self._row + step - self._step if self._plan is None else self._plan.row_at(step)
        match = matched(self._progress, self.path, row, step - self._step)
        self.row = match.row
        return row, match

    def replan(self) -> LocalPlan | None:
        """The plan from the robot's present state, or None if none near the global plan verifies."""
        progress, step, self.shortcoming = self._progress, self._progress.monitor.step, None
        if step >= self._last_step:
            return None
        row, match = self.locate()
        if self.path.mission is not progress.mission:
            path = self.path.in_world(progress.mission, match.row)
            if path is None:
                return None
            self.path, self._plan = path, None
        if progress.is_rolling(self.purpose, self.path.plan) and self._term() is None:
            return None
        if self._plan is not None and not self._has_kept(self._plan):
            self._plan = None
        if match.row < row:
            self._delay(match.row, is_optional=True)
        self._plan = self._plan or self._timed(row)
        self._checked = step
        if self._plan is None:
            return None
        plan = self._solved(self._plan)
        # A plan near top speed leaves no way to catch up, however small the lag.
        if plan is None and match.is_behind and self._delay(self._plan.row_at(step) - 1):
            plan = self._solved(self._plan)
        self._row, self._step = self._plan.row_at(step), step
        if self._refused_at == step:
            self.shortcoming = Shortcoming.LATE
        elif match.run_up > LOCAL.longest_run_up:
            self.shortcoming = Shortcoming.STALLED
        return plan

    def _term(self) -> Term | None:
        return self._progress.term_to(self.purpose, self.path.plan, is_lenient=True)

    def _timed(self, row: int) -> GlobalPlan | None:
        """The global plan with the robot on `row` now, if that meets what is left of the mission."""
        step, term = self._progress.monitor.step, self._term()
        return None if term is None else GlobalPlan.of(self.path, term, step, self._last_step - step, row)

    def _delay(self, row: int, is_optional: bool = False) -> bool:
        """Puts the robot on an earlier row. False if that misses a deadline; it is then not tried again."""
        step = self._progress.monitor.step
        plan = None if self._refused_at == step else self._timed(row)
        if plan is None:
            self._refused_at = step
            return False
        # Falling behind something that moves loses a margin for good, where catching up would not.
        is_timed = timed_leaves(tuple(self.path.mission.leaves)).any()
        wanted = LOCAL.corrected_below * min(self.path.plan.verdict.robustness, LOCAL.largest_margin)
        if is_optional and is_timed and plan.summary.margins[0] < wanted:
            self.shortcoming = Shortcoming.LATE
            return False
        self._plan = plan
        if self._timed(row - math.ceil(LOCAL.least_reserve / self._progress.mission.dt)) is None:
            self.shortcoming = Shortcoming.LATE
        return True

    def _has_kept(self, plan: GlobalPlan) -> bool:
        """Whether the measured trace has had every leaf that the witness needed of it."""
        monitor, leaves = self._progress.monitor, self._progress.mission.leaves
        for step in range(self._checked, monitor.step + 1):
            values = monitor.values_at(step)
            needed = plan.summary.needed[step - plan.first_step].tolist()
            if values is None or any(
                n and values.get(leaf, 0) < 0 for leaf, n in zip(leaves, needed, strict=True)
            ):
                return False
        return True

    def _solved(self, plan: GlobalPlan) -> LocalPlan | None:
        step = self._progress.monitor.step
        if self._reference is None or self._reference.plan is not plan or self._reference.step != step:
            self._reference = WindowReference(plan, step)
        solved, is_tight = solve_window(self._progress, self._reference)
        if is_tight:
            self.shortcoming = self.shortcoming or Shortcoming.TIGHT
        return solved
