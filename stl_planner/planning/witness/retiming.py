"""Improves a witness by moving its events in time.

The multipliers say what one more step is worth in each stretch between two events (the Hamiltonian there).
Steps are moved from where they are worth least to where they are worth most, and the witness is read anew.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.planning.witness.solver import Duals, Solution, WitnessSolver

_MOST_MOVES = 60


def resampled(table: Floats, at: Floats) -> Floats:
    """The rows of `table` at fractional indices."""
    at = np.clip(at, 0, len(table) - 1)
    below = np.minimum(at.astype(int), len(table) - 2)
    return table[below] + (at - below)[:, None] * (table[below + 1] - table[below])


class Retimer:
    """A local search. It remembers the witnesses that it has tried, across all the solutions it is given."""

    def __init__(self, solver: WitnessSolver, random: np.random.Generator) -> None:
        self._solver, self._random = solver, random
        self._tried: set[int] = set()

    def improve(
        self, solution: Solution, patience: int, shakes: int, go_on: Callable[[Solution], bool]
    ) -> Solution:
        """Stops when `patience` guided moves and then `shakes` random ones in a row have brought nothing."""
        while go_on(solution):
            better = self._first_better(solution, self._guided(solution), patience, go_on)
            better = better or self._first_better(solution, self._shaken(solution, 6 * shakes), shakes, go_on)
            if better is None:
                break
            solution = better
        return solution

    def _first_better(
        self, solution: Solution, warps: Iterator[Floats], patience: int, go_on: Callable[[Solution], bool]
    ) -> Solution | None:
        solver = self._solver
        effort = solver.task.mission.objective.effort(solution.variables)
        to_beat = solution.merit - 2e-4 * min(effort, abs(solution.merit)) - 1e-9
        if not solution.looks_feasible:
            to_beat -= 0.02 * solver.margins.violation_price * solution.violation
        for warp in warps:
            if patience == 0 or not go_on(solution):
                break
            guess = resampled(solution.variables, warp)
            leaves = solver.witness(solver.table(guess))[0]
            key = hash(leaves.tobytes())
            # A witness that keeps all the binding leaves cannot do better.
            if key in self._tried or solver.includes(leaves, solution.binding):
                continue
            self._tried.add(key)
            patience -= 1
            duals = Duals(*[part[np.rint(warp).astype(int)] for part in solution.duals])
            found = solver.solve(guess, duals=duals, iterations=8, to_beat=to_beat)
            if found is not None and found.merit < to_beat:
                return found
        return None

    def _guided(self, solution: Solution) -> Iterator[Floats]:
        """Time warps, the most promising first. Those that break a time window come last."""
        solver, variables = self._solver, solution.variables
        last = len(variables) - 1
        knots = np.unique(np.concatenate([[0, last], solver.graph.leaf_step[solution.binding]]))
        costates = solution.duals.costates[:-1]
        hamiltonian = np.sum(variables @ solver.task.mission.objective.matrix * variables, axis=1)[:-1]
        hamiltonian += np.sum(costates * np.diff(variables[:, : costates.shape[1]], axis=0), axis=1)
        lengths = np.diff(knots)
        worth = -np.add.reduceat(hamiltonian, knots[:-1]) / lengths
        moves = []
        for count in (1, 2, 4, 8, 16, 32, 64):
            # A stretch's effort goes roughly with the inverse of its length.
            gain = count * (worth - np.abs(worth) * count / (lengths + count))
            loss = count * (worth + np.abs(worth) * count / np.maximum(lengths - count, 0.5))
            profit = gain[:, None] - np.where(lengths >= (1 if count == 1 else 2 * count), loss, np.inf)
            np.fill_diagonal(profit, -np.inf)
            best = np.argsort(-profit, axis=None, kind="stable")[:_MOST_MOVES]
            worthwhile = best[profit.flat[best] > (-np.inf if count == 1 else 0)]
            moves += [(-profit.flat[k], count, *divmod(k, len(lengths))) for k in worthwhile]
        robustness = solver.witness(solver.table(variables))[1]
        stride = np.abs(np.diff(variables[:, solver.task.mission.robot.position], axis=0)).mean()
        postponed = []
        for _, count, taker, giver in sorted(moves)[:_MOST_MOVES]:
            changed = lengths.copy()
            changed[[taker, giver]] += count, -count
            warp = np.interp(np.arange(last + 1), np.concatenate([[0], np.cumsum(changed)]), knots)
            warp[0] = 0
            if solver.witness(solver.table(resampled(variables, warp)))[1] < robustness - 0.3 * stride:
                postponed.append(warp)
            else:
                yield warp
        yield from postponed

    def _shaken(self, solution: Solution, count: int) -> Iterator[Floats]:
        """Smooth shifts of a step or two round random instants, which also change where samples fall."""
        samples = np.arange(len(solution.variables), dtype=float)
        events = self._solver.graph.leaf_step[solution.binding]
        for _ in range(count if len(events) else 0):
            centre = self._random.choice(events) + self._random.normal()
            width = self._random.uniform(2, max(4, len(samples) / 4))
            shift = self._random.choice([-1, 1]) * self._random.uniform(0.5, 2.0)
            warp = np.clip(samples + shift * np.exp(-(((samples - centre) / width) ** 2)), 0, samples[-1])
            warp[0] = 0
            yield warp
