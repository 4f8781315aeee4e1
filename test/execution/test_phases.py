"""Every transition of a mission's state machine. Plans are only passed on, so names stand in for them."""

import math
import typing

import pytest

from stl_planner.execution import phases
from stl_planner.execution.job import Purpose
from stl_planner.execution.phases import (
    Aborted,
    BestEffort,
    Blocked,
    Decided,
    Explained,
    Finished,
    Following,
    Holding,
    NothingLeft,
    Outcome,
    PlanFound,
    PlanLapsed,
    PlanRenewed,
    Recovering,
    RecoveryFailed,
    SearchFailed,
    Violated,
    Withdrawn,
    status_of,
    transition,
)
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus


def stopped(code, message):
    return ExecutionStatus(ExecutionState.STOPPED, ErrorCode[code], message)


NO_PLAN, CRASH = stopped("NO_PLAN", "too far"), stopped("SOLVER_FAILED", "crash")
SUCCESS = Outcome(ExecutionStatus(ExecutionState.SUCCEEDED), 0.5)
VIOLATION = Outcome(ExecutionStatus(ExecutionState.VIOLATED, ErrorCode.SPEC_VIOLATED, "late"), -0.5)
HOLDING, FOLLOWING, RECOVERING = Holding(NO_PLAN), Following("old"), Recovering("old")
BEST_EFFORT, PLANNING = BestEffort("old", NO_PLAN), Holding()
ACTIVITIES = [HOLDING, FOLLOWING, RECOVERING, BEST_EFFORT]

# What each event leads to from each of ACTIVITIES, in that order.
TABLE = {
    PlanFound(Purpose.MISSION, "new"): [Following("new")] * 4,
    PlanFound(Purpose.RECOVERY, "new"): [Recovering("new")] * 4,
    PlanFound(Purpose.BEST_EFFORT, "new"): [
        BestEffort("new", reason) for reason in (NO_PLAN, PLANNING.reason, PLANNING.reason, NO_PLAN)
    ],
    PlanRenewed("new"): [HOLDING, Following("new"), Recovering("new"), BestEffort("new", NO_PLAN)],
    PlanLapsed("pushed"): [HOLDING, Holding(stopped("PLAN_INVALID", "pushed")), PLANNING, HOLDING],
    Blocked("a box"): [Holding(stopped("BLOCKED", "a box"))] * 4,
    Withdrawn(): [HOLDING, PLANNING, PLANNING, PLANNING],
    SearchFailed(*CRASH[1:]): [Holding(CRASH), FOLLOWING, RECOVERING, BestEffort("old", CRASH)],
    Explained("why"): [Holding(stopped("NO_PLAN", "why")), *ACTIVITIES[1:]],
    RecoveryFailed("stuck"): [Holding(stopped("IN_MARGIN", "stuck"))] * 4,
    Decided(SUCCESS): [Finished(SUCCESS)] * 4,
    Decided(VIOLATION): [
        Violated(VIOLATION, inner) for inner in (HOLDING, PLANNING, RECOVERING, BEST_EFFORT)
    ],
    NothingLeft(): ACTIVITIES,
    Aborted("crash"): [Finished(Outcome(CRASH, math.nan))] * 4,
}
each_event = pytest.mark.parametrize("event", TABLE, ids=lambda event: type(event).__name__)


def test_the_table_has_every_event_and_activity():
    assert {type(event) for event in TABLE} == set(typing.get_args(phases.Event))
    assert {type(activity) for activity in ACTIVITIES} == set(typing.get_args(phases.Activity))


@each_event
def test_an_undecided_mission_follows_the_table(event):
    assert [transition(activity, event) for activity in ACTIVITIES] == TABLE[event]


@each_event
def test_a_violated_mission_keeps_its_outcome_and_never_follows_a_plan_for_itself(event):
    for activity, expected in zip(ACTIVITIES, TABLE[event], strict=True):
        if activity is FOLLOWING:
            continue
        after = transition(Violated(VIOLATION, activity), event)
        if isinstance(event, NothingLeft | Aborted):
            assert after == Finished(VIOLATION)
        elif isinstance(event, Decided) or isinstance(expected, Following):
            assert after == Violated(VIOLATION, activity)
        else:
            assert after == Violated(VIOLATION, expected)


@each_event
def test_a_finished_mission_stays_finished(event):
    assert transition(Finished(SUCCESS), event) == Finished(SUCCESS)


def test_an_explanation_does_not_replace_another_reason():
    assert transition(Holding(CRASH), Explained("why")) == Holding(CRASH)


@pytest.mark.parametrize(
    ("phase", "state", "code", "words"),
    [
        (PLANNING, "PLANNING", "NONE", ""),
        (HOLDING, "STOPPED", "NO_PLAN", "too far"),
        (FOLLOWING, "EXECUTING", "NONE", ""),
        (RECOVERING, "RECOVERING", "IN_MARGIN", "driving out of an obstacle's margin"),
        (BEST_EFFORT, "BEST_EFFORT", "NO_PLAN", "best effort, without deadlines: too far"),
        (Violated(VIOLATION, HOLDING), "VIOLATED", "SPEC_VIOLATED", "late"),
        (Violated(VIOLATION, RECOVERING), "VIOLATED", "SPEC_VIOLATED", "late; driving out of the margin"),
        (
            Violated(VIOLATION, BEST_EFFORT),
            "BEST_EFFORT",
            "SPEC_VIOLATED",
            "best effort, without deadlines: late",
        ),
        (Finished(SUCCESS), "SUCCEEDED", "NONE", ""),
    ],
)
def test_how_a_phase_is_reported(phase, state, code, words):
    assert status_of(phase) == (ExecutionState[state], ErrorCode[code], words)
