"""Makes a plan that counts on a signal into one that does not: it goes as far as it safely can, and stands.

The *stop* is the last sample that needs no signal to change, moved back from any edge that the robot would
cross there. How long the robot can afford to stand follows from the plan's own leaves, with no solve.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.execution.horizon import open_ended
from stl_planner.execution.local.global_plan import runs_of, shortened, still_rows
from stl_planner.execution.plan import Plan
from stl_planner.execution.scope import Scope, Wait, within_scope
from stl_planner.logic.term import Term
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import Assumption, PlanningProblem
from stl_planner.mission.trace import Trace
from stl_planner.mission.wording import listed
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.signals.dependence import Dependence
from stl_planner.planning.solvers.mpc import Tracking, track, tracking_weights

_STANDOFF = 0.4
"""The robustness, such as metres from a shut door, at which the robot is far enough from an edge."""
_BRAKING_SHARE = 0.7
"""Of the robot's deceleration."""
_LEAST_BRAKING, _SETTLING = 1.0, 1.0
"""Seconds: the shortest stop, and the driving before it over which the stop may be shaped."""
_CRAWL = 0.05
"""In m/s."""
_STOPS_TRIED = 4
_KEPT_ROWS = 2
"""Of a wait that is shortened, beyond what it needs."""


def waiting_plan(problem: PlanningProblem, trace: Trace, assumption: Assumption, scope: Scope) -> Plan | None:
    """From the `trace` of a plan for `problem` under that assumption. None if it cannot stop in time."""
    route = _Route(Dependence(within_scope(problem, scope, problem.steps), trace), assumption)
    for stop in route.stops():
        before = route.way_to(stop)
        inputs, spare = _stopping(problem, route.variables[before]), route.spare_steps(before, problem.term)
        # Braking and setting off again each take as much longer than driving through.
        lost = len(inputs) - len(before)
        due = len(before) - 1 + spare - lost
        if problem.hard_term is not None:
            due += route.spare_steps(before, problem.hard_term, is_endless=True) - spare
        until = problem.mission.dt * (problem.first_step + max(due, 0))
        waiting = replace(scope, wait=Wait(route.awaited, until))
        steps = int(min(max(len(before) - 2 + spare, len(inputs) - 1), problem.steps - 1))
        part = within_scope(problem, waiting, steps)
        verdict = verify(part, inputs[np.minimum(np.arange(steps + 1), len(inputs) - 1)])
        if verdict.satisfied and steps > 0:
            return Plan(part, verdict, may_improve=True, scope=waiting)
    return None


class _Route:
    """The plan that counts on signals, as rows of its samples."""

    def __init__(self, dependence: Dependence, assumption: Assumption) -> None:
        self._dependence, self._problem, free = dependence, dependence.problem, assumption.free
        self._is_late = assumption.step > 0
        self.variables = dependence.trace.table(self._problem.mission.robot)
        self._held, self._hopeful = dependence.table(), dependence.table(free)
        self._standing = cache(self._leaves_at_rest)
        self._last = dependence.first_need(free, free)
        needs = {name: dependence.first_need(free, {name}) for name in sorted(free)}
        first = [name for name, sample in needs.items() if sample == min(needs.values())]
        self.awaited = listed([condition for name in first for condition in dependence.conditions(name)])

    def stops(self) -> Iterator[int]:
        """The rows at which to try to stop, the best first."""
        # The last step of an until may leave the place in which the robot could have waited.
        rows = range(self._last, max(self._last - _STOPS_TRIED, -1), -1)
        row = max(
            rows, key=lambda row: min(self.spare_steps(np.arange(row + 1), self._problem.term), _STOPS_TRIED)
        )
        margins = self._dependence.at_samples(self._held)
        is_crossed = (margins[row] >= 0) & (margins[row + 1 : row + 3] < 0).any(axis=0)
        margin = margins[:, is_crossed].min(axis=1, initial=_STANDOFF)
        while row > 0 and margin[row] < _STANDOFF and margin[row - 1] >= margin[row]:
            row -= 1
        places = self.variables[: row + 1, self._problem.mission.robot.position]
        # A robot that has come to rest near enough should not creep on, nor do so with each new search.
        is_near = np.maximum.accumulate(np.hypot(*(places - places[-1]).T)[::-1])[::-1] < _STANDOFF
        is_slow = np.append(True, np.hypot(*np.diff(places, axis=0).T) < _CRAWL * self._problem.mission.dt)
        yield from np.flatnonzero(is_near & is_slow & (margin[: row + 1] >= margin[row] / 2))[:1].tolist()
        yield from range(row, max(row - _STOPS_TRIED, -1), -1)

    def way_to(self, stop: int) -> Ints:
        """The rows up to a stop, without the waits that only put off the arrival there."""
        rows = np.arange(stop + 1)
        for wait in reversed(runs_of(still_rows(self.variables, rows) & (rows > 0))):
            if self._is_late or wait[-1] == stop - 1:

                def fails(count: int, rows: Ints = rows, wait: Ints = wait) -> bool:
                    sooner = np.delete(rows, wait[:count])
                    return not self._bears(sooner, stop + 1 - len(sooner), self._dependence.problem.term)

                most = bisect.bisect_left(range(1, len(wait) + 1), True, key=fails)
                rows = np.delete(rows, wait[: most if most == len(wait) else max(most - _KEPT_ROWS, 0)])
        return rows

    def spare_steps(self, before: Ints, term: Term, is_endless: bool = False) -> float:
        """For how many steps the robot can stand after the rows `before`, and still meet `term`."""
        most = term.horizon + 1 if is_endless else self._problem.steps - len(before)
        term = open_ended(term, math.inf) if is_endless else term
        steps = bisect.bisect_left(
            range(1, most + 1), True, key=lambda n: not self._bears(before, n, term, is_endless)
        )
        return math.inf if is_endless and steps == most else steps

    def _bears(self, before: Ints, steps: int, term: Term, is_endless: bool = False) -> bool:
        stop, count = int(before[-1]), len(before) - 1 + steps
        rest = np.arange(stop, len(self.variables))
        rows = np.concatenate([before[:-1], np.full(steps, stop), rest])
        rows = np.append(rows, np.full(max(len(self.variables) - len(rows), 0), rest[-1]))
        may_go = np.arange(len(rows)) > count
        for timing in [rows] if is_endless else shortened(self.variables, rows, may_go, self._problem.steps):
            table = np.vstack([self._held[timing[:count]], self._hopeful[timing[count:]]])
            table[len(before) - 1 : count] = self._standing(stop)
            if self._dependence.holds(table, term):
                return True
        return False

    def _leaves_at_rest(self, stop: int) -> Floats:
        """The leaves of a robot that stands at a row."""
        return self._dependence.standing(_at_rest(self._problem, self.variables[stop]))


def _at_rest(problem: PlanningProblem, variables: Floats) -> Floats:
    """The same pose and steering, with no speed."""
    robot = problem.mission.robot
    inputs = np.where(robot.structure.steering_inputs, variables[len(problem.start) :], robot.rest_inputs)
    return np.append(
        np.where(np.isin(robot.model.states, robot.speeds), 0.0, variables[: len(problem.start)]), inputs
    )


def _stopping(problem: PlanningProblem, way: Floats) -> Floats:
    """The inputs that drive the (samples, variables) of `way`, slow down at its end, and then rest."""
    robot, dt, size = problem.mission.robot, problem.mission.dt, len(problem.start)
    times = np.append(problem.times[0], problem.times[1] + dt * np.arange(len(way) - 1))
    rates = robot.dynamics.rates(way[-3:, :size], way[-3:, size:])[:, robot.position]
    present = robot.dynamics.rates(problem.start[None], problem.inputs_before[None])[:, robot.position]
    speed = float(np.hypot(*(rates if len(way) > 1 else present).T).max())
    braking = max(speed / (_BRAKING_SHARE * robot.kinematic_limits.acceleration), _LEAST_BRAKING, 2 * dt)
    # The way is driven at a rate that falls steadily from 1 to 0, so that its last part takes twice as long.
    begins = max(times[-1] - braking / 2, times[0])
    steps = math.ceil((begins + braking - problem.times[1]) / dt) + 1
    grid = np.append(problem.times[0], problem.times[1] + dt * np.arange(steps))
    shares = np.clip((grid - begins) / braking, 0.0, 1.0)
    reached = np.minimum(grid, begins) + (times[-1] - begins) * shares * (2 - shares)
    reference = Motion(robot, Trace.of(robot, times, way)).table_at(reached)
    rest = np.array([_at_rest(problem, row) for row in reference])
    reference = rest + np.append(np.diff(reached) / np.diff(grid), 0.0)[:, None] * (reference - rest)
    first = max(int(grid.searchsorted(begins - _SETTLING)) - 1, 0)
    inputs = reference[:first, size:]
    tail = replace(problem, times=grid[first:])
    if first:
        tail = replace(tail, start=way[first, :size], start_inputs=inputs[-1])
    is_exact = np.zeros(reference[first:].shape, dtype=bool)
    is_exact[-1] = ~np.isin(np.arange(len(robot.variables)), robot.structure.pose)
    is_exact[-1, :size] &= np.isin(robot.model.states, robot.speeds)
    weights = np.tile(tracking_weights(robot), (len(is_exact), 1))
    return np.vstack([inputs, track(tail, Tracking(reference[first:], weights, is_exact, keeps_gear=True))])
