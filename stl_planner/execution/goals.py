"""The planner's targets. A target is never weaker than what is left of its clause, and sometimes stronger."""

from __future__ import annotations

import math
from collections.abc import Container

from stl_planner.execution.horizon import with_soft_deadlines, without_deadlines
from stl_planner.execution.tuning import Tuning
from stl_planner.logic.progression import advance, goal_atoms
from stl_planner.logic.term import FALSE, TRUE, Kind, Term, clauses_of, junction
from stl_planner.mission.mission import Mission
from stl_planner.monitoring.online import Values


class SoftDeadline:
    """The steps that an endless mission allows for a goal without a deadline. Missing it violates nothing."""

    def __init__(self, mission: Mission, tuning: Tuning) -> None:
        self._first = math.ceil((mission.lookahead or tuning.soft_deadline) / mission.dt)
        self._longest = max(tuning.longest_soft_deadline, tuning.soft_deadline_growth * self._first)
        self._calm_spell = tuning.calm_spell
        self._age = 0
        self.steps = self._first
        self.steps_in_force = self._first
        """Those for which the plan in force was made."""

    @property
    def can_double(self) -> bool:
        return 2 * self.steps <= self._longest

    def double(self) -> bool:
        """False if it would get too long. Time was then not what was lacking, and it starts over."""
        is_allowed = self.can_double
        self._set(2 * self.steps if is_allowed else self._first)
        return is_allowed

    def reset(self) -> None:
        self._set(self._first)

    def advance(self) -> bool:
        """Counts one step. True if a calm spell has halved the deadline."""
        self._age += 1
        is_halved = self.steps > self._first and self._age > self._calm_spell * self.steps
        if is_halved:
            self._set(self.steps // 2)
        return is_halved

    def _set(self, steps: int) -> None:
        self.steps, self._age = steps, 0


class GoalTracker:
    """Keeps a target for each of `clauses`, which are what is truly left of the mission.

    A visit counts at a region's very edge, but the target holds on to it while the robot is still heading
    deeper. In an endless mission the target also has a soft deadline for each goal that has no deadline.
    `closed` are the same clauses with no triggered response left open; they are aimed at until that fails.
    """

    def __init__(
        self, mission: Mission, clauses: list[Term], closed: list[Term], tuning: Tuning, is_endless: bool
    ) -> None:
        self._tuning, self._is_endless = tuning, is_endless
        self._goals = [goal_atoms(clause) for clause in clauses]
        self._last_values: Values = {}
        self._shallow: set[Term] = set()
        self._depth = 0.0
        """The robustness at which the target counts a goal as visited."""
        self.deadline = SoftDeadline(mission, tuning)
        self.clauses, self.closed = clauses, closed
        self._aims_at_closed = True
        self.targets = self._plain_targets()

    def restore(self, clauses: list[Term], closed: list[Term]) -> None:
        """Goes on from what another tracker of the same mission had left."""
        self.clauses, self.closed = clauses, closed
        self.targets = self._plain_targets()

    def plain_target(self, clause: Term) -> Term:
        """A target that asks for no depth."""
        return with_soft_deadlines(clause, self.deadline.steps) if self._is_endless else clause

    def lenient_target(self, clause: Term) -> Term:
        """What the plan in force must still do."""
        return with_soft_deadlines(clause, self.deadline.steps_in_force) if self._is_endless else clause

    def adopt(self, margin: float) -> None:
        """Notes that a plan with the robustness `margin` was found for the targets."""
        self._depth = self._tuning.goal_depth_share * margin
        self.deadline.steps_in_force = self.deadline.steps

    def is_shallow(self, leaf: Term, value: float) -> bool:
        """Whether the target does not yet count a goal that the robot is just entering."""
        is_goal = any(leaf in goals for goals in self._goals)
        return (
            is_goal
            and 0 <= value < self._depth
            and value > self._last_values.get(leaf, math.inf) + self._tuning.least_deepening
        )

    def advance(self, values: Values, clauses: list[Term], steps_left: float) -> None:
        """Moves on one step, in which the leaves had `values`. `clauses` is what is truly left after it."""
        shallow = {
            leaf for leaf, value in values.items() if leaf.kind is Kind.ATOM and self.is_shallow(leaf, value)
        }
        stalled = {leaf for leaf in self._shallow - shallow if values[leaf] < self._depth}
        self.closed = [
            new if closed is old else _advanced_without((), closed, values, steps_left)
            for closed, old, new in zip(self.closed, self.clauses, clauses, strict=True)
        ]
        for index, (target, clause) in enumerate(zip(self.targets, clauses, strict=True)):
            goals = self._goals[index]
            if target is self.clauses[index] and not self._is_endless and goals.isdisjoint(shallow):
                self.targets[index] = clause
                continue
            rest = _advanced_without(goals & shallow, target, values, steps_left)
            self.targets[index] = (
                self.plain_target(self._aim(index, clause)) if rest is FALSE or goals & stalled else rest
            )
        self.clauses, self._last_values, self._shallow = clauses, values, shallow
        if self.deadline.advance():
            self.targets = self._plain_targets()

    @property
    def has_soft_deadlines(self) -> bool:
        return any(self.plain_target(clause) is not clause for clause in self.clauses)

    def ease(self) -> bool:
        """Doubles the soft deadline. False if that is as long as it gets."""
        if not self.deadline.can_double:
            return False
        self.deadline.double()
        self.targets = self._plain_targets()
        return True

    def relax(self) -> bool:
        """Weakens the targets after a failure to plan. False if they are as weak as they get."""
        before, self._depth = self.targets, 0.0
        may_retry = self.deadline.double()
        self.targets = self._plain_targets()
        if self.targets == before:
            self._aims_at_closed = False
            self.targets = self._plain_targets()
        if self.targets == before or not self._is_endless:
            self.deadline.reset()
        return may_retry and self.targets != before

    def _plain_targets(self) -> list[Term]:
        return [self.plain_target(self._aim(index, clause)) for index, clause in enumerate(self.clauses)]

    def _aim(self, index: int, clause: Term) -> Term:
        return self.closed[index] if self._aims_at_closed and self.closed[index] is not FALSE else clause


class BestEffortGoals:
    """What a best effort has left: every goal, however late, and safety, even where it was once broken."""

    def __init__(self, mission: Mission, tuning: Tuning, left: list[Term] | None = None) -> None:
        clauses = left or list(clauses_of(without_deadlines(mission.term, mission.steps)))
        self.goals = GoalTracker(mission, clauses, clauses, tuning, is_endless=True)

    def advance(self, values: Values) -> None:
        """Moves on one step, in which the leaves had `values`."""
        self.goals.advance(values, [_forgiven(clause, values) for clause in self.goals.clauses], math.inf)

    @property
    def is_done(self) -> bool:
        return not goal_atoms(junction(Kind.AND, self.goals.clauses))


def _advanced_without(uncounted: Container[Term], term: Term, values: Values, steps_left: float) -> Term:
    """What is left of `term` after a step, as if the leaves `uncounted` had not held."""
    return advance(term, lambda leaf: values[leaf] >= 0 and leaf not in uncounted, steps_left)


def _forgiven(clause: Term, values: Values) -> Term:
    """What is left after a step. If the step broke the clause, as if only its goals had been missed."""
    after = advance(clause, lambda leaf: values[leaf] >= 0, math.inf)
    if after is FALSE:
        goals = goal_atoms(clause)
        after = advance(clause, lambda leaf: values[leaf] >= 0 or leaf not in goals, math.inf)
    return TRUE if after is FALSE else after
