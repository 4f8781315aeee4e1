"""Further tasks, for what routes turn out to ask: a response that they trigger, or a relief that is due."""

from __future__ import annotations

import numpy as np

from stl_planner.logic.semantics import signals
from stl_planner.logic.term import FALSE, Kind, Term, any_of, temporal
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.team.conditions import margin, only_forbids, robots_of
from stl_planner.planning.team.coordination import Coordinated
from stl_planner.planning.team.schedule import Agenda
from stl_planner.planning.team.tasks import ORIGIN, Hold, Moment, Task, TaskBuilder

_EARLY = 1.0
"""Seconds by which a response or a relief is planned ahead of time, since the trigger may yet come sooner."""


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
    early = round(_EARLY / problem.mission.dt)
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


def reliefs(problem: PlanningProblem, found: Coordinated) -> list[Task]:
    """Tasks that send robots where a broken hold needs some, as `always any(dock)` does if one leaves."""
    early, builder = round(_EARLY / problem.mission.dt), TaskBuilder(problem)
    return [
        builder.visit(
            hold.term, max(first - early, 1), min(last + early, hold.samples(found.routes.times)[1])
        )
        for hold, first, last in found.conflicts.broken
        if not only_forbids(hold.term) and builder.leaves_a_choice(hold.term)
    ]
