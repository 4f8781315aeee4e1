"""A differential-drive robot: forward speed in m/s and turn rate in rad/s."""

from __future__ import annotations

import casadi as ca

from stl_planner.arrays import Symbolic
from stl_planner.robots.model import Model, register_model


@register_model
class Unicycle(Model):
    name = "unicycle"
    states = ("x", "y", "theta")
    inputs = ("v", "omega")
    angles = ("theta",)

    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        return ca.vertcat(control[0] * ca.cos(state[2]), control[0] * ca.sin(state[2]), control[1])

    def exact_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        half_turn = control[1] * duration / 2
        chord = control[0] * duration * _sinc(half_turn)
        heading = state[2] + half_turn
        return state + ca.vertcat(chord * ca.cos(heading), chord * ca.sin(heading), 2 * half_turn)

    def hull_factor(self, control: Symbolic, duration: Symbolic) -> Symbolic:
        # An arc's tangents meet at 1 + 1 / cos(half turn). This bounds it, without a pole, up to 135° a step.
        square = (control[1] * duration / 2) ** 2
        return 2 + square / 2 + square * square / 2


def _sinc(angle: Symbolic) -> Symbolic:
    """sin(a) / a, by its series near zero, where the quotient's derivatives lose all their digits."""
    small = ca.fabs(angle) < 0.02
    safe = ca.if_else(small, 1, angle)
    square = angle * angle
    return ca.if_else(small, 1 - square / 6 * (1 - square / 20 * (1 - square / 42)), ca.sin(safe) / safe)
