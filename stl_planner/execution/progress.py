"""One mission in progress: its history, its aims, and the planning task that follows from them."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.goals import BestEffortGoals, GoalTracker
from stl_planner.execution.horizon import foresight, plan_length, window_of, within
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.recovery import clearance, forbidden_now
from stl_planner.execution.replanner import Plan
from stl_planner.logic.term import FALSE, TRUE, Term, all_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Status
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.robots.robot import Robot

_SHORTEST_STEP = 1e-4
_GAP_STEPS = 200


class MissionProgress:
    """The mission's clock starts with the first state, at `started` on the loop's time."""

    def __init__(
        self, mission: Mission, settings: ExecutionOptions, started: float, variables: Floats
    ) -> None:
        self.started, self._settings = started, settings
        self._skipped = 0.0
        self.monitor = OnlineMonitor(mission, variables)
        self.goals = GoalTracker(mission, self.monitor.left, is_endless=mission.steps is None)
        self.best_effort_goals = BestEffortGoals(mission) if settings.when_lost == "best_effort" else None
        self.window = window_of(mission)

    @property
    def mission(self) -> Mission:
        return self.monitor.mission

    @property
    def state(self) -> Floats:
        return self.monitor.variables[: len(self.mission.robot.model.states)]

    @property
    def place(self) -> Floats:
        return self.state[self.mission.robot.position]

    @property
    def mission_time(self) -> float:
        return self.monitor.time + self._skipped

    def observe(self, time: float, variables: Floats, jumped: bool) -> None:
        elapsed, dt = time - self.started - self._skipped, self.mission.dt
        # Once a gap has outlasted every deadline, the rest of it would only hold up the loop.
        surplus = (elapsed - self.monitor.time) // dt - _GAP_STEPS
        if surplus > 0 and (surplus := surplus - (self.mission.steps or 2 * self.mission.term.reach)) > 0:
            elapsed, self._skipped = elapsed - surplus * dt, self._skipped + surplus * dt
        # A sliver of a step is no use to a plan.
        if abs(math.remainder(elapsed, dt)) < _SHORTEST_STEP * dt:
            elapsed = round(elapsed / dt) * dt
        if elapsed <= self.monitor.time + 1e-6:
            return
        states = len(self.state)
        variables = np.concatenate(
            [self.mission.robot.unwrapped(variables[:states], self.state), variables[states:]]
        )
        for step in self.monitor.add(elapsed, variables, jumped):
            if step.steps_left >= 0:
                self.goals.advance(step.values, step.left, step.steps_left)
            if self.best_effort_goals is not None:
                self.best_effort_goals.advance(step.values)

    def change_world(self, mission: Mission) -> None:
        self.monitor.flush()
        self.monitor.mission = mission

    def status(self) -> Status:
        """The ledger's, but success waits while the robot is still heading deeper into its last goal."""
        status = self.monitor.status()
        if status is not Status.SATISFIED:
            return status
        is_going_deeper = self.monitor.steps_left > 0 and self._aim(self.goals) is not TRUE
        return Status.UNDECIDED if is_going_deeper else status

    def breach(self) -> str:
        """Why the mission is violated, in the user's words."""
        monitor = self.monitor
        pairs = zip(self.mission.clauses, monitor.left, strict=True)
        broken = [f"`{clause.formula.text}`" for clause, left in pairs if monitor.settled(left) is FALSE]
        if not broken:
            return self.map_touch() or "the spec was violated"
        time = monitor.breach_time()
        return f"{' and '.join(broken)} {'was' if len(broken) == 1 else 'were'} violated at {time:.1f} s"

    def map_touch(self) -> str:
        time = self.monitor.touched_map_at
        return "" if time is None else f"the robot touched the map's obstacles at {time:.1f} s"

    def forbidden(self) -> Term:
        return forbidden_now(self.mission, self.monitor.step)

    def margin_entered(self) -> Term | None:
        """What the robot must get back into, if it stands where it must not."""
        condition = self.forbidden()
        return (
            condition if clearance(self.problem_over(TRUE, 1), condition, self.place[None])[0] < 0 else None
        )

    def mission_from_here(self) -> Mission:
        """The whole mission, as if it started where the robot is."""
        robot, state = self.mission.robot, self.state
        within_limits = np.clip(state, *[bound[: len(state)] for bound in robot.bounds])
        start = dict(zip(robot.model.states, within_limits.tolist(), strict=True))
        return self.mission.replace(
            robot=Robot(
                robot.model,
                start=start,
                limits=robot.limits,
                radius=robot.radius,
                integrator=robot.integrator,
            )
        )

    def goals_for(self, best_effort: bool) -> GoalTracker:
        return self.best_effort_goals.goals if best_effort and self.best_effort_goals else self.goals

    def problem(
        self, best_effort: bool, previous: Plan | None = None, is_lenient: bool = False
    ) -> PlanningProblem | None:
        """What to plan now: to the end of `previous`, or afresh. None if `previous` ends too soon.

        A task that `is_lenient` is for checking a plan, and asks no more than it must.
        """
        steps_left = math.inf if best_effort else self.monitor.steps_left
        aim = self._aim(self.goals_for(best_effort), steps_left, is_lenient)
        if previous is None:
            steps = plan_length(aim, steps_left, self.window)
        else:
            steps = round(previous.problem.times[-1] / self.mission.dt) - self.monitor.step
            spare = 0 if is_lenient else (self.window or 10) // 2
            if steps < min(foresight(aim, steps_left) + spare, steps_left):
                return None
        return (
            self.problem_over(aim if steps >= steps_left else within(aim, steps), steps)
            if steps > 0
            else None
        )

    def problem_over(self, term: Term, steps: int) -> PlanningProblem:
        times = self.mission.dt * (self.monitor.step + np.arange(steps + 1.0))
        times[0] = self.monitor.time
        return PlanningProblem(
            self.mission, term, self.state.copy(), times, self._settings.comfort, start_is_measured=True
        )

    def _aim(self, goals: GoalTracker, steps_left: float | None = None, is_lenient: bool = False) -> Term:
        parts = []
        for aim, clause in zip(goals.aims, goals.clauses, strict=True):
            if is_lenient:
                part = self.monitor.settled(goals.lenient_aim(clause), steps_left)
            else:
                part = self.monitor.settled(aim, steps_left, goals.is_shallow)
            if part is FALSE:
                part = self.monitor.settled(goals.plain_aim(clause), steps_left)
            if part is FALSE and goals is not self.goals:
                # A best effort carries on after a breach.
                part = self.monitor.settled(goals.plain_aim(clause), steps_left, is_excused=True)
            parts.append(part)
        return all_of(*parts)
