"""Further tasks, for what routes turn out to ask: a response that they trigger, or a relief that is due."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from stl_planner.logic.semantics import signals
from stl_planner.logic.term import FALSE, Kind, Term, any_of, temporal
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.team.conditions import margin, only_forbids, plain_atoms, robots_of
from stl_planner.planning.team.coordination import Coordinated
from stl_planner.planning.team.options import MARGINS
from stl_planner.planning.team.schedule import Agenda
from stl_planner.planning.team.tasks import ORIGIN, Hold, Moment, Task, TaskBuilder


def responses(
    problem: PlanningProblem, agenda: Agenda, found: Coordinated, avoids_triggers: bool
) -> list[Task]:
    """For each group of robots, a task for the first sample at which one of its rules fails."""
    values = found.routes.values()
    failures: dict[tuple[str, ...], list[tuple[int, bool, Hold]]] = {}
    for rule in agenda.rules:
        truths = signals(
            rule.term, lambda leaf: margin(problem.mission, leaf, problem.times, values), problem.steps
        )
        first, last = rule.samples(found.routes.times)
        for sample in (first + np.flatnonzero(truths[rule.term][first : max(last + 1, 0)] < 0))[:1].tolist():
            parts = rule.term.operands if rule.term.kind is Kind.OR else (rule.term,)
            was_met = sample > 0 and any(
                truths[part][sample - 1] >= 0 for part in parts if not part.is_instant
            )
            failures.setdefault(robots_of(rule.term), []).append((sample, was_met, rule))
    firsts = [min(each, key=lambda failure: failure[0]) for each in failures.values()]
    return [_response(problem, *failure, avoids_triggers) for failure in firsts]


def _response(problem: PlanningProblem, sample: int, was_met: bool, rule: Hold, avoids_trigger: bool) -> Task:
    builder, parts = TaskBuilder(problem), rule.term.operands if rule.term.kind is Kind.OR else (rule.term,)
    calm = any_of(*[part for part in parts if part.is_instant])
    if avoids_trigger and calm is not FALSE and only_forbids(calm) and sample > 1:
        return builder.holding(rule._replace(term=calm))
    early = round(MARGINS.time / problem.mission.dt)
    response = any_of(
        *[_narrowed(part, was_met, early, problem.steps - sample) for part in parts if not part.is_instant]
    )
    task = builder.task(response, Moment(ORIGIN, sample))
    return builder.task(rule.term, Moment(ORIGIN, sample)) if task.is_impossible else task


def _narrowed(response: Term, was_met: bool, early: int, steps_left: int) -> Term:
    """One that has just been given is next given late, or a patrol would never leave its first stop."""
    if response.kind is Kind.AND:
        return response.with_operands(
            [_narrowed(part, was_met, early, steps_left) for part in response.operands]
        )
    if response.kind is not Kind.EVENTUALLY:
        return response
    last = min(steps_left - response.reserve if response.last is None else response.last, steps_left)
    last = max(last - min(early, (last - response.first) // 4), response.first)
    first = (response.first + last + 1) // 2 if was_met else response.first
    return temporal(
        Kind.EVENTUALLY, last if was_met and response.last is None else first, last, response.operands
    )


def reliefs(problem: PlanningProblem, broken: Iterable[Hold], is_for_any: bool) -> list[Task]:
    """Tasks by which robots take turns at broken holds such as `always any(dock)`.

    Unless it `is_for_any` hold, one that keeping out of a place can meet is left to the routes.
    """
    longest: dict[Term, Hold] = {}
    for hold in broken:
        if is_for_any or not any(leaf.atom.negated for leaf in plain_atoms(hold.term)):
            longest.setdefault(hold.term, hold)
    tasks = [TaskBuilder(problem).in_turns(hold) for hold in longest.values() if not only_forbids(hold.term)]
    return [task for task in tasks if task.decisions and not task.is_impossible]
