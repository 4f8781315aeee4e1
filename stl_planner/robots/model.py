"""What a robot model provides, its default behaviour, and the table of models by name."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

import casadi as ca
import numpy as np

from stl_planner.arrays import Bools, Floats, Symbolic
from stl_planner.errors import MissionError, suggestion
from stl_planner.geometry.pose import Pose, Twist
from stl_planner.robots import braking, kinematics, lqr, twist
from stl_planner.robots.kinematics import KinematicLimits
from stl_planner.robots.reach import Interval, MotionBounds
from stl_planner.robots.tracking import FeedbackLaw
from stl_planner.robots.twist import BaseCommand

if TYPE_CHECKING:
    from stl_planner.robots.robot import Robot


class Model(ABC):
    """A robot's continuous-time dynamics, and how it is driven.

    A subclass gives `name`, `states` (with `x` and `y`, in metres), `inputs` and `derivative`. Every other
    method has a default that follows from those. `robot` is the Robot that has this model, with its limits.
    Arrays hold the variables in the order of `states` and then `inputs`, and times are in seconds.
    """

    name: ClassVar[str]
    states: ClassVar[tuple[str, ...]]
    inputs: ClassVar[tuple[str, ...]]
    angles: ClassVar[tuple[str, ...]] = ()
    """The states whose measurements wrap round at 2π."""
    parameters: Mapping[str, float] = MappingProxyType({})
    """The numbers that a mission may set, such as a wheelbase. Each is a keyword of the constructor."""

    @abstractmethod
    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        """The states' rates of change, as a CasADi column, from CasADi columns of states and inputs."""

    def exact_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        """The state after `control` is held for `duration` seconds. By default, by Runge-Kutta steps."""
        count = _substeps(self)
        h = duration / count
        for _ in range(count):
            k1 = self.derivative(state, control)
            k2 = self.derivative(state + h / 2 * k1, control)
            k3 = self.derivative(state + h / 2 * k2, control)
            k4 = self.derivative(state + h * k3, control)
            state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return state

    def hull_factor(self, control: Symbolic, duration: Symbolic) -> Symbolic:
        """A step lies in a triangle on its chord, whose apex is this many times as far off as its middle.

        The default is exact for a parabola. The verifier catches what an approximation lets through.
        """
        return 2.0

    def checked_limits(self, limits: Mapping[str, tuple[float, float]]) -> Mapping[str, tuple[float, float]]:
        """A robot's limits, with any that the model needs added. Raises MissionError for wrong ones."""
        return limits

    def tracking_law(self, robot: Robot, plan: Floats, dt: float) -> FeedbackLaw:
        """Feedback along `plan`, of shape (samples, variables). By default, time-varying LQR.

        It is called as `law(step, reference, state, period)`, with the plan's variables at that instant, and
        returns the inputs to hold for `period`. The caller brings them within the robot's limits.
        """
        return lqr.TimeVaryingLqr(robot, plan, dt)

    def braking_inputs(self, robot: Robot, state: Floats, period: float) -> Floats:
        """The inputs to hold for `period` to stop soonest. By default, found by least squares."""
        return braking.least_motion_inputs(robot, state, period)

    def base_command(self, robot: Robot, state: Floats, inputs: Floats, period: float) -> BaseCommand:
        """What a base that takes velocities must do to move as the model does under `inputs`."""
        return twist.command_from_dynamics(robot, state, inputs, period)

    def measured_variables(self, robot: Robot, pose: Pose, velocity: Twist | None) -> Mapping[str, float]:
        """The states and inputs, by name, that a pose and a (forward, left, turn) velocity determine."""
        return twist.variables_from_dynamics(robot, pose, velocity)

    def kinematic_limits(self, robot: Robot) -> KinematicLimits:
        """Rough top speeds, by which routes are timed. By default, from the robot's limits.

        An override can change the default's fields with `dataclasses.replace`.
        """
        return kinematics.estimated_limits(robot)

    def guess_along_path(
        self, robot: Robot, start: Floats, velocity: Floats, backwards: Bools, durations: Floats
    ) -> Mapping[str, Floats]:
        """A first guess for variables other than x and y, by name, with a value for each sample of a path.

        `velocity` is (samples, 2) in m/s, and `backwards` tells where the robot reverses. The guess need not
        obey the dynamics. By default, the heading and the conventionally named speeds are filled in.
        """
        return kinematics.conventional_guess(robot, start, velocity, backwards, durations)

    def motion_bounds(self, robot: Robot, ranges: Mapping[str, Interval], durations: Floats) -> MotionBounds:
        """Bounds that hold for every motion whose variables keep within `ranges` at each sample.

        Proofs of infeasibility rest on them, so they must never be too tight. The default claims nothing.
        They are three: each step's top speed, how far it may leave a box round its ends, and narrower ranges.
        """
        return MotionBounds.unbounded(len(durations))

    def __eq__(self, other: object) -> bool:
        try:
            return type(self) is type(other) and vars(self) == vars(other)
        except (ValueError, RuntimeError):
            # NumPy and CasADi attributes compare by element. Unequal only costs a rebuild.
            return False

    def __hash__(self) -> int:
        return hash(type(self))


def _substeps(model: Model) -> int:
    """Four, or enough for none to be longer than the model's fastest time constant at rest."""
    state, control = ca.SX.sym("state", len(model.states)), ca.SX.sym("control", len(model.inputs))
    jacobian = ca.Function(
        "A", [state, control], [ca.jacobian(ca.SX(model.derivative(state, control)), state)]
    )
    rate = np.abs(np.linalg.eigvals(np.nan_to_num(jacobian(0, 0).full(), posinf=0.0, neginf=0.0))).max()
    return int(np.clip(np.ceil(rate * _USUAL_STEP), 4, _MOST_SUBSTEPS))


_USUAL_STEP, _MOST_SUBSTEPS = 0.5, 64
"""The seconds of a step for which substeps are counted, and their limit. The verifier checks the accuracy."""
Method = TypeVar("Method", bound=Callable[..., Any])
_DYNAMICS = ("states", "inputs", "derivative", "exact_step")
_BUILT_IN_PACKAGE = f"{__package__}.models."


def implementation(model: Model, default: Method) -> Method:
    """The function, to be called with `model` first, that serves it for a method of Model.

    That is the model's override, with two exceptions. An attribute that only shares the method's name is the
    user's own. And a subclass that changes the dynamics does not inherit what was derived for the old ones:
    any method of a built-in model, and anyone's `motion_bounds`.
    """
    return cast(Method, _implementation(model.__class__, default))


@lru_cache(maxsize=256)
def _implementation(kind: Any, default: Callable[..., Any]) -> Callable[..., Any]:
    owner = next(base for base in kind.__mro__ if default.__name__ in vars(base))
    method = vars(owner)[default.__name__]
    try:
        inspect.signature(method).bind(*inspect.signature(default).parameters)
    except (TypeError, ValueError):
        return default
    if is_built_in(owner) or default is Model.motion_bounds:
        has_changed = any(getattr(kind, name, None) != getattr(owner, name, None) for name in _DYNAMICS)
        return default if has_changed else method
    return method


def is_built_in(definition: Any) -> bool:
    """Whether a class or function is defined in `models/`."""
    return str(getattr(definition, "__module__", "")).startswith(_BUILT_IN_PACKAGE)


_MODELS: dict[str, type[Model]] = {}
M = TypeVar("M", bound=type[Model])


def register_model(model: M) -> M:
    """Makes a model known by its `name`, as in mission files. Use it as a class decorator."""
    _MODELS[model.name] = model
    return model


def registered_model(name: str) -> type[Model] | None:
    return _MODELS.get(name)


def model_named(name: str, /, **parameters: float) -> Model:
    """The registered model, with some of its parameters set. Raises MissionError."""
    if name not in _MODELS:
        raise MissionError(f"unknown robot model '{name}'{suggestion(name, _MODELS)}")
    return with_parameters(_MODELS[name](), parameters)


def parameters_of(model: Model) -> dict[str, float]:
    """`model.parameters`, or nothing if that attribute is the user's own and only shares the name."""
    given = model.parameters
    if not isinstance(given, Mapping) or not all(isinstance(value, Real) for value in given.values()):
        return {}
    if not given or not given.keys() <= inspect.signature(type(model)).parameters.keys():
        return {}
    return {name: float(value) for name, value in given.items()}


def with_parameters(model: Model, changes: Mapping[str, float]) -> Model:
    """A model of the same class with some parameters changed. Raises MissionError."""
    if not changes:
        return model
    known = parameters_of(model)
    for name, value in changes.items():
        if name not in known:
            hint = suggestion(name, known) if known else ""
            raise MissionError(f"a {model.name} has no parameter '{name}'{hint}")
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise MissionError(f"{name} must be a finite number, not {value!r}")
    return type(model)(**{**known, **changes})
