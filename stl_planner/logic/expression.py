"""Arithmetic over a robot's states and inputs, and the comparisons that make formulas of it."""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.batched import Batched
from stl_planner.errors import SpecError
from stl_planner.logic.formula import COMPARISON, Formula
from stl_planner.logic.functions import FUNCTIONS
from stl_planner.text import number_text

_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_SUM, _PRODUCT, _SIGN, _POWER, _LEAF = range(5)


class Expression:
    """A number that depends on the robot's states and inputs. Comparing two gives a formula."""

    @property
    def operands(self) -> tuple[Expression, ...]:
        return ()

    @property
    def operation(self) -> str:
        """The name of what it does to its operands."""
        return ""

    def with_operands(self, operands: Sequence[Expression]) -> Expression:
        """The same operation on other operands."""
        return self

    def given(self, values: Mapping[str, float]) -> Expression:
        """The same with these numbers in the place of some variables."""
        if self.variables.isdisjoint(values):
            return self
        return self.with_operands([operand.given(values) for operand in self.operands])

    @cached_property
    def is_opaque(self) -> bool:
        """Whether it holds a Python function, of which only values are known."""
        return any(operand.is_opaque for operand in self.operands)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*[operand.variables for operand in self.operands])

    @cached_property
    def depth(self) -> int:
        return 1 + max([operand.depth for operand in self.operands], default=0)

    @cached_property
    def size(self) -> int:
        """How many numbers, variables and operations it holds."""
        return 1 + sum([operand.size for operand in self.operands])

    def evaluate(self, values: Mapping[str, Any], library: Any = np) -> Any:
        """The value on NumPy arrays, or on CasADi symbols when `library` is `casadi`."""
        raise NotImplementedError

    def _tightness(self) -> int:
        return _LEAF

    def _within(self, tightness: int) -> str:
        # Python 3.10 counts a call through str() several times against its recursion limit.
        text = self.__str__()
        return text if self._tightness() >= tightness else f"({text})"

    def _compare(self, relation: str, other: Expression | float) -> Comparison:
        return Comparison(self, relation, _lift(other))

    def __add__(self, other: Expression | float) -> Expression:
        return Arithmetic("+", self, _lift(other))

    def __radd__(self, other: float) -> Expression:
        return _lift(other) + self

    def __sub__(self, other: Expression | float) -> Expression:
        return Arithmetic("-", self, _lift(other))

    def __rsub__(self, other: float) -> Expression:
        return _lift(other) - self

    def __mul__(self, other: Expression | float) -> Expression:
        return Arithmetic("*", self, _lift(other))

    def __rmul__(self, other: float) -> Expression:
        return _lift(other) * self

    def __truediv__(self, other: Expression | float) -> Expression:
        return Arithmetic("/", self, _lift(other))

    def __rtruediv__(self, other: float) -> Expression:
        return _lift(other) / self

    def __pow__(self, other: Expression | float) -> Expression:
        return Arithmetic("^", self, _lift(other))

    def __rpow__(self, other: float) -> Expression:
        return _lift(other) ** self

    def __neg__(self) -> Expression:
        return Number(-self.value) if isinstance(self, Number) else Negative(self)

    def __abs__(self) -> Expression:
        return Call("abs", (self,))

    def __le__(self, other: Expression | float) -> Comparison:
        return self._compare("<=", other)

    def __ge__(self, other: Expression | float) -> Comparison:
        return self._compare(">=", other)

    def __lt__(self, other: Expression | float) -> Comparison:
        return self._compare("<", other)

    def __gt__(self, other: Expression | float) -> Comparison:
        return self._compare(">", other)


def _lift(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else Number(float(value))


@dataclass(frozen=True)
class Number(Expression):
    """A finite constant."""

    value: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.value):
            raise SpecError(f"{self.value} is not a finite number")

    def evaluate(self, values: Mapping[str, Any], library: Any = np) -> Any:
        return np.float64(self.value) if library is np else ca.SX(self.value)

    def _tightness(self) -> int:
        return _SIGN if math.copysign(1, self.value) < 0 else _LEAF

    def __str__(self) -> str:
        return number_text(self.value)


@dataclass(frozen=True)
class Variable(Expression):
    """A state or an input of the robot, or a signal, by name."""

    name: str

    def given(self, values: Mapping[str, float]) -> Expression:
        return Number(values[self.name]) if self.name in values else self

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset([self.name])

    def evaluate(self, values: Mapping[str, Any], library: Any = np) -> Any:
        return values[self.name]

    def __str__(self) -> str:
        return self.name.removeprefix("#")


TIME = Variable("#t")
"""The mission's time in seconds, written `t`. No state or input can have this name."""


@dataclass(frozen=True)
class Negative(Expression):
    """Minus its operand."""

    operand: Expression

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (self.operand,)

    @property
    def operation(self) -> str:
        return "negative"

    def with_operands(self, operands: Sequence[Expression]) -> Expression:
        return Negative(*operands)

    def evaluate(self, values: Mapping[str, Any], library: Any = np) -> Any:
        return -self.operand.evaluate(values, library)

    def _tightness(self) -> int:
        return _SIGN

    def __str__(self) -> str:
        return f"-{self.operand._within(_SIGN)}"


@dataclass(frozen=True)
class Arithmetic(Expression):
    """Two operands and one of the symbols `+`, `-`, `*`, `/` and `^`."""

    symbol: str
    left: Expression
    right: Expression

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (self.left, self.right)

    @property
    def operation(self) -> str:
        return self.symbol

    def with_operands(self, operands: Sequence[Expression]) -> Expression:
        return Arithmetic(self.symbol, *operands)

    def evaluate(self, values: Mapping[str, Any], library: Any = np) -> Any:
        return _OPERATORS[self.symbol](
            self.left.evaluate(values, library), self.right.evaluate(values, library)
        )

    def _tightness(self) -> int:
        return {"+": _SUM, "-": _SUM, "^": _POWER}.get(self.symbol, _PRODUCT)

    def __str__(self) -> str:
        if self.symbol == "^":
            return f"{self.left._within(_LEAF)}^{self.right._within(_SIGN)}"
        own = self._tightness()
        return f"{self.left._within(own)} {self.symbol} {self.right._within(own + 1)}"


@dataclass(frozen=True)
class Call(Expression):
    """One of `FUNCTIONS`, applied to its arguments."""

    function: str
    arguments: tuple[Expression, ...]

    @property
    def operands(self) -> tuple[Expression, ...]:
        return self.arguments

    @property
    def operation(self) -> str:
        return self.function

    def with_operands(self, operands: Sequence[Expression]) -> Expression:
        return Call(self.function, tuple(operands))

    def evaluate(self, values: Mapping[str, Any], library: Any = np) -> Any:
        arguments = [argument.evaluate(values, library) for argument in self.arguments]
        return FUNCTIONS[self.function].evaluate(library, *arguments)

    def __str__(self) -> str:
        return f"{self.function}({', '.join(map(str, self.arguments))})"


@dataclass(frozen=True)
class Custom(Expression):
    """A user's smooth function, called on CasADi symbols. Its parameters name the variables."""

    function: Callable[..., Symbolic]
    bound: tuple[tuple[str, float], ...] = ()
    """Parameters that have been given a number."""
    parameters: tuple[str, ...] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", tuple(inspect.signature(self.function).parameters))
        if not self.parameters:
            raise SpecError("a predicate's function needs a parameter for each state or input that it reads")

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(self.parameters).difference(dict(self.bound))

    def given(self, values: Mapping[str, float]) -> Expression:
        return Custom(
            self.function, (*self.bound, *[(n, values[n]) for n in sorted(self.variables) if n in values])
        )

    @cached_property
    def is_opaque(self) -> bool:
        return True

    @cached_property
    def _numeric(self) -> Batched:
        symbols = [ca.SX.sym(name) for name in self.parameters]
        return Batched(symbols, [self.function(*symbols)])

    def evaluate(self, values: Mapping[str, Any], library: Any = np) -> Any:
        values = {**values, **dict(self.bound)}
        arguments = [values[name] for name in self.parameters]
        if library is not np:
            return self.function(*arguments)
        arrays: tuple[Floats, ...] = tuple(np.broadcast_arrays(*arguments))
        return self._numeric(*[array.ravel() for array in arrays])[0].reshape(arrays[0].shape)

    def __str__(self) -> str:
        return f"{getattr(self.function, '__name__', 'predicate')}({', '.join(self.parameters)})"


@dataclass(frozen=True)
class Comparison(Formula):
    """Two expressions and one of the relations `<`, `<=`, `>`, `>=`, `==` and `!=`."""

    tightness = COMPARISON
    left: Expression
    relation: str
    right: Expression

    @property
    def margin(self) -> Expression:
        """The expression whose value is this comparison's robustness."""
        if self.relation in ("<", "<="):
            return self.right - self.left
        difference = self.left - self.right
        return {"==": -abs(difference), "!=": abs(difference)}.get(self.relation, difference)

    def __str__(self) -> str:
        return f"{self.left} {self.relation} {self.right}"


def predicate(function: Callable[..., Symbolic]) -> Formula:
    """The formula `function(...) >= 0`, for a smooth function whose parameters name states and inputs.

    The function is called on CasADi symbols, so it must use `casadi.sin` and the like, not `math.sin`.
    """
    return Custom(function) >= 0
