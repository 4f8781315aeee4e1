"""The state machine of one mission in progress: its phases, its events, and every transition.

| phase        | the robot                             | holds                                         |
|--------------|---------------------------------------|-----------------------------------------------|
| `Holding`    | stands still                          | the reason                                    |
| `Following`  | follows a plan that meets the mission | the plan                                      |
| `Recovering` | drives out of a safety margin         | the plan                                      |
| `BestEffort` | follows a plan without deadlines      | the plan, and why the mission has none        |
| `Violated`   | may still recover, or do its best     | the outcome, and one of the phases above      |
| `Finished`   | has nothing more to do                | the outcome                                   |

| in                     | event                     | leads to                                          |
|------------------------|---------------------------|---------------------------------------------------|
| any of the first four  | `PlanFound`               | `Following`, `Recovering` or `BestEffort`         |
| one with a plan        | `PlanRenewed`             | the same, with the plan restarted from the robot  |
| one with a plan        | `PlanLapsed`, `Withdrawn` | `Holding`                                         |
| `Holding`, `BestEffort`| `SearchFailed`            | the same, with a new reason                       |
| `Holding`              | `Explained`               | the same, with a better message                   |
| any of the first four  | `Blocked`                 | `Holding`                                         |
| any of the first four  | `RecoveryFailed`          | `Holding`                                         |
| any of the first four  | `Decided`                 | `Finished` on success, and else `Violated`        |
| `Violated`             | `NothingLeft`             | `Finished`                                        |
| any                    | `Aborted`                 | `Finished`; an earlier outcome stands             |

`Violated` passes the other events to the phase inside it. Any other pair changes nothing. A mission starts in
`Holding`. All of this is pure: `PlanSupervisor` works out which event has happened.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from stl_planner.execution.job import Purpose
from stl_planner.execution.plan import Plan
from stl_planner.execution.status import PLANNING, ErrorCode, ExecutionState, ExecutionStatus


class Outcome(NamedTuple):
    """How a mission ended, and the robustness of its measured trace. That is NaN if it was aborted."""

    status: ExecutionStatus
    robustness: float = math.nan


# Phases


@dataclass(frozen=True)
class Holding:
    """No plan is in force."""

    reason: ExecutionStatus = PLANNING


@dataclass(frozen=True)
class Following:
    """A plan that meets the rest of the mission is in force."""

    purpose: ClassVar = Purpose.MISSION
    plan: Plan


@dataclass(frozen=True)
class Recovering:
    """A plan out of a safety margin is in force."""

    purpose: ClassVar = Purpose.RECOVERY
    plan: Plan


@dataclass(frozen=True)
class BestEffort:
    """A plan without deadlines is in force. `reason` tells why the mission itself has none."""

    purpose: ClassVar = Purpose.BEST_EFFORT
    plan: Plan
    reason: ExecutionStatus


Driving = Following | Recovering | BestEffort
Activity = Holding | Driving


@dataclass(frozen=True)
class Violated:
    """The measured trace has violated the mission, but a recovery or a best effort may still be due."""

    outcome: Outcome
    activity: Activity


@dataclass(frozen=True)
class Finished:
    """The mission has ended, and the robot stands still."""

    outcome: Outcome


Phase = Activity | Violated | Finished


# Events


@dataclass(frozen=True)
class PlanFound:
    """A job's plan verifies from where the robot is."""

    purpose: Purpose
    plan: Plan


@dataclass(frozen=True)
class PlanRenewed:
    """The plan in force verifies from where the robot is, and `plan` is its continuation from there."""

    plan: Plan


@dataclass(frozen=True)
class PlanLapsed:
    """The plan in force no longer verifies, or has done its work."""

    message: str


@dataclass(frozen=True)
class Blocked:
    """A sensed obstacle leaves no plan for now."""

    message: str


@dataclass(frozen=True)
class Withdrawn:
    """No plan can be trusted, as when the robot's state is stale."""


@dataclass(frozen=True)
class SearchFailed:
    """No plan was found for the mission."""

    code: ErrorCode
    message: str


@dataclass(frozen=True)
class Explained:
    """The diagnosis of why the mission has no plan is ready."""

    message: str


@dataclass(frozen=True)
class RecoveryFailed:
    """There is no safe way out of the margin that the robot is in."""

    message: str


@dataclass(frozen=True)
class Decided:
    """The measured trace satisfies or violates the mission."""

    outcome: Outcome


@dataclass(frozen=True)
class NothingLeft:
    """The robot is in no margin, and no goal of a best effort remains."""


@dataclass(frozen=True)
class Aborted:
    """An internal error has made it unsafe to go on."""

    message: str


Event = (
    PlanFound
    | PlanRenewed
    | PlanLapsed
    | Blocked
    | Withdrawn
    | SearchFailed
    | Explained
    | RecoveryFailed
    | Decided
    | NothingLeft
    | Aborted
)


def transition(phase: Phase, event: Event) -> Phase:
    """The phase that follows `phase` when `event` happens."""
    if isinstance(phase, Finished):
        return phase
    if isinstance(phase, Violated):
        if isinstance(event, NothingLeft | Aborted):
            return Finished(phase.outcome)
        if isinstance(event, PlanFound) and event.purpose is Purpose.MISSION:
            return phase
        return Violated(phase.outcome, _next_activity(phase.activity, event))
    match event:
        case Aborted(message):
            return Finished(Outcome(_stopped(ErrorCode.SOLVER_FAILED, message)))
        case Decided(outcome) if outcome.status.state is ExecutionState.SUCCEEDED:
            return Finished(outcome)
        case Decided(outcome):
            return Violated(outcome, Holding() if isinstance(phase, Following) else phase)
    return _next_activity(phase, event)


def _next_activity(activity: Activity, event: Event) -> Activity:
    reason = activity.reason if isinstance(activity, Holding | BestEffort) else PLANNING
    match event:
        case PlanFound(Purpose.MISSION, plan):
            return Following(plan)
        case PlanFound(Purpose.RECOVERY, plan):
            return Recovering(plan)
        case PlanFound(Purpose.BEST_EFFORT, plan):
            return BestEffort(plan, reason)
        case PlanRenewed(plan) if isinstance(activity, Driving):
            return replace(activity, plan=plan)
        case PlanLapsed(message) if isinstance(activity, Following):
            return Holding(_stopped(ErrorCode.PLAN_INVALID, message))
        case PlanLapsed():
            return Holding(reason)
        case Blocked(message):
            return Holding(_stopped(ErrorCode.BLOCKED, message))
        case Withdrawn() if isinstance(activity, Driving):
            return Holding()
        case SearchFailed(code, message) if isinstance(activity, Holding | BestEffort):
            return replace(activity, reason=_stopped(code, message))
        case Explained(message) if isinstance(activity, Holding) and reason.code is ErrorCode.NO_PLAN:
            return Holding(reason._replace(message=message))
        case RecoveryFailed(message):
            return Holding(_stopped(ErrorCode.IN_MARGIN, message))
    return activity


def status_of(phase: Phase) -> ExecutionStatus:
    """The state, error code and message that a phase is reported as."""
    match phase:
        case Holding(reason):
            return reason
        case Following():
            return ExecutionStatus(ExecutionState.EXECUTING)
        case Recovering():
            message = "driving out of an obstacle's margin"
            return ExecutionStatus(ExecutionState.RECOVERING, ErrorCode.IN_MARGIN, message)
        case BestEffort(_, reason):
            # The robot is driving, so a wait for an obstacle is over.
            reason = PLANNING if reason.code is ErrorCode.BLOCKED else reason
            message = ": ".join(filter(None, ["best effort, without deadlines", reason.message]))
            return ExecutionStatus(ExecutionState.BEST_EFFORT, reason.code, message)
        case Violated(outcome, BestEffort(plan)):
            return status_of(BestEffort(plan, outcome.status))
        case Violated(outcome, Recovering()):
            return outcome.status._replace(message=f"{outcome.status.message}; driving out of the margin")
        case _:
            return phase.outcome.status


def _stopped(code: ErrorCode, message: str) -> ExecutionStatus:
    return ExecutionStatus(ExecutionState.STOPPED, code, message)
