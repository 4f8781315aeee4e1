"""From an allocation to routes that meet the rules and have few conflicts, or none."""

from __future__ import annotations

from collections.abc import Iterator

from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.allocation import Allocation, Allocator
from stl_planner.planning.team.conditions import is_gathering
from stl_planner.planning.team.coordination import Coordinated, Coordinator
from stl_planner.planning.team.options import Attempt
from stl_planner.planning.team.routes import Routes
from stl_planner.planning.team.rules import reliefs, responses

_NEARLY_FREE, _MENDABLE = 0.3, 2.0
"""The size of the conflicts with which routes go to the optimiser: at once, and once rerouting has failed."""
_LATE_SHARE = 0.1
"""Of the time that has passed, by which a robot may be late and still catch up in the optimiser."""
_MOST_RESPONSES = 200
_REOPENED = 3
"""The earlier tasks that may be given to other robots for the sake of a response."""
_REVISIONS = 3
"""How often routes that have been coordinated may get further tasks."""


class RouteSearch:
    """For one attempt. `allocation` and `found` are the latest, and gain tasks as the routes ask for them."""

    def __init__(
        self,
        problem: PlanningProblem,
        attempt: Attempt,
        allocator: Allocator,
        coordinator: Coordinator,
        allocation: Allocation,
        deadline: Deadline,
    ) -> None:
        self._problem, self._attempt, self._deadline = problem, attempt, deadline
        self._allocator, self._coordinator = allocator, coordinator
        self.allocation, self.found = allocation, coordinator.solo(allocation)
        self._add_responses()
        if tasks := reliefs(problem, self.found.conflicts.broken, attempt.is_other_way):
            self.allocation = allocator.improved(allocator.extended(self.allocation, tasks))
            self.found = coordinator.solo(self.allocation)
            self._add_responses()
        self.is_late_alone = bool(self.found.routes.lateness)
        """Whether a robot is late even with no other in its way."""

    def routes(self) -> Iterator[Routes]:
        """Those that the optimiser may be able to make a plan of."""
        for _ in range(_REVISIONS + 1):
            if self._is_hopeless():
                return
            offered: Coordinated | None = None
            for found in self._coordinator.together(self.allocation, self.found):
                self.found = found
                if self._is_mendable(_NEARLY_FREE):
                    yield (offered := found).routes
            if offered is not self.found and self._is_mendable(_MENDABLE):
                yield self.found.routes
            before = self.allocation
            self._add_responses()
            if self.allocation is before:
                return

    def _add_responses(self) -> None:
        """Adds tasks for the rules that the routes break, one time after another."""
        for _ in range(_MOST_RESPONSES):
            tasks = responses(self._problem, self.allocation.agenda, self.found, self._attempt.is_other_way)
            if not tasks or any(task.is_impossible for task in tasks) or self._is_hopeless():
                return
            extended = self._allocator.extended(self.allocation, tasks)
            if extended.schedule.lateness > self.allocation.schedule.lateness:
                extended = self._allocator.improved(extended, newest=len(tasks) + _REOPENED)
            # A new rule for the whole time changes every leg.
            kept = self.found.routes if all(task.decisions for task in tasks) else None
            self.allocation, self.found = extended, self._coordinator.solo(extended, kept)

    def _is_mendable(self, size: float) -> bool:
        """Whether the conflicts are no larger than this. Holding robots together is a convex problem."""
        routes, conflicts = self.found
        only_strays = not (conflicts.collisions or routes.lateness) and all(
            is_gathering(self._problem.mission, hold.term) for hold in conflicts.broken
        )
        if self._deadline.has_passed or (conflicts.size > size and not only_strays):
            return False
        return not responses(self._problem, self.allocation.agenda, self.found, avoids_triggers=False)

    def _is_hopeless(self) -> bool:
        """Whether a robot is late. At full speed, the optimiser may yet make up a little time."""
        routes, is_flat_out = self.found.routes, self._attempt.effort >= 1
        overdue = [
            steps - is_flat_out * (1 + _LATE_SHARE * routes.times[e]) for e, steps in routes.lateness.items()
        ]
        return max(overdue, default=0) > 0 or self._deadline.has_passed
