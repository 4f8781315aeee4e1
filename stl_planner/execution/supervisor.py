"""Decides, for one mission in progress, what to solve next and which plan is in force."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stl_planner.execution.job import Job, Purpose
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.recovery import continued
from stl_planner.execution.replanner import Failure, Plan, Replanner
from stl_planner.execution.retries import Retries
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus
from stl_planner.logic.term import TRUE
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Status

Explainer = Callable[[Mission, Callable[[], bool]], str]
"""Says why a mission has no plan. Its second argument tells it when to give up."""

_ON_TRACK = 0.03
_GRACE = 0.5
"""The most seconds for which a robot that is on track may follow a plan that was verified before."""
_AIM_DEPTH = 0.8
_PLANNING = ExecutionStatus(ExecutionState.PLANNING)
_TIME_IS_UP = ExecutionStatus(
    ExecutionState.WAITING, message="the time is up, and the next state decides the mission"
)


class PlanSupervisor:
    """`plan` is in force, and None means that the robot must stop. Times are the mission's."""

    def __init__(self, run: MissionProgress, settings: ExecutionOptions, explainer: Explainer | None) -> None:
        self.run, self._settings, self._explainer = run, settings, explainer
        self.plan: Plan | None = None
        self.purpose = Purpose.MISSION
        self.ending: ExecutionStatus | None = None
        """Set once the measured trace has decided the mission."""
        self.is_over = False
        """Whether it has ended, and the robot has nothing more to do."""
        self.solve_time = self._robustness = math.nan
        self._robustness_step = -1
        self._replanner = Replanner(run.mission, settings.seed, settings.method)
        self._warm: dict[Purpose, Plan] = {}
        self._retries = Retries(run)
        self._trouble = _PLANNING
        self._has_planned = False
        self._explanation: str | None = None

    @property
    def execution_status(self) -> ExecutionStatus:
        if self.plan is None:
            return self.ending or (_TIME_IS_UP if self.run.monitor.steps_left <= 0 else self._trouble)
        if self.purpose is Purpose.MISSION:
            touch = self.run.map_touch()
            return ExecutionStatus(
                ExecutionState.EXECUTING, message=touch and f"{touch}, so the mission cannot succeed"
            )
        if self.purpose is Purpose.BEST_EFFORT:
            _, code, cause = self.ending or self._trouble
            return ExecutionStatus(
                ExecutionState.BEST_EFFORT, code, f"best effort, without deadlines: {cause}"
            )
        if self.ending is not None:
            return self.ending._replace(message=f"{self.ending.message}; driving out of the margin")
        return ExecutionStatus(
            ExecutionState.RECOVERING, ErrorCode.IN_MARGIN, "driving out of an obstacle's margin"
        )

    def figures(self) -> tuple[float, float, float, float]:
        """A report's robustness, margin, solve time and mission time."""
        monitor, plan = self.run.monitor, self.plan
        if self.ending is None:
            if plan is None or self.purpose is not Purpose.MISSION:
                self._robustness, self._robustness_step = math.nan, -1
            # It takes the whole history, so it is worked out only once a step.
            elif self._robustness_step != monitor.step and plan.problem.times[1] > monitor.time:
                self._robustness, self._robustness_step = (
                    monitor.robustness(plan.verdict.monitor),
                    monitor.step,
                )
        margin = math.nan if plan is None else plan.verdict.robustness
        return self._robustness, margin, self.solve_time, self.run.mission_time

    def judge(self) -> bool:
        """Ends the mission if the measured trace has decided it. True if that happened just now."""
        if self.ending is not None or (status := self.run.status()) is Status.UNDECIDED:
            return False
        if status is Status.SATISFIED:
            self.ending = ExecutionStatus(
                ExecutionState.SUCCEEDED, message="the measured trace satisfies the spec"
            )
            self.plan, self.is_over = None, True
        else:
            self.ending = ExecutionStatus(ExecutionState.VIOLATED, ErrorCode.SPEC_VIOLATED, self.run.breach())
            if self.purpose is Purpose.MISSION:
                self.plan = None
        # What never came counts against the verdict that was reached, so the figure has the verdict's sign.
        self._robustness = self.run.monitor.robustness(unknown=-math.inf if self.is_over else math.inf)
        return True

    def abort(self, cause: str) -> None:
        """Ends the mission without a verdict, unless it has one."""
        self.plan, self.is_over = None, True
        if self.ending is None:
            self.ending, self._robustness = (
                ExecutionStatus(ExecutionState.STOPPED, ErrorCode.SOLVER_FAILED, cause),
                math.nan,
            )

    def change_world(self, mission: Mission) -> None:
        old = self.run.mission
        if mission.regions != old.regions or (mission.map is None) != (old.map is None):
            self._replanner = Replanner(mission, self._settings.seed, self._settings.method)
            self._explanation = None
        elif self._explanation:
            # A map may change every second, and an explanation takes longer than that.
            self._explanation = ""
        self.run.change_world(mission)
        self._retries.forget(*Purpose)
        self._robustness_step = -1
        self.recheck("the world has changed, and the plan no longer verifies")

    def withdraw(self) -> None:
        """Takes the plan out of force. It still serves as a warm start."""
        if self.plan is not None:
            self.plan, self._trouble = None, _PLANNING
            self._retries.forget(*Purpose)

    def recheck(self, complaint: str = "the plan no longer verifies from where the robot is") -> None:
        """Restarts the plan in force from the robot, or withdraws it if it no longer verifies from there."""
        if self.plan is None:
            return
        self.plan = self._from_here(self.plan, self.purpose)
        if self.plan is None:
            self._retries.forget(self.purpose)
            if self.purpose is Purpose.MISSION:
                self._trouble = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.PLAN_INVALID, complaint)

    def next_job(self) -> Job | None:
        """None if nothing is worth solving now."""
        run = self.run
        if self.purpose is Purpose.ESCAPE:
            self.recheck()
            if self.plan is not None:
                return None
        if self.ending is not None or run.mission.map is not None:
            condition = run.margin_entered()
            if condition is not None:
                problem = run.problem_over(TRUE, 1)
                job = Job(Purpose.ESCAPE, self._replanner, problem, problem, condition=condition)
                return job if self._retries.is_due(Purpose.ESCAPE) else None
        has_best_effort_goals = run.best_effort_goals is not None and not run.best_effort_goals.is_done
        if self.ending is not None and not has_best_effort_goals:
            self.plan, self.is_over = None, True
            return None
        if self.ending is None:
            if self._retries.is_due(Purpose.MISSION):
                return self._planning(Purpose.MISSION)
            if self.plan is not None and self.purpose is Purpose.MISSION:
                return None
        if has_best_effort_goals and self._retries.is_due(Purpose.BEST_EFFORT):
            return self._planning(Purpose.BEST_EFFORT)
        return self._explaining()

    def accept(self, job: Job) -> bool:
        """Takes up a job's outcome. True if another job should follow at once."""
        outcome, purpose = job.outcome, job.purpose
        if purpose is Purpose.EXPLAIN:
            self._explanation = (
                outcome.message if isinstance(outcome, Failure) and not job.has_crashed else ""
            )
            if self._explanation and self._trouble.code is ErrorCode.NO_PLAN:
                self._trouble = self._trouble._replace(message=self._explanation)
            return True
        self.solve_time = job.solve_time
        if self.is_over or (purpose is Purpose.MISSION and self.ending is not None):
            return True
        if isinstance(outcome, Failure):
            return self._fail(job, outcome)
        self._retries.forget(purpose)
        self._warm[purpose] = outcome
        if purpose is not Purpose.ESCAPE:
            margin = min(outcome.verdict.robustness, self.run.mission.objective.enough)
            self.run.goals_for(purpose is Purpose.BEST_EFFORT).adopt(_AIM_DEPTH * margin)
        # The robot has moved on during the solve, so the plan is restarted from where it is now.
        plan = self._from_here(outcome, purpose)
        if plan is None:
            self.recheck()
            return True
        self.plan, self.purpose = plan, purpose
        self._has_planned |= purpose is Purpose.MISSION
        if purpose is not Purpose.BEST_EFFORT:
            self._trouble = _PLANNING
        return False

    def _planning(self, purpose: Purpose) -> Job | None:
        best_effort, previous = purpose is Purpose.BEST_EFFORT, self._warm.get(purpose)
        fresh = self.run.problem(best_effort)
        if fresh is None:
            return None
        warm = None if previous is None else self.run.problem(best_effort, previous)
        return Job(purpose, self._replanner, warm or fresh, fresh, previous if warm else None)

    def _explaining(self) -> Job | None:
        """Only a mission that never had a plan is explained: the explainer knows nothing of the past."""
        explainer, run = self._explainer, self.run
        if (
            explainer is None
            or self._explanation is not None
            or self._has_planned
            or run.mission.steps is None
        ):
            return None
        if self.plan is not None or self.ending is not None or self._trouble.code is not ErrorCode.NO_PLAN:
            return None
        problem, mission = run.problem_over(TRUE, 1), run.mission_from_here()
        return Job(
            Purpose.EXPLAIN, self._replanner, problem, problem, explain=lambda stop: explainer(mission, stop)
        )

    def _fail(self, job: Job, failure: Failure) -> bool:
        run, purpose = self.run, job.purpose
        self.recheck()
        may_relent = purpose is not Purpose.ESCAPE and not job.has_crashed
        if may_relent and run.goals_for(purpose is Purpose.BEST_EFFORT).relent():
            return True
        is_outdated = job.problem.mission is not run.mission
        if not is_outdated:
            self._retries.note_failure(purpose)
        if purpose is Purpose.ESCAPE:
            self.plan, self._trouble = (
                None,
                ExecutionStatus(ExecutionState.STOPPED, ErrorCode.IN_MARGIN, failure.message),
            )
        elif purpose is Purpose.MISSION and job.has_crashed:
            self._trouble = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.SOLVER_FAILED, failure.message)
        elif purpose is Purpose.MISSION:
            cause = failure.message if self._has_planned else self._explanation or failure.message
            self._trouble = ExecutionStatus(ExecutionState.STOPPED, ErrorCode.NO_PLAN, cause)
        return purpose is Purpose.MISSION or is_outdated

    def _from_here(self, plan: Plan, purpose: Purpose) -> Plan | None:
        run = self.run
        is_same_world, age = plan.problem.mission is run.mission, run.monitor.time - plan.problem.times[0]
        if age == 0 and is_same_world:
            return plan
        if purpose is Purpose.ESCAPE:
            steps = round(plan.problem.times[-1] / run.mission.dt) - run.monitor.step
            return continued(plan, run.problem_over(TRUE, steps), run.forbidden()) if steps > 0 else None
        # The aim may ask for more than the mission does, and that is no reason to stop.
        problem = run.problem(purpose is Purpose.BEST_EFFORT, plan, is_lenient=True)
        if problem is None:
            return None
        # A plan with no margin at all verifies only from the very state that it was made for.
        is_recent = is_same_world and age <= min(2 * self._settings.replan_period, _GRACE) + 1e-6
        return plan.rejoined(problem) or (plan if is_recent and self._miss(plan) < _ON_TRACK else None)

    def _miss(self, plan: Plan) -> float:
        planned = plan.motion.table_at(np.array([min(self.run.monitor.time, plan.problem.times[-1])]))[0]
        return float(np.abs(planned[: len(self.run.state)] - self.run.state).max())
