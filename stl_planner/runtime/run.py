"""One mission in progress: its history, its aims, and the planning task that follows from them."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import FALSE, TRUE, Term, all_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Status
from stl_planner.planning.ledger import Ledger
from stl_planner.planning.task import Task
from stl_planner.robots.robot import Robot
from stl_planner.runtime.agenda import Agenda, Salvage
from stl_planner.runtime.escape import clearance, forbidden_now
from stl_planner.runtime.horizon import foresight, plan_length, window_of, within
from stl_planner.runtime.replanner import Plan
from stl_planner.runtime.settings import Settings

_SHORTEST_STEP = 1e-4
_GAP_STEPS = 200


class Run:
    """The mission's clock starts with the first state, at `started` on the loop's time."""

    def __init__(self, mission: Mission, settings: Settings, started: float, variables: Floats) -> None:
        self.started, self._settings = started, settings
        self._skipped = 0.0
        self.ledger = Ledger(mission, variables)
        self.agenda = Agenda(mission, self.ledger.left, is_endless=mission.steps is None)
        self.salvage = Salvage(mission) if settings.when_lost == "best_effort" else None
        self.window = window_of(mission)

    @property
    def mission(self) -> Mission:
        return self.ledger.mission

    @property
    def state(self) -> Floats:
        return self.ledger.variables[: len(self.mission.robot.model.states)]

    @property
    def place(self) -> Floats:
        return self.state[self.mission.robot.position]

    @property
    def mission_time(self) -> float:
        return self.ledger.time + self._skipped

    def observe(self, time: float, variables: Floats, jumped: bool) -> None:
        elapsed, dt = time - self.started - self._skipped, self.mission.dt
        # Once a gap has outlasted every deadline, the rest of it would only hold up the loop.
        surplus = (elapsed - self.ledger.time) // dt - _GAP_STEPS
        if surplus > 0 and (surplus := surplus - (self.mission.steps or 2 * self.mission.term.reach)) > 0:
            elapsed, self._skipped = elapsed - surplus * dt, self._skipped + surplus * dt
        # A sliver of a step is no use to a plan.
        if abs(math.remainder(elapsed, dt)) < _SHORTEST_STEP * dt:
            elapsed = round(elapsed / dt) * dt
        if elapsed <= self.ledger.time + 1e-6:
            return
        states = len(self.state)
        variables = np.concatenate(
            [self.mission.robot.unwrapped(variables[:states], self.state), variables[states:]]
        )
        for step in self.ledger.add(elapsed, variables, jumped):
            if step.steps_left >= 0:
                self.agenda.advance(step.values, step.left, step.steps_left)
            if self.salvage is not None:
                self.salvage.advance(step.values)

    def change_world(self, mission: Mission) -> None:
        self.ledger.flush()
        self.ledger.mission = mission

    def status(self) -> Status:
        """The ledger's, but success waits while the robot is still heading deeper into its last goal."""
        status = self.ledger.status()
        if status is not Status.SATISFIED:
            return status
        is_going_deeper = self.ledger.steps_left > 0 and self._aim(self.agenda) is not TRUE
        return Status.UNDECIDED if is_going_deeper else status

    def breach(self) -> str:
        """Why the mission is violated, in the user's words."""
        ledger = self.ledger
        pairs = zip(self.mission.clauses, ledger.left, strict=True)
        broken = [f"`{clause.formula.text}`" for clause, left in pairs if ledger.settled(left) is FALSE]
        if not broken:
            return self.map_touch() or "the spec was violated"
        time = ledger.breach_time()
        return f"{' and '.join(broken)} {'was' if len(broken) == 1 else 'were'} violated at {time:.1f} s"

    def map_touch(self) -> str:
        time = self.ledger.touched_map_at
        return "" if time is None else f"the robot touched the map's obstacles at {time:.1f} s"

    def forbidden(self) -> Term:
        return forbidden_now(self.mission, self.ledger.step)

    def margin_entered(self) -> Term | None:
        """What the robot must get back into, if it stands where it must not."""
        condition = self.forbidden()
        return condition if clearance(self.task_over(TRUE, 1), condition, self.place[None])[0] < 0 else None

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

    def agenda_for(self, best_effort: bool) -> Agenda:
        return self.salvage.agenda if best_effort and self.salvage else self.agenda

    def task(self, best_effort: bool, previous: Plan | None = None, is_lenient: bool = False) -> Task | None:
        """What to plan now: to the end of `previous`, or afresh. None if `previous` ends too soon.

        A task that `is_lenient` is for checking a plan, and asks no more than it must.
        """
        steps_left = math.inf if best_effort else self.ledger.steps_left
        aim = self._aim(self.agenda_for(best_effort), steps_left, is_lenient)
        if previous is None:
            steps = plan_length(aim, steps_left, self.window)
        else:
            steps = round(previous.task.times[-1] / self.mission.dt) - self.ledger.step
            spare = 0 if is_lenient else (self.window or 10) // 2
            if steps < min(foresight(aim, steps_left) + spare, steps_left):
                return None
        return (
            self.task_over(aim if steps >= steps_left else within(aim, steps), steps) if steps > 0 else None
        )

    def task_over(self, term: Term, steps: int) -> Task:
        times = self.mission.dt * (self.ledger.step + np.arange(steps + 1.0))
        times[0] = self.ledger.time
        return Task(
            self.mission, term, self.state.copy(), times, self._settings.comfort, start_is_measured=True
        )

    def _aim(self, agenda: Agenda, steps_left: float | None = None, is_lenient: bool = False) -> Term:
        parts = []
        for aim, clause in zip(agenda.aims, agenda.clauses, strict=True):
            if is_lenient:
                part = self.ledger.settled(agenda.lenient_aim(clause), steps_left)
            else:
                part = self.ledger.settled(aim, steps_left, agenda.is_shallow)
            if part is FALSE:
                part = self.ledger.settled(agenda.plain_aim(clause), steps_left)
            if part is FALSE and agenda is not self.agenda:
                # A best effort carries on after a breach.
                part = self.ledger.settled(agenda.plain_aim(clause), steps_left, is_excused=True)
            parts.append(part)
        return all_of(*parts)
