"""The verifier: the independent check of a plan, or of what a robot did.

It takes nothing from an optimiser but the inputs. It rolls them out itself, and recomputes robustness with
true minima and maxima from the regions and the map's cells, without the graph that the optimisers use.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import TraceError
from stl_planner.geometry.samples import qualified
from stl_planner.logic.semantics import signals
from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.term import Kind, Term, variables_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Status
from stl_planner.mission.trace import Trace
from stl_planner.mission.wording import listed
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verdict import is_imposed, never_ends, reported, status_of

_LIMIT_TOLERANCE = 1e-7
_RATE_TOLERANCE = 1e-4
"""In an input's own units. A change that is too large by less is a solver's rounding, and is clipped."""
_INTEGRATION_TOLERANCE = 1e-3
_TOO_STIFF = "the model changes too fast to be integrated at this dt; lower dt, or override exact_step"


@dataclass(frozen=True)
class Verdict:
    """The verifier's answer. For an undecided trace, `robustness` is the most that it can still reach."""

    status: Status
    robustness: float
    trace: Trace | None
    clearance: float = math.inf
    """The least gap in metres between a robot's disc and the map. Two robots that touch make it negative."""
    fault: str = ""
    monitor: TraceSignals | None = None

    @property
    def satisfied(self) -> bool:
        return self.status is Status.SATISFIED


def verify(problem: PlanningProblem, inputs: Floats) -> Verdict:
    """Judges a plan from its (samples, inputs) inputs alone.

    They are first clipped to their limits, and to any rate limit that they pass by a rounding error.
    """
    robot = problem.mission.robot
    lower, upper = robot.bounds
    count = len(problem.start)
    inputs = np.minimum(np.maximum(inputs, lower[count:]), upper[count:])
    inputs, rate_fault = _within_rates(problem, inputs)
    states = robot.dynamics.roll_out(problem.start, inputs, problem.durations[:-1])
    if not (np.isfinite(states).all() and np.isfinite(inputs).all()):
        return Verdict(Status.VIOLATED, -math.inf, None, fault="the plan holds values that are not finite")
    if (
        robot.dynamics.integration_error(states[:-1], inputs[:-1], problem.durations[:-1])
        > _INTEGRATION_TOLERANCE
    ):
        return Verdict(Status.VIOLATED, -math.inf, None, fault=_TOO_STIFF)
    trace = Trace.of(robot, problem.times, np.hstack([states, inputs]))
    monitor = TraceSignals(problem.mission, trace, problem.times)
    verdict = _judge(monitor, problem.term, trace, is_endless=False)
    fault = rate_fault or _limit_fault(problem, states, monitor)
    return replace(verdict, status=Status.VIOLATED, fault=verdict.fault or fault) if fault else verdict


def _within_rates(problem: PlanningProblem, inputs: Floats) -> tuple[Floats, str]:
    """The inputs without rounding errors in their rates, and which one breaks its rate limit, if any does."""
    robot = problem.mission.robot
    if not robot.rate_limits:
        return inputs, ""
    before, most = problem.inputs_before, problem.most_changes
    excess = np.abs(np.diff(inputs, axis=0, prepend=before[None])) - most
    for step, index in np.argwhere(excess > _RATE_TOLERANCE):
        return inputs, f"{robot.model.inputs[index]} breaks its rate limit at {problem.times[step]:g} s"
    clipped = inputs.copy()
    for index in np.flatnonzero((excess > 0).any(axis=0)):
        lowered = _rising_at_most(before[index], inputs[:, index], most[:, index])
        clipped[:, index] = -_rising_at_most(-before[index], -lowered, most[:, index])
    return clipped, ""


def _rising_at_most(before: float, values: Floats, rises: Floats) -> Floats:
    """`values`, lowered where one is more than its entry of `rises` above the last. The others stay exact."""
    total = np.cumsum(rises)
    ceiling = np.minimum.accumulate(np.minimum(values - total, before))
    return np.where(ceiling < values - total, ceiling + total, values)


def _limit_fault(problem: PlanningProblem, states: Floats, monitor: TraceSignals) -> str:
    """Which state leaves its limits, and when. Empty if none does."""
    names, (low, high) = problem.mission.robot.variables, problem.state_bounds
    low, high = low - _LIMIT_TOLERANCE, high + _LIMIT_TOLERANCE
    for step, index in zip(*((states < low) | (states > high)).nonzero(), strict=True):
        return f"{names[index]} leaves its limits at {problem.times[step]:g} s"
    for index in problem.mission.states_limited_on_steps:
        for step in np.flatnonzero(monitor.leaves_range(names[index], low[index], high[index])):
            return f"{names[index]} leaves its limits just after {problem.times[step]:g} s"
    return ""


def judge(mission: Mission, trace: Trace) -> Verdict:
    """Judges what a robot did, from the trace's first entry. Raises TraceError if a series is missing."""
    verdict = _judge(signals_of(mission, trace), mission.term, trace, never_ends(mission.term, mission))
    if verdict.satisfied and trace.assumed:
        fault = f"it counts on a change of {listed(trace.assumed)}"
        return replace(verdict, status=Status.UNDECIDED, fault=fault)
    return verdict


def without_final_stop(mission: Mission, trace: Trace) -> Trace:
    """A drive that ends at the horizon, as it is to be judged.

    The robot stops there, so at that instant its inputs have two values. The mission is met if it is met with
    either, so the last entry gets the inputs that led to it where only those satisfy the mission.
    """
    if len(trace.times) < 2 or variables_of(mission.term).isdisjoint(trace.inputs):
        return trace
    led_there = {name: np.append(values[:-1], values[-2]) for name, values in trace.inputs.items()}
    held = replace(trace, inputs=led_there)
    return held if not judge(mission, trace).satisfied and judge(mission, held).satisfied else trace


def signals_of(mission: Mission, trace: Trace) -> TraceSignals:
    """Reads `trace` on the mission's own samples. Raises TraceError if a series is missing."""
    positions = {qualified(name, axis) for name in mission.robot.members for axis in "xy"}
    missing = sorted((variables_of(mission.term) | positions) - trace.series.keys())
    missing += sorted(signals_in(mission.term) - trace.signals.keys())
    if missing:
        raise TraceError(f"the mission needs {', '.join(missing)}, which the trace does not hold")
    steps = mission.steps
    if steps is None:
        # Far enough for every window that has opened to close, so that the open ends are unknown.
        steps = math.ceil((trace.times[-1] - trace.times[0]) / mission.dt) + 2 * mission.term.horizon + 2
    return TraceSignals(mission, trace, trace.times[0] + mission.dt * np.arange(steps + 1), trace.times[0])


def robustness_range(monitor: TraceSignals, term: Term) -> tuple[float, float]:
    """The least and the most that `term`'s robustness can be, however the trace goes on."""

    def bound(unknown: float, matters_below: float | None) -> float:
        def leaf(part: Term) -> Floats:
            if part.kind is Kind.ALONG and matters_below is None:
                return np.full(len(monitor.grid), np.inf)
            signal = monitor.signal(part, matters_below or 0.0)
            return np.where(np.isnan(signal), np.inf if is_imposed(part) else unknown, signal)

        return float(signals(term, leaf, len(monitor.grid) - 1)[term][0])

    # The samples alone cap the result, so the motion needs a close look only where it may fall below that.
    cap = max(bound(np.inf, None), 0.0) if monitor.mission.safety == "continuous" else 0.0
    most = bound(np.inf, cap)
    return (most if monitor.known == len(monitor.grid) else bound(-np.inf, cap)), most


def _judge(monitor: TraceSignals, term: Term, trace: Trace, is_endless: bool) -> Verdict:
    least, most = robustness_range(monitor, term)
    clearance, when = monitor.clearance()
    status = status_of(least, most, clearance, is_endless)
    if status is Status.SATISFIED:
        return Verdict(status, reported(least), trace, clearance, monitor=monitor)
    if clearance < 0:
        fault = f"{monitor.closest.contact} at {when - monitor.grid[0]:g} s"
    elif status is Status.VIOLATED:
        fault = "the spec is violated"
    else:
        fault = "the trace ends before the spec is decided"
    return Verdict(status, reported(most, clearance), trace, clearance, fault)
