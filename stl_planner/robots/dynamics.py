"""A model with its integrator, as a discrete step on symbols and on numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.batched import Batched
from stl_planner.robots.model import Model

INTEGRATORS = ("exact", "euler")


class Dynamics:
    """Part of a step gives the motion between two samples: the true one, or a straight line for Euler."""

    def __init__(self, model: Model, integrator: str) -> None:
        state, control = ca.SX.sym("state", len(model.states)), ca.SX.sym("control", len(model.inputs))
        duration = ca.SX.sym("duration")
        if integrator == "euler":
            after = state + duration * model.derivative(state, control)
        else:
            after = model.exact_step(state, control, duration)
        self._batched = Batched([state, control, duration], [after])
        self._inputs = len(model.inputs)
        self.is_linear = bool(ca.is_linear(after, ca.vertcat(state, control)))
        self.is_straight = bool(ca.is_linear(after, duration))

    def symbolic_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        return self._batched.function(state, control, duration)

    def step(self, states: Floats, inputs: Floats, durations: Floats) -> Floats:
        """Steps each row on its own."""
        return self._batched(states, inputs, durations)[0]

    def roll_out(self, start: Floats, inputs: Floats, durations: Floats) -> Floats:
        """The states from `start` on, one more than there are `durations`."""
        return self.drive(start, lambda step, _: inputs[step], durations)

    def drive(self, start: Floats, steer: Callable[[int, Floats], Floats], durations: Floats) -> Floats:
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


@lru_cache(maxsize=16)
def dynamics_of(model: Model, integrator: str) -> Dynamics:
    return Dynamics(model, integrator)
