"""Decides, for one mission in progress, what to solve next and which plan is in force."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stl_planner.logic.term import TRUE
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Status
from stl_planner.robots.robot import Robot
from stl_planner.runtime.job import Job, Purpose
from stl_planner.runtime.replanner import Failure, Plan, Replanner
from stl_planner.runtime.reports import Code, State
from stl_planner.runtime.run import Run
from stl_planner.runtime.settings import Settings

Explainer = Callable[[Mission, Callable[[], bool]], str]
"""Says why a mission has no plan. Its second argument tells it when to give up."""

_FIRST_RETRY, _LAST_RETRY = 0.5, 8.0
_MOVED = 0.3
_ON_TRACK = 0.03
_AIM_DEPTH = 0.8


class Standing(NamedTuple):
    state: State
    code: Code = Code.NONE
    message: str = ""


class Pilot:
    """`plan` is in force, and None means that the robot must stop. Times are the mission's."""

    def __init__(self, run: Run, settings: Settings, explainer: Explainer | None) -> None:
        self.run, self._settings, self._explainer = run, settings, explainer
        self.plan: Plan | None = None
        self.purpose = Purpose.MISSION
        self.ending: Standing | None = None
        """Set once the measured trace has decided the mission."""
        self.is_over = False
        """Whether it has ended, and the robot has nothing more to do."""
        self.solve_time = self._final_robustness = math.nan
        self._replanner = Replanner(run.mission, settings.seed)
        self._warm: dict[Purpose, Plan] = {}
        self._trouble = Standing(State.PLANNING)
        self._failures: dict[Purpose, _Retry] = {}
        self._has_planned = self._must_explain = self._is_explained = False

    @property
    def standing(self) -> Standing:
        if self.plan is None:
            return self.ending or self._trouble
        if self.purpose is Purpose.MISSION:
            return Standing(State.EXECUTING)
        if self.purpose is Purpose.BEST_EFFORT:
            _, code, cause = self.ending or self._trouble
            return Standing(State.BEST_EFFORT, code, f"best effort, without deadlines: {cause}")
        if self.ending is not None:
            return self.ending._replace(message=f"{self.ending.message}; driving out of the margin")
        return Standing(State.RECOVERING, Code.IN_MARGIN, "driving out of an obstacle's margin")

    def figures(self) -> tuple[float, float, float, float]:
        """The whole mission's robustness, the plan's margin, the last solve's seconds, and the mission's time."""
        ledger, plan = self.run.ledger, self.plan
        margin = math.nan if plan is None else plan.verdict.robustness
        robustness = self._final_robustness
        if self.ending is None:
            is_current = plan and self.purpose is Purpose.MISSION and plan.task.times[1] > ledger.time
            robustness = ledger.robustness(plan.verdict.monitor) if plan and is_current else math.nan
        return robustness, margin, self.solve_time, ledger.time

    def judge(self) -> bool:
        """Ends the mission if the measured trace has decided it. True if that happened just now."""
        if self.ending is not None or (status := self.run.status()) is Status.UNDECIDED:
            return False
        if status is Status.SATISFIED:
            self.ending = Standing(State.SUCCEEDED, message="the measured trace satisfies the spec")
        else:
            clauses = " and ".join(f"`{text}`" for text in self.run.broken_clauses())
            touch = self.run.ledger.touched_map_at
            cause = (
                f"{clauses} was violated"
                if clauses
                else f"the robot touched the map's obstacles at {touch:.1f} s"
            )
            self.ending = Standing(State.VIOLATED, Code.SPEC_VIOLATED, cause)
        # What never came counts for the verdict that was reached, so the figure has the verdict's sign.
        self._final_robustness = self.run.ledger.robustness(
            unknown=-math.inf if status is Status.SATISFIED else math.inf
        )
        if self.purpose is Purpose.MISSION or status is Status.SATISFIED:
            self.plan = None
        return True

    def change_world(self, mission: Mission) -> None:
        if mission.regions != self.run.mission.regions or (mission.map is None) != (
            self.run.mission.map is None
        ):
            self._replanner = Replanner(mission, self._settings.seed)
        self.run.change_world(mission)
        self._failures.clear()
        self.recheck("the world has changed, and the plan no longer verifies")

    def withdraw(self) -> None:
        """Takes the plan out of force. It still serves as a warm start."""
        self.plan, self._trouble = None, Standing(State.PLANNING)

    def recheck(self, complaint: str = "the plan no longer verifies from where the robot is") -> None:
        """Restarts the plan in force from the robot, or withdraws it if it no longer verifies from there."""
        if self.plan is not None:
            self.plan = self._from_here(self.plan, self.purpose)
            if self.plan is None and self.purpose is Purpose.MISSION:
                self._trouble = Standing(State.STOPPED, Code.PLAN_INVALID, complaint)

    def next_job(self) -> Job | None:
        run, purpose = self.run, self._wanted()
        if purpose is None:
            self.plan, self.is_over = None, True
            return None
        if self._must_explain and self._explainer is not None and self.plan is None:
            self._must_explain = False
            return self._explanation(self._explainer)
        if purpose is Purpose.MISSION and not self._is_due(purpose) and run.salvage is not None:
            purpose = Purpose.BEST_EFFORT
        if not self._is_due(purpose):
            return None
        if purpose is Purpose.ESCAPE:
            task = run.task_over(TRUE, 1)
            return Job(purpose, self._replanner, task, task, condition=run.margin_entered())
        best_effort, previous = purpose is Purpose.BEST_EFFORT, self._warm.get(purpose)
        fresh, warm = run.task(best_effort), run.task(best_effort, previous) if previous else None
        if fresh is None:
            return None
        return Job(purpose, self._replanner, warm or fresh, fresh, previous if warm else None)

    def accept(self, job: Job) -> bool:
        """Takes up a job's outcome. True if another job should follow at once."""
        outcome, purpose = job.outcome, job.purpose
        if purpose is Purpose.EXPLAIN:
            if (
                isinstance(outcome, Failure)
                and outcome.message
                and not self._has_planned
                and not job.has_crashed
            ):
                self._trouble, self._is_explained = self._trouble._replace(message=outcome.message), True
            return True
        self.solve_time = job.solve_time
        if purpose is Purpose.MISSION and self.ending is not None:
            return True
        if isinstance(outcome, Failure):
            return self._fail(job, outcome)
        self._failures.pop(purpose, None)
        self._warm[purpose] = outcome
        # The robot has moved on during the solve, so the plan is restarted from where it is now.
        plan = self._from_here(outcome, purpose)
        if plan is None:
            self.recheck()
            return True
        self.plan, self.purpose = plan, purpose
        if purpose is not Purpose.ESCAPE:
            self._has_planned |= purpose is Purpose.MISSION
            margin = min(plan.verdict.robustness, plan.task.mission.objective.enough)
            self.run.agenda_for(purpose is Purpose.BEST_EFFORT).depth = _AIM_DEPTH * margin
        return False

    def _wanted(self) -> Purpose | None:
        if self.ending is not None and self.ending.state is State.SUCCEEDED:
            return None
        if (
            self.ending is not None or self.run.mission.map is not None
        ) and self.run.margin_entered() is not None:
            return Purpose.ESCAPE
        if self.ending is None:
            return Purpose.MISSION
        return Purpose.BEST_EFFORT if self.run.salvage is not None and not self.run.salvage.is_done else None

    def _is_due(self, purpose: Purpose) -> bool:
        retry = self._failures.get(purpose)
        if retry is None:
            return True
        waited = self.run.ledger.time - retry.failed_at
        moved = np.linalg.norm((self.run.state - retry.state)[self.run.mission.robot.position])
        return waited >= retry.wait or (waited >= _FIRST_RETRY and bool(moved > _MOVED))

    def _fail(self, job: Job, failure: Failure) -> bool:
        run, purpose = self.run, job.purpose
        if purpose is not Purpose.ESCAPE and run.agenda_for(purpose is Purpose.BEST_EFFORT).relent():
            return True
        before = self._failures.get(purpose)
        wait = _FIRST_RETRY if before is None else min(2 * before.wait, _LAST_RETRY)
        self._failures[purpose] = _Retry(run.ledger.time, wait, run.state.copy())
        self.recheck()
        if purpose is Purpose.ESCAPE:
            self.plan, self._trouble = None, Standing(State.STOPPED, Code.IN_MARGIN, failure.message)
        elif purpose is Purpose.MISSION and not (self._is_explained and not self._has_planned):
            code = Code.SOLVER_FAILED if job.has_crashed else Code.NO_PLAN
            self._trouble = Standing(State.STOPPED, code, failure.message)
            self._must_explain = before is None and not self._has_planned and run.mission.steps is not None
        return purpose is Purpose.MISSION

    def _from_here(self, plan: Plan, purpose: Purpose) -> Plan | None:
        run = self.run
        is_same_world = plan.task.mission is run.mission
        if plan.task.times[0] == run.ledger.time and is_same_world:
            return plan
        if purpose is Purpose.ESCAPE:
            is_current = (
                is_same_world and run.ledger.time < plan.task.times[-1] and run.margin_entered() is not None
            )
            return plan if is_current and self._miss(plan) < 3 * _ON_TRACK else None
        task = run.task(purpose is Purpose.BEST_EFFORT, plan)
        rejoined = None if task is None else plan.rejoined(task)
        is_recent = run.ledger.time - plan.task.times[0] <= 2 * self._settings.replan_period
        # A plan with no margin at all verifies only from the very state that it was made for.
        return rejoined or (plan if is_same_world and is_recent and self._miss(plan) < _ON_TRACK else None)

    def _miss(self, plan: Plan) -> float:
        planned = plan.motion.table_at(np.array([min(self.run.ledger.time, plan.task.times[-1])]))[0]
        return float(np.abs(planned[: len(self.run.state)] - self.run.state).max())

    def _explanation(self, explainer: Explainer) -> Job:
        mission, task = self.run.mission, self.run.task_over(TRUE, 1)
        robot = mission.robot
        start = dict(
            zip(
                robot.model.states,
                np.clip(task.start, *[b[: len(task.start)] for b in robot.bounds]),
                strict=True,
            )
        )
        moved = Robot(
            robot.model, start=start, limits=robot.limits, radius=robot.radius, integrator=robot.integrator
        )
        job = Job(Purpose.EXPLAIN, self._replanner, task, task)
        return replace(job, explain=lambda cancelled: explainer(mission.replace(robot=moved), cancelled))


class _Retry(NamedTuple):
    failed_at: float
    wait: float
    state: np.ndarray
