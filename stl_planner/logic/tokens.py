"""Splits a spec's text into tokens."""

from __future__ import annotations

import re
from typing import NamedTuple

from stl_planner.errors import SpecError
from stl_planner.logic.formula import KEYWORDS, NAME_PATTERN

_SPELLINGS = {
    "not": "! ¬",
    "and": "& && ∧",
    "or": "| || ∨",
    "implies": "-> →",
    "iff": "<-> ↔",
    "always": "G □",
    "eventually": "F ◇ ◊",
    "until": "U",
    "next": "X",
    "^": "**",
    "<=": "≤",
    ">=": "≥",
    "!=": "!==",
}
_KIND_OF = {spelling: kind for kind, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<name>{NAME_PATTERN})
    |(?P<quoted>"[^"\x00-\x1f\x7f-\x9f]+")
    |(?P<symbol><->|->|&&|\|\||\*\*|!==|[<>=!]=|[-+*/^()\[\],:<>!&|¬∧∨→↔□◇◊≤≥])""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """One word, number or symbol, and the offset at which it starts."""

    kind: str
    """`number`, `name`, `quoted`, `end`, or the main spelling of a keyword or symbol."""
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    def __str__(self) -> str:
        return "the end of the formula" if self.kind == "end" else f"'{self.text[:40]}'"


def tokenize(text: str) -> list[Token]:
    """All tokens, closed by one of kind `end`. Raises SpecError on a character that starts none."""
    tokens = []
    offset = 0
    while offset < len(text):
        match = _TOKEN.match(text, offset)
        if match is None:
            hint = "; compare with <=, >= or ==" if text[offset] == "=" else ""
            raise SpecError(f"unexpected character {text[offset]!r}{hint}", text, offset)
        kind, word = match.lastgroup or "", match.group()
        if kind == "symbol" or word in KEYWORDS:
            kind = _KIND_OF.get(word, word)
        if kind != "space":
            tokens.append(Token(kind, word, offset))
        offset = match.end()
    return [*tokens, Token("end", "", len(text.rstrip()))]
