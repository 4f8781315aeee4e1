"""A point mass in the plane, driven by its acceleration in m/s²."""

from __future__ import annotations

import casadi as ca

from stl_planner.arrays import Symbolic
from stl_planner.robots.model import Model, register_model


@register_model
class DoubleIntegrator(Model):
    name = "double_integrator"
    states = ("x", "y", "vx", "vy")
    inputs = ("ax", "ay")

    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        return ca.vertcat(state[2:], control)

    def exact_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        return state + duration * ca.vertcat(state[2:] + duration / 2 * control, control)
