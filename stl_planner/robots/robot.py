"""One robot: its model, size, limits and starting state."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.errors import MissionError, suggestion
from stl_planner.geometry.pose import Pose, Twist
from stl_planner.limits import COORDINATE
from stl_planner.robots import names
from stl_planner.robots.dynamics import INTEGRATORS, Dynamics, dynamics_of
from stl_planner.robots.kinematics import KinematicLimits
from stl_planner.robots.model import Model, implementation, model_named, parameters_of, with_parameters
from stl_planner.robots.reach import Interval, MotionBounds
from stl_planner.robots.structure import Structure, structure_of
from stl_planner.robots.tracking import FeedbackLaw
from stl_planner.robots.twist import BaseCommand


@dataclass(frozen=True, init=False)
class Robot:
    """A disc of `radius` metres that moves by a model, given as a Model or a registered name.

    `start` has states by name, and those left out are 0. `limits` has (low, high) for states and inputs by
    name, and `rate_limits` the most that an input changes in a second. `integrator` is "exact" or "euler".
    Other keywords set the model's parameters, such as a car's `wheelbase`. Raises MissionError.
    """

    model: Model
    start: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    radius: float
    integrator: str
    rate_limits: Mapping[str, float]

    def __init__(
        self,
        model: Model | str = "unicycle",
        *,
        start: Mapping[str, float] | None = None,
        limits: Mapping[str, Sequence[float]] | None = None,
        radius: float = 0.0,
        integrator: str = "exact",
        rate_limits: Mapping[str, float] | None = None,
        **parameters: float,
    ) -> None:
        model = with_parameters(model_named(model) if isinstance(model, str) else model, parameters)
        if not {"x", "y"} <= set(model.states) or not model.inputs:
            raise MissionError(f"the model '{model.name}' needs the states x and y, and at least one input")
        if integrator not in INTEGRATORS:
            raise MissionError(f"unknown integrator '{integrator}'{suggestion(integrator, INTEGRATORS)}")
        if not 0 <= radius <= COORDINATE:
            raise MissionError(f"the robot's radius must be 0 or more metres, not {radius}")
        vars(self).update(model=model, radius=float(radius), integrator=integrator)
        vars(self).update(start=_start(model, start or {}), limits=_limits(model, limits or {}))
        vars(self).update(rate_limits=_rate_limits(model, rate_limits or {}))

    def replace(self, **changes: Any) -> Robot:
        """A robot with some arguments changed, validated anew."""
        return Robot(**{**{field.name: getattr(self, field.name) for field in fields(self)}, **changes})

    @property
    def members(self) -> Mapping[str, Robot]:
        """The robots of a team by name. A robot on its own is its only member, and has an empty name."""
        return {"": self}

    @property
    def parameters(self) -> dict[str, float]:
        """The model's parameters by name."""
        return parameters_of(self.model)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The states, then the inputs."""
        return self.model.states + self.model.inputs

    @cached_property
    def position(self) -> list[int]:
        """Where x and y stand among the states."""
        return [self.model.states.index("x"), self.model.states.index("y")]

    @cached_property
    def heading(self) -> str | None:
        """The name of the state that tells which way the robot faces, if there is one."""
        return self.structure.heading

    @cached_property
    def angles(self) -> tuple[str, ...]:
        """The states whose measurements wrap round at 2π."""
        return tuple(name for name in self.model.states if name in self.model.angles or name == self.heading)

    @cached_property
    def speeds(self) -> tuple[str, ...]:
        """The variables that are speeds or a turn rate, by their conventional names."""
        return tuple(name for name in self.variables if name in names.SPEEDS or name == names.TURN_RATE)

    @cached_property
    def rate_of(self) -> dict[str, str]:
        """For each variable that is another's time derivative, that other."""
        return {**names.RATE_OF, **self.structure.rate_of}

    @property
    def nominal_speed(self) -> float:
        """The limit of the forward speed, or of that along x, in m/s; 1 where there is none."""
        speeds = (names.FORWARD_SPEED, names.AXIS_SPEEDS[0])
        return min((self.extent(name) for name in speeds if name in self.variables), default=1.0)

    @property
    def start_state(self) -> Floats:
        return np.array([self.start[name] for name in self.model.states])

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper limits of `variables`, infinite where there is none."""
        lower, upper = np.array([self.limit(name) for name in self.variables]).T
        return lower, upper

    @cached_property
    def input_rates(self) -> Floats:
        """The most that each input changes in a second, infinite where there is no limit."""
        return np.array([self.rate_limits.get(name, math.inf) for name in self.model.inputs])

    @cached_property
    def rest_inputs(self) -> Floats:
        """The inputs that keep the robot at rest. They are as near 0 as they may be, unless it must hover."""
        rates = [name in self.speeds or name in self.structure.rate_of for name in self.model.states]
        state = np.where(rates, 0.0, self.start_state)
        inputs = np.clip(0.0, *[bound[len(state) :] for bound in self.bounds])
        is_at_rest = (
            not self.structure.has_inertia or not self.dynamics.rates(state[None], inputs[None]).any()
        )
        return inputs if is_at_rest else self.braking_inputs(state, 1.0).round(7)

    @property
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.model, self.integrator)

    @property
    def structure(self) -> Structure:
        return structure_of(self.dynamics)

    def limit(self, name: str) -> tuple[float, float]:
        return self.limits.get(name, (-math.inf, math.inf))

    def extent(self, name: str) -> float:
        """The largest size that a variable's limits allow, or 1 where they say nothing of it."""
        size = max(map(abs, self.limit(name)))
        return size if 1e-6 < size < math.inf else 1.0

    def unwrapped(self, state: Floats, near: Floats) -> Floats:
        """`state`, with whole turns added to its angles to bring them closest to those of `near`."""
        is_angle = np.array([name in self.angles for name in self.model.states])
        return state + is_angle * 2 * math.pi * np.round((near - state) / (2 * math.pi))

    def pose_at(self, state: Floats) -> Pose:
        """The pose in a state. Its yaw is 0 if the model has no heading."""
        return Pose(*state[self.structure.pose].tolist())

    def placed(self, state: Floats, pose: Pose) -> Floats:
        """`state`, moved to `pose`."""
        moved, indices = state.copy(), self.structure.pose
        moved[indices] = pose[: len(indices)]
        return moved

    def coasting_velocity(self, state: Floats) -> tuple[float, float]:
        """The velocity along x and y, in m/s, that a state has with no input. It is zero without inertia."""
        rates = self.dynamics.rates(state[None], np.zeros((1, len(self.model.inputs))))[0]
        vx, vy = np.nan_to_num(rates[self.position]).tolist()
        return vx, vy

    # The model's behaviour, for this robot. Model documents each method.

    def tracking_law(self, plan: Floats, dt: float) -> FeedbackLaw:
        return implementation(self.model, Model.tracking_law)(self.model, self, plan, dt)

    def braking_inputs(self, state: Floats, period: float) -> Floats:
        return implementation(self.model, Model.braking_inputs)(self.model, self, state, period)

    def base_command(self, state: Floats, inputs: Floats, period: float) -> BaseCommand:
        # An override may return a plain tuple, as BaseCommand is not public.
        return BaseCommand(
            *implementation(self.model, Model.base_command)(self.model, self, state, inputs, period)
        )

    def measured_variables(self, pose: Pose, velocity: Twist | None) -> Mapping[str, float]:
        return implementation(self.model, Model.measured_variables)(self.model, self, pose, velocity)

    @cached_property
    def kinematic_limits(self) -> KinematicLimits:
        return implementation(self.model, Model.kinematic_limits)(self.model, self)

    def guess_along_path(
        self, start: Floats, velocity: Floats, backwards: Bools, durations: Floats
    ) -> Mapping[str, Floats]:
        guess = implementation(self.model, Model.guess_along_path)
        return guess(self.model, self, start, velocity, backwards, durations)

    def motion_bounds(self, ranges: Mapping[str, Interval], durations: Floats) -> MotionBounds:
        return MotionBounds(
            *implementation(self.model, Model.motion_bounds)(self.model, self, ranges, durations)
        )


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
    limits = {name: (float(low), float(high)) for name, (low, high) in given.items()}
    return dict(implementation(model, Model.checked_limits)(model, limits))


def _rate_limits(model: Model, given: Mapping[str, float]) -> dict[str, float]:
    for name, rate in given.items():
        if name not in model.inputs:
            raise MissionError(
                f"rate_limits: a {model.name} has no input '{name}'{suggestion(name, model.inputs)}"
            )
        if not (isinstance(rate, Real) and rate > 0):
            raise MissionError(f"rate_limits: {name} must be a positive number, not {rate!r}")
    return {name: float(rate) for name, rate in given.items() if rate < math.inf}
