"""Formats names and numbers so that they are safe and easy to read in a terminal or a picture."""

from __future__ import annotations

import math


def printable(text: str) -> str:
    """`text` with control characters other than line feeds escaped, so that a terminal ignores them."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def one_line(text: str, width: int) -> str:
    """`text`, printable and cut to `width` characters."""
    line = printable(" ".join(text.split()))
    return line if len(line) <= width else line[: width - 3].rstrip() + "..."


def seconds(time: float) -> str:
    """A time with its unit, rounded to the millisecond."""
    return f"{round(time, 3):.10g} s"


def number(value: float) -> str:
    """A number with three decimals, or in scientific notation if it is very small or very large."""
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    return f"{value + 0.0:.3f}" if value == 0 or 5e-4 <= abs(value) < 1e6 else f"{value:.1e}"


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")


def joined(*parts: str | None) -> str:
    """The parts of a message that are not empty, with semicolons between them."""
    return "; ".join(filter(None, parts))
