"""Declares a node's parameters from a table, and checks the values that it was given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from rcl_interfaces.msg import ParameterDescriptor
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


def declare(node: Node, table: Sequence[Parameter]) -> dict[str, Any]:
    """The value of each parameter, which is read-only from then on. Raises StlPlannerError."""
    values = {}
    for entry in table:
        # ROS would refuse `5` for a float, and with no word on what it wants instead.
        given = node.declare_parameter(entry.name, entry.default, ParameterDescriptor(dynamic_typing=True))
        node.undeclare_parameter(entry.name)
        values[entry.name] = entry.checked(given.value)
        descriptor = ParameterDescriptor(
            description=entry.description, additional_constraints=entry.constraint, read_only=True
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
    return values
