"""A model with its integrator, as a discrete step on symbols and on numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stl_planner.arrays import Floats, Symbolic
from stl_planner.batched import Accumulated, Batched
from stl_planner.robots.model import Model, implementation, is_built_in

INTEGRATORS = ("exact", "euler")
_INSTANT = 1e-9
"""The seconds into a step at which rates are taken. A closed-form step may be singular at zero."""


class Dynamics:
    """A model's discrete step. Numeric arguments have a row for each point, and durations are in seconds.

    Part of a step gives the motion between two samples: the true one, or a straight line for Euler.
    """

    def __init__(self, model: Model, integrator: str) -> None:
        state, control = ca.SX.sym("state", len(model.states)), ca.SX.sym("control", len(model.inputs))
        duration = ca.SX.sym("duration")
        if integrator == "euler":
            after = state + duration * model.derivative(state, control)
        elif is_built_in(model.exact_step):
            after = implementation(model, Model.exact_step)(model, state, control, duration)
        else:
            after = model.exact_step(state, control, duration)
        self._is_approximate = integrator == "exact" and type(model).exact_step is Model.exact_step
        self.model, self._symbols, self._after = model, (state, control, duration), after
        self._batched = Batched([state, control, duration], [after])
        self._accumulated, self._inputs = Accumulated(self._batched.function), len(model.inputs)
        self.is_linear = bool(ca.is_linear(after, ca.vertcat(state, control)))
        self.curved_states = [i for i in range(after.numel()) if not ca.is_linear(after[i], duration)]
        """The places of the states that do not change at a steady rate within a step."""
        self.is_straight = not self.curved_states

    def symbolic_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        return self._batched.function(state, control, duration)

    def step(self, states: Floats, inputs: Floats, durations: Floats) -> Floats:
        """Steps each row on its own."""
        return self._batched(states, inputs, durations)[0]

    def integration_error(self, states: Floats, inputs: Floats, durations: Floats) -> float:
        """How far numerical integration may be off on these steps, judged against two half steps.

        It is in the states' own units, or a share of a state's change where that is over 1.
        """
        if not self._is_approximate:
            return 0.0
        finer = self.step(self.step(states, inputs, durations / 2), inputs, durations / 2)
        error = np.abs(self.step(states, inputs, durations) - finer) / np.maximum(np.abs(finer - states), 1)
        return float(np.nan_to_num(error, nan=np.inf).max(initial=0.0))

    def step_jacobians(self, states: Floats, inputs: Floats, durations: Floats) -> Floats:
        """The derivatives of `step` by the states and then the inputs, of shape (rows, states, variables)."""
        return self._step_jacobians(states, inputs, durations)[0].reshape(*states.shape, -1)

    def rates(self, states: Floats, inputs: Floats) -> Floats:
        """The states' time derivatives, as the step implies them."""
        return self._rates(states, inputs)[0]

    def rate_jacobians(self, states: Floats, inputs: Floats) -> Floats:
        """The derivatives of `rates`, shaped as `step_jacobians`."""
        return self._rate_jacobians(states, inputs)[0].reshape(*states.shape, -1)

    def roll_out(self, start: Floats, inputs: Floats, durations: Floats) -> Floats:
        """The states from `start` on, one more than there are `durations`."""
        return self._accumulated(start, inputs[: len(durations)], durations)

    def drive(self, start: Floats, steer: Callable[[int, Floats], ArrayLike], durations: Floats) -> Floats:
        """As `roll_out`, with each step's input chosen from the step's number and state."""
        states = np.empty((len(durations) + 1, len(start)))
        states[0] = start
        buffer, run = self._batched.function.buffer()
        # Binding an array costs more than a step, so one set is bound and copied through.
        state, control, span, after = (np.empty(size) for size in (len(start), self._inputs, 1, len(start)))
        for index, argument in enumerate((state, control, span)):
            buffer.set_arg(index, argument.data)
        buffer.set_res(0, after.data)
        state[:] = start
        for step, duration in enumerate(durations.tolist()):
            control[:], span[0] = steer(step, state), duration
            run()
            states[step + 1] = state[:] = after
        return states

    @cached_property
    def _step_jacobians(self) -> Batched:
        return Batched(list(self._symbols), [ca.jacobian(self._after, ca.vertcat(*self._symbols[:2])).T])

    @cached_property
    def _rates(self) -> Batched:
        state, control, duration = self._symbols
        return Batched(
            [state, control], [ca.substitute(ca.jacobian(self._after, duration), duration, _INSTANT)]
        )

    @cached_property
    def _rate_jacobians(self) -> Batched:
        variables = list(self._symbols[:2])
        return Batched(variables, [ca.jacobian(self._rates.function(*variables), ca.vertcat(*variables)).T])


@lru_cache(maxsize=16)
def dynamics_of(model: Model, integrator: str) -> Dynamics:
    return Dynamics(model, integrator)
