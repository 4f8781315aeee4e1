"""What the planner aims at. It is never less than what is left of the mission, and sometimes more."""

from __future__ import annotations

import math

from stl_planner.execution.horizon import with_patience, without_deadlines
from stl_planner.logic.progression import advance, goal_atoms
from stl_planner.logic.term import FALSE, TRUE, Kind, Term, clauses_of, junction
from stl_planner.mission.mission import Mission
from stl_planner.monitoring.online import Values

_FIRST_PATIENCE = 20.0
_MOST_PATIENCE = 700
"""In steps. A longer plan takes too long to find."""
_CALM = 4
"""The patience is halved again after this many times its length without a failure."""


class GoalTracker:
    """Keeps an aim for each clause.

    A visit counts at a region's very edge, but the aim holds on to it while the robot is still heading
    deeper, up to `depth`. In an endless mission the aim also has a deadline for each goal that has none.
    """

    def __init__(self, mission: Mission, clauses: list[Term], is_endless: bool) -> None:
        self._is_endless = is_endless
        self._first_patience = math.ceil((mission.lookahead or _FIRST_PATIENCE) / mission.dt)
        self._patience = self._patience_in_force = self._first_patience
        self._calm_steps = 0
        self._goals = [goal_atoms(clause) for clause in clauses]
        self._before: Values = {}
        self._shallow: set[Term] = set()
        self.depth = 0.0
        self.clauses = clauses
        self.aims = [self.plain_aim(clause) for clause in clauses]

    def plain_aim(self, clause: Term) -> Term:
        return with_patience(clause, self._patience) if self._is_endless else clause

    def lenient_aim(self, clause: Term) -> Term:
        """What the plan in force must still do."""
        return with_patience(clause, self._patience_in_force) if self._is_endless else clause

    def adopt(self, depth: float) -> None:
        """Notes that a plan was found for the aims."""
        self.depth, self._patience_in_force = depth, self._patience

    def is_shallow(self, leaf: Term, value: float) -> bool:
        """Whether the aim does not yet count a goal that the robot is just entering."""
        is_goal = any(leaf in goals for goals in self._goals)
        return is_goal and 0 <= value < self.depth and value > self._before.get(leaf, math.inf) + 0.01

    def advance(self, values: Values, clauses: list[Term], steps_left: float) -> None:
        """Moves on one step. `clauses` is what is truly left after it."""
        shallow = {
            leaf for leaf, value in values.items() if leaf.kind is Kind.ATOM and self.is_shallow(leaf, value)
        }
        given_up = {leaf for leaf in self._shallow - shallow if values[leaf] < self.depth}
        for index, (aim, clause) in enumerate(zip(self.aims, clauses, strict=True)):
            goals = self._goals[index]
            if aim is self.clauses[index] and not self._is_endless and goals.isdisjoint(shallow):
                self.aims[index] = clause
                continue
            waiting = goals & shallow
            ahead = advance(aim, lambda leaf: values[leaf] >= 0 and leaf not in waiting, steps_left)  # noqa: B023
            self.aims[index] = self.plain_aim(clause) if ahead is FALSE or goals & given_up else ahead
        self.clauses, self._before, self._shallow = clauses, values, shallow
        self._calm_steps += 1
        if self._patience > self._first_patience and self._calm_steps > _CALM * self._patience:
            self._restart(self._patience // 2)

    def relent(self) -> bool:
        """Aims at less, after a failure to plan. False if there is nothing more to give."""
        before, longer = self.aims, 2 * self._patience
        self.depth = 0.0
        if longer > max(_MOST_PATIENCE, 4 * self._first_patience):
            # Time was not what was lacking, so the next attempt starts in a hurry again.
            self._restart(self._first_patience)
            return False
        self._restart(longer)
        if self.aims == before:
            self._patience = self._first_patience
        return self.aims != before

    def _restart(self, patience: int) -> None:
        self._patience, self._calm_steps = patience if self._is_endless else self._first_patience, 0
        self.aims = [self.plain_aim(clause) for clause in self.clauses]


class BestEffortGoals:
    """What a best effort has left: every goal, however late, and safety, even where it was once broken."""

    def __init__(self, mission: Mission) -> None:
        whole = without_deadlines(mission.term, mission.steps)
        self.clauses = list(clauses_of(whole))
        self.goals = GoalTracker(mission, self.clauses, is_endless=True)

    def advance(self, values: Values) -> None:
        self.clauses = [_forgiven(clause, values) for clause in self.clauses]
        self.goals.advance(values, self.clauses, math.inf)

    @property
    def is_done(self) -> bool:
        return not goal_atoms(junction(Kind.AND, self.clauses))


def _forgiven(clause: Term, values: Values) -> Term:
    """What is left after a step. If the step broke the clause, as if only its goals had been missed."""
    after = advance(clause, lambda leaf: values[leaf] >= 0, math.inf)
    if after is FALSE:
        goals = goal_atoms(clause)
        after = advance(clause, lambda leaf: values[leaf] >= 0 or leaf not in goals, math.inf)
    return TRUE if after is FALSE else after
