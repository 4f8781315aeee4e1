"""One robot: its model, size, limits and starting state."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError, suggestion
from stl_planner.limits import COORDINATE
from stl_planner.robots.dynamics import INTEGRATORS, Dynamics, dynamics_of
from stl_planner.robots.model import Model, model_named


@dataclass(frozen=True, init=False)
class Robot:
    """`start` and `limits` go by the variables' names; `radius` is in metres. Raises MissionError."""

    model: Model
    start: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    radius: float
    integrator: str

    def __init__(
        self,
        model: Model | str = "unicycle",
        *,
        start: Mapping[str, float] | None = None,
        limits: Mapping[str, Sequence[float]] | None = None,
        radius: float = 0.0,
        integrator: str = "exact",
    ) -> None:
        model = model_named(model) if isinstance(model, str) else model
        if not {"x", "y"} <= set(model.states) or not model.inputs:
            raise MissionError(f"the model '{model.name}' needs the states x and y, and at least one input")
        if integrator not in INTEGRATORS:
            raise MissionError(f"unknown integrator '{integrator}'{suggestion(integrator, INTEGRATORS)}")
        if not 0 <= radius <= COORDINATE:
            raise MissionError(f"the robot's radius must be 0 or more metres, not {radius}")
        vars(self).update(model=model, radius=float(radius), integrator=integrator)
        vars(self).update(start=_start(model, start or {}), limits=_limits(model, limits or {}))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The states, then the inputs."""
        return self.model.states + self.model.inputs

    @cached_property
    def position(self) -> list[int]:
        """Where x and y stand among the states."""
        return [self.model.states.index("x"), self.model.states.index("y")]

    @property
    def start_state(self) -> Floats:
        return np.array([self.start[name] for name in self.model.states])

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper limits of `variables`, infinite where there is none."""
        lower, upper = np.array([self.limit(name) for name in self.variables]).T
        return lower, upper

    @property
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.model, self.integrator)

    def limit(self, name: str) -> tuple[float, float]:
        return self.limits.get(name, (-math.inf, math.inf))

    def extent(self, name: str) -> float:
        """The largest size that a variable's limits allow, or 1 where they say nothing of it."""
        size = max(map(abs, self.limit(name)))
        return size if 1e-6 < size < math.inf else 1.0

    def unwrapped(self, state: Floats, near: Floats) -> Floats:
        """`state`, with whole turns added to its angles to bring them closest to those of `near`."""
        is_angle = np.array([name in self.model.angles for name in self.model.states])
        return state + is_angle * 2 * math.pi * np.round((near - state) / (2 * math.pi))


def _start(model: Model, given: Mapping[str, float]) -> dict[str, float]:
    for name, value in given.items():
        if name not in model.states:
            raise MissionError(f"start: a {model.name} has no state '{name}'{suggestion(name, model.states)}")
        if not abs(value) <= COORDINATE:
            raise MissionError(f"start: {name} must be a finite number within ±{COORDINATE:g}, not {value}")
    return {name: float(given.get(name, 0.0)) for name in model.states}


def _limits(model: Model, given: Mapping[str, Sequence[float]]) -> dict[str, tuple[float, float]]:
    known = model.states + model.inputs
    for name, pair in given.items():
        if name not in known:
            raise MissionError(
                f"limits: a {model.name} has no state or input '{name}'{suggestion(name, known)}"
            )
        if len(pair) != 2 or not (pair[0] < math.inf and pair[1] > -math.inf):
            raise MissionError(f"limits: {name} must be two numbers [low, high], not {list(pair)}")
        if pair[0] > pair[1]:
            raise MissionError(f"limits: the bounds of {name}, {list(pair)}, are reversed: give [low, high]")
    return {name: (float(low), float(high)) for name, (low, high) in given.items()}
