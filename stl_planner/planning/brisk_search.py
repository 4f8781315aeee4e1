"""The search for a brisk plan. The route sets the timing, and the optimiser keeps to it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.guess.brisk.finder import BriskRouteFinder
from stl_planner.planning.search import Search
from stl_planner.planning.search_options import SEARCH
from stl_planner.planning.solvers.reference import Reference, rests
from stl_planner.planning.solvers.sqp.problem import SqpSolution


class BriskSearch(Search):
    """Each guess is the reference of its own solve. Of two plans, the better one comes to rest sooner."""

    finder_type = BriskRouteFinder

    @property
    def may_improve(self) -> bool:
        return self._finder.has_other_orders

    @property
    def is_hurried(self) -> bool:
        return self._finder.has_hurried

    def improve(self, share: float) -> None:
        """Tries other orders of the visits, where they would end clearly sooner."""
        if self.best is None:
            return
        self._budget = self.solver.work + share * self._allowance(SEARCH.work_to_improve)
        for guess in self._other_guesses():
            if self._may_go_on() and self._end_of(guess) < (1 - SEARCH.sooner) * self.best.score:
                solution = self._solve(guess, from_route=True)
                if solution is not None:
                    self._offer(solution)

    def _other_guesses(self) -> Iterator[Floats]:
        # A search from the caller's guess has not run a round yet, and other orders follow from one.
        next(iter(self._guesses), None)
        yield from self._finder.other_orders()

    def _solve(self, guess: Floats, from_route: bool, to_beat: float = math.inf) -> SqpSolution | None:
        """The robot rests and reverses as the guess does, unless the spec asks for something else."""
        reference = Reference.of(self.problem, guess, is_strict=True)
        solution = self._solve_towards(reference, guess, from_route)
        if (solution is None or not solution.looks_feasible) and (reference.held | reference.forward).any():
            solution = self._solve_towards(Reference.of(self.problem, guess), guess, from_route)
        return solution

    def _least_score(self, solution: SqpSolution) -> float:
        return self._end_of(solution.variables)

    def _score(self, solution: SqpSolution, verdict: Verdict) -> float:
        return self._end_of(solution.variables)

    def _end_of(self, variables: Floats) -> float:
        """The seconds from the problem's start until the robot rests for good."""
        moving = np.flatnonzero(~rests(self.problem.mission.robot, variables))
        return self.problem.mission.dt * (moving.max(initial=-1) + 1.0)
