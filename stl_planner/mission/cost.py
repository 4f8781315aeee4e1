"""The objective: effort, less a reward for robustness."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError, suggestion
from stl_planner.robots.robot import Robot

_DEFAULT_ROBUSTNESS = 20.0
"""The reward for a unit of robustness, for a robot that does 1 m/s or more."""
_DEFAULT_ENOUGH = 1.0
"""The robustness beyond which a mission without a cost gets no more reward."""
_DEFAULT_EFFORT = 10.0
"""What it costs to hold one speed or input at its limit throughout a mission."""
_SHORT_MISSION = 30.0
"""Seconds. A shorter mission's effort is weighed as if it were this long."""


@dataclass(frozen=True)
class Cost:
    """The weights of the objective -α ρ + Σ (xᵀ Q x + uᵀ R u), with ρ the robustness and α `robustness`.

    Give the diagonals of Q and R by name in `weights`, or the full square matrices `Q` and `R`.
    """

    robustness: float = _DEFAULT_ROBUSTNESS
    weights: Mapping[str, float] | None = None
    Q: Sequence[Sequence[float]] | None = None
    R: Sequence[Sequence[float]] | None = None


@dataclass(frozen=True, eq=False)
class Objective:
    """-alpha min(robustness, enough) + the sum over all samples of z' matrix z, with z = (states, inputs)."""

    alpha: float
    matrix: Floats
    enough: float = math.inf

    def effort(self, variables: Floats) -> float:
        return float(np.sum(variables @ self.matrix * variables))

    def value(self, variables: Floats, robustness: float) -> float:
        """The objective of a (samples, variables) trajectory with this robustness."""
        rewarded = min(robustness, self.enough)
        return self.effort(variables) - (self.alpha * rewarded if math.isfinite(rewarded) else 0.0)


def objective_of(cost: Cost | None, robot: Robot, dt: float, seconds: float) -> Objective:
    """For a mission of so many `seconds`. Raises MissionError for weights that do not fit the robot."""
    model = robot.model
    names, states = model.states + model.inputs, len(model.states)
    # Relative to the limits and the mission's length, so that effort weighs alike for any robot and errand.
    share = _DEFAULT_EFFORT * dt / max(seconds, _SHORT_MISSION)
    gentle = {name: share / robot.extent(name) ** 2 for name in names if name in robot.speeds + model.inputs}
    if cost is None:
        # A metre takes a slow robot more effort, so its margin must be worth more.
        slowest = min(1.0, robot.nominal_speed)
        # Without a cap, a goal such as `x >= 5` would draw the robot on for as long as it can drive.
        matrix = np.diag([gentle.get(name, 0.0) for name in names])
        return Objective(_DEFAULT_ROBUSTNESS / slowest, matrix, _DEFAULT_ENOUGH)
    if not 0 <= cost.robustness < math.inf:
        raise MissionError(f"cost: robustness must be 0 or more, not {cost.robustness}")
    weights = gentle if cost.weights is None and cost.Q is None and cost.R is None else cost.weights or {}
    # In a team, a weight for `v` is one for each robot's `v`.
    own_names = [name.rpartition(".")[2] for name in names]
    for name, weight in weights.items():
        if name not in names and name not in own_names:
            raise MissionError(
                f"cost: a {model.name} has no state or input '{name}'{suggestion(name, names)}"
            )
        if not 0 <= weight < math.inf:
            raise MissionError(f"cost: the weight of {name} must be 0 or more, not {weight}")
    matrix = np.diag(
        [float(weights.get(n, weights.get(own, 0.0))) for n, own in zip(names, own_names, strict=True)]
    )
    for label, given, part in (("Q", cost.Q, slice(states)), ("R", cost.R, slice(states, None))):
        if given is not None:
            if set(weights) & {*names[part], *own_names[part]}:
                raise MissionError(f"cost: both {label} and weights cover {', '.join(names[part])}; give one")
            matrix[part, part] = _full_matrix(label, given, names[part])
    return Objective(float(cost.robustness), matrix)


def _full_matrix(label: str, rows: Sequence[Sequence[float]], names: tuple[str, ...]) -> Floats:
    size = len(names)
    if len(rows) != size or any(len(row) != size for row in rows) or not np.isfinite(rows).all():
        raise MissionError(
            f"cost: {label} must be {size} rows of {size} finite numbers, for {', '.join(names)}"
        )
    matrix = (np.array(rows, dtype=float) + np.array(rows, dtype=float).T) / 2
    if np.linalg.eigvalsh(matrix)[0] < -1e-9:
        raise MissionError(f"cost: {label} must be positive semidefinite, or it would reward effort")
    return matrix
