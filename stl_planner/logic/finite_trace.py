"""How a formula is read on a trace that ends at the horizon.

- An `always` without an end holds at every sample up to the horizon. Within it, a bounded `always` is cut
  short, and a bounded `eventually` or `until` whose window passes the horizon is *left open*: it holds.
- An `eventually` or `until` without an end must be met by the horizon, at a time from which the windows of
  its operand fit. Each alternative of an `or` fits on its own.

Evaluators cut every window short at the horizon. The rest is written into the term here, with
`near_horizon` and with the `reserve` of an operator that has no end.
"""

from __future__ import annotations

import enum
from collections import defaultdict
from functools import cache, cached_property

from stl_planner.logic.term import (
    FALSE,
    TEMPORAL,
    UNIVERSAL,
    Kind,
    Term,
    all_of,
    any_of,
    clauses_of,
    junction,
    near_horizon,
    temporal,
)


class Node:
    """A formula in negation normal form, with windows in steps. Unlike a term, it has nothing folded away.

    Without operands it is `leaf`: an atom or a constant. `last` is None for a window without an end.
    """

    def __init__(
        self, kind: Kind, *operands: Node, first: int = 0, last: int | None = 0, leaf: Term = FALSE
    ) -> None:
        self.kind, self.operands, self.first, self.last, self.leaf = kind, operands, first, last, leaf
        below = max([operand.horizon for operand in operands], default=0)
        self.horizon: int = below + (first if last is None else last)
        """The fewest further steps in which all its windows fit."""
        self.has_deadline: bool = any(operand.has_deadline for operand in operands) or (
            kind in (Kind.EVENTUALLY, Kind.UNTIL) and last is not None and last > first
        )
        self.only_forbids: bool = (
            all(operand.only_forbids for operand in operands)
            if operands
            else leaf.kind is Kind.ATOM and leaf.atom.negated
        )

    def with_last_operand(self, operand: Node) -> Node:
        return Node(self.kind, *self.operands[:-1], operand, first=self.first, last=self.last)

    def flattened(self, kind: Kind) -> list[Node]:
        """The distinct operands of nested junctions of this kind."""
        found, pending = dict[Node, None](), [self]
        while pending:
            if (node := pending.pop()) not in found:
                found[node] = None
                pending.extend(reversed(node.operands) if node.kind is kind else ())
        return [node for node in found if node.kind is not kind]

    @cached_property
    def alternatives(self) -> list[Node]:
        """Formulas of different horizons whose `or` is this one. `eventually` distributes over `or`."""
        if self.kind in (Kind.EVENTUALLY, Kind.UNTIL) and len(self.operands[-1].alternatives) > 1:
            parts = [self.with_last_operand(part) for part in self.operands[-1].alternatives]
        elif self.kind is Kind.OR:
            parts = [part for operand in self.operands for part in operand.alternatives]
        else:
            return [self]
        by_horizon = defaultdict(list)
        for part in parts:
            by_horizon[part.horizon].append(part)
        return [Node(Kind.OR, *group) for group in by_horizon.values()] if len(by_horizon) > 1 else [self]


class _Windows(enum.Enum):
    """What becomes of a bounded `eventually` or `until` at the horizon."""

    FIT = enum.auto()
    """None passes it."""
    LEFT_OPEN = enum.auto()
    CLOSED = enum.auto()
    """It must be met in the part of its window that there is."""


class Reading:
    """Turns nodes into terms.

    A mission that `is_endless` has no horizon: there an `always` stops short of a plan's end by what its
    operand needs. With `closes_responses`, no response that has been triggered may be left open.
    """

    def __init__(self, is_endless: bool, closes_responses: bool = False) -> None:
        self._is_endless, self._closes_responses = is_endless, closes_responses
        self._term = cache(self._translate)

    def term(self, node: Node) -> Term:
        return self._term(node, _Windows.FIT)

    def _translate(self, node: Node, windows: _Windows) -> Term:
        if not node.operands:
            return node.leaf
        if node.kind is Kind.OR and self._closes_responses and windows is _Windows.LEFT_OPEN:
            return self._response(node)
        if node.kind not in TEMPORAL:
            return junction(node.kind, [self._term(operand, windows) for operand in node.operands])
        if node.last is not None:
            return self._bounded(node, node.last, windows)
        if node.kind in UNIVERSAL:
            return self._lasting(node)
        return any_of(*[self._awaited(part, windows) for part in self._split(node)])

    def _operator(self, node: Node, last: int | None, windows: _Windows, reserve: int = 0) -> Term:
        operands = tuple([self._term(operand, windows) for operand in node.operands])
        return temporal(node.kind, node.first, last, operands, reserve)

    def _response(self, node: Node) -> Term:
        """An `or`, of which a part without a deadline, or one that only forbids, is the negated trigger."""
        parts = node.flattened(Kind.OR)
        triggers = [part for part in parts if not part.has_deadline]
        triggers = triggers or [part for part in parts if part.only_forbids][: len(parts) - 1]
        responses = _Windows.CLOSED if triggers else _Windows.LEFT_OPEN
        return any_of(*[self._term(p, _Windows.LEFT_OPEN if p in triggers else responses) for p in parts])

    def _bounded(self, node: Node, last: int, windows: _Windows) -> Term:
        term = self._operator(node, last, windows)
        if windows is _Windows.FIT:
            return term
        if node.kind in UNIVERSAL or (node.kind is Kind.EVENTUALLY and node.first == last):
            return near_horizon(node.first) if term is FALSE else term
        if windows is _Windows.CLOSED:
            return all_of(term, self._operator(node, None, windows)) if node.kind is Kind.UNTIL else term
        return any_of(term, self._left_open(node, last))

    def _left_open(self, node: Node, steps: int) -> Term:
        """The window passes the horizon, and the left side of an until has held up to there."""
        held = [self._term(left, _Windows.LEFT_OPEN) for left in node.operands[:-1]]
        return all_of(near_horizon(steps), temporal(Kind.ALWAYS, 0, steps, (all_of(*held),)))

    def _lasting(self, node: Node) -> Term:
        if self._is_endless and node.kind is Kind.RELEASE:
            return self._operator(node, None, _Windows.FIT, node.horizon - node.first)
        if node.kind is Kind.RELEASE:
            return self._operator(node, None, _Windows.LEFT_OPEN)
        if self._is_endless:
            parts = [(self.term(part), part.horizon) for part in node.operands[0].flattened(Kind.AND)]
        else:
            body = self._term(node.operands[0], _Windows.LEFT_OPEN)
            parts = [_with_reserve(clause) for clause in clauses_of(body)]
        groups = defaultdict(list)
        for clause, reserve in parts:
            groups[reserve, clause.is_instant].append(clause)
        return all_of(
            *[
                temporal(Kind.ALWAYS, node.first, None, (all_of(*clauses),), reserve)
                for (reserve, _), clauses in groups.items()
            ]
        )

    def _split(self, node: Node) -> list[Node]:
        alternatives = node.operands[-1].alternatives
        return [node.with_last_operand(part) for part in alternatives] if len(alternatives) > 1 else [node]

    def _awaited(self, node: Node, windows: _Windows) -> Term:
        term = self._operator(node, None, _Windows.FIT, node.horizon - node.first)
        if windows is _Windows.FIT or node.horizon == 0:
            return term
        # An enclosing `always` asks for it even where no time fits any more. It is cut short there.
        late = all_of(near_horizon(node.horizon), self._operator(node, None, windows))
        is_left_open = windows is _Windows.LEFT_OPEN
        return any_of(term, late, self._left_open(node, node.first) if is_left_open else FALSE)


def _with_reserve(clause: Term) -> tuple[Term, int]:
    """`always (p or near_horizon(n))` is an `always p` that stops n steps early: this gives p and n."""
    parts = clause.operands if clause.kind is Kind.OR else (clause,)
    reserve = max([part.reserve for part in parts if part.kind is Kind.NEAR_HORIZON], default=0)
    return any_of(*[part for part in parts if part.kind is not Kind.NEAR_HORIZON]), reserve
