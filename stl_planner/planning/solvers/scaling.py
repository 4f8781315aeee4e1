"""A linear problem in units in which its plans are of size 1, as a solver's absolute tolerances assume.

The units come from what the mission asks for. Limits only cap them, since a limit may be far from binding.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from stl_planner.arrays import Bools, Floats
from stl_planner.planning.solvers.linear import LinearProblem

_FAR = 1e6
"""A scaled bound beyond this is left out. That only relaxes the problem, and the verifier still checks it."""
_SIZES = 2.0 ** np.arange(64)
"""The multiples of the least size at which effort is weighed against reward."""
_LEAST_SIZE = 0.01
"""As a share of the way to the nearer leaves' zeros, for a mission that coasting meets or nearly meets."""
_NEGLIGIBLE = 1e-14
"""An eigenvalue of the effort below this share of the largest is rounding."""
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 1e-11, 1e-12
"""Of the QP that polishes a plan. They must lie well below its back-off."""


class Scale(NamedTuple):
    """How large the optimum is expected to be."""

    size: float
    """The norm of its inputs. Each variable's unit follows from that, by its gain."""
    cost: float
    """Its effort plus its reward, in the objective's units."""

    @classmethod
    def estimated(cls, linear: LinearProblem) -> Scale:
        """From the best trade of effort for reward, if inputs of one norm could serve all leaves at once."""
        objective, graph = linear.problem.mission.objective, linear.graph
        size, reward = 1.0, 0.0
        if graph.constant is None:
            values, moves = linear.leaf_values(linear.coasting), ~linear.is_decided
            spare = np.where(linear.leaf_most < 0, -np.inf, np.inf)
            ways = values[moves] / linear.leaf_gains[moves]
            spare[moves] = np.minimum(spare[moves], ways)
            nearer = np.quantile(np.abs(ways[ways != 0]), 0.25) if ways.any() else 0.0
            needed = np.nan_to_num(-graph.propagate(spare)[-1], posinf=0.0, neginf=0.0)
            sizes = (max(needed, _LEAST_SIZE * nearer) or 1.0) * _SIZES
            most = min(linear.ceilings()[-1], objective.enough)
            reached = [graph.propagate(values + size * linear.leaf_gains)[-1] for size in sizes]
            rewards = objective.alpha * np.maximum(np.minimum(reached, most), 0.0)
            efforts = sizes**2 * np.sum(linear.gains**2 * objective.matrix.diagonal())
            best = np.argmin(efforts - rewards)
            size, reward = float(sizes[best]), float(rewards[best])
        deviation = np.minimum(size * linear.gains + np.abs(linear.coasting - linear.centre), _reach(linear))
        return cls(size, _effort_size(linear, deviation) + reward or 1.0)

    def fitted(self, linear: LinearProblem, variables: Floats) -> Scale:
        """The scale of a plan, with this one's figures where the plan's are 0."""
        count = len(linear.problem.start)
        deviation = variables - linear.centre
        reward = linear.problem.mission.objective.alpha * linear.robustness(variables)
        size = float(np.linalg.norm(deviation[:-1, count:]))
        return Scale(size or self.size, _effort_size(linear, deviation) + reward or self.cost)


class ScaledProblem:
    """Over w, the deviations in their units and flattened, and r, the robustness in its unit:

        minimise    Σₜ ‖roots @ wₜ‖² + gradient @ w - reward · r
        subject to  steps @ w = drift,  limits @ w + limit_offsets >= 0,  lower <= w <= upper,
                    0 <= r <= most,  and  leaves @ w + offsets >= weights · r  for the leaves of a witness.

    Each row's largest coefficient of w is 1.
    """

    def __init__(self, linear: LinearProblem, scale: Scale) -> None:
        self.linear, self.scale = linear, scale
        objective, centre = linear.problem.mission.objective, linear.centre
        wanted = (scale.size * linear.gains + np.abs(linear.coasting - centre)).max(axis=0)
        allowed = np.maximum(np.abs(linear.lower - centre), np.abs(linear.upper - centre)).max(axis=0)
        units = np.where(allowed > 0, np.minimum(wanted, allowed), wanted)
        moves = (linear.upper > linear.lower).any(axis=0) & linear.gains.any(axis=0)
        # What can move only by rounding has no reach to go by.
        reach = _reach(linear).max(axis=0)
        units = np.where(moves & (reach > units / _FAR**2), np.minimum(units, reach), units)
        units[units == 0] = 1.0
        self._units = np.tile(units, len(centre))
        self.lower, self.upper = (
            _near((bound - centre).ravel() / self._units, side)
            for bound, side in ((linear.lower, -1), (linear.upper, 1))
        )
        self.steps, sizes = self._normalised(linear.steps)
        self.drift = (linear.drift - linear.steps @ centre.ravel()) / sizes
        self.limits, sizes = self._normalised(linear.limits)
        self.limit_offsets = _near(linear.limit_offsets / sizes, 1)
        binds = np.isfinite(self.limit_offsets)
        self.limits, self.limit_offsets = self.limits[binds], self.limit_offsets[binds]
        self.limit_leeway = (linear.limit_leeway / sizes)[binds]

        self.leaves, sizes = self._normalised(linear.leaves)
        self.ceilings = linear.ceilings()
        unit, self.most = self._robustness_unit(np.where(linear.is_decided, 0.0, sizes))
        # A decided leaf is a constant, which only caps r.
        self.leaves = sparse.csr_matrix(sparse.diags(1.0 * ~linear.is_decided) @ self.leaves)
        self.leaves.eliminate_zeros()
        sizes[linear.is_decided] = unit
        decided = np.maximum(linear.leaf_values(linear.coasting), 0.0)
        self.offsets = np.where(linear.is_decided, decided, linear.offsets) / sizes
        self.least = np.where(linear.is_decided, decided, linear.leaf_least) / sizes
        """The least value that each leaf can take."""
        self.rounding = linear.rounding / sizes
        self.weights = unit / sizes if self.most else np.zeros_like(sizes)

        self.reward = objective.alpha * unit / scale.cost if self.most else 0.0
        self.gradient = 2 * (centre @ objective.matrix).ravel() * self._units / scale.cost
        values, axes = np.linalg.eigh(objective.matrix * np.outer(units, units) / scale.cost)
        kept = values > _NEGLIGIBLE * max(values[-1], 0.0)
        self.roots = np.sqrt(values[kept, None]) * axes.T[kept]

    def variables(self, point: Floats) -> Floats:
        """w as (samples, variables), in the mission's units."""
        return self.linear.centre + (point * self._units).reshape(self.linear.centre.shape)

    def objective(self, value: float) -> float:
        """A value of the scaled objective, in the mission's units."""
        return value * self.scale.cost + self.linear.problem.mission.objective.effort(self.linear.centre)

    def polished(self, point: Floats, chosen: Bools, back_off: float) -> Floats | None:
        """The best w that makes the choices of a solution, with its leaves `back_off` above 0, if any.

        `chosen` marks the leaves that the solution holds to be true, which they may miss by a tolerance.
        """
        linear, graph = self.linear, self.linear.graph
        values = np.where(self.linear.fails_as_written, -np.inf, linear.leaf_values(self.variables(point)))
        witness = graph.witness(graph.propagate(np.where(chosen, np.maximum(values, 0.0), values)))
        margins = (back_off + self.rounding) * ~linear.is_decided if back_off else 0.0
        # Where a leaf is far smaller than the robustness's unit, r gets that leaf's unit.
        shrink = 1 / self.weights[witness].max(initial=1.0)
        rows = sparse.vstack([self.leaves[witness], self.limits])
        of_r = np.append(-shrink * self.weights[witness], np.zeros(len(self.limit_offsets)))
        floors = np.append((margins - self.offsets)[witness], -self.limit_offsets)
        binds = floors > -_FAR
        effort = sparse.kron(sparse.eye(len(linear.centre)), 2 * self.roots.T @ self.roots)
        solver = piqp.SparseSolver()
        solver.settings.eps_abs, solver.settings.eps_rel = _ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE
        solver.setup(
            P=sparse.block_diag([effort, [[0.0]]], "csc"),
            c=np.append(self.gradient, -shrink * self.reward),
            A=sparse.hstack([self.steps, sparse.csr_matrix((len(self.drift), 1))], "csc"),
            b=self.drift,
            G=sparse.hstack([rows, of_r[:, None]], "csr")[binds].tocsc(),
            h_l=floors[binds],
            h_u=np.full(binds.sum(), np.inf),
            x_l=np.append(self.lower, 0.0),
            x_u=np.append(self.upper, _near(np.array(self.most / shrink), 1)),
        )
        return np.array(solver.result.x[:-1]) if solver.solve() == piqp.PIQP_SOLVED else None

    def _normalised(self, rows: sparse.csr_matrix) -> tuple[sparse.csr_matrix, Floats]:
        """Rows over w with a largest coefficient of 1, and what each was divided by."""
        rows = sparse.csr_matrix(rows.multiply(self._units))
        sizes = abs(rows).max(axis=1).toarray().ravel() if rows.shape[0] else np.zeros(0)
        sizes[sizes == 0] = 1.0
        return sparse.csr_matrix(rows.multiply(1 / sizes[:, None])), sizes

    def _robustness_unit(self, leaf_units: Floats) -> tuple[float, float]:
        """The unit of r, and the most that r can be. That is 0 where robustness earns nothing."""
        linear, objective = self.linear, self.linear.problem.mission.objective
        if linear.graph.constant is not None or not objective.alpha or not self.ceilings[-1] > 0:
            return 1.0, 0.0
        most = min(self.ceilings[-1], objective.enough)
        likely = np.maximum(linear.leaf_values(linear.coasting), 0.0) + leaf_units
        root = linear.graph.propagate(np.minimum(likely, linear.leaf_most))[-1]
        unit = min(most, root if root > 0 else np.inf, self.scale.cost / objective.alpha)
        return unit, float(_near(np.array(most / unit), 1))


def _near(bounds: Floats, side: int) -> Floats:
    """Lower (-1) or upper (1) bounds, without those that are far away."""
    return np.where(side * bounds > _FAR, side * np.inf, bounds)


def _reach(linear: LinearProblem) -> Floats:
    return np.maximum(np.abs(linear.low), np.abs(linear.high))


def _effort_size(linear: LinearProblem, deviation: Floats) -> float:
    """The size of the terms of the effort that a (samples, variables) deviation changes."""
    objective = linear.problem.mission.objective
    return objective.effort(deviation) + 2 * float(np.abs(linear.centre @ objective.matrix * deviation).sum())
