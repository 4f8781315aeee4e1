"""What a spec can say of a team: `dock(a)`, `any`, `all`, `count` and `distance`."""

from __future__ import annotations

from dataclasses import dataclass

from stl_planner.errors import suggestion
from stl_planner.geometry.samples import qualified
from stl_planner.logic.contextual import is_prefix
from stl_planner.logic.expression import Call, Expression, Variable
from stl_planner.logic.formula import Formula, Name
from stl_planner.logic.functions import FUNCTIONS


@dataclass(frozen=True)
class About(Formula):
    """The region or the predicate `name` holds for one robot."""

    name: str
    robot: str

    def __str__(self) -> str:
        is_taken = self.name in (*FUNCTIONS, "pow", "any", "all", "count", "distance") or is_prefix(self.name)
        return f'"{self.name}"({self.robot})' if is_taken else f"{Name(self.name)}({self.robot})"


@dataclass(frozen=True)
class Quantified(Formula):
    """A formula about one robot, taken over all of a team's."""

    operand: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.operand,)

    @property
    def word(self) -> str:
        return "any" if isinstance(self, AnyRobot) else "all"

    def __str__(self) -> str:
        return f"{self.word}({self.operand})"


class AnyRobot(Quantified):
    """Its operand holds for some robot."""


class AllRobots(Quantified):
    """Its operand holds for each robot."""


@dataclass(frozen=True)
class Count(Expression):
    """For how many robots a condition holds."""

    condition: Formula

    def __str__(self) -> str:
        return f"count({self.condition})"


@dataclass(frozen=True)
class Distance(Expression):
    """The metres between two robots' centres."""

    first: str
    second: str

    def __str__(self) -> str:
        return f"distance({self.first}, {self.second})"


def distance_of(first: str, second: str) -> Expression:
    """What `distance` stands for, in the team's variables."""
    return Call("norm", tuple(Variable(qualified(first, a)) - Variable(qualified(second, a)) for a in "xy"))


def not_a_function(name: str) -> str:
    """Why `name(...)` makes no sense."""
    hint = suggestion(name, (*FUNCTIONS, "always", "eventually", "distance", "count"))
    return f"'{name[:40]}' is not a function or an operator{hint}"
