"""Motion along a circular arc, as of a robot that holds its forward speed `v` and its turn rate."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.robots.reach import Interval, MotionBounds, during_steps, integrated, magnitude


def step(pose: Symbolic, speed: Symbolic, turn_rate: Symbolic, duration: Symbolic) -> Symbolic:
    """The pose (x, y, theta) after `duration` seconds at `speed` m/s and `turn_rate` rad/s."""
    half_turn = turn_rate * duration / 2
    chord = speed * duration * _sinc(half_turn)
    heading = pose[2] + half_turn
    return pose + ca.vertcat(chord * ca.cos(heading), chord * ca.sin(heading), 2 * half_turn)


def hull_factor(turn: Symbolic) -> Symbolic:
    """`Model.hull_factor` of an arc through `turn` radians."""
    # An arc's tangents meet at 1 + 1 / cos(half turn). This bounds it, without a pole, up to 135° a step.
    square = (turn / 2) ** 2
    return 2 + square / 2 + square * square / 2


def motion_bounds(ranges: Mapping[str, Interval], turn_rates: Interval, durations: Floats) -> MotionBounds:
    """`Model.motion_bounds`, given the range of the turn rate during each step in rad/s."""
    speeds = magnitude(during_steps(ranges["v"]))
    narrowed = {axis: integrated(ranges[axis], (-speeds, speeds), durations) for axis in "xy"}
    narrowed["theta"] = integrated(ranges["theta"], turn_rates, durations)
    # An arc's sagitta is at most an eighth of its length times its turn, and at most half its length.
    deviations = speeds * durations * np.minimum(0.5, magnitude(turn_rates) * durations / 8)
    return MotionBounds(speeds, deviations, narrowed)


def _sinc(angle: Symbolic) -> Symbolic:
    """sin(a) / a, by its series near zero, where the quotient's derivatives lose all their digits."""
    small = ca.fabs(angle) < 0.02
    safe = ca.if_else(small, 1, angle)
    square = angle * angle
    return ca.if_else(small, 1 - square / 6 * (1 - square / 20 * (1 - square / 42)), ca.sin(safe) / safe)
