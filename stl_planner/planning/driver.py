"""Runs a method on a problem, for the planner and the robot's loop alike. The verifier has the last word."""

from __future__ import annotations

import enum
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from stl_planner.arrays import Floats
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.brisk_search import BriskSearch
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.guess.trajectory import at_rest
from stl_planner.planning.infeasibility.proof import Proof, prove_impossible
from stl_planner.planning.methods import Method, SearchRole
from stl_planner.planning.search import Search
from stl_planner.planning.search_options import SEARCH
from stl_planner.planning.solvers.exact import ExactSolver
from stl_planner.planning.solvers.interface import Guess, Outcome, Solver, SolverOptions
from stl_planner.planning.solvers.sqp.solver import SqpSolver
from stl_planner.planning.solvers.sqp.warm import SqpWarmStart


class Effort(enum.IntEnum):
    """How long a search goes on without a plan."""

    FIRST_ROUTES = enum.auto()
    ALL_ROUTES = enum.auto()
    FULL = enum.auto()
    """Once the routes have failed: random drives, other witnesses and the exact NLP."""


class Driver:
    """One method for one mission. Its CasADi functions are built on first use, and kept.

    Every budget counts work. The deadline only cancels, or enforces a limit that the user gave.
    """

    def __init__(self, mission: Mission, method: Method, options: SolverOptions) -> None:
        self._mission, self._method, self._options = mission, method, options

    @cached_property
    def stage(self) -> Stage:
        return Stage(self._mission, has_movable_regions=self._options.is_replanning)

    @cached_property
    def solver(self) -> Solver:
        return self._method.solver(self.stage, self._options)

    def serves(self, mission: Mission) -> bool:
        """Whether it has built functions that also serve its mission with other regions or another map."""
        return "stage" in vars(self) and self.stage.serves(mission)

    def refitted(self, mission: Mission) -> Driver | None:
        """A new driver for a mission that it `serves`, if regions have moved to leave gaps that it misses."""
        misses_gaps = self.serves(mission) and self.stage.misses_gaps_of(mission)
        return Driver(mission, self._method, self._options) if misses_gaps else None

    def sqp(self, problem: PlanningProblem, deadline: Deadline) -> SqpSolver:
        """The local optimiser alone."""
        return SqpSolver(self.stage, problem, deadline)

    def warm(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> Outcome:
        """The solver's answer from `guess`, with the verdict on it."""
        return self.solver.solve(problem, guess, deadline).verified(problem)

    def cold(
        self,
        problem: PlanningProblem,
        deadline: Deadline,
        *,
        seed: int,
        improvement: float,
        guess: Floats | None = None,
        effort: Effort = Effort.FULL,
        on_plan: Callable[[Verdict], None] = lambda _: None,
    ) -> Outcome:
        """A plan that owes nothing to an earlier one, a proof that there is none, or why neither was found.

        `improvement` is the share of the search's budget for bettering its first plan, and `on_plan` hears
        of each better plan. `guess` is the caller's, as (samples, variables). A problem that has an easier
        one to fall back on gets less `effort`.
        """
        role = self._method.search_role
        if (proof := prove_impossible(problem)) is not None:
            return impossible(proof)
        if role is SearchRole.NONE or (role is SearchRole.GUESSES and guess is not None):
            return self.warm(problem, Guess(at_rest(problem) if guess is None else guess), deadline)

        is_brisk = problem.mission.is_brisk
        search = (BriskSearch if is_brisk else Search)(self.stage, problem, deadline, seed, on_plan)
        rounds = SEARCH.brisk_rounds if is_brisk else SEARCH.rounds_before_proof
        if search.find(guess, rounds) is None and effort > Effort.FIRST_ROUTES and not deadline.has_passed:
            # What follows is slow, and not all of it counts its work.
            deadline.spend(SEARCH.work_to_find)
            if (proof := prove_impossible(problem, thorough=True, deadline=deadline)) is not None:
                return impossible(proof)
            if is_brisk:
                # A plan that takes its time is better than none.
                search, improvement = Search(self.stage, problem, deadline, seed, on_plan), 0.0
            if effort is Effort.ALL_ROUTES:
                search.find(rounds=sys.maxsize)
            elif search.find() is None and role is SearchRole.PLANS:
                self._rescue(search, deadline)
        if improvement:
            search.improve(improvement)
        if role is SearchRole.GUESSES and (search.best is not None or effort > Effort.FIRST_ROUTES):
            start = search.starting_point()
            reference = start if isinstance(search, BriskSearch) and search.best is not None else None
            outcome = self.warm(problem, Guess(start, reference=reference), deadline)
            # A running robot, or a brisk mission, is better served by the search's plan than by none.
            if outcome.satisfied or not (self._options.is_replanning or reference is not None):
                return outcome
        if search.best is None:
            return not_found(deadline)
        solution, verdict, _ = search.best
        warm_start = SqpWarmStart(problem, solution.duals, verdict.robustness)
        may_improve = not improvement and search.may_improve
        return Outcome(
            solution.variables,
            warm_start=warm_start,
            verdict=verdict,
            may_improve=may_improve,
            is_hurried=search.is_hurried,
        )

    @cached_property
    def _rescuer(self) -> Solver:
        return ExactSolver(self.stage, replace(self._options, max_iterations=SEARCH.rescue_iterations))

    def _rescue(self, search: Search, deadline: Deadline) -> None:
        """Hands the nearest miss to the exact NLP, which can trade between children where the SQP cannot."""
        miss = search.closest
        if (
            miss is not None
            and search.sqp.graph.node_count <= SEARCH.rescue_nodes
            and not deadline.has_passed
        ):
            outcome = self._rescuer.solve(search.problem, Guess(miss.variables), deadline)
            if outcome.variables is not None:
                search.adopt(outcome.variables)


def not_found(deadline: Deadline) -> Outcome:
    """The outcome of a search that ended with neither a plan nor a proof."""
    cause = "within the time limit" if deadline.has_passed else "by the search"
    return Outcome(None, f"no plan was found {cause}; that does not prove there is none")


def impossible(proof: Proof) -> Outcome:
    """The outcome of a proof that there is no plan."""
    return Outcome(None, proof.message, proven_infeasible=True)
