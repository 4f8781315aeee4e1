"""Poses the slow replans of one mission: from which plan, from when, and which to run beside a plan."""

from __future__ import annotations

import math
from dataclasses import replace

from stl_planner.execution.avoidance.clearance import StandingObstacles
from stl_planner.execution.avoidance.restriction import RestrictedJob, Restriction
from stl_planner.execution.avoidance.tuning import PATIENCE
from stl_planner.execution.job import ImprovementJob, Purpose, ReplanJob
from stl_planner.execution.local.local_planner import Shortcoming
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.replanner import Replanner
from stl_planner.execution.retries import Retries
from stl_planner.logic.term import FALSE

_ROLLING, _NEW_WORLD, _REGAINING = "rolling", "new world", "regaining"
"""The keys of the pauses between searches: that extend a plan, follow the world, or retry a preference."""


class ReplanJobs:
    """`warm_starts` has the newest plan for each purpose, in force or not."""

    def __init__(
        self, progress: MissionProgress, options: ExecutionOptions, standing: StandingObstacles
    ) -> None:
        self._standing = standing
        self._avoids_sensed = False
        """Whether searches keep clear of sensed obstacles. They do once a way round has been taken."""
        self._progress, self._options, self._tuning = progress, options, options.tuning
        self.replanner = Replanner(progress.mission, options.seed, options.method)
        self.warm_starts: dict[Purpose, Plan] = {}
        self._pauses = Retries(progress, options.tuning)
        self._waits = {True: 0, False: 0}
        """As `ReplanJob.waits`, by whether the solve is warm."""
        self._to_improve: Purpose | None = None
        self._to_search: Purpose | None = None
        self.has_signal_switched = False
        """Whether a condition on signals has changed its truth since the last search began."""
        self.has_world_changed = False
        """Whether anything else has changed since then that may allow a better plan."""

    def replan(
        self, purpose: Purpose, is_urgent: bool = True, is_warm: bool = True, is_way_round: bool = False
    ) -> ReplanJob | None:
        """A replan from the newest state, or None if no time is left to plan for."""
        progress = self._progress
        fresh, previous = progress.problem(purpose), self.warm_starts.get(purpose)
        if fresh is None:
            return None
        if previous is not None and not is_urgent and not is_way_round:
            fresh = replace(
                fresh, present_path=previous.table(previous.steps)[:, progress.mission.robot.position]
            )
        stands = is_urgent and not progress.is_moving
        waits = self._waits[True] * stands, self._waits[False] * stands
        # A plan that is seconds late takes the SQP longer to mend than to find again.
        is_warm &= not (waits[1] and self.replanner.is_anytime)
        is_warm &= not (previous is None or previous.scope.wait or self._is_search_due(previous))
        if not is_warm:
            self._note_search(is_urgent)
        if is_urgent and previous is not None and previous.scope.dropped:
            # A search that fails is slow, so a dropped preference is tried again once the robot drives.
            terms = [
                FALSE if k in previous.scope.dropped else term for k, term in enumerate(fresh.preferences)
            ]
            self.has_world_changed |= terms != list(fresh.preferences)
            fresh = replace(fresh, preferences=tuple(terms))
        warm = progress.problem(purpose, previous) if previous is not None and is_warm else None
        previous = previous if warm else None
        problems = warm or fresh, fresh, previous
        if (restriction := self._restriction(self._avoids_sensed or is_way_round)) is None:
            return ReplanJob(purpose, self.replanner, *problems, waits, is_urgent=is_urgent)
        return RestrictedJob(
            purpose,
            self.replanner,
            *problems,
            waits,
            is_urgent=is_urgent,
            restriction=restriction,
            is_way_round=is_way_round,
        )

    def beside(self, plan: Plan, purpose: Purpose, shortcoming: Shortcoming | None) -> ReplanJob | None:
        """The job that extends the plan in force, mends its shortcoming or improves it, if one is due."""
        progress, tuning, pauses = self._progress, self._tuning, self._pauses
        if self._is_search_due(plan):
            return self.replan(purpose, is_urgent=self.has_signal_switched, is_warm=False)
        if progress.is_rolling(purpose, plan) and pauses.is_due(_ROLLING):
            slack = tuning.rolling_slack if progress.window is None else 2 * progress.window
            lead = min(math.ceil(tuning.rolling_lead / progress.mission.dt), slack // 3)
            if progress.term_to(purpose, plan, lead=lead) is None:
                pauses.pause(_ROLLING)
                job = self.replan(purpose, is_urgent=False, is_warm=False)
                return job and replace(job, improves=plan.scope.wait is None)
        if shortcoming is Shortcoming.BLOCKED:
            if not pauses.is_due(shortcoming):
                return None
            return self.replan(purpose, is_urgent=False, is_warm=False, is_way_round=True)
        if shortcoming is not None and pauses.is_due(shortcoming):
            (pauses.note_failure if shortcoming is Shortcoming.TIGHT else pauses.pause)(shortcoming)
            # A warm solve keeps a brisk plan's timing, so it takes a search to change that.
            return self.replan(purpose, is_urgent=False, is_warm=not progress.mission.is_brisk)
        deadline = progress.goals_for(purpose).deadline
        if self._to_search is purpose or deadline.steps < deadline.steps_in_force:
            self._to_search = None
            return self.replan(purpose, is_urgent=False, is_warm=False)
        if self._to_improve is purpose:
            self._to_improve, is_plain = None, not (progress.mission.preferences or plan.scope.wait)
            problem = progress.problem(purpose, plan if is_plain else None)
            if problem is not None and self._restriction(self._avoids_sensed) is None:
                return ImprovementJob(purpose, self.replanner, problem, problem, plan, is_urgent=False)
        return None

    def _is_search_due(self, plan: Plan) -> bool:
        """Whether a search may now give more than `plan` does, which no warm solve would."""
        is_due = self._pauses.is_due
        return (
            self.has_signal_switched
            or (self.has_world_changed and is_due(_NEW_WORLD))
            or (plan.scope.may_regain and self._to_improve is None and is_due(_REGAINING))
        )

    def _note_search(self, is_urgent: bool) -> None:
        self.has_signal_switched = self.has_world_changed = False
        self._pauses.pause(_NEW_WORLD, self._tuning.new_world_period * (not is_urgent))
        self._pauses.note_failure(_REGAINING)

    def note_adopted(self, purpose: Purpose, may_improve: bool, is_makeshift: bool) -> None:
        """Notes that a job's plan is in force. One that `is_makeshift` is to be replaced by a search's."""
        self._to_search = purpose if is_makeshift else None
        self._waits, self._to_improve = {True: 0, False: 0}, purpose if may_improve else None

    def note_way_round(self, is_found: bool, is_taken: bool) -> None:
        """Notes what came of a search round a blockage, and so when the next is due."""
        self._avoids_sensed |= is_taken
        if is_found:
            self._pauses.pause(Shortcoming.BLOCKED, PATIENCE.search_period)
        else:
            self._pauses.note_failure(Shortcoming.BLOCKED)

    def note_too_late(self, job: ReplanJob) -> None:
        """Notes that a job's plan could not be used, so that the next starts when its solve will end."""
        seconds = self._tuning.solve_time_markup * (self._progress.monitor.time - float(job.problem.times[0]))
        self._waits[job.was_warm] = math.ceil(seconds / self._progress.mission.dt) + (seconds > 0)

    def _restriction(self, avoids: bool) -> Restriction | None:
        progress = self._progress
        return Restriction.of(progress.mission.robot, self._standing, complex(*progress.position), avoids)

    def change_regions(self) -> None:
        """Builds the solver anew for the mission's present regions, unless they have only moved."""
        if not self.replanner.driver.serves(self._progress.mission):
            kind, options = type(self.replanner), self._options
            self.replanner = kind(self._progress.mission, options.seed, options.method)
