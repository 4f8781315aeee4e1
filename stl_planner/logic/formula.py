"""STL formulas as users write them: in seconds, with names, and with negation anywhere."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from stl_planner.errors import SpecError
from stl_planner.text import number_text

KEYWORDS = frozenset(
    ["not", "and", "or", "implies", "iff", "always", "eventually", "until", "next", "true", "false", *"GFUX"]
)
NAME_PATTERN = r"[^\W\d]\w*"
COMMENT_PATTERN = r"(?:\#|//)[^\n]*|/\*[^*]*\*+(?:[^/*][^*]*\*+)*/"
IFF, IMPLIES, OR, AND, UNTIL, PREFIX, COMPARISON, ATOM = range(1, 9)
"""How tightly each kind of formula binds."""


@dataclass(frozen=True)
class Source:
    """Where in which text a formula was written."""

    text: str
    start: int
    end: int


@dataclass(frozen=True)
class Interval:
    """A time window in seconds. With an infinite `end` it runs as far as the horizon allows."""

    start: float = 0.0
    end: float = math.inf

    def __post_init__(self) -> None:
        if not 0 <= self.start < math.inf or math.isnan(self.end):
            raise SpecError(f"the interval {self} must start at a finite time, not before 0")
        if self.end < self.start:
            raise SpecError(f"the interval {self} is reversed: it ends before it starts")

    def __str__(self) -> str:
        if (self.start, self.end) == (0, math.inf):
            return ""
        return f"[{number_text(self.start)},{number_text(self.end)}]"


@dataclass(frozen=True)
class Formula:
    """An STL formula. Combine with `&`, `|`, `~` and `>>` (implies); `str` gives text that parses back."""

    source: Source | None = field(default=None, compare=False, repr=False, kw_only=True)
    tightness: ClassVar[int] = ATOM

    @property
    def operands(self) -> tuple[Formula, ...]:
        return ()

    @cached_property
    def depth(self) -> int:
        return 1 + max([operand.depth for operand in self.operands], default=0)

    @cached_property
    def size(self) -> int:
        """How many operators and atoms it has when it is written out."""
        return 1 + sum([operand.size for operand in self.operands])

    @property
    def text(self) -> str:
        """The user's own words where there are any, on one line and without comments."""
        if self.source is None:
            return str(self)
        written = self.source.text[self.source.start : self.source.end]
        return re.sub(
            rf'("[^"\n]+")|(?:\s|{COMMENT_PATTERN})+', lambda match: match[1] or " ", written
        ).strip()

    def error(self, cause: str) -> SpecError:
        """An error that points at this formula."""
        if self.source is None:
            return SpecError(f"{cause}, in `{self}`")
        return SpecError(cause, self.source.text, self.source.start)

    def _within(self, tightness: int) -> str:
        # Python 3.10 counts a call through str() several times against its recursion limit.
        text = self.__str__()
        return text if self.tightness >= tightness else f"({text})"

    def __and__(self, other: Formula) -> Formula:
        return And((*(self.parts if isinstance(self, And) else [self]), _checked(other)))

    def __or__(self, other: Formula) -> Formula:
        return Or((*(self.parts if isinstance(self, Or) else [self]), _checked(other)))

    def __invert__(self) -> Formula:
        return Not(self)

    def __rshift__(self, other: Formula) -> Formula:
        return self.implies(other)

    def __bool__(self) -> bool:
        raise TypeError("a formula has no truth value: use & | ~ for and, or, not, and (1 <= x) & (x <= 2)")

    def implies(self, other: Formula) -> Formula:
        """`self -> other`."""
        return Implies(self, _checked(other))

    def iff(self, other: Formula) -> Formula:
        """`self <-> other`."""
        return Iff(self, _checked(other))

    def always(self, start: float = 0.0, end: float = math.inf) -> Formula:
        """This formula holds at every time from `start` to `end` seconds ahead."""
        return Always(Interval(start, end), self)

    def eventually(self, start: float = 0.0, end: float = math.inf) -> Formula:
        """This formula holds at some time from `start` to `end` seconds ahead."""
        return Eventually(Interval(start, end), self)

    def until(self, other: Formula, start: float = 0.0, end: float = math.inf) -> Formula:
        """`other` holds at some time from `start` to `end` seconds ahead, and this formula until then."""
        return Until(Interval(start, end), self, _checked(other))

    def next(self) -> Formula:
        """This formula holds one step of `dt` ahead."""
        return Next(self)


def _checked(operand: Formula) -> Formula:
    if not isinstance(operand, Formula):
        raise TypeError(f"expected a formula, not {operand!r}; comparisons need their own parentheses")
    return operand


@dataclass(frozen=True)
class Truth(Formula):
    """`true` or `false`."""

    value: bool

    def __str__(self) -> str:
        return "true" if self.value else "false"


@dataclass(frozen=True)
class Name(Formula):
    """A region or a named predicate of the mission."""

    name: str

    def __str__(self) -> str:
        plain = re.fullmatch(NAME_PATTERN, self.name) and self.name not in KEYWORDS
        return self.name if plain else f'"{self.name}"'


@dataclass(frozen=True)
class _Prefixed(Formula):
    tightness = PREFIX
    word: ClassVar[str]

    def _after(self, head: str) -> str:
        (operand,) = self.operands
        # A comparison needs no parentheses here, but reads better with them.
        return f"{head} {operand._within(ATOM if operand.tightness == COMPARISON else PREFIX)}"


@dataclass(frozen=True)
class _Untimed(_Prefixed):
    operand: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.operand,)

    def __str__(self) -> str:
        return self._after(self.word)


class Not(_Untimed):
    """Its operand does not hold."""

    word = "not"


class Next(_Untimed):
    """Its operand holds one step ahead."""

    word = "next"


@dataclass(frozen=True)
class _Timed(_Prefixed):
    interval: Interval
    operand: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.operand,)

    def __str__(self) -> str:
        return self._after(f"{self.word}{self.interval}")


class Always(_Timed):
    """Its operand holds at every time in the interval."""

    word = "always"


class Eventually(_Timed):
    """Its operand holds at some time in the interval."""

    word = "eventually"


@dataclass(frozen=True)
class _Junction(Formula):
    parts: tuple[Formula, ...]
    word: ClassVar[str]

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.parts

    def __str__(self) -> str:
        return f" {self.word} ".join([part._within(self.tightness + 1) for part in self.parts])


class And(_Junction):
    """All its parts hold."""

    word, tightness = "and", AND


class Or(_Junction):
    """One of its parts holds."""

    word, tightness = "or", OR


@dataclass(frozen=True)
class _Connective(Formula):
    left: Formula
    right: Formula
    word: ClassVar[str]

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.left, self.right)

    def __str__(self) -> str:
        return f"{self.left._within(self.tightness + 1)} {self.word} {self.right._within(self.tightness + 1)}"


class Implies(_Connective):
    """The right side holds if the left does."""

    word, tightness = "->", IMPLIES


class Iff(_Connective):
    """Both sides hold, or neither does."""

    word, tightness = "<->", IFF


@dataclass(frozen=True)
class Until(Formula):
    """The right side holds at some time in the interval, and the left from now until just before."""

    interval: Interval
    left: Formula
    right: Formula
    tightness = UNTIL

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.left, self.right)

    def __str__(self) -> str:
        return f"{self.left._within(PREFIX)} until{self.interval} {self.right._within(PREFIX)}"


def conjuncts(formula: Formula) -> list[Formula]:
    """The top-level clauses."""
    if isinstance(formula, And):
        return [clause for part in formula.parts for clause in conjuncts(part)]
    return [formula]
