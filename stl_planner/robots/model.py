"""What a robot model must provide, and the table of models by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, TypeVar

from stl_planner.arrays import Symbolic
from stl_planner.errors import MissionError, suggestion


class Model(ABC):
    """Continuous-time dynamics. Subclass it, and register the class to use its `name` in mission files.

    The states must include `x` and `y`. Routes make a better first guess when the other variables use the
    names `theta`, `v`, `omega`, `vx`, `vy`, `ax` and `ay` in their usual meaning.
    """

    name: ClassVar[str]
    states: ClassVar[tuple[str, ...]]
    inputs: ClassVar[tuple[str, ...]]
    angles: ClassVar[tuple[str, ...]] = ()
    """The states whose measurements wrap round at 2π."""

    @abstractmethod
    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        """The states' rates of change, as a CasADi column, from CasADi columns of states and inputs."""

    def exact_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        """The state after `control` is held for `duration` seconds. By default, four Runge-Kutta steps."""
        h = duration / 4
        for _ in range(4):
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

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(type(self))


_MODELS: dict[str, type[Model]] = {}
M = TypeVar("M", bound=type[Model])


def register_model(model: M) -> M:
    """Makes a model known by its `name`. Use it as a class decorator."""
    _MODELS[model.name] = model
    return model


def model_named(name: str) -> Model:
    """Raises MissionError for a name that is not registered."""
    if name not in _MODELS:
        raise MissionError(f"unknown robot model '{name}'{suggestion(name, _MODELS)}")
    return _MODELS[name]()
