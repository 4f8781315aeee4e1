"""Reads a formula from text, by precedence climbing. Nothing in the text is ever run as code."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from stl_planner import limits
from stl_planner.errors import LimitError, SpecError, suggestion
from stl_planner.logic import formula as stl
from stl_planner.logic.contextual import NO_TEAM, TeamNames, with_operators, with_quoted_conditions
from stl_planner.logic.expression import Arithmetic, Call, Comparison, Expression, Number, Variable
from stl_planner.logic.formula import Formula, Interval, Source
from stl_planner.logic.functions import FUNCTIONS
from stl_planner.logic.team_formula import About, AllRobots, AnyRobot, Count, Distance, not_a_function
from stl_planner.logic.tokens import Token, tokenize

_SUM, _PRODUCT, _SIGN, _POWER = range(stl.COMPARISON + 1, stl.COMPARISON + 5)
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_TIGHTNESS = {
    "iff": stl.IFF,
    "xor": stl.IFF,
    "implies": stl.IMPLIES,
    "or": stl.OR,
    "and": stl.AND,
    **dict.fromkeys(("until", "unless", "release"), stl.UNTIL),
    **dict.fromkeys(_RELATIONS, stl.COMPARISON),
    "+": _SUM,
    "-": _SUM,
    "*": _PRODUCT,
    "/": _PRODUCT,
    "^": _POWER,
}
_UNITS = {"h": (3600, 1), "min": (60, 1), "s": (1, 1), "ms": (1, 1e3), "us": (1, 1e6), "ns": (1, 1e9)}
_OPERATOR_WORDS = ("always", "eventually", "until", "not", "next", "and", "or", "implies", "iff", "unless")
_OF_A_FORMULA: dict[str, Callable[[Formula], Formula | Expression]] = {
    "any": AnyRobot,
    "all": AllRobots,
    "count": Count,
}
_OPEN_CALLS = 250
_LONE_EQUALS = "'=' only names a whole formula; compare with <=, >= or =="


def parse(text: str, team: TeamNames = NO_TEAM) -> Formula:
    """The formula that `text` spells. Raises SpecError, with the column, or LimitError.

    An operator or a function yields to a `team`'s own names, as in `G(a)` for a region `G`.
    """
    if len(text) > limits.SPEC_CHARACTERS:
        raise LimitError(f"the spec has {len(text):,} characters; the limit is {limits.SPEC_CHARACTERS:,}")
    return _Parser(unicodedata.normalize("NFC", text), team).whole()


class _Piece(NamedTuple):
    """A parsed stretch of text. A bare word stays a Variable until its use shows that it names a region."""

    node: Formula | Expression
    start: int
    end: int


class _Parser:
    def __init__(self, text: str, team: TeamNames) -> None:
        self.text, self.team = text, team
        self.tokens = with_operators(with_quoted_conditions(tokenize(text), team), text)
        self.definitions: dict[str, Formula] = {}
        self.index = 0
        self.open_calls = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.index]

    def whole(self) -> Formula:
        if self.ahead.kind == "end":
            raise SpecError("the formula is empty")
        while True:
            name, formula = self.statement()
            if self.ahead.kind == ")":
                raise self.error("this ')' closes nothing", self.ahead.start)
            if self.ahead.kind == ";":
                self.take()
            if name is None or not self.is_at_definition():
                self.expect("end", "an operator such as 'and'")
                return formula
            self.definitions[name] = formula

    def is_at_definition(self) -> bool:
        return self.ahead.kind == "name" and self.tokens[self.index + 1].kind in ("=", ":=")

    def statement(self) -> tuple[str | None, Formula]:
        """A formula, or `name = formula` as in RTAMT and Breach, which later statements may use."""
        if not self.is_at_definition():
            return None, self.formula(self.climb(0))
        name, sign = self.take(), self.take()
        start = self.ahead
        try:
            piece = self.climb(0)
            return name.text, self.formula(piece)
        except SpecError as error:
            # In `x = 1 and ...`, it is the 1 that is found not to be a condition.
            if error.offset == start.start and sign.kind == "=":
                raise self.error(_LONE_EQUALS, sign.start) from None
            raise

    def take(self) -> Token:
        token = self.ahead
        self.index += token.kind != "end"
        return token

    def error(self, cause: str, offset: int) -> SpecError:
        return SpecError(cause, self.text, offset)

    def expect(self, kind: str, wanted: str) -> Token:
        if self.ahead.kind == kind:
            return self.take()
        if self.ahead.kind == "=":
            raise self.error(_LONE_EQUALS, self.ahead.start)
        if (before := self.tokens[max(self.index - 1, 0)]).text in _OF_A_FORMULA and self.ahead.kind != "end":
            raise self.error(f"{before} needs parentheses, as in {before.text}(dock)", before.start)
        # A misspelt operator reads as a name, so the trouble shows on it or just after it.
        for token in (self.ahead, self.tokens[max(self.index - 1, 0)]):
            hint = suggestion(token.text, _OPERATOR_WORDS) if token.kind == "name" else ""
            if hint.endswith("?") and len(token.text) > 1:
                raise self.error(f"{token} is not an operator{hint}", token.start)
        raise self.error(f"expected {wanted}, found {self.ahead}", self.ahead.start)

    def piece(self, node: Formula | Expression, start: int) -> _Piece:
        end = self.tokens[self.index - 1].end
        limit = limits.FORMULA_NESTING if isinstance(node, Formula) else limits.EXPRESSION_NESTING
        if isinstance(node, Formula):
            node = replace(node, source=Source(self.text, start, end))
        if node.depth > limit:
            raise LimitError(f"the spec is nested more than {limit} deep, which is the limit")
        if isinstance(node, Formula) and node.size > limits.SPEC_CHARACTERS:
            raise LimitError(
                f"written out, the spec has over {limits.SPEC_CHARACTERS:,} operators, the limit"
            )
        return _Piece(node, start, end)

    def formula(self, piece: _Piece) -> Formula:
        if isinstance(piece.node, Variable):
            written = stl.Name(piece.node.name, source=Source(self.text, piece.start, piece.end))
            return self.definitions.get(piece.node.name, written)
        if isinstance(piece.node, Expression):
            if self.ahead.kind == "=":
                raise self.error(_LONE_EQUALS, self.ahead.start)
            raise self.error("this is a number, not a condition; compare it with <= or >=", piece.start)
        return piece.node

    def expression(self, piece: _Piece) -> Expression:
        if isinstance(piece.node, About):
            name, robot = piece.node.name, piece.node.robot
            hint = f"; a robot's variable is written {robot}.{name}" * (robot in self.team.robots)
            raise self.error(
                f"'{name[:40]}' is not a function{hint}" if hint else not_a_function(name), piece.start
            )
        if isinstance(piece.node, Formula):
            raise self.error("this is a condition, but a number is needed here", piece.start)
        return Number(math.pi) if piece.node == Variable("pi") else piece.node

    def climb(self, loosest: int) -> _Piece:
        self.open_calls += 1
        if self.open_calls > _OPEN_CALLS:
            raise LimitError(f"the spec is nested too deep: the limit is {limits.FORMULA_NESTING} operators")
        left = self.prefix()
        while _TIGHTNESS.get(self.ahead.kind, -1) >= loosest:
            left = self.piece(self.infix(left), left.start)
        self.open_calls -= 1
        return left

    def infix(self, left: _Piece) -> Formula | Expression:
        kind = self.ahead.kind
        tightness = _TIGHTNESS[kind]
        if kind in _RELATIONS:
            return self.comparisons(left)
        if kind in ("and", "or"):
            parts = [self.formula(left)]
            while self.ahead.kind == kind:
                self.take()
                parts.append(self.formula(self.climb(tightness + 1)))
            return (stl.And if kind == "and" else stl.Or)(tuple(parts))
        self.take()
        if tightness == stl.UNTIL:
            return _binary_temporal(
                kind, self.interval(), self.formula(left), self.formula(self.climb(tightness + 1))
            )
        if kind == "implies":
            return stl.Implies(self.formula(left), self.formula(self.climb(tightness)))
        if kind in ("iff", "xor"):
            same = stl.Iff(self.formula(left), self.formula(self.climb(tightness + 1)))
            return same if kind == "iff" else ~same
        first = self.expression(left)
        return Arithmetic(kind, first, self.expression(self.climb(_SIGN if kind == "^" else tightness + 1)))

    def comparisons(self, left: _Piece) -> Formula:
        """One comparison, or a chain such as `1 <= x <= 2`."""
        parts = []
        while self.ahead.kind in _RELATIONS:
            relation = self.take().kind
            right = self.climb(_SUM)
            source = Source(self.text, left.start, right.end)
            parts.append(Comparison(self.expression(left), relation, self.expression(right), source=source))
            left = right
        return parts[0] if len(parts) == 1 else stl.And(tuple(parts))

    def prefix(self) -> _Piece:
        token = self.take()
        node: Formula | Expression
        if token.kind == "(":
            inner = self.climb(0)
            if self.ahead.kind == "end":
                raise self.error("this '(' is never closed by a ')'", token.start)
            return _Piece(inner.node, token.start, self.expect(")", "')'").end)
        if token.kind == "number":
            node = Number(self.number(token))
        elif token.kind == "name" and self.ahead.kind == "(":
            node = self.function(token) if token.text in (*FUNCTIONS, "pow") else self.call(token)
        elif token.kind == "name":
            node = Variable(token.text)
        elif token.kind == "quoted":
            name = token.text[1:-1]
            node = About(name, self.robots(1)[0]) if self.is_at_robots(1) else stl.Name(name)
        elif token.kind in ("true", "false"):
            node = stl.Truth(token.kind == "true")
        elif token.kind in ("+", "-"):
            operand = self.expression(self.climb(_SIGN))
            node = -operand if token.kind == "-" else operand
        elif token.kind in ("not", "next"):
            node = (stl.Not if token.kind == "not" else stl.Next)(self.formula(self.climb(stl.PREFIX)))
        elif token.kind in ("always", "eventually"):
            timed = stl.Always if token.kind == "always" else stl.Eventually
            node = timed(self.interval(), self.formula(self.climb(stl.PREFIX)))
        else:
            raise self.error(f"expected a region, a predicate or a comparison, found {token}", token.start)
        return self.piece(node, token.start)

    def call(self, name: Token) -> Formula | Expression:
        """A name that is no function, with what follows it in parentheses."""
        if [token.text for token in self.tokens[self.index : self.index + 3]] == ["(", "t", ")"]:
            # A signal read at the present time, as papers write it.
            self.index += 3
            return Variable(name.text)
        if name.text in _OF_A_FORMULA:
            self.take()
            operand = self.formula(self.climb(0))
            self.expect(")", "')'")
            return _OF_A_FORMULA[name.text](operand)
        if name.text == "distance" and self.is_at_robots(2):
            return Distance(*self.robots(2))
        if name.text == "distance":
            raise self.error("distance takes the names of two robots, as in distance(a, b)", name.start)
        if self.is_at_robots(1):
            return About(name.text, self.robots(1)[0])
        raise self.error(not_a_function(name.text), name.start)

    def is_at_robots(self, count: int) -> bool:
        """Whether so many names follow in parentheses. A keyword there is a name too."""
        texts = [token.text for token in self.tokens[self.index : self.index + 2 * count + 1]]
        is_list = texts[::2] == ["(", *[","] * (count - 1), ")"]
        return is_list and all(re.fullmatch(stl.NAME_PATTERN, text) for text in texts[1::2])

    def robots(self, count: int) -> list[str]:
        return [self.take().text for _ in range(2 * count + 1)][1::2]

    def function(self, name: Token) -> Expression:
        self.take()
        arguments = [self.expression(self.climb(0))]
        _, least, most = FUNCTIONS.get(name.text, (None, 2, 2))
        while len(arguments) < least or (len(arguments) < most and self.ahead.kind == ","):
            self.expect(",", f"',' and another argument of {name}")
            arguments.append(self.expression(self.climb(0)))
        self.expect(")", "')'")
        return arguments[0] ** arguments[1] if name.text == "pow" else Call(name.text, tuple(arguments))

    def number(self, token: Token) -> float:
        if not math.isfinite(float(token.text)):
            raise self.error(f"{token} is too large", token.start)
        return float(token.text)

    def interval(self) -> Interval:
        if self.ahead.kind == "{":
            self.take()
            interval = self.interval()
            self.expect("}", "an interval in square brackets, and then '}'")
            return interval
        if self.ahead.kind != "[":
            return Interval()
        bracket = self.take()
        start, start_unit = self.bound()
        self.expect(":" if self.ahead.kind == ":" else ",", "',' between the interval's bounds")
        end, end_unit = self.bound()
        if self.ahead.kind == ")" and end < math.inf:
            raise self.error(
                "an interval includes its end: write ']', with an earlier end if need be", self.ahead.start
            )
        self.expect(")" if self.ahead.kind == ")" else "]", "']'")
        # As in RTAMT, a unit on one bound serves for both.
        first, last = _UNITS[start_unit or end_unit or "s"], _UNITS[end_unit or start_unit or "s"]
        if end < math.inf == end * last[0]:
            raise self.error("the interval's end is too large", bracket.start)
        try:
            return Interval(start * first[0] / first[1], end * last[0] / last[1])
        except SpecError as error:
            raise self.error(error.cause, bracket.start) from None

    def bound(self) -> tuple[float, str]:
        if self.ahead.kind == "inf" or self.ahead.text.casefold() in ("inf", "infinity"):
            self.take()
            return math.inf, ""
        value = self.number(self.expect("number", "a time in seconds, 0 or more"))
        if self.ahead.kind != "name":
            return value, ""
        unit = self.take()
        if unit.text not in _UNITS:
            raise self.error(f"{unit} is not a unit of time; use {', '.join(_UNITS)}", unit.start)
        return value, unit.text


def _binary_temporal(kind: str, interval: Interval, left: Formula, right: Formula) -> Formula:
    if kind == "release":
        return ~stl.Until(interval, ~left, ~right)
    until = stl.Until(interval, left, right)
    return until if kind == "until" else until | left.always(0, interval.end)
