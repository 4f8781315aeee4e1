"""Splits a spec's text into tokens."""

from __future__ import annotations

import re
from typing import NamedTuple

from stl_planner.errors import SpecError
from stl_planner.logic.formula import COMMENT_PATTERN, KEYWORDS, NAME_PATTERN


def kinds_by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    """From each kind's spellings, separated by spaces."""
    return {spelling: kind for kind, words in spellings.items() for spelling in words.split()}


_KIND_OF = kinds_by_spelling(
    {
        "not": r"! ~ ¬ \neg \lnot",
        "and": r"& && ∧ /\ \land \wedge",
        "or": r"| || ∨ \/ \lor \vee",
        "xor": r"⊕ ⊻ \oplus",
        "implies": r"-> => → ⇒ ⟹ \to \rightarrow \Rightarrow \implies",
        "iff": r"<-> <=> ↔ ⇔ ⟺ \leftrightarrow \Leftrightarrow \iff",
        "always": r"G [] □ ◻ ☐ \Box \square \mathbf{G} \mathcal{G}",
        "eventually": r"F <> ◇ ◊ ♢ ⋄ \Diamond \diamond \lozenge \mathbf{F} \mathcal{F}",
        "until": r"U \mathbf{U} \mathcal{U}",
        "next": r"X ○ ◯ \bigcirc \mathbf{X}",
        "true": r"⊤ \top",
        "false": r"⊥ \bot",
        "inf": r"∞ \infty",
        "^": "**",
        "-": "−",
        "<=": r"≤ \le \leq",
        ">=": r"≥ \ge \geq",
        "!=": r"!== ≠ \ne \neq",
    }
)
_SYMBOLS = [word for word in _KIND_OF if not word.isalpha()]
_SYMBOLS += ["<=", ">=", "==", "!=", ":=", *"+-*/^()[]{},:;<>="]
# The longest first. A LaTeX command ends where its letters do.
_SYMBOL_PATTERN = "|".join(
    re.escape(symbol) + ("(?![A-Za-z])" if symbol[-1].isalpha() else "")
    for symbol in sorted(_SYMBOLS, key=len, reverse=True)
)
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\\[,;!\ ]|\\(?:left|right|quad)(?![A-Za-z])|{COMMENT_PATTERN})
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<name>{NAME_PATTERN}(?:\.{NAME_PATTERN})?)
    |(?P<quoted>"[^"\x00-\x1f\x7f-\x9f]+")
    |(?P<symbol>{_SYMBOL_PATTERN})""",
    re.VERBOSE,
)


def kind_of(spelling: str) -> str:
    """The main spelling of a keyword or a symbol."""
    return _KIND_OF.get(spelling, spelling)


class Token(NamedTuple):
    """One word, number or symbol, and the offsets at which it starts and ends."""

    kind: str
    """`number`, `name`, `quoted`, `end`, or the main spelling of a keyword or symbol."""
    text: str
    start: int
    end: int

    def __str__(self) -> str:
        return "the end of the formula" if self.kind == "end" else f"'{self.text[:40]}'"


def tokenize(text: str) -> list[Token]:
    """All tokens, closed by one of kind `end`. Raises SpecError on a character that starts none."""
    tokens = []
    offset = 0
    while offset < len(text):
        match = _TOKEN.match(text, offset)
        if match is None:
            raise SpecError(f"unexpected character {text[offset]!r}", text, offset)
        kind, word = match.lastgroup or "", match.group()
        if kind == "symbol" or word in KEYWORDS:
            kind = kind_of(word)
        if kind != "space":
            tokens.append(Token(kind, word, offset, match.end()))
        offset = match.end()
    return [*tokens, Token("end", "", *[len(text.rstrip())] * 2)]
