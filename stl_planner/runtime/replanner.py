"""One replan: warm from the plan before where that works, and else a fresh search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.proof import prove_impossible
from stl_planner.planning.stage import Stage
from stl_planner.planning.task import Task
from stl_planner.planning.verifier import Verdict, verify
from stl_planner.planning.witness.certify import certify
from stl_planner.planning.witness.problem import Duals, Solution
from stl_planner.planning.witness.retiming import Retimer
from stl_planner.planning.witness.search import Search
from stl_planner.planning.witness.solver import WitnessSolver
from stl_planner.runtime.horizon import window_of
from stl_planner.runtime.tracking import Tracker

_SETBACK = 0.1
"""The share of its effort by which a plan may get worse, over any number of replans, before it is retimed."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A verified plan, with what a warm start needs. Its times are mission times."""

    task: Task
    verdict: Verdict
    duals: Duals | None = None
    setback: float = 0.0

    @cached_property
    def motion(self) -> Motion:
        if self.verdict.monitor is not None:
            return self.verdict.monitor.motion
        assert self.verdict.trace is not None
        return Motion(self.task.mission.robot, self.verdict.trace)

    def shifted(self, task: Task) -> tuple[Floats, Duals | None]:
        """The variables and multipliers at a later task's samples."""
        times = np.minimum(task.times, self.task.times[-1])
        entries = self.motion.entry_at(times)
        duals = None if self.duals is None else Duals(*[part[entries] for part in self.duals])
        return self.motion.table_at(times), duals

    def rejoined(self, task: Task) -> Plan | None:
        """This plan as the controller would drive it from a later task's start, if that still verifies."""
        reference, duals = self.shifted(task)
        verdict = verify(task, Tracker(task.mission.robot).follow(reference, task.start, task.durations))
        return Plan(task, verdict, duals, self.setback) if verdict.satisfied else None


@dataclass(frozen=True)
class Failure:
    message: str


class Replanner:
    """Serves one spec in one world. The solver is built on first use, and never again."""

    def __init__(self, mission: Mission, seed: int = 0) -> None:
        self.mission, self._seed = mission, seed
        self._window = window_of(mission)

    @cached_property
    def stage(self) -> Stage:
        return Stage(self.mission)

    def warm(self, task: Task, previous: Plan, deadline: Deadline) -> Plan | None:
        """Stays on the previous plan's route, so the robot never dithers between two of equal cost."""
        guess, duals = previous.shifted(task)
        if duals is not None and previous.task.mission.regions != task.mission.regions:
            duals = None
        if duals is not None and duals.weights.shape[1] != guess.shape[1] + len(self.stage.probes):
            duals = None
        if self._window is not None and duals is not None and task.steps > 1.5 * self._window:
            plan = self._within_window(task, guess, duals, previous, deadline)
            if plan is not None:
                return plan
        solver = WitnessSolver(self.stage, task, deadline)
        solution = solver.solve(guess, duals=duals, iterations=6, tolerance=2e-2)
        if solution is None:
            return None
        solution, setback = self._retimed(solver, solution, guess, previous)
        certified = certify(solver, solution) if solution.looks_feasible else None
        return None if certified is None else Plan(task, certified[1], certified[0].duals, setback)

    def cold(self, task: Task, deadline: Deadline) -> Plan | Failure:
        proof = prove_impossible(task)
        if proof is None:
            search = Search(self.stage, task, deadline, self._seed)
            if search.find(rounds=2) is None:
                proof = prove_impossible(task, thorough=True, deadline=deadline.within(0.5))
                if proof is None:
                    search.find()
            found = search.improve(share=0.3)
            if found is not None:
                return Plan(task, found.verdict, found.solution.duals)
        return Failure("no plan was found from here" if proof is None else proof.message)

    def _retimed(
        self, solver: WitnessSolver, solution: Solution, guess: Floats, previous: Plan
    ) -> tuple[Solution, float]:
        margins, effort = solver.problem.margins, solver.problem.effort(guess)
        expected = effort - margins.alpha * min(
            max(previous.verdict.robustness, margins.floor), margins.ceiling
        )
        setback = max(previous.setback + solution.merit - solution.standing_charge - expected, 0.0)
        if solution.looks_feasible and setback < _SETBACK * (effort + margins.alpha * margins.comfort):
            return solution, setback
        budget = solver.work + (6 if solution.looks_feasible else 40) * solver.problem.samples
        retimer = Retimer(solver, np.random.default_rng(self._seed))
        patience = 2 if solution.looks_feasible else 6
        return retimer.improve(solution, patience, 0, lambda _: solver.work < budget), 0.0

    def _within_window(
        self, task: Task, guess: Floats, duals: Duals, previous: Plan, deadline: Deadline
    ) -> Plan | None:
        """Optimises the window alone. The rest of the plan stays, and keeps the deadlines beyond it."""
        assert self._window is not None
        free = self._window + 1
        future = self.stage.evaluate(guess[free:], task.durations[free:]).table
        solver = WitnessSolver(self.stage, task, deadline, future)
        solution = solver.solve(
            guess[:free], duals=Duals(*[part[:free] for part in duals]), iterations=3, tolerance=2e-2
        )
        if solution is None or not solution.looks_feasible:
            return None
        # The window's last input starts the rest of the plan, which the window knows nothing of.
        reference = np.vstack([solution.variables[:-1], guess[free - 1 :]])
        verdict = verify(task, Tracker(task.mission.robot).follow(reference, task.start, task.durations))
        if not verdict.satisfied or verdict.robustness < 0.5 * min(previous.verdict.robustness, task.comfort):
            return None
        joined = Duals(
            *[np.vstack([new[:-1], old[free - 1 :]]) for new, old in zip(solution.duals, duals, strict=True)]
        )
        return replace(previous, task=task, verdict=verdict, duals=joined)
