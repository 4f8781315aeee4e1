"""Tracking model predictive control on a short window: the fast replan.

With the inputs U as the only unknowns, and the variables z(U) rolled out from the start:

    minimise    Σₜ (zₜ - rₜ)ᵀ Wₜ (zₜ - rₜ)  +  price Σᵢ sᵢ²
    subject to  the limits and the rate limits,   held inputs as in the reference r
                gᵢᵀ (z - r) + sᵢ ≥ cᵢ            for each soft row i

W is diagonal. Its stiff entries stand for equalities: the window's end, and the speeds during a wait. Each
Gauss-Newton step is a small dense QP, and one linear solve if no inequality binds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import piqp

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.mission.problem import PlanningProblem
from stl_planner.robots.names import FORWARD_SPEED
from stl_planner.robots.robot import Robot


@dataclass(frozen=True)
class MpcOptions:
    """Each weight is one over the square of an acceptable error (Bryson's rule)."""

    position_error: float = 0.25
    angle_error: float = 0.5
    """Radians, and radians a second."""
    speed_error: float = 0.3
    """In m/s. Over `position_error` it is the rate at which a lag decays: slow, for the sake of noise."""
    other_error: float = 0.5
    """For any other variable, as a share of its limit."""
    stiffness: float = 1e8
    row_price: float = 2e4
    iterations: int = 6
    tolerance: float = 3e-5
    """The largest stiff error at which a solve ends."""
    contraction: float = 0.2
    """A linearisation is kept while each step leaves at most this share of that error."""
    rounding: float = 1e-9


MPC = MpcOptions()


class SoftRows(NamedTuple):
    """gradients · (z - r) ≥ bounds, on the inputs of the samples `steps` and the states of `samples`."""

    steps: Ints
    samples: Ints
    gradients: Floats
    bounds: Floats


class Tracking(NamedTuple):
    """A reference, with what must be kept exactly. The tables are (samples, variables)."""

    reference: Floats
    weights: Floats
    is_exact: Bools
    keeps_gear: bool = False
    """Whether the robot may reverse only where the reference does."""


def tracking_weights(robot: Robot) -> Floats:
    """The diagonal of W for one sample."""
    errors = {name: MPC.other_error * robot.extent(name) for name in robot.variables}
    for name in robot.speeds:
        errors[name] = MPC.angle_error if robot.rate_of.get(name) in robot.angles else MPC.speed_error
    errors |= {
        "x": MPC.position_error,
        "y": MPC.position_error,
        **dict.fromkeys(robot.angles, MPC.angle_error),
    }
    return np.array([errors[name] for name in robot.variables]) ** -2.0


def track(problem: PlanningProblem, tracking: Tracking, rows: SoftRows | None = None) -> Floats:
    """The (samples, inputs) that follow the reference from the problem's start. They are only a candidate."""
    size, dynamics, durations = len(problem.start), problem.mission.robot.dynamics, problem.durations[:-1]
    inputs, is_free = problem.within_rates(tracking.reference[:, size:]).copy(), ~tracking.is_exact[:, size:]
    inputs[-1] = tracking.reference[-1, size:]
    if not is_free.any():
        return inputs
    model, error = None, np.inf
    for iteration in range(MPC.iterations):
        variables = np.hstack([dynamics.roll_out(problem.start, inputs, durations), inputs])
        gaps = np.abs(variables - tracking.reference)[1:, :size]
        before, error = error, gaps.max(where=tracking.is_exact[1:, :size], initial=0.0)
        if not np.isfinite(gaps.max()) or (iteration > (rows is not None) and error < MPC.tolerance):
            break
        if model is None or error > MPC.contraction * before:
            model = _Condensed(problem, tracking, rows, variables)
        change = model.step(variables)
        if change is None:
            break
        inputs[is_free] += change
        if np.abs(change).max() < MPC.tolerance:
            break
    return inputs


class _Condensed:
    """The QP of one step, with the states eliminated by their sensitivities to the free inputs."""

    def __init__(
        self, problem: PlanningProblem, tracking: Tracking, rows: SoftRows | None, variables: Floats
    ) -> None:
        self._problem, self._reference, self._rows = problem, tracking.reference, rows
        robot, size = problem.mission.robot, len(problem.start)
        steps, columns = np.nonzero(~tracking.is_exact[:, size:])
        self._free = steps, size + columns
        slopes = np.zeros((*variables.shape, len(steps)))
        slopes[steps, size + columns, np.arange(len(steps))] = 1.0
        jacobians = robot.dynamics.step_jacobians(
            variables[:-1, :size], variables[:-1, size:], problem.durations[:-1]
        )
        for step, jacobian in enumerate(np.nan_to_num(jacobians)):
            np.matmul(jacobian, slopes[step], out=slopes[step + 1, :size])
        weights = np.where(tracking.is_exact, MPC.stiffness, tracking.weights).ravel()
        self._slopes, flat = slopes, slopes.reshape(-1, len(steps))
        self._weighted = flat.T * weights
        self._hessian = self._weighted @ flat
        self._lower, self._upper = robot.bounds
        self._lower[:size], self._upper[:size] = problem.state_bounds
        if tracking.keeps_gear:
            is_forward = (tracking.reference > -MPC.tolerance) & np.isin(robot.variables, FORWARD_SPEED)
            self._lower = np.where(is_forward, np.clip(variables, self._lower, 0.0), self._lower)

    def step(self, variables: Floats) -> Floats | None:
        """The change of the free inputs, or None if the QP has no solution."""
        gradient = self._weighted @ (variables - self._reference).ravel()
        change = np.asarray(np.linalg.solve(self._hessian, -gradient), dtype=float)
        if self._rows is None and self._is_allowed(variables + self._slopes @ change):
            return change
        matrix, lower, upper = self._inequalities(variables)
        hessian, count = self._hessian, len(change)
        least, most = ((bound - variables)[self._free] for bound in (self._lower, self._upper))
        if self._rows is not None:
            soft, bounds = self._soft_rows(self._rows, variables)
            hessian = np.diag(np.full(count + len(bounds), MPC.row_price))
            hessian[:count, :count], gradient = self._hessian, np.append(gradient, 0 * bounds)
            matrix = np.block([[matrix, np.zeros((len(matrix), len(bounds)))], [soft, np.eye(len(bounds))]])
            lower, upper = np.append(lower, bounds), np.append(upper, np.full(len(bounds), np.inf))
            least, most = np.append(least, 0 * bounds), np.append(most, upper[len(upper) - len(bounds) :])
        solver = piqp.DenseSolver()
        solver.settings.max_iter = 50
        solver.setup(
            P=np.asfortranarray(hessian),
            c=gradient,
            G=np.asfortranarray(matrix),
            h_l=lower,
            h_u=upper,
            x_l=least,
            x_u=most,
        )
        solver.solve()
        return np.array(solver.result.x[:count]) if solver.result.info.primal_res < MPC.tolerance else None

    def _changes(self, variables: Floats) -> Floats:
        problem = self._problem
        return np.diff(variables[:, len(problem.start) :], axis=0, prepend=problem.inputs_before[None])

    def _is_allowed(self, variables: Floats) -> bool:
        if np.maximum(self._lower - variables, variables - self._upper).max() > MPC.rounding:
            return False
        return not self._problem.mission.robot.rate_limits or bool(
            np.all(np.abs(self._changes(variables)) <= self._problem.most_changes + MPC.rounding)
        )

    def _inequalities(self, variables: Floats) -> tuple[Floats, Floats, Floats]:
        """The states' limits and the rate limits, as a matrix on the change with its two bounds."""
        most, changes, size = self._problem.most_changes, self._changes(variables), len(self._problem.start)
        differences = np.diff(self._slopes[:, size:], axis=0, prepend=0.0)
        matrix = np.vstack(
            [part.reshape(-1, part.shape[2]) for part in (self._slopes[:, :size], differences)]
        )
        lower = np.append((self._lower - variables)[:, :size], -most - changes)
        upper = np.append((self._upper - variables)[:, :size], most - changes)
        is_kept = (np.isfinite(lower) | np.isfinite(upper)) & matrix.any(axis=1)
        return matrix[is_kept], lower[is_kept], upper[is_kept]

    def _soft_rows(self, rows: SoftRows, variables: Floats) -> tuple[Floats, Floats]:
        is_input = np.arange(variables.shape[1]) >= len(self._problem.start)
        where = np.where(is_input, rows.steps[:, None], rows.samples[:, None]), np.arange(len(is_input))
        matrix = np.einsum("rv,rvu->ru", rows.gradients, self._slopes[where])
        return matrix, rows.bounds - np.sum(rows.gradients * (variables - self._reference)[where], axis=1)
