"""Turns a search's outcome into the result that a user gets."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace

from stl_planner.logic.term import all_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Result, Status
from stl_planner.mission.signal_trace import with_signals
from stl_planner.monitoring.breakdown import open_responses, preference_reports
from stl_planner.monitoring.verifier import judge, verify
from stl_planner.planning.preferences import Choice
from stl_planner.planning.signals.assumed_values import in_words, with_assumed_values
from stl_planner.planning.signals.assumption import from_first_values
from stl_planner.planning.signals.dependence import Dependence
from stl_planner.text import joined


def result_of(problem: PlanningProblem, choice: Choice) -> Result:
    """For the whole of a mission, without the times and the method."""
    mission, (outcome, dropped) = problem.mission, choice
    if not outcome.has_plan:
        status = Status.INFEASIBLE if outcome.proven_infeasible else Status.NOT_FOUND
        return Result(status, message=outcome.message)
    verdict, free = outcome.verdict, outcome.assumption.free
    assert verdict is not None
    assert verdict.trace is not None
    table, dependence = verdict.trace.table(mission.robot), None
    trace = with_signals(mission.robot, verdict.trace, mission.signals)
    if free:
        kept = [
            clause.term for index, clause in enumerate(mission.preference_clauses) if index not in dropped
        ]
        term = from_first_values(problem, all_of(problem.term, *kept))
        dependence = Dependence(replace(problem, term=term), verdict.trace)
        trace = with_assumed_values(dependence, free)
        verdict = judge(mission, trace)
        if verdict.status is Status.VIOLATED:
            return Result(Status.NOT_FOUND, message="no plan was found for any values of the signals")
    elif mission.closed_term is not mission.term or mission.preferences or mission.signals:
        # The verdict may be on another term, whose robustness is not the mission's.
        verdict = verify(problem, table[:, len(problem.start) :])
    has_responses = mission.closed_term is not mission.term and verdict.monitor is not None
    notes = open_responses(verdict.monitor) if has_responses and verdict.monitor else []
    return Result(
        verdict.status,
        verdict.robustness,
        mission.objective.value(table, verdict.robustness),
        trace=trace,
        message=joined(outcome.message, verdict.fault, *notes),
        gap=outcome.gap,
        assumptions=in_words(mission, trace, dependence),
        preferences=preference_reports(mission, trace, dropped),
    )


def assumed_from_the_start(result: Result, names: Set[str]) -> Result:
    """A plan's result, if these Boolean signals had other values for it than they have."""
    assert result.trace is not None
    trace = replace(result.trace, assumed=tuple(sorted(names)))
    changed = [f"{name} becomes {str(bool(trace.signals[name][0])).lower()} by 0 s" for name in trace.assumed]
    kept = [text for text in result.assumptions if text.rpartition(" stays ")[0] not in names]
    message = f"it counts on a change of {' and '.join(trace.assumed)}"
    return replace(
        result, status=Status.UNDECIDED, trace=trace, message=message, assumptions=(*changed, *kept)
    )
