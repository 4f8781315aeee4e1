"""Decides, for a team's mission in progress, which plan is in force, who must stop, and what to solve next.

| what is seen                                            | what follows                                |
|---------------------------------------------------------|---------------------------------------------|
| the plan no longer verifies, or a robot strays from it  | a warm solve, and if that fails a search    |
| a robot is held up, silent or back; the plan runs out   | a search                                    |
| any of these                                            | robots drive on meanwhile where it is safe  |
| a solve is late, and the plan does not verify           | all stop, and its plan is driven later      |
| a search fails, and the plan does not verify            | all stop, and it is retried with a back-off |
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from stl_planner.execution import phases
from stl_planner.execution.job import Explainer, Job, Purpose
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import TIME_TOLERANCE, MissionProgress
from stl_planner.execution.replanner import Failure, Replanner
from stl_planner.execution.reporting import outcome_of
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.execution.team.blockages import Blockages
from stl_planner.execution.team.delays import postponed
from stl_planner.execution.team.holdups import HoldUps
from stl_planner.execution.team.interim import braking_seconds, interim_inputs, robots_to_stop
from stl_planner.execution.team.job import Delayed, SearchJob, TeamJob, TeamReplanner, WarmJob
from stl_planner.execution.team.tuning import TEAM
from stl_planner.logic.term import TRUE
from stl_planner.mission.problem import Commitment, PlanningProblem
from stl_planner.mission.result import Status
from stl_planner.mission.wording import listed
from stl_planner.perception.surroundings import Surroundings
from stl_planner.planning.driver import Effort
from stl_planner.robots.team import Team
from stl_planner.text import joined

Sensors = Mapping[str, Callable[[], np.ndarray]]
"""By a robot's name, what gives the complex points at which it senses something stand."""
_LATE = "the robots wait for a new plan"
_OFF_PLAN = "the plan no longer verifies from where the robots are"


class Need(enum.IntEnum):
    """The solve that is due."""

    NONE = enum.auto()
    WARM = enum.auto()
    SEARCH = enum.auto()


class TeamSupervisor(PlanSupervisor):
    """The controllers track `reference`, a job's plan. `plan` is its last rollout from the measured state."""

    def __init__(
        self,
        progress: MissionProgress,
        options: ExecutionOptions,
        explainer: Explainer | None,
        sensors: Sensors,
    ) -> None:
        super().__init__(progress, options, explainer, Surroundings())
        team = progress.mission.robot
        assert isinstance(team, Team)
        self.team, self._hold_ups = team, HoldUps(team, progress.state)
        self._sensors, self._blockages = sensors, Blockages(team)
        self._jobs.replanner = TeamReplanner(progress.mission, options.seed, options.method)
        self._reference: Plan | None = None
        self._stopped: frozenset[str] = frozenset()
        """The robots that stand until there is a new plan."""
        self._rooms: Mapping[str, float] = {}
        self._unheard: set[str] = set()
        """The robots that have been silent at some time."""
        self._need, self._is_sound, self._checked_at = Need.NONE, False, -math.inf
        self._leads = [each * max(len(team.members) / TEAM.first_lead_robots, 1) for each in TEAM.first_leads]
        """The seconds that are allowed for a search and a warm solve while robots drive."""
        self._standing_lead, self._searched_at = 0.0, -math.inf
        self._job_due = math.inf
        """The time from which the running job is late."""
        self._prefers_delay = False
        """Whether the next search is to try a delay of the last plan first."""
        self._met_at: float | None = None
        self.is_outdated = False
        """Whether the running job is no longer the one that is needed."""

    @property
    def reference(self) -> Plan | None:
        return None if self.plan is None else self._reference

    @property
    def standing(self) -> frozenset[str]:
        """The robots that must stand although there is a plan."""
        return self._stopped.union(self._rooms)

    @property
    def is_at_a_stand(self) -> bool:
        """Whether there is no plan, and all robots have stopped."""
        return self.plan is None and not self.progress.is_moving

    @property
    def status(self) -> ExecutionStatus:
        status, silent = super().status, list(self._rooms)
        if self.is_over:
            return status
        held = self._hold_ups.message(self._time)
        silence = f"{listed(silent)} {'is' if len(silent) == 1 else 'are'} silent" if silent else ""
        if status.state is ExecutionState.EXECUTING and status.code is ErrorCode.NONE and (silence or held):
            status = status._replace(code=ErrorCode.STALE_STATE if silence else ErrorCode.BLOCKED)
        return status._replace(message=joined(silence, held, status.message))

    @property
    def _time(self) -> float:
        return self.progress.monitor.time

    @property
    def _interim(self) -> float:
        """The seconds for which robots may drive on until a search is late, and then take to stop."""
        return self._leads[False] + self.progress.mission.dt / 2 + TEAM.lateness + braking_seconds(self.team)

    def set_silent(self, rooms: Mapping[str, float]) -> None:
        """Takes the silent robots, each with the metres by which its assumed place may be wrong."""
        if changed := rooms.keys() ^ self._rooms.keys():
            self._rooms, self._stopped = rooms, self._stopped | changed
            self._unheard.update(rooms)
            self._note_new_situation()

    def judge(self) -> phases.Outcome | None:
        progress = self.progress
        if self.outcome is not None or (verdict := progress.status()) is Status.UNDECIDED:
            return None
        if verdict is Status.SATISFIED:
            # Success withdraws the plan, so the robots first come to rest on it.
            self._met_at = self._time if self._met_at is None else self._met_at
            has_time = self._time < self._met_at + self._options.tuning.stopping_time
            if has_time and self.plan is not None and progress.is_moving and progress.monitor.steps_left > 0:
                return None
        outcome = outcome_of(progress, verdict is Status.SATISFIED)
        if self._unheard:
            note = f"while silent, {listed(sorted(self._unheard))} counted as standing anywhere on its way"
            outcome = outcome._replace(
                status=outcome.status._replace(message=joined(outcome.status.message, note))
            )
        self._handle(phases.Decided(outcome))
        return outcome

    def watch(self) -> None:
        """Compares each robot with its plan, and verifies that if it is due."""
        reference, progress = self.reference, self.progress
        if self._hold_ups.update(self._time, progress.state, reference, self.standing):
            self._note_new_situation()
        if reference is None:
            return
        if self._time < self._job_due < math.inf:
            # The job counts on what the robots do until then, and that was found safe when it began.
            return
        is_news = self._need is Need.NONE and self._has_trouble(reference)
        period = TEAM.check_period if self._need is Need.NONE else TEAM.check_period / 2
        if is_news or self._time >= self._checked_at + period - TIME_TOLERANCE:
            self.recheck()
        if self._time >= self._job_due and not self._is_sound:
            # The farther they drove on, the less use the late job's plan would be.
            self._handle(phases.PlanLapsed(_LATE))

    def recheck(self, message: str = _OFF_PLAN) -> None:
        driving, reference, progress = self.driving, self.reference, self.progress
        if driving is None or reference is None:
            return
        self._checked_at = self._time
        problem = progress.problem(driving.purpose, reference, is_lenient=True)
        plan = None if problem is None or self._stopped else reference.rejoined(problem)
        if self._is_sound and plan is None and self._time > self._job_due + TEAM.longest_lead / 2:
            # A slow search that could only have bettered the plan must not keep it from being mended.
            self.is_outdated = self._prefers_delay = True
        self._is_sound = plan is not None
        if plan is None:
            self._retries.forget(driving.purpose)
        else:
            self._handle(phases.PlanRenewed(plan))
        is_fine = plan is not None and not self._has_trouble(reference)
        if is_fine and not (self._hold_ups.held or self._rooms):
            return
        # Even a plan that verifies may count on a robot that does not move, as to leave a zone for another.
        stopping = self._who_must_stop(problem or progress.problem(driving.purpose), reference)
        self._stopped |= stopping.difference(self._rooms)
        if not is_fine or self._stopped:
            is_lagging = (
                self._hold_ups.stuck or self._stopped or self._rooms or self._have_closed_in(reference)
            )
            self._need = max(self._need, Need.SEARCH if is_lagging or problem is None else Need.WARM)
        if stopping == self.team.members.keys():
            self._handle(phases.PlanLapsed(message))

    def _who_must_stop(self, problem: PlanningProblem | None, plan: Plan) -> frozenset[str]:
        if problem is None or self.progress.steps_left_of(plan) <= 0:
            return frozenset(self.team.members)
        doubtful = self._hold_ups.held.keys() - self.standing
        return robots_to_stop(self.progress, problem.term, plan, self.standing, doubtful, self._interim)

    def next_job(self, has_replanned: bool = False) -> Job | None:
        progress, driving = self.progress, self.driving
        if self.outcome is not None and not progress.has_best_effort_goals:
            self._handle(phases.NothingLeft())
            return None
        if self._met_at is not None and driving is not None:
            return None
        if driving is not None and self._is_search_due(driving):
            self._need = Need.SEARCH
        purposes = [Purpose.MISSION] * (self.outcome is None)
        if progress.has_best_effort_goals and not isinstance(self.phase, phases.Following):
            purposes.append(Purpose.BEST_EFFORT)
        for purpose in purposes:
            is_served = driving is not None and driving.purpose is purpose and self._need is Need.NONE
            if not is_served and self._retries.is_due(purpose):
                return self._job(purpose)
        if isinstance(self.phase, phases.Holding) and self.phase.reason.code is ErrorCode.NO_PLAN:
            return self._explanation.job(progress)
        return None

    def accept(self, job: Job) -> bool:
        if not isinstance(job, TeamJob):
            return super().accept(job)
        self._job_due = math.inf
        self._solve_time, took = job.solve_time, self._time - float(job.problem.times[0])
        if self.is_over or (job.purpose is Purpose.MISSION and self.outcome is not None):
            return True
        if isinstance(job.outcome, Failure):
            return self._note_failure(job, job.outcome)
        if took > 0 and not (isinstance(job, SearchJob) and job.was_delayed):
            lead = max(TEAM.lead_markup * took, TEAM.lead_decay * self._leads[job.was_warm])
            self._leads[job.was_warm] = min(lead, TEAM.longest_lead)
        if self._take_up(replace(job.outcome, origin=object()), job):
            self._standing_lead = 0.0
            if isinstance(job, SearchJob):
                self._prefers_delay = job.was_delayed and bool(self._hold_ups.held or self._rooms)
            return False
        if job.is_from_rest:
            self._standing_lead = self._options.tuning.solve_time_markup * took
        # A plan that came too late still has the paths and the order that the next one needs.
        self._need, self._prefers_delay = Need.SEARCH, not (isinstance(job, SearchJob) and job.was_delayed)
        self.recheck()
        return True

    def _note_new_situation(self) -> None:
        self._need, self._checked_at, self.is_outdated = Need.SEARCH, -math.inf, True
        self._job_due = math.inf
        self._retries.forget(*Purpose)

    def _error(self, plan: Plan) -> float:
        """The most metres by which a robot is off `plan`."""
        planned = plan.motion.table_at(np.clip([self._time], *plan.motion.times[[0, -1]]))
        return float(np.abs(self.team.positions(planned) - self.team.positions(self.progress.state)).max())

    def _has_trouble(self, plan: Plan) -> bool:
        return (
            bool(self._hold_ups.stuck)
            or self._error(plan) > TEAM.stray_distance
            or self._have_closed_in(plan)
        )

    def _have_closed_in(self, plan: Plan) -> bool:
        """Whether two robots are about to touch that the plan has well apart, as parked ones that drift."""
        planned = plan.motion.table_at(np.clip([self._time], *plan.motion.times[[0, -1]]))[0]
        now, meant = (
            np.abs(each[:, None] - each) for each in map(self.team.positions, (self.progress.state, planned))
        )
        gaps = now - self.team.radii[:, None] - self.team.radii
        return bool(((gaps < TEAM.close_gap) & (meant - now > TEAM.close_gap)).any())

    def _is_search_due(self, driving: phases.Driving) -> bool:
        """Whether a plan that verifies is about to end, or a search may now give more."""
        progress, plan, jobs = self.progress, driving.plan, self._jobs
        seconds = TEAM.renewal_time + self._interim
        if plan.scope.wait is not None:
            is_ending = progress.steps_left_of(plan) * progress.mission.dt < seconds
        else:
            lead = math.ceil((TEAM.renewal_time + self._leads[False]) / progress.mission.dt)
            is_rolling = progress.is_rolling(driving.purpose, plan)
            is_ending = is_rolling and progress.term_to(driving.purpose, plan, True, lead) is None
        is_paused = self._time < self._searched_at + self._options.tuning.new_world_period
        return jobs.has_signal_switched or ((is_ending or jobs.has_world_changed) and not is_paused)

    def _job(self, purpose: Purpose) -> TeamJob | None:
        progress, driving, last = self.progress, self.driving, self._jobs.warm_starts.get(purpose)
        rest = None if last is None or last.scope.wait is not None else progress.problem(purpose, last)
        is_warm = self._need is Need.WARM and driving is not None and driving.purpose is purpose
        if is_warm and last is not None and rest is not None:
            return WarmJob(purpose, *self._posed(rest, is_warm=True), last, is_urgent=False)
        self._jobs.has_signal_switched = self._jobs.has_world_changed = False
        self._searched_at = self._time
        if (problem := progress.problem(purpose)) is None:
            return None
        for name in sorted(self._hold_ups.stuck & self._sensors.keys()):
            self._blockages.add(self._time, name, self._sensors[name](), progress.mission, progress.state)
        # A search that fails is slow, and a running mission's time passes meanwhile.
        effort = Effort.FULL if last is None else Effort.ALL_ROUTES
        return SearchJob(
            purpose,
            *self._posed(problem, is_warm=False),
            effort=Effort.FIRST_ROUTES if self.plan is not None and self._is_sound else effort,
            blockages=self._blockages.points(self._time, progress.state),
            delayed=None if last is None or rest is None else Delayed(last, rest, self._prefers_delay),
            is_urgent=self.is_at_a_stand,
        )

    def _posed(
        self, problem: PlanningProblem, is_warm: bool
    ) -> tuple[Replanner, PlanningProblem, list[dict[str, Commitment]], bool]:
        """The fields of a `TeamJob`. The robots' inputs are fixed for as long as it is likely to take."""
        stands = self.is_at_a_stand
        seconds = self._standing_lead if stands else self._leads[is_warm]
        lead = min(int(problem.times.searchsorted(self._time + seconds - TIME_TOLERANCE)), problem.steps)
        self._job_due = float(problem.times[lead]) + TEAM.lateness
        first, stopping = self.progress.problem_over(TRUE, lead + 1), self.standing | self._hold_ups.stuck
        inputs = interim_inputs(first, self.reference, stopping)
        return (
            self._jobs.replanner,
            problem,
            self._hold_ups.commitments(problem, inputs, lead, self._rooms),
            stands,
        )

    def _take_up(self, found: Plan, job: TeamJob) -> bool:
        """Puts a new plan in force. False if it does not verify from where the robots have got to."""
        progress, purpose = self.progress, job.purpose
        margin = min(found.verdict.robustness, progress.mission.objective.enough)
        progress.goals_for(purpose).adopt(margin)
        self._jobs.warm_starts[purpose] = found
        is_same_world = found.problem.mission is progress.mission
        plan: Plan | None = found
        if self._time > found.start_time or not is_same_world:
            problem = progress.problem(purpose, found, is_lenient=True)
            if problem is None:
                return False
            is_late = job.is_from_rest and self._time > found.start_time + self._standing_lead
            if is_late and (later := postponed(found, problem)) is not None:
                found = plan = later
            else:
                plan = found.rejoined(problem)
        # A plan with no margin at all verifies only from the very state that it was made for.
        if plan is None and not (is_same_world and self._error(found) < TEAM.on_track_distance):
            return False
        self._reference, self._stopped, self._is_sound = found, frozenset(), True
        self._need, self._checked_at = Need.NONE, self._time
        self._hold_ups.restart()
        self._retries.forget(purpose)
        self._handle(phases.PlanFound(purpose, plan or found))
        if purpose is Purpose.MISSION:
            self._explanation.dismiss()
            progress.preferences.adopt(margin, found.scope.dropped)
        return True

    def _note_failure(self, job: TeamJob, failure: Failure) -> bool:
        """True if another job should follow at once."""
        purpose, driving = job.purpose, self.driving
        is_in_force = driving is not None and driving.purpose is purpose
        if is_in_force:
            self.recheck()
            self._need = Need.SEARCH
        is_outdated = job.problem.mission is not self.progress.mission
        if job.was_warm or (not job.has_crashed and self.progress.goals_for(purpose).relax()):
            return True
        if is_in_force and (self._stopped or not self._is_sound):
            self._handle(phases.PlanLapsed(_OFF_PLAN))
        # The steps that were fixed for robots that drive may be all that stood in the way.
        if not is_outdated and (job.is_from_rest or self.plan is not None):
            self._retries.note_failure(purpose)
        elif not is_outdated:
            self._retries.pause(purpose)
        if purpose is Purpose.MISSION:
            self._is_refuted = failure.is_proven and not is_outdated
            code = ErrorCode.SOLVER_FAILED if job.has_crashed else ErrorCode.NO_PLAN
            self._handle(phases.SearchFailed(code, self._explanation.text or failure.message))
        return True
