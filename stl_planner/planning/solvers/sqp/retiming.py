"""Improves a witness by moving its events in time.

The multipliers say what one more step is worth in each stretch between two events (the Hamiltonian there).
Steps are moved from where they are worth least to where they are worth most, and the witness is read anew.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.planning.solvers.reference import Reference
from stl_planner.planning.solvers.sqp.options import RETIMING
from stl_planner.planning.solvers.sqp.problem import SqpSolution
from stl_planner.planning.solvers.sqp.solver import SqpSolver


def resampled(table: Floats, at: Floats) -> Floats:
    """The rows of `table` at fractional indices."""
    at = np.minimum(np.maximum(at, 0.0), len(table) - 1.0)
    below = np.minimum(at.astype(np.intp), len(table) - 2)
    earlier = table.take(below, axis=0)
    return earlier + (at - below)[:, None] * (table.take(below + 1, axis=0) - earlier)


class _Candidate(NamedTuple):
    """A warp, and the leaves of the witness that it leads to."""

    warp: Floats
    leaves: Ints


class Retimer:
    """A local search over time warps. A warp gives, for each sample, the fractional sample that it copies.

    It remembers the witnesses that it has tried, across all the solutions that it is given.
    """

    def __init__(self, solver: SqpSolver, random: np.random.Generator) -> None:
        self._solver, self._sqp, self._random = solver, solver.sqp, random
        self._tried: set[int] = set()

    def improve(
        self, solution: SqpSolution, patience: int, shakes: int, go_on: Callable[[SqpSolution], bool]
    ) -> SqpSolution:
        """Stops when `patience` guided moves and then `shakes` random ones in a row have brought nothing."""
        streak: Floats | None = None
        samples = np.arange(len(solution.variables))
        while go_on(solution):
            found = (
                None
                if streak is None
                else self._first_better(solution, [self._candidate(solution, streak)], 1, go_on)
            )
            found = found or self._first_better(solution, self._guided(solution), patience, go_on)
            found = found or self._first_better(
                solution, self._shaken(solution, RETIMING.draws_per_shake * shakes), shakes, go_on
            )
            if found is None:
                break
            solution, warp = found
            # What worked is tried again, twice as far.
            streak = (
                np.maximum.accumulate(np.clip(2 * warp - samples, 0, samples[-1]))
                if len(samples) > RETIMING.streak_samples
                else None
            )
        return solution

    def _first_better(
        self,
        solution: SqpSolution,
        candidates: Iterable[_Candidate],
        patience: int,
        go_on: Callable[[SqpSolution], bool],
    ) -> tuple[SqpSolution, Floats] | None:
        solver, sqp = self._solver, self._sqp
        to_beat = (
            solution.merit - RETIMING.least_gain * min(solution.size, abs(solution.merit)) - RETIMING.rounding
        )
        if not solution.looks_feasible:
            to_beat -= RETIMING.least_repair * sqp.penalties.violation_price * solution.violation
        # A witness that keeps all the binding leaves cannot do better.
        promising = (each for each in candidates if not sqp.includes(each.leaves, solution.binding))
        for warp, leaves in islice(filter(self._is_new, promising), patience):
            if not go_on(solution):
                break
            guess = resampled(solution.variables, warp)
            duals = solution.duals.take(np.rint(warp).astype(int))
            found = solver.solve(
                guess,
                leaves=leaves,
                duals=duals,
                reference=None if solution.reference is None else Reference.of(sqp.problem, guess),
                iterations=RETIMING.iterations,
                tolerance=RETIMING.tolerance,
                to_beat=to_beat,
                first_lag=RETIMING.first_lag if solution.looks_feasible else math.inf,
            )
            if found is not None and found.merit < to_beat:
                return found, warp
        return None

    def _candidate(self, solution: SqpSolution, warp: Floats) -> _Candidate:
        return _Candidate(warp, self._sqp.leaves(resampled(solution.table, warp)))

    def _is_new(self, candidate: _Candidate) -> bool:
        count = len(self._tried)
        self._tried.add(hash(candidate.leaves.tobytes()))
        return len(self._tried) > count

    def _guided(self, solution: SqpSolution) -> Iterator[_Candidate]:
        """Time warps, the most promising first, without those that push an event out of its window."""
        sqp, graph = self._sqp, self._sqp.graph
        last = len(solution.variables) - 1
        knots = np.array(sorted({0, last, *graph.leaf_step[solution.binding].tolist()}))
        moves, samples = self._moves(solution, knots), np.arange(last + 1)
        table, positions = np.ascontiguousarray(solution.table), solution.variables[:, sqp.position]
        stride = np.abs(positions[1:] - positions[:-1]).mean()
        least = min(graph.robustness(table), sqp.penalties.ceiling) - RETIMING.slip * stride
        doubtful = []
        for _ in range(RETIMING.moves):
            if len(moves) == 0:
                break
            (count, taker, giver), moves = moves[0].tolist(), moves[1:]
            moved = knots.copy()
            moved[taker + 1 :] += count
            moved[giver + 1 :] -= count
            warp = np.interp(samples, moved, knots)
            warp[0] = 0
            warped = resampled(table, warp)
            leaves, robustness = sqp.witness(warped)
            if robustness >= least or len(leaves) == 0:
                yield _Candidate(warp, leaves)
                continue
            doubtful.append(_Candidate(warp, leaves))
            # The leaf that suffers shows what stands in the way, which spares trying the moves that share it.
            steps = graph.leaf_step[leaves]
            obstacle = warp[steps[warped[steps, graph.leaf_atom[leaves]].argmin()]]
            counts, takers, givers = moves.T
            if knots[giver] < obstacle < knots[giver + 1] or moved[giver] == moved[giver + 1]:
                is_stuck = givers == giver
            else:
                pinned = np.abs(knots - obstacle).argmin()
                earlier, later = (takers, givers) if taker < giver else (givers, takers)
                is_stuck = (earlier < pinned) & (pinned <= later)
            moves = moves[~is_stuck | (counts < count)]
        if not solution.looks_feasible:
            yield from doubtful

    def _moves(self, solution: SqpSolution, knots: Ints) -> Ints:
        """Rows of (steps, the stretch that takes them, the one that gives them), the best first."""
        variables, costates = solution.variables, solution.duals.costates[:-1]
        effort = np.einsum("ij,ij->i", variables @ self._sqp.problem.mission.objective.matrix, variables)
        changes = (variables[1:] - variables[:-1])[:, : costates.shape[1]]
        hamiltonian = effort[:-1] + np.einsum("ij,ij->i", costates, changes)
        lengths = knots[1:] - knots[:-1]
        worth = -np.add.reduceat(hamiltonian, knots[:-1]) / lengths
        counts = (1 << np.arange(max(1, int(lengths.max()).bit_length() - 1)))[:, None]
        # A stretch's effort goes roughly with the inverse of its length.
        gain = counts * (worth - np.abs(worth) * counts / (lengths + counts))
        loss = counts * (
            worth + np.abs(worth) * counts / np.maximum(lengths - counts, RETIMING.shortest_stretch)
        )
        loss[(counts > 1) & (lengths < 2 * counts)] = np.inf
        takers = (-gain[0]).argsort(kind="stable")[: RETIMING.stretches]
        givers = loss[0].argsort(kind="stable")[: RETIMING.stretches]
        profit = gain[:, takers, None] - loss[:, None, givers]
        profit[1:][profit[1:] <= 0] = -np.inf
        profit[:, takers[:, None] == givers] = -np.inf
        best = (-profit).argsort(axis=None, kind="stable")[: np.count_nonzero(profit > -np.inf)]
        power, taker, giver = np.unravel_index(best, profit.shape)
        return np.array([1 << power, takers[taker], givers[giver]]).T

    def _shaken(self, solution: SqpSolution, count: int) -> Iterator[_Candidate]:
        """Smooth shifts of a step or two round random instants, which also change where samples fall."""
        samples = np.arange(len(solution.variables), dtype=float)
        events = self._sqp.graph.leaf_step[solution.binding]
        narrowest, widest = RETIMING.shake_widths
        for _ in range(count if len(events) else 0):
            centre = events[self._random.integers(len(events))] + self._random.normal()
            width = self._random.uniform(narrowest, max(widest, RETIMING.shake_share * len(samples)))
            shift = (-1, 1)[self._random.integers(2)] * self._random.uniform(*RETIMING.shake_steps)
            warp = np.clip(samples + shift * np.exp(-(((samples - centre) / width) ** 2)), 0, samples[-1])
            warp[0] = 0
            yield self._candidate(solution, warp)
