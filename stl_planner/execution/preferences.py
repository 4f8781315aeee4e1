"""The preferences of a running mission: what is left of each, and which have been dropped."""

from __future__ import annotations

from collections.abc import Mapping

from stl_planner.execution.goals import GoalTracker
from stl_planner.execution.tuning import Tuning
from stl_planner.logic.progression import advance, goal_atoms
from stl_planner.logic.term import FALSE, TRUE, Term, asks_for_a_region, clauses_of
from stl_planner.mission.result import PreferenceReport
from stl_planner.monitoring.online import ClosedStep, OnlineMonitor
from stl_planner.monitoring.verdict import never_ends
from stl_planner.planning.preferences import TOO_LATE


class Preferences:
    """`goals` has the targets of each. All count as kept until a plan drops them."""

    def __init__(self, monitor: OnlineMonitor, tuning: Tuning) -> None:
        mission, self._monitor = monitor.mission, monitor
        self.goals = [
            GoalTracker(mission, [clause.term], [clause.term], tuning, is_endless=mission.steps is None)
            for clause in mission.preference_clauses
        ]
        self._reasons: Mapping[int, str] = {}

    @property
    def left(self) -> list[Term]:
        """What each asks from the last sample on."""
        return [goals.clauses[0] for goals in self.goals]

    def restore(self, left: list[Term]) -> None:
        for goals, term in zip(self.goals, left, strict=True):
            goals.restore([term], [term])

    def advance(self, step: ClosedStep) -> None:
        for goals in self.goals:
            left = advance(goals.clauses[0], lambda leaf: step.values[leaf] >= 0, step.steps_left)
            goals.advance(step.values, [left], step.steps_left)

    def adopt(self, margin: float, dropped: Mapping[int, str]) -> None:
        """Notes a new plan with the robustness `margin`, which has `dropped` these. A first reason stays."""
        self._reasons = {index: self._reasons.get(index, reason) for index, reason in dropped.items()}
        for index, goals in enumerate(self.goals):
            goals.adopt(margin)
            if index in dropped and goals.has_soft_deadlines:
                goals.ease()

    @property
    def has_work_left(self) -> bool:
        """Whether one that is kept, and can end, still asks the robot to go somewhere."""
        monitor = self._monitor
        left = [monitor.settled(term) for index, term in enumerate(self.left) if index not in self._reasons]
        return any(
            goal_atoms(part) or asks_for_a_region(part)
            for term in left
            if not never_ends(term, monitor.mission)
            for part in clauses_of(term)
        )

    def reports(self) -> tuple[PreferenceReport, ...]:
        reports = []
        for index, (formula, term) in enumerate(
            zip(self._monitor.mission.preferences, self.left, strict=True)
        ):
            left = self._monitor.settled(term)
            reason = "" if left is TRUE else self._reasons.get(index, TOO_LATE * (left is FALSE))
            reports.append(PreferenceReport(formula.text, left is TRUE, reason))
        return tuple(reports)

    def summary(self) -> str:
        """A few words on each, for a status. One that is neither met nor dropped is kept."""
        texts = [
            str(each) if each.met or each.reason else f"{each.quoted} is kept" for each in self.reports()
        ]
        return "; ".join(f"the preference {text}" for text in texts)
