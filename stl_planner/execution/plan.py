"""A verified plan, as the loop keeps it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.scope import Scope
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.summary import leaf_table
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.solvers.interface import Guess, WarmStart


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan for the whole of its problem, with what its solver needs for a warm start.

    Its times are mission times. `origin` is the same object for all plans that come from one job.
    """

    problem: PlanningProblem
    verdict: Verdict
    warm_start: WarmStart | None = None
    may_improve: bool = False
    """Whether it is a search's first plan, and a longer search may find a better."""
    is_hurried: bool = False
    """As in `Outcome`."""
    origin: object = None
    timing: Plan | None = None
    """For a brisk plan from a warm solve: the first plan. Each would else fall behind the one before it."""
    scope: Scope = field(default_factory=Scope)

    @property
    def start_time(self) -> float:
        return float(self.problem.times[0])

    @property
    def steps(self) -> int:
        return self.problem.steps

    @property
    def last_step(self) -> int:
        """The mission's step at which it ends."""
        return self.problem.first_step + self.steps

    def table(self, steps: int) -> Floats:
        """The variables at its samples, for at most so many steps."""
        assert self.verdict.trace is not None
        return self.verdict.trace.table(self.problem.mission.robot)[: steps + 1]

    def trace(self, steps: int) -> Trace:
        """The same with its times."""
        table, mission = self.table(steps), self.problem.mission
        times = mission.dt * (self.problem.first_step + np.arange(len(table), dtype=float))
        times[0] = self.start_time
        return Trace.of(mission.robot, times, table)

    def positions_at(self, times: Floats) -> np.ndarray:
        """The complex positions at these growing times. It takes no longer for a long plan."""
        robot, size = self.problem.mission.robot, len(self.problem.start)
        trace = self.trace(max(math.ceil((times[-1] - self.start_time) / self.problem.mission.dt), 0) + 1)
        table, times = trace.table(robot), np.clip(times, trace.times[0], trace.times[-1])
        rows = np.searchsorted(trace.times, times, side="right") - 1
        states = robot.dynamics.step(table[rows, :size], table[rows, size:], times - trace.times[rows])
        return np.asarray(states[:, robot.position] @ [1, 1j])

    def leaves(self, matters_below: float) -> Floats:
        """The robustness of the mission's leaves at all its samples, as from `leaf_table`."""
        assert self.verdict.monitor is not None
        return leaf_table(self.verdict.monitor, matters_below)

    @cached_property
    def motion(self) -> Motion:
        """The planned states and inputs at any time."""
        return Motion(self.problem.mission.robot, self.trace(self.steps))

    def shifted(self, problem: PlanningProblem) -> Guess:
        """This plan at a later problem's samples. Past its end, its last sample is held."""
        variables, timing = (
            plan.motion.table_at(np.minimum(problem.times, plan.motion.times[-1]))
            for plan in (self, self.timing or self)
        )
        return Guess(variables, self.warm_start, timing if problem.mission.is_brisk else None)

    def rejoined(self, problem: PlanningProblem) -> Plan | None:
        """This plan as the controller would drive it from a later problem's start, if that still verifies."""
        verdict = verify(problem, problem.tracking_inputs(self.shifted(problem).variables))
        return (
            replace(self, problem=problem, verdict=verdict, timing=self.timing or self)
            if verdict.satisfied
            else None
        )
