"""What a status must not say. Every status that a rig or a test's network hears is held to it."""

import math

from stl_planner.execution.status import ErrorCode as Code
from stl_planner.execution.status import ExecutionState as State

_DRIVEN = {Code.NO_CONTROLLER, Code.BASE_FAULT}
_MISSING = {Code.NO_STATE, Code.STALE_STATE, Code.STALE_TRANSFORM, Code.NO_MAP, Code.NO_SCAN}
_NO_PLAN = {Code.NO_PLAN, Code.PLAN_INVALID, Code.IN_MARGIN, Code.SOLVER_FAILED}
_CODES = {
    State.IDLE: {Code.NONE, Code.BUSY},
    State.WAITING: {Code.NONE, *_MISSING},
    State.PLANNING: {Code.NONE},
    State.EXECUTING: {Code.NONE, Code.BLOCKED, Code.AWAITING_SIGNAL, Code.STALE_STATE, *_DRIVEN},
    State.STOPPED: {Code.BLOCKED, Code.PAUSED, Code.SHUT_DOWN, *_MISSING, *_NO_PLAN},
    State.BEST_EFFORT: {
        Code.NONE,
        Code.BLOCKED,
        Code.AWAITING_SIGNAL,
        Code.SPEC_VIOLATED,
        *_NO_PLAN,
        *_DRIVEN,
    },
    State.RECOVERING: {Code.IN_MARGIN},
    State.SUCCEEDED: {Code.NONE},
    State.VIOLATED: {Code.SPEC_VIOLATED},
    State.CANCELLED: {Code.NONE, Code.PREEMPTED},
}


def contradiction_in(state, code, status):
    """How a report or a PlanStatus contradicts itself, or an empty text."""
    state, code, message = State(state), Code(code), status.message
    if code is not Code.NONE and not message:
        return "an error has no message"
    if message.rstrip().endswith((":", ";")):
        return "the message breaks off"
    # These come in any state, with its figures.
    if code.is_refusal or code is Code.CLOCK_JUMP:
        return ""
    faults = {
        "the code does not go with the state": code not in _CODES[state],
        "there is a plan and no plan": code is Code.NO_PLAN and "found a plan" in message,
        "a success has a negative robustness": state is State.SUCCEEDED and status.robustness < 0,
        "a violation has a positive robustness": state is State.VIOLATED and status.robustness > 0,
        "a plan in force does not verify": state is State.EXECUTING and status.margin < 0,
        "a robot without a plan has a margin": state in (State.STOPPED, State.PLANNING, State.CANCELLED)
        and not math.isnan(status.margin),
    }
    return ", ".join(name for name, is_so in faults.items() if is_so)
