"""Words that are operators only where a name could not stand, so that users' own names keep their meaning."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from stl_planner.errors import SpecError
from stl_planner.logic.formula import KEYWORDS
from stl_planner.logic.tokens import Token, kind_of, kinds_by_spelling

_PAST = "past"
_PREFIXES = kinds_by_spelling(
    {
        "always": "alw globally ALWAYS",
        "eventually": "ev finally EVENTUALLY",
        "not": "NOT",
        _PAST: "once historically hist prev previous previously s_prev rise fall O H Y",
    }
)
_INFIXES = kinds_by_spelling(
    {
        "and": "AND",
        "or": "OR",
        "xor": "xor XOR",
        "until": "UNTIL",
        "unless": "unless W",
        "release": "release R",
        _PAST: "since precedes S",
    }
)
_ENDS_OPERAND = ("name", "number", "quoted", ")", "true", "false")
_STARTS_OPERAND = (
    "name",
    "number",
    "quoted",
    "(",
    "[",
    "{",
    "true",
    "false",
    "not",
    "next",
    "always",
    "eventually",
)
_OPENS_INTERVAL = ("[", "{")


class TeamNames(NamedTuple):
    """A mission's regions and predicates, and those of its robots whose names mean nothing else."""

    conditions: Collection[str] = ()
    robots: Collection[str] = ()


NO_TEAM = TeamNames()


def is_prefix(word: str) -> bool:
    """Whether a name is read as an operator where a parenthesis follows it."""
    return word in _PREFIXES


def with_quoted_conditions(tokens: list[Token], team: TeamNames) -> list[Token]:
    """`tokens` with `F(a)` as `"F"(a)`, where the mission has a region or a predicate `F` and a robot `a`."""
    read = list(tokens)
    for index, token in enumerate(tokens if team.robots else ()):
        following = [each.text for each in tokens[index + 1 : index + 4]]
        if token.text in team.conditions and following[::2] == ["(", ")"] and following[1] in team.robots:
            read[index] = token._replace(kind="quoted", text=f'"{token.text}"')
    return read


def with_operators(tokens: list[Token], text: str) -> list[Token]:
    """`tokens` with such words as operators, and without `[t]`, `(t)` and the `_` before an interval.

    Raises SpecError for an operator about the past.
    """
    read: list[Token] = []
    index = 0
    while index < len(tokens):
        token, following = tokens[index], tokens[index + 1 : index + 4]
        index += 1
        if token.kind != "name":
            read.append(token)
            continue
        follows_operand = bool(read) and read[-1].kind in _ENDS_OPERAND
        if token.text == "_" and read and not follows_operand and following[0].kind in _OPENS_INTERVAL:
            continue
        if "".join(part.text for part in following) == "[t]":
            # A signal read at the present time, as Breach writes it.
            read.append(token._replace(end=following[-1].end))
            index += len(following)
            continue
        kind = _kind_in_context(token.text, follows_operand, following)
        if kind == _PAST:
            raise SpecError(
                f"{token} is about the past, and a spec can speak only of the present and the future; "
                'write "b only after a" as `not b until a`',
                text,
                token.start,
            )
        read.append(token._replace(kind=kind))
    return read


def _kind_in_context(word: str, follows_operand: bool, following: list[Token]) -> str:
    ahead = following[0]
    if ahead.kind in _OPENS_INTERVAL:
        word = word.removesuffix("_")
        if word in KEYWORDS:
            return kind_of(word)
    if follows_operand:
        return _INFIXES.get(word, "name") if ahead.kind not in ("]", ",") else "name"
    # In `ev unless b`, it is the second word that is the operator.
    is_infix = (
        ahead.text.removesuffix("_") in _INFIXES
        and len(following) > 1
        and following[1].kind in _STARTS_OPERAND
    )
    return _PREFIXES.get(word, "name") if ahead.kind in _STARTS_OPERAND and not is_infix else "name"
