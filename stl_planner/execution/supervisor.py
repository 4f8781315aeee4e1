"""Decides, for one mission in progress, what to solve next and which plan is in force."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stl_planner.execution import phases
from stl_planner.execution.avoidance.avoiding_planner import AvoidingPlanner
from stl_planner.execution.avoidance.restriction import RestrictedJob
from stl_planner.execution.avoidance.situation import ObstacleMemory
from stl_planner.execution.explanation import Explanation
from stl_planner.execution.final_stop import FinalStop
from stl_planner.execution.job import (
    Explainer,
    ExplanationJob,
    Job,
    Purpose,
    RecoveryJob,
    ReplanJob,
)
from stl_planner.execution.local.window_solver import can_rejoin
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.phases import Finished, Following, Holding, Outcome, Recovering, Violated
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import TIME_TOLERANCE, MissionProgress
from stl_planner.execution.recovery import continued
from stl_planner.execution.replan_jobs import ReplanJobs
from stl_planner.execution.replanner import Failure
from stl_planner.execution.reporting import Figures, RobustnessForecast, outcome_of, status_in
from stl_planner.execution.retries import Retries
from stl_planner.execution.scope import Scope
from stl_planner.execution.status import ErrorCode, ExecutionStatus
from stl_planner.logic.term import TRUE
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Status
from stl_planner.perception.surroundings import Surroundings
from stl_planner.planning.deadline import Deadline


class PlanSupervisor:
    """Turns measurements and the outcomes of jobs into the events of phases.py. Times are mission times."""

    def __init__(
        self,
        progress: MissionProgress,
        options: ExecutionOptions,
        explainer: Explainer | None,
        surroundings: Surroundings,
    ) -> None:
        self.progress, self._surroundings = progress, surroundings
        self.phase: phases.Phase = Holding()
        self._options = options
        self._obstacles = ObstacleMemory(surroundings)
        self._jobs = ReplanJobs(progress, options, self._obstacles.standing)
        self._retries = Retries(progress, options.tuning)
        self._explanation = Explanation(explainer)
        self._forecast = RobustnessForecast(progress, options.tuning.published_steps)
        self._solve_time = math.nan
        self._local: AvoidingPlanner | None = None
        self._final_stop: FinalStop | None = None
        self._switches = progress.monitor.signals.switches
        self._is_refuted = False
        """Whether the last search ended in a proof that there is no plan."""

    @property
    def driving(self) -> phases.Driving | None:
        """The plan in force with its purpose, before or after a violation."""
        activity = self.phase.activity if isinstance(self.phase, Violated) else self.phase
        return activity if isinstance(activity, phases.Driving) else None

    @property
    def plan(self) -> Plan | None:
        """The plan in force. None means that the robot must stop."""
        driving = self.driving
        return None if driving is None else driving.plan

    @property
    def outcome(self) -> Outcome | None:
        """None until the mission is decided or aborted."""
        return self.phase.outcome if isinstance(self.phase, Violated | Finished) else None

    @property
    def is_over(self) -> bool:
        """Whether the mission has ended, and the robot has nothing more to do."""
        return isinstance(self.phase, Finished)

    @property
    def ending(self) -> ExecutionStatus | None:
        """The outcome's status, once no best effort is left to make. A recovery may still follow."""
        if self.outcome is None:
            return None
        is_done = self.is_over or (self.plan is None and not self.progress.has_best_effort_goals)
        return self.outcome.status if is_done else None

    @property
    def is_impossible(self) -> bool:
        """Whether a finite mission that never had a plan is proven to have none, and has been explained."""
        return (
            self._is_refuted
            and self.progress.mission.steps is not None
            and Purpose.MISSION not in self._jobs.warm_starts
            and self.status.code is ErrorCode.NO_PLAN
            and not (self._explanation.is_awaited or self.progress.has_best_effort_goals)
        )

    @property
    def status(self) -> ExecutionStatus:
        notice = None if self._local is None else self._local.notice
        return status_in(self.phase, self.plan, self.progress, notice)

    def figures(self) -> Figures:
        """The numbers to report."""
        robustness = self._forecast.in_phase(self.phase) if self.outcome is None else self.outcome.robustness
        margin = math.nan if self.plan is None else self.plan.verdict.robustness
        return Figures(
            robustness,
            margin,
            self._solve_time,
            self.progress.mission_time,
            self.progress.preferences.reports(),
        )

    def judge(self) -> Outcome | None:
        """Ends the mission if the measured trace has decided it. Gives the outcome if that is new."""
        progress = self.progress
        if self.outcome is not None or (verdict := progress.status()) is Status.UNDECIDED:
            return None
        if verdict is Status.SATISFIED:
            self._final_stop = self._final_stop or FinalStop(progress, self.plan, self._options.tuning)
            if not self._final_stop.is_over(self.plan):
                return None
        outcome = outcome_of(progress, verdict is Status.SATISFIED)
        self._handle(phases.Decided(outcome))
        return outcome

    def abort(self, cause: str) -> None:
        """Ends the mission without a verdict, unless it has one."""
        self._handle(phases.Aborted(cause))

    def change_world(self, mission: Mission) -> None:
        """Goes on with a mission that differs only in its regions or its map."""
        old = self.progress.mission
        self.progress.change_world(mission)
        if mission.regions != old.regions or (mission.map is None) != (old.map is None):
            self._jobs.change_regions()
            self._explanation.ask_again()
            self._is_refuted = False
        else:
            # A map may change every second, and an explanation takes longer than that.
            self._explanation.discard()
        self._retries.forget(*Purpose)
        self._jobs.has_world_changed |= self.plan is not None and self.plan.scope != Scope()
        self._forecast.expire()
        self.recheck("the world has changed, and the plan no longer verifies")

    @property
    def has_signal_switched(self) -> bool:
        """Whether a condition on signals has changed its truth since `follow_signals`."""
        return self._switches != self.progress.monitor.signals.switches

    def follow_signals(self) -> None:
        """Lets plans go by the values that the signals have now, where those make any difference."""
        mission, signals = self.progress.mission, self.progress.monitor.signals
        is_new = signals.differ_from(mission.signals)
        if is_new or self.has_signal_switched:
            self._jobs.has_signal_switched |= self.has_signal_switched
            self._jobs.has_world_changed, self._switches = True, signals.switches
            self._retries.forget(*Purpose)
            self._explanation.discard()
        if is_new:
            self.progress.change_world(mission)
            self.recheck("a signal has changed, and the plan no longer verifies")

    def withdraw(self) -> None:
        """Takes the plan out of force. It still serves as a warm start."""
        if self.driving is not None:
            self._handle(phases.Withdrawn())
            self._retries.forget(*Purpose)

    def replan(self) -> bool:
        """The fast replan, which also takes up a plan again that had lapsed.

        True if it gave a plan, or found that the robot must wait for an obstacle.
        """
        local, driving = self._local, self.driving
        if local is None or self.is_over or (local.purpose is Purpose.MISSION and self.outcome is not None):
            return False
        if driving is not None and driving.purpose is not local.purpose:
            return False
        plan = self._replanned(local)
        if plan is not None:
            self._handle(phases.PlanFound(local.purpose, plan))
        return plan is not None or self._waits_for(local)

    def recheck(self, message: str = "the plan no longer verifies from where the robot is") -> None:
        """Restarts the plan in force from the robot, or reports `message` if it fails to verify there."""
        driving = self.driving
        if driving is None:
            return
        plan = self._restarted(driving.plan, driving.purpose, self._local)
        if plan is None:
            self._retries.forget(driving.purpose)
        self._handle(phases.PlanLapsed(message) if plan is None else phases.PlanRenewed(plan))
        if plan is None and self._local is not None and self._local.purpose is driving.purpose:
            self._waits_for(self._local)

    def next_job(self, has_replanned: bool = False) -> Job | None:
        """The first that is due of a recovery, a replan, a best effort and an explanation, or None.

        If the robot `has_replanned` just now, its plan needs no job but to make it better or longer.
        """
        progress, is_due = self.progress, self._retries.is_due
        is_waiting = self.plan is None and self._local is not None and self._local.purpose is Purpose.MISSION
        if has_replanned and (isinstance(self.phase, Following) or is_waiting):
            return self._background_job()
        if isinstance(self.driving, Recovering):
            self.recheck()
            if self.driving is not None:
                return None
        if not has_replanned and self.plan is not None and self.plan.scope.wait is not None:
            # Only a search gives such a plan, so one that no window can rejoin is kept while it verifies.
            self.recheck()
            if (driving := self.driving) is not None:
                return self._jobs.beside(driving.plan, driving.purpose, None)
        is_decided = self.outcome is not None
        # Entering a region's margin decides the mission, so until then only the map's needs a look.
        if (is_decided or progress.mission.map is not None) and progress.is_in_margin():
            job = RecoveryJob(
                self._jobs.replanner, progress.problem_over(TRUE, 1), progress.safety_condition()
            )
            return job if is_due(Purpose.RECOVERY) else None
        if is_decided and not progress.has_best_effort_goals:
            self._handle(phases.NothingLeft())
            return None
        if not is_decided and is_due(Purpose.MISSION):
            return self._jobs.replan(Purpose.MISSION, is_urgent=not has_replanned)
        if isinstance(self.phase, Following):
            return None
        if has_replanned:
            return self._background_job()
        if progress.has_best_effort_goals and is_due(Purpose.BEST_EFFORT):
            return self._jobs.replan(Purpose.BEST_EFFORT)
        if isinstance(self.phase, Holding) and self.phase.reason.code is ErrorCode.NO_PLAN:
            return self._explanation.job(progress)
        return None

    def accept(self, job: Job) -> bool:
        """Takes up a job's outcome. True if another job should follow at once."""
        if isinstance(job, ExplanationJob):
            self._explanation.accept(job)
            if self._explanation.text:
                self._handle(phases.Explained(self._explanation.text))
            return True
        assert isinstance(job, ReplanJob | RecoveryJob)
        self._solve_time = job.solve_time
        if self.is_over or (job.purpose is Purpose.MISSION and self.outcome is not None):
            return True
        if isinstance(job, RestrictedJob) and job.is_way_round:
            return self._accept_way_round(job)
        if self._is_needless(job):
            return False
        if isinstance(job.outcome, Failure):
            return self._accept_failure(job, job.outcome.message)
        if self._adopt(replace(job.outcome, origin=object()), job.purpose):
            may_improve = job.outcome.may_improve and job.is_urgent
            self._jobs.note_adopted(job.purpose, may_improve, self._is_makeshift(job, job.outcome))
            return may_improve
        if job.is_urgent and isinstance(job, ReplanJob):
            self._jobs.note_too_late(job)
        return job.is_urgent

    def _is_needless(self, job: Job) -> bool:
        """Whether a search beside a plan with signals or preferences has brought less than that plan has."""
        driving, shortcoming = self.driving, self._local and self._local.latest.shortcoming
        if driving is None or driving.purpose is not job.purpose:
            return False
        if isinstance(job.outcome, Failure):
            return driving.plan.scope.wait is not None
        is_sound = not job.is_urgent and shortcoming is None
        is_less = job.outcome.scope.is_less_than(driving.plan.scope)
        return is_less and (is_sound or job.outcome.scope.wait is not None)

    def _handle(self, event: phases.Event) -> None:
        self.phase = phases.transition(self.phase, event)

    def _background_job(self) -> Job | None:
        local = self._local
        if local is None or self._final_stop or not self._retries.is_due(local.purpose):
            return None
        return self._jobs.beside(self.plan or local.global_plan, local.purpose, local.latest.shortcoming)

    def _waits_for(self, local: AvoidingPlanner) -> bool:
        """For a fast replan without a plan: stops the robot and gives True, if an obstacle is the cause."""
        if local.latest.notice is not None:
            self._handle(phases.Blocked(local.latest.notice.message))
        return local.latest.notice is not None

    def _adopt(self, found: Plan, purpose: Purpose) -> bool:
        """Puts a new plan in force. False if it does not verify from where the robot has got to meanwhile."""
        self._retries.forget(purpose)
        self._jobs.warm_starts[purpose] = found
        local, margin = None, min(found.verdict.robustness, self.progress.mission.objective.enough)
        if purpose is not Purpose.RECOVERY:
            self.progress.goals_for(purpose).adopt(margin)
            is_kept = self._jobs.replanner.is_anytime or found.scope.wait is not None
            follows = is_kept and can_rejoin(self.progress.mission)
            if follows or self._surroundings.is_sensing:
                local = AvoidingPlanner(self.progress, self._obstacles, purpose, found, follows)
        plan = self._restarted(found, purpose, local)
        # A plan that must wait for an obstacle is taken up, unless the robot can follow the one that it has.
        may_wait = local is not None and (self.plan is None or not local.follows)
        if plan is None and not (local is not None and may_wait and self._waits_for(local)):
            self.recheck()
            return False
        self._local = local
        if plan is not None:
            self._handle(phases.PlanFound(purpose, plan))
        if purpose is Purpose.MISSION:
            self._explanation.dismiss()
            self.progress.preferences.adopt(margin, found.scope.dropped)
        return True

    def _is_makeshift(self, job: Job, found: Plan) -> bool:
        """Whether a new plan lacks brisk manners: it was only mended, or hurries for a soft deadline."""
        if self._local is None or not self._local.follows or not self.progress.mission.is_brisk:
            return False
        goals = self.progress.goals_for(job.purpose)
        return job.was_warm or (found.is_hurried and goals.has_soft_deadlines and goals.ease())

    def _accept_way_round(self, job: RestrictedJob) -> bool:
        """Takes it if that is better than waiting. A failure is no failure of the mission."""
        notice = None if self._local is None else self._local.why_go_round(job.outcome)
        self._jobs.note_way_round(is_found=isinstance(job.outcome, Plan), is_taken=notice is not None)
        if (
            notice
            and isinstance(job.outcome, Plan)
            and self._adopt(replace(job.outcome, origin=object()), job.purpose)
        ):
            assert self._local is not None
            self._local.note_way_round(notice)
            self._jobs.note_adopted(job.purpose, may_improve=False, is_makeshift=False)
        return False

    def _accept_failure(self, job: ReplanJob | RecoveryJob, message: str) -> bool:
        """True if another job should follow at once."""
        purpose = job.purpose
        self.recheck()
        if isinstance(job, ReplanJob) and not job.has_crashed and self.progress.goals_for(purpose).relax():
            return True
        is_outdated = job.problem.mission is not self.progress.mission
        if not is_outdated:
            self._retries.note_failure(purpose)
        if purpose is Purpose.RECOVERY:
            self._handle(phases.RecoveryFailed(message))
        elif purpose is Purpose.MISSION and job.has_crashed:
            self._handle(phases.SearchFailed(ErrorCode.SOLVER_FAILED, message))
        elif purpose is Purpose.MISSION:
            self._is_refuted = isinstance(job.outcome, Failure) and job.outcome.is_proven and not is_outdated
            self._handle(phases.SearchFailed(ErrorCode.NO_PLAN, self._explanation.text or message))
        return purpose is Purpose.MISSION or is_outdated

    def _restarted(self, plan: Plan, purpose: Purpose, local: AvoidingPlanner | None) -> Plan | None:
        """`plan` as it goes on from the robot's present state, or None if it does not verify from there."""
        progress, tuning = self.progress, self._options.tuning
        is_same_world = plan.problem.mission is progress.mission
        age = progress.monitor.time - plan.start_time
        if local is not None and purpose is not Purpose.RECOVERY and self._surroundings.is_sensing:
            avoiding = self._replanned(local)
            if avoiding is not None or local.latest.notice is not None:
                return avoiding
        if age == 0 and is_same_world:
            return plan
        if purpose is Purpose.RECOVERY:
            steps = progress.steps_left_of(plan)
            if steps <= 0:
                return None
            return continued(plan, progress.problem_over(TRUE, steps), progress.safety_condition())
        if local is not None and local.follows:
            restarted = self._replanned(local)
        else:
            # The targets may ask for more than the mission does, and that is no reason to stop.
            problem = progress.problem(purpose, plan, is_lenient=True)
            restarted = None if problem is None else plan.rejoined(problem)
        if restarted is not None or progress.steps_left_of(plan) <= 0:
            return restarted
        # A plan with no margin at all verifies only from the very state that it was made for.
        grace = min(tuning.grace_periods * self._options.replan_period, tuning.grace_time)
        is_recent = is_same_world and age <= grace + TIME_TOLERANCE
        return plan if is_recent and self._tracking_error(plan) < tuning.on_track_error else None

    def _replanned(self, local: AvoidingPlanner) -> Plan | None:
        clock = Deadline()
        plan = local.replan()
        if plan is not None:
            self._jobs.warm_starts[local.purpose], self._solve_time = plan, clock.elapsed
        return plan

    def _tracking_error(self, plan: Plan) -> float:
        """The largest difference between a measured state and the plan's, in that state's unit."""
        time, state = min(self.progress.monitor.time, plan.motion.times[-1]), self.progress.state
        planned = plan.motion.table_at(np.array([time]))[0]
        return float(np.abs(planned[: len(state)] - state).max())
