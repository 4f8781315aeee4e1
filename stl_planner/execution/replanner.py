"""One replan: warm from the plan before where that works, and else a fresh search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.horizon import window_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.planning.search import Search
from stl_planner.planning.solvers.sqp.problem import Duals, SqpSolution
from stl_planner.planning.solvers.sqp.restoration import restore_feasibility
from stl_planner.planning.solvers.sqp.retiming import Retimer
from stl_planner.planning.solvers.sqp.solver import SqpSolver
from stl_planner.robots.tracking import Tracker

LOOP_METHODS = ("auto", "exact", "smooth", "micp")
"""The methods by which a running mission can be replanned."""
_SETBACK = 0.1
"""The share of its effort by which a plan may get worse, over any number of replans, before it is retimed."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A verified plan, with what a warm start needs. Its times are mission times."""

    problem: PlanningProblem
    verdict: Verdict
    duals: Duals | None = None
    setback: float = 0.0

    @cached_property
    def motion(self) -> Motion:
        if self.verdict.monitor is not None:
            return self.verdict.monitor.motion
        assert self.verdict.trace is not None
        return Motion(self.problem.mission.robot, self.verdict.trace)

    def shifted(self, problem: PlanningProblem) -> tuple[Floats, Duals | None]:
        """The variables and multipliers at a later task's samples."""
        times = np.minimum(problem.times, self.problem.times[-1])
        entries = self.motion.entry_at(times)
        duals = None if self.duals is None else Duals(*[part[entries] for part in self.duals])
        return self.motion.table_at(times), duals

    def rejoined(self, problem: PlanningProblem) -> Plan | None:
        """This plan as the controller would drive it from a later task's start, if that still verifies."""
        reference, duals = self.shifted(problem)
        verdict = verify(
            problem, Tracker(problem.mission.robot).follow(reference, problem.start, problem.durations)
        )
        return Plan(problem, verdict, duals, self.setback) if verdict.satisfied else None


@dataclass(frozen=True)
class Failure:
    message: str


class Replanner:
    """Serves one spec in one world. The solver is built on first use, and never again."""

    def __init__(self, mission: Mission, seed: int = 0, method: str = "auto") -> None:
        self.mission, self.method, self._seed = mission, method, seed
        self._window = window_of(mission)

    @cached_property
    def stage(self) -> Stage:
        return Stage(self.mission)

    def warm(self, problem: PlanningProblem, previous: Plan, deadline: Deadline) -> Plan | None:
        """Stays on the previous plan's route, so the robot never dithers between two of equal cost."""
        guess, duals = previous.shifted(problem)
        if duals is not None and previous.problem.mission.regions != problem.mission.regions:
            duals = None
        if duals is not None and duals.weights.shape[1] != guess.shape[1] + len(self.stage.predicates):
            duals = None
        if self._window is not None and duals is not None and problem.steps > 1.5 * self._window:
            plan = self._within_window(problem, guess, duals, previous, deadline)
            if plan is not None:
                return plan
        solver = SqpSolver(self.stage, problem, deadline)
        solution = solver.solve(guess, duals=duals, iterations=6, tolerance=2e-2)
        if solution is None:
            return None
        solution, setback = self._retimed(solver, solution, guess, previous)
        certified = restore_feasibility(solver, solution) if solution.looks_feasible else None
        return None if certified is None else Plan(problem, certified[1], certified[0].duals, setback)

    def cold(self, problem: PlanningProblem, deadline: Deadline) -> Plan | Failure:
        proof = prove_impossible(problem)
        if proof is None:
            search = Search(self.stage, problem, deadline, self._seed)
            if search.find(rounds=2) is None:
                proof = prove_impossible(problem, thorough=True, deadline=deadline.within(0.5))
                if proof is None:
                    search.find()
            found = search.improve(share=0.3)
            if found is not None:
                return Plan(problem, found.verdict, found.solution.duals)
        return Failure("no plan was found from here" if proof is None else proof.message)

    def _retimed(
        self, solver: SqpSolver, solution: SqpSolution, guess: Floats, previous: Plan
    ) -> tuple[SqpSolution, float]:
        penalties, effort = solver.sqp.penalties, solver.sqp.effort(guess)
        expected = effort - penalties.alpha * min(
            max(previous.verdict.robustness, penalties.floor), penalties.ceiling
        )
        setback = max(previous.setback + solution.merit - solution.slack_cost - expected, 0.0)
        if solution.looks_feasible and setback < _SETBACK * (effort + penalties.alpha * penalties.comfort):
            return solution, setback
        budget = solver.work + (6 if solution.looks_feasible else 40) * solver.sqp.samples
        retimer = Retimer(solver, np.random.default_rng(self._seed))
        patience = 2 if solution.looks_feasible else 6
        return retimer.improve(solution, patience, 0, lambda _: solver.work < budget), 0.0

    def _within_window(
        self, problem: PlanningProblem, guess: Floats, duals: Duals, previous: Plan, deadline: Deadline
    ) -> Plan | None:
        """Optimises the window alone. The rest of the plan stays, and keeps the deadlines beyond it."""
        assert self._window is not None
        free = self._window + 1
        future = self.stage.evaluate(guess[free:], problem.timing[free:]).table
        solver = SqpSolver(self.stage, problem, deadline, future)
        solution = solver.solve(
            guess[:free], duals=Duals(*[part[:free] for part in duals]), iterations=3, tolerance=2e-2
        )
        if solution is None or not solution.looks_feasible:
            return None
        # The window's last input starts the rest of the plan, which the window knows nothing of.
        reference = np.vstack([solution.variables[:-1], guess[free - 1 :]])
        verdict = verify(
            problem, Tracker(problem.mission.robot).follow(reference, problem.start, problem.durations)
        )
        if not verdict.satisfied or verdict.robustness < 0.5 * min(
            previous.verdict.robustness, problem.comfort
        ):
            return None
        joined = Duals(
            *[np.vstack([new[:-1], old[free - 1 :]]) for new, old in zip(solution.duals, duals, strict=True)]
        )
        return replace(previous, problem=problem, verdict=verdict, duals=joined)
