"""The anytime search: a first verified plan early, and better ones after."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.expression import TIME
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.guess.finder import RouteFinder
from stl_planner.planning.guess.timed.conditions import is_time_varying
from stl_planner.planning.guess.timed.finder import TimedRouteFinder
from stl_planner.planning.guess.trajectory import at_rest, wander
from stl_planner.planning.search_options import SEARCH, RetimingPass
from stl_planner.planning.solvers.reference import Reference
from stl_planner.planning.solvers.sqp.problem import SqpSolution
from stl_planner.planning.solvers.sqp.restoration import restore_feasibility
from stl_planner.planning.solvers.sqp.retiming import Retimer
from stl_planner.planning.solvers.sqp.reweighting import LeafCosts
from stl_planner.planning.solvers.sqp.solver import SqpSolver


class Found(NamedTuple):
    """A verified plan."""

    solution: SqpSolution
    verdict: Verdict
    score: float
    """Lower is better."""


class Search:
    """Routes, each optimised by the SQP, for one problem. Budgets count work, so a seed fixes the plan."""

    finder_type = RouteFinder

    def __init__(
        self,
        stage: Stage,
        problem: PlanningProblem,
        deadline: Deadline,
        seed: int = 0,
        on_plan: Callable[[Verdict], None] = lambda _: None,
    ) -> None:
        self.problem, self._deadline, self._on_plan = problem, deadline, on_plan
        self.solver = SqpSolver(stage, problem, deadline)
        self.sqp = self.solver.sqp
        self._random = np.random.default_rng(seed)
        self._retimer = Retimer(self.solver, self._random)
        still = self.finder_type(problem, deadline)
        self._finder = TimedRouteFinder(still, deadline) if is_time_varying(problem.term) else still
        self._rounds = self._finder.rounds()
        self._ignores_position = np.array(
            [predicate.variables.isdisjoint(("x", "y", TIME.name)) for predicate in stage.predicates],
            dtype=bool,
        )
        self._pool: list[SqpSolution] = []
        self._budget: float = self._allowance(SEARCH.work_to_find)
        self._guesses: Iterable[Floats] = ()
        self.best: Found | None = None

    @property
    def closest(self) -> SqpSolution | None:
        """The attempt that came nearest to a plan."""
        return min(self._pool, key=lambda solution: solution.merit, default=None)

    @property
    def may_improve(self) -> bool:
        """Whether `improve` could be worth its time. It would slow down a brisk mission's plan."""
        return not self.problem.mission.is_brisk

    @property
    def is_hurried(self) -> bool:
        """As in `Outcome`. A brisk mission comes to this search only when no brisk route fits."""
        return self.problem.mission.is_brisk

    def find(self, guess: Floats | None = None, rounds: int | None = None) -> Found | None:
        """Stops at the first verified plan, or after so many `rounds` of routes. It can be resumed."""
        if self.sqp.graph.constant is False:
            return None
        if guess is not None and self._attempt([guess], from_route=False):
            self._guesses = chain.from_iterable(islice(self._rounds, 1))
            return self.best
        for guesses in islice(self._rounds, rounds):
            self._guesses = guesses
            if (
                self._attempt(islice(guesses, SEARCH.guesses_per_round), from_route=True)
                or not self._may_go_on()
            ):
                return self.best
        if rounds is not None:
            return None
        self._guesses = ()
        partial = [*islice(self._finder.partial(), SEARCH.partial_routes), at_rest(self.problem)]
        if not self._attempt(partial, from_route=True):
            for _ in range(SEARCH.random_rounds):
                drives = [wander(self.problem, self._random) for _ in range(SEARCH.drives_per_round)]
                if self._attempt(drives, from_route=False):
                    return self.best
            self._try_other_witnesses()
        return self.best

    def _try_other_witnesses(self) -> None:
        """Learns from each miss which leaves to avoid, until a plan is verified."""
        if self.closest is None or not self.sqp.graph.is_max.any():
            return
        costs, guess = LeafCosts(self.sqp, self._random), self.closest.variables
        self._budget = self.solver.work + self._allowance(SEARCH.work_on_witnesses)
        for count in range(1, SEARCH.other_witnesses + 1):
            if not self._may_go_on():
                return
            leaves = costs.cheapest_witness(guess)
            miss = self.solver.solve(
                guess, leaves=leaves, keeps_witness=True, tolerance=SEARCH.rough_tolerance
            )
            if miss is not None:
                solution = self._solve(miss.variables, from_route=False)
                if solution is not None and self._offer(solution):
                    return
                costs.penalise(leaves, miss)
            is_fresh = miss is None or count % SEARCH.witnesses_per_start == 0
            guess = wander(self.problem, self._random) if miss is None or is_fresh else miss.variables

    def adopt(self, variables: Floats) -> None:
        """Takes up another optimiser's answer."""
        solution = self._solve(variables, from_route=False)
        if solution is not None:
            self._offer(solution)

    def starting_point(self) -> Floats:
        """A guess for another optimiser: the best plan so far, or else the nearest miss."""
        solution = self.closest if self.best is None else self.best.solution
        return at_rest(self.problem) if solution is None else solution.variables

    def improve(self, share: float) -> None:
        """Tries other routes, then retimes the best of them, within a `share` of the budget for that."""
        if self.best is None:
            return
        self._budget = self.solver.work + share * self._allowance(SEARCH.work_to_improve)
        self._pool.append(self.best.solution)
        self._try(chain(self._finder.other_orders(), self._guesses), SEARCH.order_patience)
        if self._is_obstructed(self._leader):
            self._try(self._finder.other_ways(self._leader.variables), SEARCH.detour_patience)
        # A near miss on a shorter route is often the optimum's, with its events a step or two out.
        most_effort = SEARCH.promising_effort * self._leader.effort
        for miss in _nearest([solution for solution in self._pool if not solution.looks_feasible]):
            if miss.effort < most_effort:
                self._repair(miss, SEARCH.promising_patience)
        before = self._leader
        self._retime(SEARCH.broad_pass)
        self._retime(SEARCH.deep_pass)
        while (
            before.merit - self._leader.merit > SEARCH.rugged_gain * self._leader.size and self._may_go_on()
        ):
            before = self._leader
            self._retime(SEARCH.rugged_pass)
        self._polish()

    @property
    def _leader(self) -> SqpSolution:
        """The best solution, verified or not."""
        return min(self._pool, key=_rank)

    def _is_obstructed(self, solution: SqpSolution) -> bool:
        """Whether an obstacle holds a solution back. If none does, no other way round is any better."""
        predicates = self.sqp.stage.predicates
        binding = self.sqp.graph.leaf_atom[solution.binding]
        return self.problem.mission.map is not None or any(predicates[k].may_obstruct for k in binding)

    def _retime(self, effort: RetimingPass) -> None:
        if self._may_go_on():
            self._offer(self._leader)
        for solution in self._leaders(effort.rivals, SEARCH.rival_spread):
            self._pool.append(
                self._retimer.improve(solution, effort.patience, effort.shakes, self._may_go_on)
            )

    def _polish(self) -> None:
        """Converges the best solution, so that it is stationary."""
        for solution in self._leaders(SEARCH.polish_candidates, math.inf):
            if not (solution.is_stationary or self._deadline.has_passed):
                tight = self.solver.solve(
                    solution.variables,
                    duals=solution.duals,
                    iterations=SEARCH.polish_iterations,
                    tolerance=SEARCH.polish_tolerance,
                )
                if tight is not None and self._offer(tight, SEARCH.polish_handicap * tight.size):
                    return
            if self._offer(solution):
                return

    def _allowance(self, work: int) -> int:
        """A budget, raised for a long horizon."""
        return max(work, SEARCH.least_qps * self.sqp.samples * work // SEARCH.work_to_improve)

    def _may_go_on(self, _: SqpSolution | None = None) -> bool:
        return self.solver.work < self._budget and not self._deadline.has_passed

    def _leaders(self, count: int, spread: float) -> list[SqpSolution]:
        """The best few distinct solutions that lie within `spread` of the best."""
        ranked = sorted(self._pool, key=_rank)
        size = ranked[0].size
        leaders = ranked[:1]
        for solution in ranked[1:]:
            if leaders[-1].merit + SEARCH.distinct * size < solution.merit <= ranked[0].merit + spread * size:
                leaders.append(solution)
        return leaders[:count]

    def _solve(self, guess: Floats, from_route: bool, to_beat: float = math.inf) -> SqpSolution | None:
        return self._solve_towards(None, guess, from_route, to_beat)

    def _solve_towards(
        self, reference: Reference | None, guess: Floats, from_route: bool, to_beat: float = math.inf
    ) -> SqpSolution | None:
        leaves = None
        if from_route:
            # A route settles where the robot is when. What else is asked is for the optimiser to arrange.
            table = self.sqp.table(guess)
            others = table[:, self._ignores_position]
            table[:, self._ignores_position] = np.maximum(
                others, SEARCH.assumed_margin * (1 + np.tanh(others))
            )
            leaves = self.sqp.leaves(table)
        solution = self.solver.solve(
            guess,
            leaves=leaves,
            reference=reference,
            tolerance=SEARCH.rough_tolerance,
            to_beat=to_beat,
            first_lag=SEARCH.rival_lag,
        )
        if solution is not None:
            self._pool = [*sorted(self._pool, key=lambda kept: kept.merit)[: SEARCH.pool_size], solution]
        return solution

    def _try(self, guesses: Iterable[Floats], patience: int) -> None:
        """Solves from each guess, until `patience` of them in a row have brought nothing."""
        failures, guesses = 0, iter(guesses)
        while failures < patience and self._may_go_on() and (guess := next(guesses, None)) is not None:
            leader = self._leader
            solution = self._solve(guess, True, to_beat=leader.merit + SEARCH.rival_handicap * leader.size)
            failures = 0 if solution is not None and solution.merit < leader.merit else failures + 1

    def _attempt(self, guesses: Iterable[Floats], from_route: bool) -> bool:
        """Solves from each guess, and retimes the nearest misses, until a plan is verified."""
        misses: list[SqpSolution] = []
        for guess in guesses:
            if not self._may_go_on():
                return False
            solution = self._solve(guess, from_route)
            if solution is None:
                continue
            if self._offer(solution) or (not misses and self._repair(solution, SEARCH.quick_repair_patience)):
                return True
            misses.append(self._pool[-1])
        return any(self._repair(miss, SEARCH.repair_patience) for miss in _nearest(misses))

    def _repair(self, miss: SqpSolution, patience: int) -> bool:
        """Retimes a miss until it looks feasible. True if that gave a new best plan."""

        def go_on(solution: SqpSolution) -> bool:
            return not solution.looks_feasible and self._may_go_on()

        repaired = self._retimer.improve(miss, patience, patience // 2, go_on)
        self._pool.append(repaired)
        if repaired is not miss and self._offer(repaired):
            return True
        if self.best is not None or not repaired.looks_feasible:
            return False
        # It fails by a rounding error, as when a limit is met exactly. A better timing usually has room.
        self._pool.append(self._retimer.improve(repaired, patience, 0, self._may_go_on))
        return self._pool[-1] is not repaired and self._offer(self._pool[-1])

    def _offer(self, solution: SqpSolution, handicap: float = 0.0) -> bool:
        """Makes `solution` the best if it is better and verifies."""
        if self.best is not None and solution is self.best.solution:
            return True
        if self.best is not None and self._least_score(solution) >= self.best.score + handicap:
            return False
        restored = restore_feasibility(self.solver, solution) if solution.looks_feasible else None
        if restored is None:
            return False
        solution, verdict = restored
        found = Found(solution, verdict, self._score(solution, verdict))
        to_beat = math.inf if self.best is None else self.best.score
        if found.score < to_beat:
            self._on_plan(verdict)
        if found.score < to_beat + handicap:
            self.best = found
        return self.best is found

    def _least_score(self, solution: SqpSolution) -> float:
        """About the best score that a solution can get, known without verifying it."""
        return solution.merit

    def _score(self, solution: SqpSolution, verdict: Verdict) -> float:
        """The verified objective, plus the price of tight spots."""
        assert verdict.trace is not None
        penalties, driven = self.sqp.penalties, verdict.trace.table(self.problem.mission.robot)
        reward = (
            penalties.alpha * min(verdict.robustness, penalties.ceiling) if self.sqp.graph.leaf_count else 0.0
        )
        return self.sqp.effort(driven) - reward + solution.slack_cost


def _rank(solution: SqpSolution) -> tuple[bool, float]:
    return not solution.looks_feasible, solution.merit


def _nearest(misses: list[SqpSolution]) -> list[SqpSolution]:
    return sorted(misses, key=lambda miss: miss.merit)[: SEARCH.misses_repaired]
