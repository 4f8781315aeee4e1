"""Terms as rows of plain values, so that they can be saved and read back in another process."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stl_planner.logic.term import Kind, Term, operator_of, walk


class Row(NamedTuple):
    """One term. Its `operands` are the numbers of earlier rows, and an `atom` is known by a hash."""

    kind: str
    operands: tuple[int, ...]
    first: int
    last: int | None
    reserve: int
    atom: str


class TermTable:
    """Collects terms in `rows`, with each distinct subterm once."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._numbers: dict[Term, int] = {}

    def add(self, terms: Iterable[Term]) -> tuple[int, ...]:
        """The row of each of `terms`."""
        return tuple(map(self._number, terms))

    def _number(self, root: Term) -> int:
        for term in walk(root, self._numbers.__contains__):
            if term not in self._numbers:
                self._numbers[term] = len(self.rows)
                operands = tuple(self._numbers[operand] for operand in term.operands)
                atom = _hash_of(term) if term.kind is Kind.ATOM else ""
                self.rows.append(Row(term.kind.name, operands, term.first, term.last, term.reserve, atom))
        return self._numbers[root]


def terms_of(rows: Sequence[Row], atoms: Iterable[Term]) -> list[Term]:
    """The term of each row. Raises LookupError for an atom that is not among `atoms`, or a malformed row."""
    known = {_hash_of(atom): atom for atom in atoms}
    terms: list[Term] = []
    for kind, numbers, first, last, reserve, atom in rows:
        operands = tuple(terms[number] for number in numbers)
        terms.append(known[atom] if atom else operator_of(Kind[kind], operands, first, last, reserve))
    return terms


def _hash_of(atom: Term) -> str:
    return hashlib.sha256(repr(atom).encode()).hexdigest()[:12]
