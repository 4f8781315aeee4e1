"""Several named robots, as one system whose variables are theirs: `a.x`, `a.v`, `b.x` and so on."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats, Ints, Symbolic
from stl_planner.errors import LimitError, MissionError
from stl_planner.geometry.samples import qualified
from stl_planner.robots.dynamics import Dynamics
from stl_planner.robots.model import Model
from stl_planner.robots.robot import Robot

_NAME = re.compile(r"[A-Za-z](?:_?[A-Za-z0-9])*")
"""What is a name both in a spec and as a ROS namespace."""


class Columns(NamedTuple):
    """Where one robot's variables stand among its team's."""

    states: slice
    """Among the states, and so among the variables."""
    inputs: slice
    """Among the inputs."""
    variables: Ints
    """Its states and then its inputs, among the variables."""
    position: Ints
    """Its x and y, among the states."""


class Team(Robot):
    """Robots by name. It has states, inputs, limits and dynamics, but no pose or size of its own.

    All the states come first, robot by robot, and then all the inputs. Raises MissionError or LimitError.
    """

    def __init__(self, robots: Mapping[str, Robot]) -> None:
        if not isinstance(robots, Mapping) or not robots:
            raise MissionError(f"robots must map one or more names to robots, not {robots!r:.60}")
        check_team_size(len(robots))
        for name, robot in robots.items():
            check_robot_name(name)
            if not isinstance(robot, Robot) or isinstance(robot, Team):
                raise MissionError(f"robots: {name} must be a Robot, not {robot!r:.60}")
        model = _TeamModel(tuple((name, robot.dynamics) for name, robot in robots.items()))
        vars(self).update(_members=dict(robots), model=model, integrator="exact")
        vars(self).update(radius=max(robot.radius for robot in robots.values()))
        for key in ("start", "limits", "rate_limits"):
            vars(self)[key] = {
                qualified(name, variable): value
                for name, robot in robots.items()
                for variable, value in getattr(robot, key).items()
            }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Team) and list(self.members.items()) == list(other.members.items())

    __hash__ = Robot.__hash__

    def __repr__(self) -> str:
        return f"Team({self.members!r})"

    @property
    def members(self) -> Mapping[str, Robot]:
        return vars(self)["_members"]

    def replace(self, **changes: Any) -> Team:
        """The same changes to each robot. A `start` has the team's states, such as `a.x`."""
        for name in changes.get("start", {}).keys() - set(self.model.states):
            raise MissionError(f"start: the team has no state '{name}'; write it as {self.model.states[0]}")
        robots = {}
        for name, robot in self.members.items():
            own = {"start": own_values(name, changes["start"])} if "start" in changes else {}
            robots[name] = robot.replace(**{**changes, **own})
        return Team(robots)

    @cached_property
    def columns(self) -> dict[str, Columns]:
        found, state, control = {}, 0, 0
        for name, robot in self.members.items():
            states = slice(state, state := state + len(robot.model.states))
            inputs = slice(control, control := control + len(robot.model.inputs))
            variables = np.append(np.r_[states], len(self.model.states) + np.r_[inputs])
            found[name] = Columns(states, inputs, variables, variables[robot.position])
        return found

    def positions(self, table: Floats) -> np.ndarray:
        """The (..., robots) complex positions in (..., states) or (..., variables)."""
        x, y = np.array([each.position for each in self.columns.values()]).T
        return np.asarray(table[..., x] + 1j * table[..., y])

    @cached_property
    def radii(self) -> Floats:
        return np.array([robot.radius for robot in self.members.values()])

    @cached_property
    def angles(self) -> tuple[str, ...]:
        return tuple(qualified(name, each) for name, robot in self.members.items() for each in robot.angles)

    @cached_property
    def speeds(self) -> tuple[str, ...]:
        return tuple(qualified(name, each) for name, robot in self.members.items() for each in robot.speeds)

    @property
    def nominal_speed(self) -> float:
        return min(robot.nominal_speed for robot in self.members.values())

    @cached_property
    def rest_inputs(self) -> Floats:
        return np.concatenate([robot.rest_inputs for robot in self.members.values()])

    @cached_property
    def dynamics(self) -> Dynamics:
        assert isinstance(self.model, _TeamModel)
        return _dynamics_of(self.model)

    def __getstate__(self) -> dict[str, Any]:
        return {"robots": self.members}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Team.__init__(self, state["robots"])


def check_team_size(size: int) -> None:
    """Raises LimitError for too many robots."""
    if size > limits.ROBOTS:
        raise LimitError(f"the team has {size:,} robots; the limit is {limits.ROBOTS}")


def check_robot_name(name: object) -> None:
    """Raises MissionError for a name that a spec or a ROS namespace could not hold."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise MissionError(
            f"{name!r:.60} cannot name a robot: start with a letter, "
            "and use letters from a to z, digits and single underscores between them"
        )
    if name == "t":
        raise MissionError("'t' cannot name a robot, as `dock(t)` means `dock` at the present time")


def own_values(robot: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a team's `values` that are one robot's, under that robot's own names."""
    prefix = qualified(robot, "")
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}


class _TeamModel(Model):
    """The robots' dynamics side by side, each with its own integrator."""

    name = "team"

    def __init__(self, parts: tuple[tuple[str, Dynamics], ...]) -> None:
        self.parts = parts
        for key in ("states", "inputs"):
            names = [qualified(name, each) for name, part in parts for each in getattr(part.model, key)]
            vars(self)[key] = tuple(names)

    def split(self, state: Any, control: Any) -> list[tuple[Dynamics, Any, Any]]:
        """Each robot's dynamics, with its rows of `state` and `control`."""
        found, first, second = [], 0, 0
        for _, part in self.parts:
            own = state[first : (first := first + len(part.model.states))]
            found.append((part, own, control[second : (second := second + len(part.model.inputs))]))
        return found

    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        return ca.vertcat(*[part.model.derivative(*own) for part, *own in self.split(state, control)])

    def exact_step(self, state: Symbolic, control: Symbolic, duration: Symbolic) -> Symbolic:
        return ca.vertcat(*[part.symbolic_step(x, u, duration) for part, x, u in self.split(state, control)])


class _TeamDynamics(Dynamics):
    model: _TeamModel

    def integration_error(self, states: Floats, inputs: Floats, durations: Floats) -> float:
        parts = self.model.split(states.T, inputs.T)
        return max(part.integration_error(x.T.copy(), u.T.copy(), durations) for part, x, u in parts)


@lru_cache(maxsize=4)
def _dynamics_of(model: _TeamModel) -> Dynamics:
    return _TeamDynamics(model, "exact")
