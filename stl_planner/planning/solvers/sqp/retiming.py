"""Improves a witness by moving its events in time.

The multipliers say what one more step is worth in each stretch between two events (the Hamiltonian there).
Steps are moved from where they are worth least to where they are worth most, and the witness is read anew.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.planning.solvers.reference import Reference
from stl_planner.planning.solvers.sqp.options import RETIMING
from stl_planner.planning.solvers.sqp.problem import SqpSolution
from stl_planner.planning.solvers.sqp.solver import SqpSolver


def resampled(table: Floats, at: Floats) -> Floats:
    """The rows of `table` at fractional indices."""
    at = np.clip(at, 0, len(table) - 1)
    below = np.minimum(at.astype(int), len(table) - 2)
    return table[below] + (at - below)[:, None] * (table[below + 1] - table[below])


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
            found = None if streak is None else self._first_better(solution, [streak], 1, go_on)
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
        warps: Iterable[Floats],
        patience: int,
        go_on: Callable[[SqpSolution], bool],
    ) -> tuple[SqpSolution, Floats] | None:
        solver, sqp = self._solver, self._sqp
        to_beat = (
            solution.merit - RETIMING.least_gain * min(solution.size, abs(solution.merit)) - RETIMING.rounding
        )
        if not solution.looks_feasible:
            to_beat -= RETIMING.least_repair * sqp.penalties.violation_price * solution.violation
        for warp, guess, leaves in islice(self._new_witnesses(solution, warps), patience):
            if not go_on(solution):
                break
            duals = solution.duals.take(np.rint(warp).astype(int))
            found = solver.solve(
                guess,
                leaves=leaves,
                duals=duals,
                reference=None if solution.reference is None else Reference.of(sqp.problem, guess),
                iterations=RETIMING.iterations,
                tolerance=RETIMING.tolerance,
                to_beat=to_beat,
            )
            if found is not None and found.merit < to_beat:
                return found, warp
        return None

    def _new_witnesses(
        self, solution: SqpSolution, warps: Iterable[Floats]
    ) -> Iterator[tuple[Floats, Floats, Ints]]:
        sqp = self._sqp
        for warp in warps:
            guess = resampled(solution.variables, warp)
            leaves = sqp.witness(sqp.table(guess))[0]
            # A witness that keeps all the binding leaves cannot do better.
            if not sqp.includes(leaves, solution.binding) and self._is_new(leaves):
                yield warp, guess, leaves

    def _is_new(self, leaves: Ints) -> bool:
        count = len(self._tried)
        self._tried.add(hash(leaves.tobytes()))
        return len(self._tried) > count

    def _guided(self, solution: SqpSolution) -> Iterator[Floats]:
        """Time warps, the most promising first, without those that push an event out of its window."""
        sqp, graph = self._sqp, self._sqp.graph
        last = len(solution.variables) - 1
        knots = np.unique(np.concatenate([[0, last], graph.leaf_step[solution.binding]]))
        moves = self._moves(solution, knots)
        table = sqp.table(solution.variables)
        stride = np.abs(np.diff(solution.variables[:, sqp.position], axis=0)).mean()
        least = min(sqp.witness(table)[1], sqp.penalties.ceiling) - RETIMING.slip * stride
        doubtful = []
        for _ in range(RETIMING.moves):
            if len(moves) == 0:
                break
            (count, taker, giver), moves = moves[0], moves[1:]
            lengths = np.diff(knots)
            lengths[[taker, giver]] += count, -count
            warp = np.interp(np.arange(last + 1), np.concatenate([[0], np.cumsum(lengths)]), knots)
            warp[0] = 0
            warped = resampled(table, warp)
            leaves, robustness = sqp.witness(warped)
            if robustness >= least or len(leaves) == 0:
                yield warp
                continue
            doubtful.append(warp)
            # The leaf that suffers shows what stands in the way, which spares trying the moves that share it.
            steps = graph.leaf_step[leaves]
            obstacle = warp[steps[warped[steps, graph.leaf_atom[leaves]].argmin()]]
            counts, takers, givers = moves.T
            if knots[giver] < obstacle < knots[giver + 1] or lengths[giver] == 0:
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
        hamiltonian = np.sum(variables @ self._sqp.problem.mission.objective.matrix * variables, axis=1)[:-1]
        hamiltonian += np.sum(costates * np.diff(variables[:, : costates.shape[1]], axis=0), axis=1)
        lengths = np.diff(knots)
        worth = -np.add.reduceat(hamiltonian, knots[:-1]) / lengths
        counts = (1 << np.arange(max(1, int(lengths.max()).bit_length() - 1)))[:, None]
        # A stretch's effort goes roughly with the inverse of its length.
        gain = counts * (worth - np.abs(worth) * counts / (lengths + counts))
        loss = counts * (
            worth + np.abs(worth) * counts / np.maximum(lengths - counts, RETIMING.shortest_stretch)
        )
        loss[(counts > 1) & (lengths < 2 * counts)] = np.inf
        takers = np.argsort(-gain[0], kind="stable")[: RETIMING.stretches]
        givers = np.argsort(loss[0], kind="stable")[: RETIMING.stretches]
        profit = gain[:, takers, None] - loss[:, None, givers]
        profit[1:][profit[1:] <= 0] = -np.inf
        profit[:, takers[:, None] == givers] = -np.inf
        best = np.argsort(-profit, axis=None, kind="stable")[: np.count_nonzero(profit > -np.inf)]
        power, taker, giver = np.unravel_index(best, profit.shape)
        return np.column_stack([1 << power, takers[taker], givers[giver]])

    def _shaken(self, solution: SqpSolution, count: int) -> Iterator[Floats]:
        """Smooth shifts of a step or two round random instants, which also change where samples fall."""
        samples = np.arange(len(solution.variables), dtype=float)
        events = self._sqp.graph.leaf_step[solution.binding]
        narrowest, widest = RETIMING.shake_widths
        for _ in range(count if len(events) else 0):
            centre = self._random.choice(events) + self._random.normal()
            width = self._random.uniform(narrowest, max(widest, RETIMING.shake_share * len(samples)))
            shift = self._random.choice([-1, 1]) * self._random.uniform(*RETIMING.shake_steps)
            warp = np.clip(samples + shift * np.exp(-(((samples - centre) / width) ** 2)), 0, samples[-1])
            warp[0] = 0
            yield warp
