"""The fast replan. Its work is bounded by the window, however long the mission is."""

from __future__ import annotations

import enum
import math

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.execution.job import Purpose
from stl_planner.execution.local.global_plan import GlobalPlan, VerifiedPath
from stl_planner.execution.local.lag import matched
from stl_planner.execution.local.local_plan import LocalPlan, WindowReference
from stl_planner.execution.local.tuning import LOCAL
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.logic.term import TRUE, Kind, atoms_of
from stl_planner.mission.mission import Mission
from stl_planner.monitoring.summary import Window, verify_window
from stl_planner.planning.solvers.mpc import track


class Shortcoming(enum.Enum):
    """Why a plan that still verifies should be planned anew."""

    LATE = enum.auto()
    """The robot has fallen behind, and little or no spare time is left."""
    STALLED = enum.auto()
    """The robot is so much slower than the plan that it needs a new speed profile."""
    TIGHT = enum.auto()
    """The window cannot win back the plan's margins."""


def can_rejoin(mission: Mission) -> bool:
    """Whether a window can rejoin a delayed plan.

    It cannot if an atom reads the time, or if driving uses a state up, as it does a charge.
    """
    if any(atom.atom.is_time_varying for atom in atoms_of(mission.term)):
        return False
    depends, pose = mission.robot.structure.depends, mission.robot.structure.pose
    drives = np.append(np.flatnonzero(depends[pose].any(axis=0)), pose)
    return not any(
        depends[state, drives].any() and not np.delete(depends[:, state], state).any()
        for state in range(len(depends))
        if state not in pose
    )


class LocalPlanner:
    """Keeps the robot on one job's plan: it delays that plan, and replans the window that rejoins it."""

    def __init__(self, progress: MissionProgress, purpose: Purpose, found: Plan) -> None:
        self.shortcoming: Shortcoming | None = None
        self._progress, self.purpose, self._path = progress, purpose, VerifiedPath.of(found)
        self._plan: GlobalPlan | None = None
        self._reference: WindowReference | None = None
        self._checked = self._step = found.problem.first_step
        """The first step whose leaves have not been compared with the witness, and the last replan's."""
        self._row, self._last_step = 1, found.last_step
        self._refused_at = -1
        """The last step in which a delay was found to miss a deadline."""
        self._answer: tuple[tuple[float, Mission], LocalPlan | None] | None = None

    def replan(self) -> LocalPlan | None:
        """The plan from the robot's present state, or None if none near the global plan verifies."""
        asked = self._progress.monitor.time, self._progress.mission
        if self._answer is None or self._answer[0][0] != asked[0] or self._answer[0][1] is not asked[1]:
            self._answer = asked, self._replanned()
        return self._answer[1]

    def _replanned(self) -> LocalPlan | None:
        progress, step, self.shortcoming = self._progress, self._progress.monitor.step, None
        row = self._row + step - self._step if self._plan is None else self._plan.row_at(step)
        if step >= self._last_step:
            return None
        match = matched(progress, self._path, row, step - self._step)
        if self._path.mission is not progress.mission:
            path = self._path.in_world(progress.mission, match.row)
            if path is None:
                return None
            self._path, self._plan = path, None
        is_rolling = progress.is_rolling(self.purpose, self._path.plan)
        if is_rolling and progress.term_to(self.purpose, self._last_step - step, is_lenient=True) is None:
            return None
        if self._plan is not None and not self._has_kept(self._plan):
            self._plan = None
        if match.row < row:
            self._delay(match.row)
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

    def _timed(self, row: int) -> GlobalPlan | None:
        """The global plan with the robot on `row` now, if that meets what is left of the mission."""
        step = self._progress.monitor.step
        term = self._progress.term_to(self.purpose, self._last_step - step, is_lenient=True)
        return None if term is None else GlobalPlan.of(self._path, term, step, self._last_step - step, row)

    def _delay(self, row: int) -> bool:
        """Puts the robot on an earlier row. False if that misses a deadline; it is then not tried again."""
        step = self._progress.monitor.step
        plan = None if self._refused_at == step else self._timed(row)
        if plan is None:
            self._refused_at = step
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
        """Tracks the global plan. If that costs margin, it is solved again with the margins as rows."""
        progress, step = self._progress, self._progress.monitor.step
        if self._reference is None or self._reference.plan is not plan or self._reference.step != step:
            self._reference = WindowReference(plan, step)
        reference, found = self._reference, plan.path.plan
        problem = progress.problem_over(TRUE, len(reference.repeats))
        window = Window(
            problem,
            self._still_needed(reference.needed),
            reference.repeats,
            reference.variables[-1] if reference.has_rest else None,
            float(plan.summary.margins[reference.indices[-1]]) if reference.has_rest else math.inf,
        )
        wanted = np.minimum(reference.margins, problem.comfort)
        matters_below = min(plan.summary.margins[reference.indices[0]], LOCAL.largest_margin)

        def shares_kept(leaves: Floats, first: int) -> float:
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = (leaves / wanted)[first:]
            return float(
                np.min(shares, where=(window.needed & (wanted > LOCAL.least_margin))[first:], initial=1.0)
            )

        verdict, leaves = verify_window(window, track(problem, reference.waiting), matters_below)
        clearance = LOCAL.kept_share * min(plan.path.clearance, problem.comfort)
        if (
            not verdict.satisfied
            or shares_kept(leaves, 0) < LOCAL.corrected_below
            or verdict.clearance < clearance
        ):
            inputs = track(problem, reference.correcting, reference.soft_rows(problem.comfort))
            corrected = verify_window(window, inputs, matters_below)
            if corrected[0].satisfied:
                verdict, leaves = corrected
            if not verdict.satisfied:
                return None
            if (
                shares_kept(leaves, math.ceil(LOCAL.settling_time / 2 / problem.mission.dt))
                < LOCAL.tight_below
            ):
                self.shortcoming = self.shortcoming or Shortcoming.TIGHT
        return LocalPlan(problem, verdict, found.warm_start, origin=found.origin, reference=reference)

    def _still_needed(self, needed: Bools) -> Bools:
        """The window's needs, without the atoms that were measured at the sample before it."""
        monitor, needed = self._progress.monitor, needed.copy()
        known = monitor.values_at(monitor.step) or {}
        needed[0] &= [
            leaf.kind is not Kind.ATOM or leaf not in known for leaf in self._progress.mission.leaves
        ]
        return needed
