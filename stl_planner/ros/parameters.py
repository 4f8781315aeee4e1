"""Declares a node's parameters from a table, and checks the values that it was given."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from stl_planner.errors import StlPlannerError, suggestion
from stl_planner.limits import COORDINATE


class Parameter(NamedTuple):
    """One parameter of a node. The default gives the type, and a list is a pose, [x, y, yaw].

    `least` and `most` bound a number, and `choices` lists the values that a text may have.
    """

    name: str
    default: Any
    description: str
    least: float = 0.0
    most: float = math.inf
    choices: tuple[str, ...] = ()
    yields_to_mission: bool = False
    """Whether a mission file sets the same thing. The parameter is then ignored, with a warning."""
    sizes: tuple[int, ...] = (3,)
    """How many numbers a pose may have. A fourth is the roll. An empty default stands for none."""
    is_tunable: bool = False
    """Whether it can be changed while the node runs."""

    @property
    def constraint(self) -> str:
        """The allowed values, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return f"one of {', '.join(self.choices)}" if self.choices else "text"
        if isinstance(self.default, list):
            return "three finite numbers [x, y, yaw]" + (", or four with a roll" if 4 in self.sizes else "")
        kind = "a whole number" if isinstance(self.default, int) else "a finite number"
        return f"{kind} from {self.least:g}" + (f" to {self.most:g}" if self.most < math.inf else " up")

    def checked(self, value: Any) -> Any:
        """`value` in the default's type. Raises StlPlannerError."""
        kind = type(self.default)
        if kind is float and type(value) is int:
            value = float(value)
        elif kind is list and isinstance(value, Sequence) and all(type(v) in (int, float) for v in value):
            value = [float(part) for part in value] or value
        if type(value) is not kind or not self._allows(value):
            raise StlPlannerError(f"the parameter '{self.name}' must be {self.constraint}, not {value!r}")
        return value

    def _allows(self, value: Any) -> bool:
        if isinstance(value, bool | str):
            return not self.choices or value in self.choices
        if isinstance(value, list):
            has_size = len(value) in self.sizes or value == self.default
            return has_size and all(type(part) is float and abs(part) <= COORDINATE for part in value)
        return math.isfinite(value) and self.least <= value <= self.most


def declare(
    node: Node, table: Sequence[Parameter], on_change: Callable[[dict[str, Any]], None] | None = None
) -> dict[str, Any]:
    """The value of each parameter, which is kept up to date. Raises StlPlannerError.

    When tunable ones are set, `on_change` first gets all the values as they would be. It refuses them by
    raising StlPlannerError.
    """
    values = {}
    for entry in table:
        # ROS would refuse `5` for a float, and with no word on what it wants instead.
        given = node.declare_parameter(entry.name, entry.default, ParameterDescriptor(dynamic_typing=True))
        node.undeclare_parameter(entry.name)
        values[entry.name] = entry.checked(given.value)
        descriptor = ParameterDescriptor(
            description=entry.description,
            additional_constraints=entry.constraint,
            read_only=not entry.is_tunable,
            dynamic_typing=entry.is_tunable,
        )
        node.declare_parameter(entry.name, values[entry.name], descriptor, ignore_override=True)
    # Only a warning: a file's `/**` section may hold other nodes' parameters.
    for name in getattr(node, "_parameter_overrides", ()):
        if not node.has_parameter(name):
            node.get_logger().warning(f"the unknown parameter '{name}' is ignored{suggestion(name, values)}")
    for entry in table:
        if values.get("mission") and entry.yields_to_mission and values[entry.name] != entry.default:
            node.get_logger().warning(
                f"the parameter '{entry.name}' is ignored, as the mission file sets that"
            )
    entries = {entry.name: entry for entry in table if entry.is_tunable}

    def change(requested: Sequence[Any]) -> SetParametersResult:
        try:
            changes = {p.name: entries[p.name].checked(p.value) for p in requested if p.name in entries}
            if changes and on_change is not None:
                on_change(values | changes)
        except StlPlannerError as error:
            return SetParametersResult(successful=False, reason=str(error))
        values.update(changes)
        for name, value in changes.items():
            node.get_logger().info(f"the parameter '{name}' is now {value}")
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(change)
    return values


def tunable(*entries: Parameter) -> tuple[Parameter, ...]:
    """The same parameters, which can be changed while the node runs."""
    return tuple(entry._replace(is_tunable=True) for entry in entries)
