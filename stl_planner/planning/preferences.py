"""Keeps each preference in turn, if a plan meets it with the spec and those kept before it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from stl_planner.logic.term import FALSE, TRUE, Term
from stl_planner.mission.problem import Assumption, PlanningProblem
from stl_planner.mission.wording import listed
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.solvers.interface import Outcome
from stl_planner.text import one_line

Solve = Callable[[Sequence[int], Assumption | None], Outcome]
"""Plans for the spec and the preferences with these indices, under an assumption or as few as it can."""
TOO_LATE = "it can no longer be met"
_QUOTE_WIDTH = 60


class Choice(NamedTuple):
    """A plan, and for each preference that it leaves out, by index, why."""

    outcome: Outcome
    dropped: Mapping[int, str]


def choose(
    problem: PlanningProblem,
    preferences: Sequence[Term],
    solve: Solve,
    objection: Callable[[Outcome, Outcome], str] = lambda *_: "",
) -> Choice:
    """`problem` is the spec's, and `preferences` are what is left of each.

    `objection` may give a reason to refuse a plan with a preference, given the plan for the spec alone.
    A preference never makes a plan count on a signal.
    """
    base = best = solve((), None)
    if not base.has_plan:
        return Choice(base, {})
    kept: list[int] = []
    dropped = {}
    for index, term in enumerate(preferences):
        if term is FALSE:
            dropped[index] = TOO_LATE
            continue
        if term is TRUE:
            continue
        found = solve([*kept, index], base.assumption)
        if not found.has_plan and _meets(best, replace(problem, term=term)):
            found = best
        reason = objection(found, base) if found.has_plan else _why_not(found, problem, kept)
        if reason:
            dropped[index] = reason
        else:
            best, kept = found, [*kept, index]
    return Choice(best, dropped)


def _meets(outcome: Outcome, problem: PlanningProblem) -> bool:
    assert outcome.verdict is not None
    assert outcome.verdict.trace is not None
    return verify(
        problem, outcome.verdict.trace.table(problem.mission.robot)[:, len(problem.start) :]
    ).satisfied


def _why_not(failure: Outcome, problem: PlanningProblem, kept: Sequence[int]) -> str:
    texts = [f"`{one_line(problem.mission.preferences[index].text, _QUOTE_WIDTH)}`" for index in kept]
    others = listed(["the spec", *texts])
    if failure.proven_infeasible:
        return f"it cannot be met together with {others}, as {failure.message}"
    return f"no plan was found that meets it together with {others}"
