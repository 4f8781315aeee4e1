"""The default way to stop: the inputs after which the model moves least."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stl_planner.arrays import Floats

if TYPE_CHECKING:
    from stl_planner.robots.robot import Robot

_LATER_INPUTS = 3
"""How many inputs are planned after the first. A model driven by jerk needs them to level out."""
_LATER_SECONDS = 0.25
"""Each later input is held for two steps of this length, so that going out and back is not taken for rest."""
_INPUT_WEIGHT = 1e-4
"""The m/s that an input at its limit counts as. It only settles inputs that make no difference."""
_AT_REST = 1e-7
"""In m/s and rad/s."""
_ITERATIONS = 4


def least_motion_inputs(robot: Robot, state: Floats, period: float) -> Floats:
    """The first of a few inputs, within their limits, that minimise the squared rates after `period` seconds.

    It takes Gauss-Newton steps from the inputs nearest to zero, which stop a model without inertia.
    """
    count = 1 + _LATER_INPUTS
    lower, upper = (np.tile(bound[len(state) :], count) for bound in robot.bounds)
    inputs, is_free = np.clip(0.0, lower, upper), lower < upper
    damping = np.diag(np.tile([_INPUT_WEIGHT / robot.extent(name) for name in robot.model.inputs], count))
    best, least = inputs.copy(), np.inf
    for _ in range(_ITERATIONS + 1):
        rates, jacobian = _later_rates(robot, state, inputs.reshape(count, -1), period)
        size = float(np.linalg.norm(rates))
        if not size < least:
            break
        best, least = inputs.copy(), size
        if size < _AT_REST or not is_free.any() or not np.isfinite(jacobian).all():
            break
        # SciPy's optimisers are slow to import, and the built-in models never come here.
        from scipy.optimize import lsq_linear

        inputs[is_free] += lsq_linear(
            np.vstack([jacobian, damping])[:, is_free],
            -np.concatenate([rates, damping @ inputs]),
            ((lower - inputs)[is_free], (upper - inputs)[is_free]),
            method="bvls",
            tol=1e-14,
        ).x
    return best[: len(robot.model.inputs)]


def _later_rates(robot: Robot, state: Floats, inputs: Floats, period: float) -> tuple[Floats, Floats]:
    """The mean rates of the moving states in each step but the first, and their Jacobian by `inputs`."""
    size, seconds = len(state), max(period, _LATER_SECONDS)
    # A change of speed is not motion, nor is that of a state that only integrates inputs, such as a charge.
    is_motion = robot.structure.depends[:, :size].any(axis=1) & ~np.isin(
        robot.model.states, [*robot.structure.rate_of]
    )
    is_motion[robot.structure.pose] = True
    held = np.repeat(np.arange(len(inputs)), 2)[1:]
    durations = np.where(held == 0, period, seconds)
    states = robot.dynamics.roll_out(state, inputs[held], durations)
    steps = robot.dynamics.step_jacobians(states[:-1], inputs[held], durations)
    sensitivities = np.zeros((len(states), size, *inputs.shape))
    for step, index in enumerate(held):
        sensitivities[step + 1] = np.tensordot(steps[step, :, :size], sensitivities[step], axes=1)
        sensitivities[step + 1, :, index] += steps[step, :, size:]
    rates, jacobian = (np.diff(part[1:, is_motion], axis=0) / seconds for part in (states, sensitivities))
    return rates.ravel(), jacobian.reshape(rates.size, inputs.size)
