"""The default feedback: a time-varying linear-quadratic regulator on the dynamics linearised along the plan.

With e the state's error and δu the input's correction, it minimises Σ eₖᵀ Q eₖ + δuₖᵀ R δuₖ subject to
eₖ₊₁ = Aₖ eₖ + Bₖ δuₖ. The solution is δuₖ = -Kₖ eₖ, from the Riccati recursion

    Kₖ = (R + Bₖᵀ Pₖ₊₁ Bₖ)⁻¹ Bₖᵀ Pₖ₊₁ Aₖ,    Pₖ = Q + Aₖᵀ Pₖ₊₁ (Aₖ - Bₖ Kₖ).

Q and R are diagonal, by Bryson's rule: each entry is one over the square of an acceptable error.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stl_planner.arrays import Floats

if TYPE_CHECKING:
    from stl_planner.robots.robot import Robot

_POSITION_ERROR = 0.3
"""Metres of error that are worth an input's whole range."""
_ANGLE_ERROR = 0.6
"""The same in radians. Any other variable is scaled by its limits."""
_TERMINAL_SECONDS = 1.0
"""The last error weighs as if it lasted so long, so that the gains do not fade at the plan's end."""


class TimeVaryingLqr:
    """A FeedbackLaw for `plan`, of shape (samples, variables) with samples `dt` seconds apart."""

    def __init__(self, robot: Robot, plan: Floats, dt: float) -> None:
        self._robot, self._dt, self._states = robot, dt, len(robot.model.states)
        errors = {"x": _POSITION_ERROR, "y": _POSITION_ERROR, **dict.fromkeys(robot.angles, _ANGLE_ERROR)}
        weights = np.array([errors.get(name, robot.extent(name)) for name in robot.variables]) ** -2.0
        Q, R = np.diag(weights[: self._states]), np.diag(weights[self._states :])
        states, inputs = np.hsplit(plan, [self._states])
        jacobians = robot.dynamics.step_jacobians(states, inputs, np.full(len(plan), dt))
        # Where the dynamics have no derivative, as a norm at zero, that direction gets no feedback.
        jacobians[~np.isfinite(jacobians)] = 0.0
        self._gains = np.empty((len(plan), len(R), self._states))
        P = Q * max(_TERMINAL_SECONDS / dt, 1.0)
        for step in reversed(range(len(plan))):
            A, B = jacobians[step, :, : self._states], jacobians[step, :, self._states :]
            self._gains[step] = K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            P = Q + A.T @ P @ (A - B @ K)
            P = (P + P.T) / 2

    def __call__(
        self, step: int, reference: Sequence[float], state: Sequence[float], period: float
    ) -> Sequence[float]:
        planned = np.array(reference[: self._states])
        error = self._robot.unwrapped(np.array(state), planned) - planned
        # A correction that is held for longer than it was designed for would overshoot.
        correction = min(1.0, self._dt / period) * self._gains[step] @ error
        return (reference[self._states :] - correction).tolist()
