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
        self.is_linear = bool(ca.is_linear(after, ca.vertcat(state, control)))
        self.is_straight = bool(ca.is_linear(after, duration))

    def symbolic_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        return self._batched.function(state, control, duration)

    def step(self, states: Floats, inputs: Floats, durations: Floats) -> Floats:
        """Steps each row on its own."""
        return self._batched(states, inputs, durations)[0]

    def roll_out(self, start: Floats, inputs: Floats, durations: Floats) -> Floats:
        """The states from `start` on, one more than there are `durations`."""
        rows = np.ascontiguousarray(inputs, dtype=float)
        return self.drive(start, lambda step, _: rows[step], durations)

    def drive(self, start: Floats, steer: Callable[[int, Floats], Floats], durations: Floats) -> Floats:
        """As `roll_out`, with each step's input chosen from the step's number and state."""
        states = np.empty((len(durations) + 1, len(start)))
        states[0] = start
        spans = np.array(durations, dtype=float)[:, None]
        buffer, run = self._batched.function.buffer()
        for step, span in enumerate(spans):
            control = steer(step, states[step])
            buffer.set_arg(0, states[step].data)
            buffer.set_arg(1, control.data)
            buffer.set_arg(2, span.data)
            buffer.set_res(0, states[step + 1].data)
            run()
        return states


@lru_cache(maxsize=16)
def dynamics_of(model: Model, integrator: str) -> Dynamics:
    return Dynamics(model, integrator)
