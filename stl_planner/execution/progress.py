"""One mission in progress: its measured history, its targets, and the planning problem that follows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.goals import BestEffortGoals, GoalTracker
from stl_planner.execution.horizon import (
    open_ended,
    plan_length,
    steps_to_deadlines,
    truncated,
    window_of,
    without_deadlines,
)
from stl_planner.execution.job import Purpose
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.plan import Plan
from stl_planner.execution.preferences import Preferences
from stl_planner.execution.recovery import clearance, forbidden_now
from stl_planner.execution.state_filter import StateFilter, parts_of, velocity_of
from stl_planner.geometry.pose import Twist
from stl_planner.logic.progression import goal_atoms
from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.term import FALSE, TRUE, Kind, Term, all_of, atoms_of, clauses_of
from stl_planner.logic.term_table import Row, TermTable, terms_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Status
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.monitoring.saved import SavedMonitor
from stl_planner.monitoring.verdict import is_met
from stl_planner.robots.robot import Robot

TIME_TOLERANCE = 1e-6
"""Seconds within which two mission times count as the same."""
_SHORTEST_STEP = 1e-4
"""A state within this share of a step of a sample is moved onto it: so short a step is no use to a plan."""


@dataclass(frozen=True)
class SavedProgress:
    """A `MissionProgress` in plain values. What is left of the mission is given as numbers of `terms`."""

    terms: tuple[Row, ...]
    monitor: SavedMonitor
    closed: tuple[int, ...]
    best_effort: tuple[int, ...]
    preferences: tuple[int, ...]
    skipped: float
    unmeasured: float


class MissionProgress:
    """The mission's clock starts with its first state: `variables`, observed at the time `started`."""

    def __init__(
        self, mission: Mission, options: ExecutionOptions, started: float, variables: Floats
    ) -> None:
        self.monitor = OnlineMonitor(mission, _near_start(mission.robot, variables))
        self.state: Floats = self.monitor.variables[: len(mission.robot.model.states)].copy()
        """The (states,) to plan from: the newest, with its angles unwrapped and the pose's noise filtered."""
        self._filter = StateFilter(mission.robot, self.monitor.variables)
        closed = [clause.closed_term for clause in mission.clauses]
        self.goals = GoalTracker(
            mission, self.monitor.left, closed, options.tuning, is_endless=mission.steps is None
        )
        self.preferences = Preferences(self.monitor, options.tuning)
        self.window = window_of(mission)
        """The mission's lookahead in steps, or None."""
        wants_best_effort = options.when_lost == "best_effort"
        self._best_effort = BestEffortGoals(mission, options.tuning) if wants_best_effort else None
        self._options, self._started = options, started
        self._skipped = 0.0
        """The seconds of long gaps that the monitor has not stepped through."""
        self.unmeasured = 0.0
        """The seconds for which the planner was down."""

    @classmethod
    def restored(
        cls, mission: Mission, options: ExecutionOptions, saved: SavedProgress, saved_at: float
    ) -> MissionProgress:
        """As it was at the time `saved_at`. Raises LookupError or ValueError if it was another mission's."""
        started = saved_at - saved.skipped - saved.monitor.time
        progress = cls(
            mission, options, started, np.reshape(saved.monitor.variables, len(mission.robot.variables))
        )
        terms = terms_of(saved.terms, [atom for leaf in mission.leaves for atom in atoms_of(leaf)])
        monitor = progress.monitor
        monitor.restore(saved.monitor, terms)
        progress.state = monitor.variables[: len(progress.state)].copy()
        progress.goals.restore(monitor.left, [terms[row] for row in saved.closed])
        progress.preferences.restore([terms[row] for row in saved.preferences])
        if progress._best_effort is not None:
            steps_left = None if mission.steps is None else mission.steps - monitor.step
            left = [terms[row] for row in saved.best_effort]
            left = left or list(clauses_of(without_deadlines(all_of(*monitor.left), steps_left)))
            progress._best_effort = BestEffortGoals(mission, options.tuning, left)
        progress._skipped, progress.unmeasured = saved.skipped, saved.unmeasured
        return progress

    def saved(self) -> SavedProgress:
        """All that `restored` needs."""
        table = TermTable()
        monitor, closed = self.monitor.saved(table), table.add(self.goals.closed)
        best_effort = table.add(self._best_effort.goals.clauses if self._best_effort else ())
        preferences = table.add(self.preferences.left)
        return SavedProgress(
            tuple(table.rows), monitor, closed, best_effort, preferences, self._skipped, self.unmeasured
        )

    @property
    def mission(self) -> Mission:
        """The mission in its present world."""
        return self.monitor.mission

    @property
    def position(self) -> Floats:
        """The newest x and y in metres, shape (2,). A team has them robot by robot."""
        parts = parts_of(self.mission.robot)
        return np.concatenate([self.state[columns[member.position]] for member, columns in parts])

    @property
    def speed(self) -> float:
        """The newest measured speed in m/s. A team has that of its fastest robot."""
        parts, variables = parts_of(self.mission.robot), self.monitor.variables
        return max(math.hypot(*velocity_of(member, variables[columns])[:2]) for member, columns in parts)

    @property
    def velocity(self) -> Twist:
        """The newest measured velocity of a robot on its own."""
        return velocity_of(self.mission.robot, self.monitor.variables)

    @property
    def comfort(self) -> float:
        return self._options.comfort

    @property
    def is_moving(self) -> bool:
        return self.speed > self._options.tuning.standing_speed

    @property
    def mission_time(self) -> float:
        """Seconds from the first state to the newest."""
        return self.monitor.time + self._skipped

    @property
    def has_best_effort_goals(self) -> bool:
        """Whether a best effort is wanted, and has a goal left."""
        return self._best_effort is not None and not self._best_effort.is_done

    def observe(self, time: float, variables: Floats, jumped: bool, ends_outage: bool = False) -> None:
        """Adds an `Observation` to the history. The way to one that `ends_outage` is not known."""
        dt = self.mission.dt
        elapsed = self._shortened(time - self._started - self._skipped)
        if abs(math.remainder(elapsed, dt)) < _SHORTEST_STEP * dt:
            elapsed = round(elapsed / dt) * dt
        if elapsed <= self.monitor.time + TIME_TOLERANCE:
            return
        states = len(self.state)
        variables = np.concatenate(
            [self.mission.robot.unwrapped(variables[:states], self.state), variables[states:]]
        )
        self.state = self._filter.update(elapsed, variables, jumped)
        if ends_outage:
            completed = self.monitor.add_after_outage(elapsed, variables)
        else:
            completed = self.monitor.add(elapsed, variables, jumped)
        for step in completed:
            if step.steps_left >= 0:
                self.goals.advance(step.values, step.left, step.steps_left)
                self.preferences.advance(step)
            if self._best_effort is not None:
                self._best_effort.advance(step.values)

    def change_world(self, mission: Mission) -> None:
        """Judges the history so far in the old world, and what follows in that of `mission`."""
        self.monitor.change_world(mission)

    def status(self) -> Status:
        """The monitor's verdict, but success waits for what the robot may still have to do.

        That is the way deeper into its last goal, a kept preference, and a response that a signal triggers.
        A team has no recovery, so a contact ends its mission at once.
        """
        status = self.monitor.status(is_final=bool(self.mission.robots))
        if status is not Status.SATISFIED:
            return status
        clauses = zip(self.mission.clauses, self.goals.closed, strict=True)
        is_on_call = any(
            self.monitor.settled(rest) not in (TRUE, FALSE) for c, rest in clauses if signals_in(c.term)
        )
        has_work = is_on_call or self.preferences.has_work_left or not is_met(self._target(self.goals))
        return Status.UNDECIDED if has_work and self.monitor.steps_left > 0 else status

    def left_open(self) -> list[str]:
        """For a mission that has succeeded: the clauses with a response that is triggered and not met."""

        def is_owed(rest: Term) -> bool:
            rest = self.monitor.settled(rest)
            begun = [
                part for part in clauses_of(rest) if part.kind is not Kind.ALWAYS or part.last is not None
            ]
            return rest is FALSE or bool(goal_atoms(all_of(*begun)))

        pairs = zip(self.mission.clauses, self.goals.closed, strict=True)
        return [f"`{c.formula.text}`" for c, rest in pairs if c.closed_term is not c.term and is_owed(rest)]

    def violation(self) -> str:
        """Why the mission is violated, quoting the user's clauses."""
        monitor = self.monitor
        pairs = zip(self.mission.clauses, monitor.left, strict=True)
        broken = [f"`{clause.formula.text}`" for clause, left in pairs if monitor.settled(left) is FALSE]
        if not broken:
            return self.map_touch() or "the spec was violated"
        time = monitor.breach_time()
        return f"{' and '.join(broken)} {'was' if len(broken) == 1 else 'were'} violated at {time:.1f} s"

    def map_touch(self) -> str:
        """Tells when the robot first touched the map, or another robot. Empty if it has not."""
        time, names = self.monitor.touched_map_at, self.monitor.touching
        if time is None:
            return ""
        if len(names) == 2:
            return f"{names[0]} and {names[1]} touched at {time:.1f} s"
        return f"{names[0] or 'the robot'} touched the map's obstacles at {time:.1f} s"

    def safety_condition(self) -> Term:
        """What the spec's top-level `always` clauses ask of the robot now."""
        return forbidden_now(self.mission, self.monitor.step)

    def is_in_margin(self) -> bool:
        """Whether the robot stands where it breaks the safety condition or overlaps the map."""
        return bool(
            clearance(self.problem_over(TRUE, 1), self.safety_condition(), self.position[None])[0] < 0
        )

    def mission_from_here(self) -> Mission:
        """The whole mission, as if it started where the robot is."""
        robot, state = self.mission.robot, self.state
        within_limits = np.clip(state, *[bound[: len(state)] for bound in robot.bounds])
        start = dict(zip(robot.model.states, within_limits.tolist(), strict=True))
        return self.mission.replace(robot=robot.replace(start=start))

    def goals_for(self, purpose: Purpose) -> GoalTracker:
        """The targets of the mission, or of its best effort."""
        return self._best_effort.goals if purpose is Purpose.BEST_EFFORT and self._best_effort else self.goals

    def steps_left_of(self, plan: Plan) -> int:
        """The steps from the last sample that was reached to the end of `plan`."""
        return plan.last_step - self.monitor.step

    def problem(
        self, purpose: Purpose, previous: Plan | None = None, is_lenient: bool = False
    ) -> PlanningProblem | None:
        """What to plan now: to the end of `previous`, or afresh. None if that would end too soon.

        A problem that `is_lenient` is for checking a plan, and asks no more than it must.
        """
        if previous is not None:
            term = self.term_to(purpose, previous, is_lenient)
            return None if term is None else self.problem_over(term, self.steps_left_of(previous))
        steps_left, goals = self._steps_left_for(purpose), self.goals_for(purpose)
        target, preferred = self._target(goals, steps_left), self._preferred(purpose, is_lenient=False)
        whole = all_of(target, *[term for term in preferred if term is not FALSE])
        steps = plan_length(whole, steps_left, self.window, self._options.tuning)
        if steps <= 0:
            return None
        term, *preferred = (_fitted(each, steps, steps_left) for each in (target, *preferred))
        problem = replace(self.problem_over(term, steps), preferences=tuple(preferred))
        if self.mission.signals and goals.has_soft_deadlines:
            return replace(problem, hard_term=self.monitor.settled(all_of(*goals.clauses), steps_left))
        return problem

    def term_to(self, purpose: Purpose, plan: Plan, is_lenient: bool = False, lead: int = 0) -> Term | None:
        """What the rest of `plan` must meet. None if it ends too soon, or would with `lead` steps less."""
        steps, steps_left, scope = self.steps_left_of(plan), self._steps_left_for(purpose), plan.scope
        kept = [
            term
            for index, term in enumerate(self._preferred(purpose, is_lenient))
            if index not in scope.dropped and term is not FALSE
        ]
        target = all_of(self._target(self.goals_for(purpose), steps_left, is_lenient), *kept)
        if steps - lead <= 0:
            return None
        if scope.wait is not None:
            return open_ended(target, steps_left - steps)
        reserve = self._options.tuning.rolling_reserve if self.window is None else self.window // 2
        needed = steps_to_deadlines(target, steps_left) + (0 if is_lenient else reserve)
        return None if steps - lead < min(needed, steps_left) else _fitted(target, steps, steps_left)

    def is_rolling(self, purpose: Purpose, plan: Plan) -> bool:
        """Whether a plan ends before the mission does, so that another must follow it."""
        return self.steps_left_of(plan) < self._steps_left_for(purpose)

    def problem_over(self, term: Term, steps: int) -> PlanningProblem:
        """The problem of meeting `term` from the newest state. Its first step ends at the next sample."""
        times = self.mission.dt * (self.monitor.step + np.arange(steps + 1.0))
        times[0], start = self.monitor.time, self.state.copy()
        inputs = self.monitor.variables[len(start) :].copy()
        return PlanningProblem(self.mission, term, start, times, self._options.comfort, True, inputs)

    def _preferred(self, purpose: Purpose, is_lenient: bool) -> list[Term]:
        """The target of each preference. A best effort has none."""
        preferences = self.preferences.goals if purpose is Purpose.MISSION else []
        return [self._target(goals, is_lenient=is_lenient) for goals in preferences]

    def _steps_left_for(self, purpose: Purpose) -> float:
        return math.inf if purpose is Purpose.BEST_EFFORT else self.monitor.steps_left

    def _shortened(self, elapsed: float) -> float:
        """Skips the part of a gap that outlasts every deadline: stepping through it would only take time."""
        mission = self.mission
        surplus = (elapsed - self.monitor.time) // mission.dt - self._options.tuning.gap_steps
        if surplus > 0:
            surplus -= mission.steps or 2 * mission.term.horizon
        skipped = max(surplus, 0) * mission.dt
        self._skipped += skipped
        return elapsed - skipped

    def _target(self, goals: GoalTracker, steps_left: float | None = None, is_lenient: bool = False) -> Term:
        """The conjunction of the clauses' targets. One that has failed falls back to its clause."""
        settled, parts = self.monitor.settled, []
        for target, clause in zip(goals.targets, goals.clauses, strict=True):
            if is_lenient:
                part = settled(goals.lenient_target(clause), steps_left)
            else:
                part = settled(target, steps_left, goals.is_shallow)
            if part is FALSE:
                part = settled(goals.plain_target(clause), steps_left)
            if part is FALSE and self._best_effort is not None and goals is self._best_effort.goals:
                # A best effort carries on after a violation.
                part = settled(goals.plain_target(clause), steps_left, is_excused=True)
            parts.append(part)
        return all_of(*parts)


def _fitted(target: Term, steps: int, steps_left: float) -> Term:
    return target if steps >= steps_left else truncated(target, steps)


def _near_start(robot: Robot, variables: Floats) -> Floats:
    """A first measurement. An angle that is about the mission's start is counted in the same turn as that."""
    start, state = robot.start_state, variables[: len(robot.model.states)]
    unwrapped = robot.unwrapped(state, start)
    return np.append(
        np.where(np.abs(unwrapped - start) < math.pi / 2, unwrapped, state), variables[len(start) :]
    )
