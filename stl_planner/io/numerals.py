"""Reads numbers as people type them: with a decimal point or a decimal comma."""

from __future__ import annotations

import re

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""A number whose one mark could separate thousands as well as decimals."""
_INFINITE = re.compile(r"([+-]?)\.?inf(?:inity)?", re.IGNORECASE)
TRUTHS = {**dict.fromkeys(("true", "yes", "on"), True), **dict.fromkeys(("false", "no", "off"), False)}
"""The words for a truth value, in lower case."""


def read_number(text: str, comma_is_decimal: bool = False) -> float:
    """A number with a decimal point or comma, or an infinity. Raises ValueError, which gives the cause.

    `1,500` could be either of two numbers, so it is refused unless `comma_is_decimal`.
    """
    word = text.strip().replace("−", "-")
    if infinite := _INFINITE.fullmatch(word):
        return float(f"{infinite[1]}inf")
    if not _NUMBER.fullmatch(word):
        raise ValueError(f"expected a number, found {repr(word[:40]) if word else 'nothing'}")
    if not comma_is_decimal and "," in word and GROUPED.fullmatch(word):
        raise ValueError(f"'{word}' is ambiguous: write {word.replace(',', '.')} or {word.replace(',', '')}")
    return float(word.replace(",", "."))
