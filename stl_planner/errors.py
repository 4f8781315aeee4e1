"""Every error and warning that the package raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

_EXCERPT_BEFORE, _EXCERPT_AFTER = 60, 40
"""Characters of a formula that are shown round a fault, so that the excerpt fits a terminal's line."""
_LEAST_LIKENESS = 0.72
"""Of a suggestion. Two letters of three in common, as in `tan` and `and`, are a coincidence."""
_MAX_SUGGESTED = 12
"""Known words that a message lists."""


class StlPlannerError(Exception):
    """Bad input. The message names the place and the cause."""

    key: tuple[str, ...] = ()
    """The argument of the mission that is at fault, where that is known, as in ("predicates", "slow")."""


class SpecError(StlPlannerError):
    """A formula that cannot be read or has no meaning. `line` and `column` count from 1 within its text."""

    def __init__(self, cause: str, text: str = "", offset: int | None = None) -> None:
        self.cause, self.text, self.offset = cause, text, offset
        self.line: int | None = None
        self.column: int | None = None
        if offset is None:
            super().__init__(cause)
            return
        self.line = text.count("\n", 0, offset) + 1
        self.column = offset - text.rfind("\n", 0, offset)
        lines = text.rstrip("\n").split("\n")
        place = f"line {self.line}, column {self.column}" if len(lines) > 1 else f"column {self.column}"
        first = max(0, self.column - 1 - _EXCERPT_BEFORE)
        excerpt = text.split("\n")[self.line - 1][first : self.column + _EXCERPT_AFTER]
        excerpt = "".join(c if c.isprintable() else " " for c in excerpt)
        super().__init__(f"{place}: {cause}\n  {excerpt}\n  {' ' * (self.column - 1 - first)}^")


class MissionError(StlPlannerError):
    """A mission, or a part of one, that is not valid."""


class MapError(StlPlannerError):
    """A map that cannot be used."""


class TraceError(StlPlannerError):
    """A trace, result file or bag that cannot be used."""


class JournalError(StlPlannerError):
    """A planner's journal that cannot be read, written or resumed from."""


class LimitError(StlPlannerError):
    """Input past one of the sizes in `stl_planner.limits`."""


class StlPlannerWarning(UserWarning):
    """Input that was accepted after a change, such as a bound rounded to the time grid."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else a list of them."""
    names = {name.casefold(): name for name in known}
    folded = word.casefold()
    near = difflib.get_close_matches(folded, names, n=1, cutoff=_LEAST_LIKENESS)
    near = near or [name for name in names if _is_one_slip(folded, name)]
    if near:
        return f"; did you mean '{names[near[0]]}'?"
    listed = sorted(names.values())
    more = ", ..." if len(listed) > _MAX_SUGGESTED else ""
    return f"; known: {', '.join(listed[:_MAX_SUGGESTED])}{more}" if listed else ""


def _is_one_slip(word: str, name: str) -> bool:
    """One wrong letter, or two swapped: that costs a short word too much likeness to pass on that alone."""
    wrong = sum(a != b for a, b in zip(word, name, strict=False))
    is_swap = wrong == 2 and sorted(word) == sorted(name)
    return len(word) == len(name) and (is_swap or (wrong == 1 and len(word) > 2))
