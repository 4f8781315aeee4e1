"""Shares out a team's tasks and orders its events, by cheapest insertion and by ruin and recreate.

Each decision is made in turn, given those before it, so no assignment or order is enumerated.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.schedule import Agenda, Schedule, Scheduler
from stl_planner.planning.team.tasks import Choice, Event, Task

_WORK = 6_000, 60_000
"""Events that may be timed to better an allocation: one that is in time, and one that is late."""
_PATIENCE = 6, 40
"""Tries in a row that may bring nothing, likewise."""
_MOST_RUINED = 4


class Allocation(NamedTuple):
    """The tasks and options that are taken on, each with the task that it belongs to, and their timing.

    `order` has the events in which a robot takes part.
    """

    taken: tuple[tuple[Task, Task], ...]
    order: tuple[Event, ...]
    agenda: Agenda
    schedule: Schedule


class Allocator:
    """For a problem of so many `steps`. `handicaps` are added to the cost of options, in seconds."""

    def __init__(
        self,
        scheduler: Scheduler,
        steps: int,
        handicaps: Mapping[Task, float],
        random: np.random.Generator,
        deadline: Deadline,
    ) -> None:
        self._scheduler, self._steps, self._handicaps = scheduler, steps, handicaps
        self._random, self._deadline = random, deadline

    def allocate(self, tasks: Sequence[Task]) -> Allocation:
        """Tasks without a choice come first, and of those the ones that are due soonest."""
        rules = tuple((task, task) for task in tasks if not task.decisions)
        pending = sorted([task for task in tasks if task.decisions], key=self._urgency)
        return self.improved(self.extended(self._timed(rules, ()), pending))

    def extended(self, allocation: Allocation, tasks: Iterable[Task]) -> Allocation:
        """With further tasks, and all else as it is."""
        for task in tasks:
            allocation = self._with(allocation, task, task)
        return allocation

    def improved(self, best: Allocation, newest: int = 0) -> Allocation:
        """Takes a few tasks out and puts them back, again and again: any, or only so many of the `newest`."""
        tasks = [task for task, root in best.taken if task is root and task.decisions][-newest:]
        has_choices = any(task is not root for task, root in best.taken)
        if len(tasks) < 2 or not (has_choices or len(best.schedule.trips) > len(best.schedule.slack)):
            return best
        started, failures = self._scheduler.work, 0
        while not self._deadline.has_passed:
            is_late = best.schedule.lateness > 0 and not newest
            if self._scheduler.work - started > _WORK[is_late] or failures > _PATIENCE[is_late]:
                break
            count = self._random.integers(2, min(_MOST_RUINED, len(tasks)) + 1)
            ruined = [tasks[index] for index in self._random.permutation(len(tasks))[:count]]
            kept = tuple(pair for pair in best.taken if pair[1] not in ruined)
            tried = self.extended(self._timed(kept, best.order), ruined)
            failures = 0 if self._cost(tried) < self._cost(best) - 1e-6 else failures + 1
            best = min(tried, best, key=self._cost)
        return best

    def _cost(self, allocation: Allocation) -> float:
        return allocation.schedule.cost + sum(self._handicaps.get(task, 0.0) for task, _ in allocation.taken)

    def _urgency(self, task: Task) -> tuple[bool, int]:
        def due(task: Task) -> int:
            first = task.decisions[0] if task.decisions else None
            if isinstance(first, Choice):
                return max(map(due, first.options))
            return self._steps if first is None else first.last

        return any(isinstance(each, Choice) and len(each.options) > 1 for each in task.decisions), due(task)

    def _timed(self, taken: tuple[tuple[Task, Task], ...], order: Iterable[Event]) -> Allocation:
        agenda = Agenda([task for task, _ in taken], self._steps)
        kept = tuple(event for event in order if event in agenda.goals)
        return Allocation(taken, kept, agenda, self._scheduler.schedule(agenda, kept))

    def _with(self, allocation: Allocation, task: Task, root: Task) -> Allocation:
        taken = (*allocation.taken, (task, root))
        joined = [event for event, _ in task.goals if event not in task.decisions]
        agenda = Agenda([each for each, _ in taken], self._steps)
        allocation, is_timed = allocation._replace(taken=taken, agenda=agenda), False
        for decision in [*dict.fromkeys(joined), *task.decisions]:
            if isinstance(decision, Choice):
                allocation, is_timed = self._chosen(allocation, decision, root), True
            elif decision in allocation.agenda.goals:
                allocation, is_timed = self._inserted(allocation, decision), True
        return allocation if is_timed else self._timed(taken, allocation.order)

    def _chosen(self, allocation: Allocation, choice: Choice, root: Task) -> Allocation:
        options = list(choice.options)
        for _ in range(choice.needed):
            tried = [
                self._with(allocation, option, root)
                for option in options[: 1 if self._deadline.has_passed else None]
            ]
            allocation = min(tried, key=self._cost)
            options.pop([each is allocation for each in tried].index(True))
        return allocation

    def _inserted(self, allocation: Allocation, event: Event) -> Allocation:
        """With `event` at its best place in the order, which is then sorted by time."""
        agenda, order = allocation.agenda, [each for each in allocation.order if each is not event]
        ancestors = _ancestors(event)
        first = max([index + 1 for index, each in enumerate(order) if each in ancestors], default=0)
        last = next((index for index, each in enumerate(order) if event in _ancestors(each)), len(order))
        robots = set(agenda.goals[event])
        opening = set()
        for name, holds in [*agenda.barriers.items(), *agenda.stays.items()]:
            robots.update([name] * any(hold.end.event is event for hold in holds))
            opening.update([hold.end.event for hold in holds if name in agenda.goals[event]])
        places = [
            index + 1
            for index, each in enumerate(order[first:last], first)
            if each in opening or not robots.isdisjoint(agenda.goals[each])
        ]
        work = self._scheduler.work
        orders = [(*order[:index], event, *order[index:]) for index in (first, *places)]
        schedules = [self._scheduler.schedule(agenda, each) for each in orders]
        self._deadline.spend(self._scheduler.work - work)
        best, schedule = min(zip(orders, schedules, strict=True), key=lambda pair: pair[1].cost)
        return allocation._replace(
            order=tuple(sorted(best, key=schedule.times.__getitem__)), schedule=schedule
        )


def _ancestors(event: Event) -> list[Event]:
    return [] if event.parent is None else [event.parent, *_ancestors(event.parent)]
